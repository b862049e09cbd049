"""Lines in and around a table that are not read, though they may have been meant as its rows."""

import re

import numpy as np

from jaxprony._readers.contents import Notes, counted
from jaxprony._readers.labels import label_of, unit_of
from jaxprony._readers.text import cells
from jaxprony._readers.text.dialect import Dialect, is_comment
from jaxprony._readers.text.grid import Grid
from jaxprony._readers.text.stated_settings import is_setting
from jaxprony._readers.text.table_position import Body, is_of_size, quoted

_DIGIT = re.compile(r"(?<![^\W_])\d")
_VALUE = re.compile(r"[-+.]?\d[-+\d.:/eET]*")
_CLOCK = re.compile(r"\d[-:/]\d")
_ONLY_VALUES = re.compile(r'[-+\d.:/eET ,;|\t"]+')
# What a logger writes in every column when it has no reading.
_FAILURE = re.compile(r"(?i)nan|#?n/?a|null|err|bad|invalid|timeout|no data|#\S+[!?]")
# It starts with a number, which is all of it or a cell of its own.
_COMMENTED_OUT = re.compile(r"[#*%!/; \t]+[-+.]?\d[-+\d.:/eET ]{0,200}([,;|\t]|$)")


def is_spoilt_row(line: str, grid: Grid, body: Body, dialect: Dialect) -> bool:
    """Whether a line above the table is a row of it that went wrong, and so names no columns."""
    if _is_split_wrongly(line, body):
        return True
    row = [cell.strip() for cell in dialect.split(line.lstrip('"#'))]
    if len(row) <= body.columns[-1]:
        return False
    row = [row[place] for place in body.columns]
    if len(set(row)) == 1 and _FAILURE.fullmatch(row[0]):
        return True
    if not _DIGIT.search(line):
        return False
    parsed = list(map(cells.parser(dialect.decimal), row))
    pairs = zip(parsed, body.kinds, strict=True)
    if any(kind in (cells.DATE, cells.CLOCK) and own == cells.NUMBER for (kind, *_), own in pairs):
        return False
    if len(row) == 1:
        return re.fullmatch(r"[-+.]?\d[-+\d.,:eE]*", row[0]) is not None
    words = [
        cell
        for cell, (kind, *_) in zip(row, parsed, strict=True)
        if kind in (cells.EMPTY, cells.TEXT)
    ]
    if not words:
        return True
    if len(words) > 1 or is_setting(line):
        return False
    # Channels may be headed by numbers, such as angles, beside the name of their axis.
    if any(not word or label_of(word).role or unit_of(word) for word in words):
        return False
    return all(
        kind != cells.NUMBER or is_of_size(value, grid.column(body.rows, place)[0])
        for place, (kind, value, _) in zip(body.columns, parsed, strict=True)
    )


def _is_split_wrongly(line: str, body: Body) -> bool:
    """Whether it holds a row's numbers, but with other separators or a stray quote."""
    values = _VALUE.findall(line) if _ONLY_VALUES.fullmatch(line) else []
    if cells.CLOCK not in body.kinds and _CLOCK.search(line):
        return False
    return bool(values) and 1 < len(body.columns) <= len(values) + line.count('"') % 2


def note_lines_below(grid: Grid, body: Body, lines: list[str], notes: Notes) -> None:
    """Right under the table, a line of its width or with a number in it may be its last row."""
    row = body.rows.stop
    if row == len(grid.lines):
        return
    line, kinds = int(grid.lines[row]), grid.kinds[row]
    is_alike = np.count_nonzero(kinds) >= len(body.columns) or _DIGIT.search(lines[line])
    is_next = line - grid.lines[row - 1] <= grid.lines[row - 1] - grid.lines[row - 2]
    more = len(grid.lines) - row - 1
    note = quoted(lines, line) + f" and {more:,} more" * bool(more) + " below the table left out"
    (notes.warn if is_next and is_alike and not is_setting(lines[line]) else notes.append)(note)


def note_lines_inside(rows: np.ndarray, lines: list[str], has_axis: bool, notes: Notes) -> None:
    """Rows that were made comments. Without an axis, an empty line may be a lost sample too."""
    inside: list[int] = []
    if rows[-1] - rows[0] >= len(rows):
        inside = np.setdiff1d(np.arange(rows[0], rows[-1]), rows).tolist()
    skipped = (i for i in (rows[0] - 1, *inside, rows[-1] + 1) if 0 <= i < len(lines))
    comments = [i for i in skipped if is_comment(lines[i]) and _COMMENTED_OUT.match(lines[i])]
    if comments:
        first = quoted(lines, comments[0])
        notes.warn(f"{counted(len(comments), 'row')} left out as comments, first {first}")
    empty = [i for i in inside if not is_comment(lines[i])]
    # Some programs write an empty line after every row.
    if not has_axis and 0 < len(empty) < len(rows) - 1:
        notes.warn(
            f"{counted(len(empty), 'empty line')} skipped, first line {empty[0] + 1}: write NaN "
            "there for a missing sample"
        )
