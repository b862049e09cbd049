"""Cells in quotes that run over several lines."""

import re

_LONGEST = 100
"""In lines. A quote that stays open for longer is a stray one. A round cap."""
_INSIDE = r'(?:[^"]|"")*+'
_OPEN = re.compile(rf'(?:^|([,;\t| ]))"{_INSIDE}$')
_CLOSING = re.compile(rf'{_INSIDE}" *(?:$|[,;\t|]|(?<= ))')
_STARTS_WITH_VALUE = re.compile(r'[ "]*[-+.]?\d')


def join_broken_cells(lines: list[str]) -> list[str]:
    """Put each row on its first line. Its others become comments, so no line's number moves."""
    for first, line in enumerate(lines):
        if '"' not in line:
            continue
        last = first
        while lines[first].count('"') % 2 and (end := _closing_line(lines, first, last)):
            lines[first] = " ".join([lines[first], *lines[last + 1 : end + 1]])
            lines[last + 1 : end + 1], last = ["#"] * (end - last), end
    return lines


def _closing_line(lines: list[str], first: int, last: int) -> int | None:
    """None for a stray quote or a ditto mark, which must not swallow the rows below it."""
    line = lines[first]
    if not (opening := _OPEN.search(line)):
        return None
    marks = opening[1] or max(",;\t", key=line.count)
    cells = max((line[: opening.start() + 1] if opening[1] else line).count(marks), 1)
    for number in range(last + 1, min(last + _LONGEST, len(lines))):
        below = lines[number]
        before_quote = below.lstrip('"').partition('"')[0]
        if _STARTS_WITH_VALUE.match(below) and before_quote.count(marks) >= cells - (cells > 2):
            return None
        if '"' in below.replace('""', ""):
            return number if _CLOSING.match(below) else None
    return None
