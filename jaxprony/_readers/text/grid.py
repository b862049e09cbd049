"""Every cell of a text file, parsed."""

import array
import dataclasses
import math
import re

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.text import cells
from jaxprony._readers.text.cells import EMPTY, MISSING, NUMBER
from jaxprony._readers.text.dialect import Dialect, is_comment
from jaxprony._readers.trends import FEWEST_JUDGED

_LONG_LINE = 2**16
"""A longer line's cells are counted before it is split. Lower counts more often, and higher lets
the limit on cells be passed by more. A round cap."""
_REMARK = re.compile(r"(?<=\d)[ \t]+(?:# |!).*")


class NoTable(ValueError):
    def __init__(self, message: str = "it holds no table of numbers") -> None:
        super().__init__(message)


@dataclasses.dataclass
class Grid:
    """The cells of the lines that are neither blank nor comments, row after row."""

    lines: np.ndarray
    """The line that each row came from."""
    starts: np.ndarray
    """Where each row's cells begin in `values` and `extras`."""
    kinds: np.ndarray
    """The kind of each cell, by row and column."""
    values: np.ndarray
    extras: np.ndarray

    def column(self, rows: slice, number: int) -> tuple[np.ndarray, np.ndarray]:
        present = self.kinds[rows, number] >= NUMBER
        places = np.where(present, self.starts[rows] + number, 0)
        return np.where(present, self.values[places], np.nan), self.extras[places] * present

    @property
    def widths(self) -> np.ndarray:
        """The cells in each row, empty ones included."""
        return np.append(self.starts[1:], len(self.values)) - self.starts

    def unit_in_cells(self, rows: slice, number: int) -> str:
        codes = self.extras[self.starts[rows][self.kinds[rows, number] == NUMBER] + number]
        is_stray = np.count_nonzero(codes) == 1 and len(codes) >= FEWEST_JUDGED
        return cells.UNITS[0 if is_stray else int(codes.max(initial=0))]


def parse_grid(lines: list[str], first: int, dialect: Dialect) -> Grid:
    """Parse `lines`, the first of which is line `first` of the file, counted from 0."""
    parse, split = cells.parser(dialect.decimal), dialect.split
    if dialect.delimiter.strip(" "):
        _check_cells(sum(line.count(dialect.delimiter) for line in lines))
    kinds, values = bytearray(), array.array("d")
    numbers, starts = array.array("q"), array.array("q")
    extra_places, extra_values = array.array("q"), array.array("d")
    for number, line in enumerate(lines, first):
        # So CSV writers tell an empty cell in a single column from an empty line.
        if line == '""' and not dialect.delimiter and (len(kinds) == 1 or NUMBER in kinds):
            line = "nan"
        if not line[:1].isdecimal() and (not line.strip(" \t,;|\"'") or is_comment(line)):
            continue
        if len(line) > _LONG_LINE or len(kinds) > limits.MAX_TEXT_CELLS:
            _check_cells(len(kinds) + line.count(dialect.delimiter or "\n"))
        if "#" in line or "!" in line:
            line = _REMARK.sub("", line)
        numbers.append(number)
        starts.append(len(kinds))
        # float() is quickest, but it reads 1_000, and 1.234 where that means a thousand.
        quick = "_" not in line and (dialect.decimal == "." or "." not in line)
        for cell in split(line):
            try:
                value = float(cell.replace(dialect.decimal, ".") if quick else "")
                kind = NUMBER if value == value else MISSING
            except ValueError:
                kind, value, extra = parse(cell) if cell else (EMPTY, math.nan, 0)
                if extra:
                    extra_places.append(len(kinds))
                    extra_values.append(extra)
            kinds.append(kind)
            values.append(value)
    extras = np.zeros(len(values))
    extras[np.array(extra_places, int)] = extra_values
    begins = np.array(starts, int)
    table = _as_matrix(np.frombuffer(kinds, np.uint8), begins)
    return Grid(np.array(numbers, int), begins, table, np.frombuffer(values), extras)


def _check_cells(count: int) -> None:
    if count > limits.MAX_TEXT_CELLS:
        raise ValueError(
            f"it has more cells than the limit of {limits.MAX_TEXT_CELLS:,}: save it as .npy"
        )


def _as_matrix(kinds: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Rows padded to one width. A few very long rows, such as titles, are cut."""
    if kinds.max(initial=EMPTY) < NUMBER:
        raise NoTable
    widths = np.append(starts[1:], len(kinds)) - starts
    widest = int(widths.max())
    width = min(widest, 8 * (len(kinds) // len(starts)) + 8)
    matrix = np.full((len(starts), width), EMPTY, np.uint8)
    present = np.arange(width) < widths[:, None]
    if width < widest:
        kinds = kinds[np.arange(len(kinds)) - np.repeat(starts, widths) < width]
    matrix[present] = kinds
    return matrix
