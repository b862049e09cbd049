"""How a text file separates its columns and writes its decimals."""

import csv
import dataclasses
import itertools
import re

from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.text import cells

SPACE, NONE = " ", ""
_DELIMITERS = ["\t", ";", "|", ",", SPACE, NONE]
_SAMPLE_LINES, _SAMPLE_CELLS, _SAMPLE_LETTERS = 200, 40, 2000
_COMMENT = re.compile(r"\s*\"?(#(?![NDV][/IAUV.])|\*|%|!|//|;\s*[^\d\s;+-])")
_PARSERS = {decimal: cells.parser(decimal) for decimal in ".,"}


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
    return _COMMENT.match(line) is not None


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
    scores = {}
    for delimiter in _DELIMITERS:
        split = Dialect(delimiter).split
        rows = [split(line)[:_SAMPLE_CELLS] for line in sample]
        if delimiter == "," == decimal and not any('"' in line for line in sample):
            continue
        rows = [row for row in rows if len(row) > 1 or delimiter == NONE]
        scores[delimiter] = sum(_score(row, decimal or ".,") for row in rows)
    best = max(scores.values())
    return next(delimiter for delimiter, score in scores.items() if score >= 0.9 * best)


def _score(row: list[str], decimals: str) -> float:
    """The share of a row's cells that are values, times the share of its letters."""
    row = [cell.strip() for cell in row if cell.strip()]
    values = [c for c in row if any(_PARSERS[mark](c)[0] >= cells.NUMBER for mark in decimals)]
    if not values:
        return 0.0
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
    votes, doubtful = {".": 0, ",": 0}, []
    for line in sample:
        row = Dialect(delimiter).split(line[:_SAMPLE_LETTERS])[:_SAMPLE_CELLS]
        marks = set()
        for cell in row:
            point, comma = _PARSERS["."](cell), _PARSERS[","](cell)
            valid = [kind in (cells.NUMBER, cells.COMPLEX) for kind, _, _ in (point, comma)]
            if valid[0] != valid[1]:
                marks.add("." if valid[0] else ",")
            elif valid[0] and point != comma:
                doubtful.append(cell.strip())
        for mark in marks:
            votes[mark] += 1
    if min(votes.values()) > len(sample) / 3:
        raise ValueError("it mixes decimal points and decimal commas: save it with one of them")
    if max(votes.values()) > len(doubtful) / 200:
        return max(votes, key=votes.__getitem__)
    unclear = [cell for cell in doubtful if "," in cell or delimiter == ";"]
    if unclear:
        raise ValueError(
            f"the mark in {unclear[0]!r} could be a decimal mark or set off thousands: pass "
            f"{option('decimal')}"
        )
    return "."
