"""How a text file separates its columns and writes its decimals."""

import csv
import dataclasses
import itertools
import re

from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.text import cells

SPACE, NONE = " ", ""
_DELIMITERS = ["\t", ";", "|", ",", SPACE, NONE]
_SAMPLE_LINES = 200
"""Lines on which each delimiter is tried. More outvote odd ones, and slow every read. By trial, as
are the next two."""
_SAMPLE_CELLS = 40
"""The same for the cells of a line."""
_SAMPLE_LETTERS = 2000
"""And for its letters: 50 for each of those cells."""
_COMMENT = re.compile(r"\s*\"?(#(?![NDV][/IAUV.]|[A-Z]{3,7}[!?])|\*|%|!|//|;\s*[^\d\s;+-])")
_NEARLY = 0.9
"""The share of the best score at which an earlier delimiter wins. Higher lets a few odd lines
decide, and lower keeps one that fits badly. By trial."""


@dataclasses.dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.delimiter == NONE:
            return [line]
        if '"' in line:
            try:
                line = " ".join(line.split()) if self.delimiter == SPACE else line
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                pass
        return line.split(None if self.delimiter == SPACE else self.delimiter)


def is_comment(line: str) -> bool:
    return not line[:1].isdecimal() and _COMMENT.match(line) is not None


def sniff(lines: list[str], options: ReadOptions) -> Dialect:
    """Choose the delimiter under which the lower half of the file looks most like numbers."""
    filled = [line for line in lines if line.strip(" \t,;") and not is_comment(line)]
    numeric = [line for line in filled if _mostly_digits(line)] or filled
    lower = numeric[len(numeric) // 2 :] if len(numeric) > 8 else numeric
    sample = [line[:_SAMPLE_LETTERS] for line in lower[:: 1 + len(lower) // _SAMPLE_LINES]]
    names = {"tab": "\t", "space": SPACE}
    if options.delimiter:
        delimiter = names.get(options.delimiter, options.delimiter)
    else:
        delimiter = _best_delimiter(sample, options.decimal)
        if delimiter == "," and options.decimal is None and _is_one_column(filled, sample):
            return Dialect(NONE, ",")
    spread = numeric[:: 1 + len(numeric) // (5 * _SAMPLE_LINES)]
    return Dialect(delimiter, options.decimal or _decimal(spread, delimiter))


def _mostly_digits(line: str) -> bool:
    start = line[:60].strip(" \t,;\"'")
    return start[:1].isdecimal() or start[:1] in "+-.(" or start[-1:].isdecimal()


def _best_delimiter(sample: list[str], decimal: str | None) -> str:
    """The first that scores nearly as well as any."""
    scores, text = {}, "".join(sample)
    for delimiter in _DELIMITERS:
        if delimiter == "," == decimal and '"' not in text:
            continue
        split, is_absent = Dialect(delimiter).split, delimiter != SPACE and delimiter not in text
        rows = [] if is_absent else [split(line)[:_SAMPLE_CELLS] for line in sample]
        rows = [row for row in rows if len(row) > 1 or delimiter == NONE]
        scores[delimiter] = sum(_score(row, decimal or ".,") for row in rows)
        best = max(scores.values())
        chosen = next(one for one, score in scores.items() if score >= _NEARLY * best)
        if scores[chosen] >= _NEARLY * len(sample):  # No row scores above 1, so it stays chosen.
            break
    return chosen


def _score(row: list[str], decimals: str) -> float:
    """The share of a row's cells that are values, times the share of its letters."""
    row = list(filter(None, map(str.strip, row)))
    values = [cell for cell in row if cells.is_value(cell, decimals)]
    if len(values) in (0, len(row)):
        return float(bool(values))
    return len(values) / len(row) * sum(map(len, values)) / sum(map(len, row))


def _is_one_column(lines: list[str], sample: list[str]) -> bool:
    """Whether rows like 2,25 are single numbers with decimal commas, and not two integers."""
    if any(re.search(r'[."]', line) for line in sample):
        return False
    lines = [line[:_SAMPLE_LETTERS] for line in lines[:5000]]
    numbers = [line for line in lines if re.fullmatch(r"[-+\d,eE\s]+", line)]
    fractional = any(re.search(r"(^|,)\s*-0,\d|\d,0\d", line) for line in numbers)
    pairs = [re.fullmatch(r"\s*([-+]?\d+)(,\d+([eE][-+]?\d+)?)?\s*", line) for line in numbers]
    if not all(pairs) or not pairs:
        if any(re.search(r"(^|,)\s*-0,\d", line) for line in numbers):
            raise ValueError(
                "it seems to use commas both between columns and as decimal marks: save it with "
                f"semicolons, or pass {option('decimal', '.')} if it holds integers"
            )
        return False
    wholes = [int(pair[1][:18]) for pair in pairs if pair]
    header = lines[lines.index(numbers[0]) - 1] if lines[0] != numbers[0] else ""
    rising = all(a < b for a, b in itertools.pairwise(wholes))
    if "," in header.strip(", ") or (rising and not fractional):
        return False
    if fractional or header:
        return True
    raise ValueError(
        f"{numbers[0].strip()[:30]!r} could be one number or two: pass {option('decimal')}"
    )


def _decimal(sample: list[str], delimiter: str) -> str:
    """The mark that cells allow. A cell like 1,234 allows both, and gives two values."""
    split = Dialect(delimiter).split
    rows = [split(line[:_SAMPLE_LETTERS])[:_SAMPLE_CELLS] for line in sample]
    marks = [list(map(cells.marks_for, row)) for row in rows]
    votes = {mark: sum(mark in row for row in marks) for mark in ".,"}
    each = zip(itertools.chain(*rows), itertools.chain(*marks), strict=True)
    doubtful = [cell.strip() for cell, allowed in each if len(allowed) > 1]
    if min(votes.values()) > len(sample) / 3:
        raise ValueError("it mixes decimal points and decimal commas: save it with one of them")
    mark = max(votes, key=votes.__getitem__)
    # One mistyped cell must not turn all fractions into thousands.
    is_outvoted = votes[mark] == 1 and sum(mark not in cell for cell in doubtful) > 2
    if votes[mark] > len(doubtful) / 200 and not is_outvoted:
        return mark
    unclear = [cell for cell in doubtful if "," in cell or delimiter == ";" or is_outvoted]
    if unclear:
        raise ValueError(
            f"the mark in {unclear[0]!r} could be a decimal mark or set off thousands: pass "
            f"{option('decimal')}"
        )
    return "."
