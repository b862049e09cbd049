"""Where in a text file the table of values lies, among titles, settings and footers."""

import dataclasses
import functools
import re
from collections.abc import Callable

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.options import option
from jaxprony._readers.text.cells import CLOCK, COMPLEX, DATE, MISSING, NUMBER, TEXT
from jaxprony._readers.text.dialect import SPACE, Dialect, is_comment
from jaxprony._readers.text.grid import Grid, NoTable
from jaxprony._readers.text.stated_settings import is_setting
from jaxprony._readers.trends import rises

_MOST_SETTINGS = 50
"""Up to this many numbers beside words are settings. Higher drops short channels, and lower reads
long lists of settings as one. By trial."""
_MOST_BROKEN = 4
"""The lines that one bad row may take, as a note with line breaks does. More take settings above a
long heading for a row. By trial."""
_MOST_JUMP = 10
"""How much larger than the next two a first step may be. At ten times a decade, a decay moves about
3 times as far from 0 to the first as between those. Higher takes more headings for samples."""
_NUMBER_AMONG_WORDS = re.compile(r"(?<![\w.,])\d+(?:[.,](\d+))?(?:e[-+]?\d+)?(?![\w.,])", re.I)


@dataclasses.dataclass
class Body:
    rows: slice
    columns: list[int]
    kinds: list[int]
    """The kind of cell that each column holds."""
    is_numbered: bool = False
    """Whether the row above it numbers the columns."""


def quoted(lines: list[str], line: int) -> str:
    return f"line {line + 1} ({lines[line].strip()[:60]!r})"


def find_body(grid: Grid, lines: list[str], dialect: Dialect, bounded: bool) -> Body:
    """The longest run of rows with values in the same columns.

    Values outside it are settings only if they cannot be more of the table. With `bounded`, the
    user has said which lines are data.
    """
    if grid.kinds.shape[1] > limits.MAX_TEXT_COLUMNS:
        raise ValueError(f"it has more columns than the limit of {limits.MAX_TEXT_COLUMNS:,}")
    core = _core(grid.kinds)
    cells_of = functools.lru_cache(4 * _MOST_SETTINGS)(lambda line: dialect.split(lines[line]))
    columns = [j for j in range(grid.kinds.shape[1]) if _is_data(grid, core, j, cells_of)]
    usual = [np.bincount(grid.kinds[core, j], minlength=COMPLEX + 1) for j in columns]
    body_kinds = [NUMBER + int(counts[NUMBER:].argmax()) for counts in usual]
    kinds = grid.kinds[:, columns]
    matching = _alike(kinds) == _alike(np.array(body_kinds, np.uint8))
    # Spreadsheets write midnight as a bare date.
    matching |= (kinds == DATE) & np.equal(body_kinds, CLOCK)
    foreign, present = (kinds >= TEXT) & ~matching, matching | (kinds == MISSING)
    fits = ~foreign.any(axis=1) & present.any(axis=1)
    if dialect.delimiter == SPACE and (grid.kinds[core] == TEXT).any(axis=1).mean() < 0.5:
        # A row with a cell less would have its other cells in the wrong columns.
        widths = np.count_nonzero(grid.kinds, axis=1)
        fits &= widths == np.median(widths[core])
    if len(columns) == 1 and columns[0] and np.mean(grid.kinds[core, columns[0] - 1] == TEXT) < 0.5:
        # A value right after a word is a setting.
        fits &= grid.kinds[:, columns[0] - 1] != TEXT
    # A lone number above a table is a count or a title; a row of dashes is a rule.
    others = slice(1 if len(columns) > 1 else 0, None)
    full = fits & (matching.any(axis=1) | (len(columns) == 1)) & present[:, others].any(axis=1)
    if dialect.delimiter != SPACE:  # Such rows stay full, since they may be a wider table.
        fits &= ~_is_overfull(grid, core, columns[-1])
    run = _longest_run(fits)
    if len(columns) == 1 and run.stop:
        full[run.start] &= bool(lines[grid.lines[run.start]].strip('-" '))
    elif run.stop:
        full[run.start] |= _is_first_row(grid, run, columns[0])
    inner = run.start + np.flatnonzero(full[run])
    if len(inner) < 2:
        raise NoTable
    body = Body(slice(int(inner[0]), run.stop), columns, body_kinds)
    full &= matching.sum(axis=1) >= min(2, len(columns))
    if len(columns) == 1 and (grid.kinds[core] == TEXT).any(axis=1).mean() < 0.5:
        full &= ~(grid.kinds == TEXT).any(axis=1)

    heading = foreign.any(axis=1) & ~matching[:, 0] & (len(columns) > 1)
    stray = _stray_row(run if bounded else body.rows, full, heading, bounded)
    if stray is None and not bounded:
        stray = _row_after_first(grid, body, full)
    for edge, inside in ((run.start - 1, run.start), (run.stop, run.stop - 1)):
        if stray is None and 0 <= edge < len(fits):
            pair = [lines[grid.lines[row]] for row in (edge, inside)]
            if _is_damaged(pair, columns, matching[edge], foreign[edge], dialect):
                stray = edge
    if stray is not None:
        raise ValueError(
            f"{quoted(lines, grid.lines[stray])} interrupts the table of values: mend it, or "
            f"choose one part with {option('lines')}"
        )
    if not bounded and _numbers_the_columns(grid, body, cells_of(grid.lines[body.rows.start])):
        body.rows, body.is_numbered = slice(body.rows.start + 1, run.stop), True
    if len(columns) == 1:
        _check_one_column(grid.lines[body.rows], lines)
    return body


def first_line(grid: Grid, body: Body) -> int:
    """Where the table begins, with any rows above its body that have an axis but no values."""
    row, kinds = body.rows.start, grid.kinds
    if len(body.columns) > 1:
        bare = (kinds[:row] >= TEXT).sum(axis=1) == 1
        bare &= (kinds[:row, body.columns] >= NUMBER).any(axis=1)
        row = 0 if bare.all() else int(np.flatnonzero(~bare)[-1]) + 1
    return int(grid.lines[row])


def _alike(kinds: np.ndarray) -> np.ndarray:
    return np.where(kinds == COMPLEX, NUMBER, kinds)


def _longest_run(mask: np.ndarray) -> slice:
    """Of equally long ones, the last."""
    flags = mask.tobytes()
    longest = max(flags.split(b"\0"), key=len)
    start = flags.rindex(longest) if longest else 0
    return slice(start, start + len(longest))


def _core(kinds: np.ndarray) -> slice:
    """Rows that are surely in the table: the longest run of values in a column, less its top."""
    fullest = np.argsort(-(kinds >= NUMBER).sum(axis=0), kind="stable")[:8]
    runs = [_longest_run((kinds[:, j] >= NUMBER) | (kinds[:, j] == MISSING)) for j in fullest]
    run = max(runs, key=lambda run: run.stop - run.start)
    # StatedSettings may run straight into the table, but only they start with a word.
    start = run.start
    if kinds[run.stop - 1, 0] >= NUMBER:
        start += int((kinds[run, 0] >= NUMBER).argmax())
    return slice(start + (run.stop - start > 4), run.stop)


def _is_data(grid: Grid, core: slice, column: int, cells_of: Callable[[int], list[str]]) -> bool:
    """Whether a column is part of the table, and not of notes or of settings beside it."""
    kinds = grid.kinds[core]
    valued = kinds[:, column] >= NUMBER
    count = np.count_nonzero(valued)
    if count == len(valued):
        return True
    if column and count <= _MOST_SETTINGS and (kinds[valued, column - 1] == TEXT).all():
        names = [cells_of(i)[column - 1] for i in grid.lines[core][valued]]
        if len(set(names)) == len(names):
            return False
    if 10 * count < np.count_nonzero(kinds[:, column] == TEXT):
        return False
    if count <= _MOST_SETTINGS and column + 1 < kinds.shape[1]:
        beside = kinds[valued, column + 1] == TEXT
        if beside.all() and np.mean(kinds[:, column + 1] == TEXT) < 0.9:
            return False
    return bool(count > 2 or count > len(valued) / 2)


def _stray_row(rows: slice, full: np.ndarray, heading: np.ndarray, bounded: bool) -> int | None:
    """The row that parts the table from more of its kind."""
    if rows.stop < len(full) and (bounded or full[rows.stop :].any()):
        return rows.stop
    if bounded and rows.start:
        return rows.start - 1
    earlier = np.flatnonzero(full[: rows.start])
    if not len(earlier):
        return None
    run = _longest_run(full[: rows.start])
    is_settings = run.stop - run.start < 3 and heading[earlier[-1] : rows.start].any()
    return None if is_settings else min(int(earlier[-1]) + 1, rows.start - 1)


def _is_first_row(grid: Grid, run: slice, axis: int) -> bool:
    """Whether a row with an axis but no values is the origin of time, or holds a word of note."""
    if grid.column(slice(run.start, run.start + 1), axis)[0][0] == 0:
        return True
    kinds = grid.kinds[run][:2]
    has_words = len(kinds) > 1 and np.any((kinds == TEXT).all(axis=0))
    return bool(has_words and kinds[0, axis] >= NUMBER)


def _is_overfull(grid: Grid, core: slice, last: int) -> np.ndarray | np.bool_:
    """Rows with a value too many, as from a stray separator, which shifts their other cells."""
    if last + 1 == grid.kinds.shape[1] or not (extra := grid.kinds[:, last + 1] >= NUMBER).any():
        return np.False_
    widths, is_heading = grid.widths, grid.kinds[: core.start, last + 1] == TEXT
    is_shifted = extra & (widths > np.median(widths[core])) & (grid.kinds[:, last] >= NUMBER)
    return np.False_ if is_heading.any() else is_shifted


def _row_after_first(grid: Grid, body: Body, full: np.ndarray) -> int | None:
    """A bad row near the top would pass for the heading, and the rows above it for settings.

    But those lead up to the table: its axis goes on from them, and their values are of its size.
    """
    earlier = np.flatnonzero(full[: body.rows.start])
    if not len(earlier) or body.rows.start - earlier[-1] > _MOST_BROKEN:
        return None
    row = int(earlier[-1])
    before = grid.kinds[[row, body.rows.start], : body.columns[0]] == TEXT
    if before[0].any() and not before[1].any():
        return None
    has_axis = CLOCK in body.kinds
    for place in (p for p, kind in zip(body.columns, body.kinds, strict=True) if kind == NUMBER):
        (value,), values = (grid.column(x, place)[0] for x in (slice(row, row + 1), body.rows))
        if not is_of_size(value, values):
            return None
        if place == body.columns[0] and (rises(values) or rises(values[::-1])):
            has_axis = 0 < (values[0] - value) / (values[1] - values[0]) < _MOST_BROKEN + 1
            if not has_axis:
                return None
    is_heading = np.all(grid.kinds[body.rows.start - 1, body.columns] == TEXT)
    return row + 1 if has_axis or not is_heading else None


def is_of_size(value: float, column: np.ndarray) -> bool:
    """Whether a value is missing, or nearer to a column's values than those lie apart."""
    low, high = np.fmin.reduce(column), np.fmax.reduce(column)
    return not (value < 2 * low - high or value > 2 * high - low)


def _is_damaged(
    pair: list[str], columns: list[int], matching: np.ndarray, foreign: np.ndarray, dialect: Dialect
) -> bool:
    """Whether the line next to the table's end row is one more row, with a spoilt cell."""
    row, neighbour = map(dialect.split, pair)
    if matching.all() and len(columns) > 1 and len(row) > len(neighbour):
        return True
    if foreign.sum() != 1 or matching.sum() != len(columns) - 1 or is_setting("\t".join(row)):
        return False
    if matching[0]:
        return dialect.delimiter != SPACE or len(row) == len(neighbour)
    spoilt, sound = (_NUMBER_AMONG_WORDS.search(r[columns[0]][:80]) for r in (row, neighbour))
    if not (spoilt and sound) or len(row[columns[0]]) - len(spoilt[0]) > 10:
        return False
    places = [len(number[1] or "") for number in (spoilt, sound)]
    return len(columns) > 1 or places[0] == places[1] > 1


def _numbers_the_columns(grid: Grid, body: Body, row: list[str]) -> bool:
    """Whether the first row is 0, 1, 2, as data frames head columns that have no names."""
    start = body.rows.start
    if body.rows.stop - start < 4 or len(body.columns) == 1:
        return False
    if not all(cell.strip().isdecimal() or not cell.strip() for cell in row):
        return False
    if start and np.all(grid.kinds[start - 1, body.columns[1:]] == TEXT):
        return False
    corner = np.array([grid.column(slice(start, start + 4), j)[0] for j in body.columns])
    numbered = corner[1:, 0] if np.isnan(corner[0, 0]) else corner[:, 0]
    offsets = set(numbered - np.arange(len(numbered)))
    if not (offsets == {0} or (offsets == {1} and len(corner) > 2)):
        return False
    steps = np.diff(corner)
    if not np.all(steps[0] > 0):
        return True
    # A normalised decay starts with 0, 1 as well, and goes on from there without a jump.
    is_even = abs(steps[0] - steps[0, 0]).max() <= 0.5 * steps[0, 0]
    goes_on = np.all(abs(steps[1:, 0]) <= _MOST_JUMP * abs(steps[1:, 1:]).max(axis=1))
    return not (is_even or goes_on)


def _check_one_column(numbers: np.ndarray, lines: list[str]) -> None:
    """With no axis, nothing else would show that the first numbers are not samples."""
    if len(numbers) <= _MOST_SETTINGS and any(is_setting(lines[line]) for line in numbers[1:]):
        raise NoTable("it holds settings but no table of numbers")
    for line in range(numbers[0], numbers[min(8, len(numbers) - 1)]):
        if is_comment(lines[line]):
            raise ValueError(
                f"the numbers before line {line + 1} could be settings or samples: choose the "
                f"data with {option('lines')}"
            )
