"""Where in a text file the table of values lies, among titles, settings and footers."""

import array
import dataclasses
import math

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.options import option
from jaxprony._readers.text import cells
from jaxprony._readers.text.cells import COMPLEX, EMPTY, MISSING, NUMBER, TEXT
from jaxprony._readers.text.dialect import NONE, SPACE, Dialect, is_comment

_MAX_COLUMNS = 2**16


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
    units: dict[int, str]
    """For each column, the last unit that was written inside a cell."""

    def column(self, rows: slice, number: int) -> tuple[np.ndarray, np.ndarray]:
        present = self.kinds[rows, number] >= NUMBER
        places = np.where(present, self.starts[rows] + number, 0)
        return np.where(present, self.values[places], np.nan), self.extras[places] * present


@dataclasses.dataclass
class Body:
    rows: slice
    columns: list[int]
    kinds: list[int]


def parse_grid(lines: list[str], first: int, dialect: Dialect) -> Grid:
    """Parse `lines`, the first of which is line `first` of the file, counted from 0."""
    parse, split = cells.parser(dialect.decimal), dialect.split
    kinds, values = bytearray(), array.array("d")
    numbers, starts = array.array("q"), array.array("q")
    extra_places, extra_values = array.array("q"), array.array("d")
    units: dict[int, str] = {}
    for number, line in enumerate(lines, first):
        if not line[:1].isdecimal() and (not line.strip(" \t,;|\"'") or is_comment(line)):
            continue
        if len(line) > _MAX_COLUMNS or len(kinds) > limits.MAX_TEXT_CELLS:
            _check_cells(len(kinds) + line.count(dialect.delimiter or "\n"))
        numbers.append(number)
        starts.append(len(kinds))
        # float() is quickest, but it reads 1_000, and 1.234 where that means a thousand.
        quick = "_" not in line and (dialect.decimal == "." or "." not in line)
        for column, cell in enumerate(split(line)):
            try:
                value = float(cell.replace(dialect.decimal, ".") if quick else "")
                kind = NUMBER if value == value else MISSING
            except ValueError:
                kind, value, extra = parse(cell) if cell else (EMPTY, math.nan, 0)
                if isinstance(extra, str):
                    units[column] = extra
                elif extra:
                    extra_places.append(len(kinds))
                    extra_values.append(extra)
            kinds.append(kind)
            values.append(value)
    extras = np.zeros(len(values))
    extras[np.array(extra_places, int)] = extra_values
    begins = np.array(starts, int)
    table = _as_matrix(np.frombuffer(kinds, np.uint8), begins)
    return Grid(np.array(numbers, int), begins, table, np.frombuffer(values), extras, units)


def _check_cells(count: int) -> None:
    if count > limits.MAX_TEXT_CELLS:
        raise ValueError(
            f"it has more cells than the limit of {limits.MAX_TEXT_CELLS:,}: save it as .npy"
        )


def _as_matrix(kinds: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Rows padded to one width. A few very long rows, such as titles, are cut."""
    if not np.any(kinds >= NUMBER):
        raise ValueError("it holds no table of numbers")
    widths = np.diff(starts, append=len(kinds))
    width = min(widths.max(), 8 * int(widths.mean()) + 8)
    matrix = np.full((len(starts), width), EMPTY, np.uint8)
    present = np.arange(width) < widths[:, None]
    if width < widths.max():
        kinds = kinds[np.arange(len(kinds)) - np.repeat(starts, widths) < width]
    matrix[present] = kinds
    return matrix


def find_body(grid: Grid, lines: list[str], dialect: Dialect, bounded: bool) -> Body:
    """The longest run of rows with values in the same columns.

    Values outside it are settings only if they cannot be more of the table. With `bounded`, the
    user has said which lines are data.
    """
    if grid.kinds.shape[1] > _MAX_COLUMNS:
        raise ValueError(f"it has more columns than the limit of {_MAX_COLUMNS:,}")
    core = _core(grid.kinds)
    columns = [j for j in range(grid.kinds.shape[1]) if _is_data(grid, core, j, lines, dialect)]
    if not columns:
        raise ValueError("it holds no table of numbers")
    usual = [np.bincount(grid.kinds[core, j], minlength=COMPLEX + 1) for j in columns]
    body_kinds = [NUMBER + int(counts[NUMBER:].argmax()) for counts in usual]
    kinds = grid.kinds[:, columns]
    plain = np.where(kinds == COMPLEX, NUMBER, kinds)
    matching = plain == np.where(np.equal(body_kinds, COMPLEX), NUMBER, body_kinds)
    # Spreadsheets write midnight as a bare date.
    matching |= (kinds == cells.DATE) & np.equal(body_kinds, cells.CLOCK)
    foreign = (kinds >= TEXT) & ~matching
    fits = ~foreign.any(axis=1) & (matching | (kinds == MISSING)).any(axis=1)
    if dialect.delimiter == SPACE:
        # A row with a cell less would have its other cells in the wrong columns.
        widths = np.count_nonzero(grid.kinds, axis=1)
        wordy = (grid.kinds[core] == TEXT).any(axis=1).mean() > 0.5
        fits &= (widths == np.median(widths[core])) | wordy
    rows = _longest_run(fits)
    full = fits & (matching.sum(axis=1) >= min(2, len(columns)))
    if not full[rows].any():
        raise ValueError("it holds no table of numbers")
    inner = rows.start + np.flatnonzero(full[rows] | (len(columns) == 1))
    rows = slice(int(inner[0]), rows.stop)
    if len(columns) > 1 and not matching[rows.stop - 1, 0] and matching[rows, 0][:-1].all():
        rows = slice(rows.start, rows.stop - 1)

    body = Body(rows, columns, body_kinds)
    damaged = matching[:, 0] & foreign.any(axis=1) & (matching.sum(axis=1) >= len(columns) / 2)
    stray = _stray_row(rows, full, damaged, foreign.all(axis=1) & (len(columns) > 1), bounded)
    if stray is not None:
        line = int(grid.lines[stray])
        raise ValueError(
            f"line {line + 1} ({lines[line].strip()[:60]!r}) interrupts the table of values: "
            f"mend it, or choose one part with {option('lines')}"
        )
    if not bounded and _numbers_the_columns(grid, body):
        body.rows = slice(rows.start + 1, rows.stop)
    if dialect.delimiter == NONE or len(columns) == 1:
        _check_no_gaps(grid, body, lines)
    return body


def _longest_run(mask: np.ndarray) -> slice:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return slice(0, 0)
    start, stop = edges[::-1][np.diff(edges[::-1]).argmax()]
    return slice(int(start), int(stop))


def _core(kinds: np.ndarray) -> slice:
    """Rows that are surely in the table: the middle of the longest run of values in a column."""
    fullest = np.argsort(-(kinds >= NUMBER).sum(axis=0), kind="stable")[:8]
    runs = [_longest_run((kinds[:, j] >= NUMBER) | (kinds[:, j] == MISSING)) for j in fullest]
    run = max(runs, key=lambda run: run.stop - run.start)
    # Settings may run straight into the table, but only they start with a word.
    worded = kinds[run, 0] == TEXT
    start = run.start + (0 if worded.all() else int(worded.argmin()))
    return slice(start + (run.stop - start > 4), run.stop)


def _is_data(grid: Grid, core: slice, column: int, lines: list[str], dialect: Dialect) -> bool:
    """Whether a column is part of the table, and not of settings listed beside it."""
    kinds = grid.kinds[core]
    valued = kinds[:, column] >= NUMBER
    count = np.count_nonzero(valued)
    if count <= np.count_nonzero(kinds[:, column] == TEXT):
        return False
    if count == len(valued):
        return True
    if column and (kinds[valued, column - 1] == TEXT).all():
        names = [dialect.split(lines[i])[column - 1] for i in grid.lines[core][valued][:50]]
        return len(set(names)) < len(names) or count > 50
    return count > 2 or count > len(valued) / 2


def _stray_row(
    rows: slice, full: np.ndarray, damaged: np.ndarray, heading: np.ndarray, bounded: bool
) -> int | None:
    """The row that parts the table from more of its kind, or that is a damaged end of it."""
    after, before = rows.stop, rows.start - 1
    if after < len(full) and (bounded or full[after:].any() or damaged[after]):
        return after
    if before < 0:
        return None
    if bounded:
        return before
    earlier = np.flatnonzero(full[: rows.start])
    if len(earlier):
        run = _longest_run(full[: rows.start])
        if run.stop - run.start > 2 or not heading[earlier[-1] : rows.start].any():
            return int(earlier[-1]) + 1
    return before if damaged[before] else None


def _numbers_the_columns(grid: Grid, body: Body) -> bool:
    """Whether the first row is 0, 1, 2 as data frames head columns that have no names."""
    top = slice(body.rows.start, min(body.rows.start + 4, body.rows.stop))
    if top.stop - top.start < 4 or len(body.columns) < 2:
        return False
    first = grid.column(top, body.columns[0])[0]
    row = [grid.column(slice(top.start, top.start + 1), j)[0][0] for j in body.columns]
    numbered = row[1:] if np.isnan(row[0]) else row
    if not np.array_equal(numbered, np.arange(len(numbered))) and not (
        len(row) > 2 and np.array_equal(numbered, 1 + np.arange(len(numbered)))
    ):
        return False
    steps = np.diff(first)
    return not (steps[0] > 0 and abs(steps - steps[0]).max() <= 0.5 * steps[0])


def _check_no_gaps(grid: Grid, body: Body, lines: list[str]) -> None:
    """With one column and no axis, only a comment can show that a second record begins."""
    numbers = grid.lines[body.rows]
    for gap in np.flatnonzero(np.diff(numbers) > 1):
        for line in range(numbers[gap] + 1, numbers[gap + 1]):
            if is_comment(lines[line]) and gap < 8 < len(numbers):
                raise ValueError(
                    f"the numbers before line {line + 1} could be settings or samples: choose "
                    f"the data with {option('lines')}"
                )
