"""Plants' gains, dead times and time constants, for the terminal and the report."""

import numpy as np

from jaxprony._jobs.filters.outputs.stored import PLANT_COLUMNS, PLANT_ESTIMATES, input_count
from jaxprony._store.folder import Folder
from jaxprony._store.page import table

_HEADINGS = ("gain", "dead time (s)", "time constants (s)")
_MOST_TOLD = 4
"""Plants on the terminal. The summary has them all."""
_MOST_LISTED = 100
"""The same in the report."""


def overview(folder: Folder) -> dict[str, str]:
    rows = _rows(folder, _MOST_TOLD)

    def path(index: int) -> list[str]:
        return [str(folder.member(index, ["channel"])["channel"])] * (input_count(folder) > 1)

    return {
        "plant" + f" {index}" * (len(rows) > 1): ", ".join(
            path(index) + [f"{x} {text}" for x, text in zip(_HEADINGS, texts, strict=True) if text]
        )
        for index, texts in rows.items()
    }


def as_table(folder: Folder) -> str:
    rows = [(folder.name_of(index), *x) for index, x in _rows(folder, _MOST_LISTED).items()]
    return "<h2>Plants</h2>" + table(["name", *_HEADINGS], rows) if rows else ""


def _rows(folder: Folder, most: int) -> dict[int, tuple[str, str, str]]:
    known = np.flatnonzero(~np.isnan(folder.added_column("gain", np.nan)))
    found = {}
    for index in known[:most].tolist():
        own = folder.member(index, PLANT_COLUMNS)
        gain, dead_time, *lags = (_estimate(own[x], own[f"{x}_std"]) for x in PLANT_ESTIMATES)
        found[index] = gain, dead_time, " and ".join(filter(None, lags))
    return found


def _estimate(value: np.ndarray, std: np.ndarray) -> str:
    return "" if np.isnan(value) else f"{value:.4g}" + f" +- {std:.2g}" * (not np.isnan(std))
