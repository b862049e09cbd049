"""CSV files whose labels stay text in a spreadsheet."""

import contextlib
import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxprony._results import store
from jaxprony._status import Status, is_usable

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_NUMBERS = ("error_db", "rms_db", "nb", "na", "steps", "fs", "delay")


@contextlib.contextmanager
def table(path: Path, header: Sequence[str]) -> Iterator[Any]:
    """A CSV writer that quotes all text, so that no separator in a label can start a cell."""
    with store.atomic(path, text=True) as file:
        file.write(",".join(header) + "\n")
        yield csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def as_text(label: str) -> str:
    """The label, after an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{label}" if label.lstrip().startswith(_FORMULA_STARTS) else label


def status_name(code: int) -> str:
    return Status(code).name.lower()


def write_summary(folder: store.Folder) -> None:
    """One row for each member. A number that does not apply leaves its cell empty."""
    pieces, first = folder.pieces(("file_name", "channel", "status", *_NUMBERS)), 0
    header = ("index", "file", "channel", "status", "ok", *_NUMBERS)
    with table(folder.path / store.SUMMARY, header) as writer:
        for piece in pieces:
            ok = is_usable(piece["status"])
            piece |= {key: np.where(ok, piece[key], np.nan) for key in ("error_db", "rms_db")}
            columns: list[Any] = [
                range(first, first + len(ok)),
                map(as_text, piece["file_name"].tolist()),
                map(as_text, piece["channel"].tolist()),
                map(status_name, piece["status"].tolist()),
                ok.astype(int).tolist(),
                *(_blank_if_nan(piece[key]) for key in _NUMBERS),
            ]
            writer.writerows(zip(*columns, strict=True))
            first += len(ok)


def _blank_if_nan(values: np.ndarray) -> list[Any]:
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
