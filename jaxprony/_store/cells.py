"""The cells of a table. Users' labels stay text in a spreadsheet."""

import math
from typing import SupportsInt

import numpy as np

from jaxprony._status import Status

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def cell(label: str) -> str:
    """Always quoted, so that no locale's separator splits it, and never the start of a formula."""
    guard = "'" if label.lstrip().startswith(_FORMULA_STARTS) else ""
    return '"' + guard + label.replace('"', '""') + '"'


def status_name(code: SupportsInt) -> str:
    return Status(int(code)).name.lower()


def number_cells(values: np.ndarray) -> list[str]:
    return ["" if math.isnan(value) else repr(value) for value in values.tolist()]
