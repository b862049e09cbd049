"""What one cell of a table holds."""

import functools
import re
from collections.abc import Callable
from math import nan

from jaxprony._readers.text.clock import clock_parts

EMPTY, MISSING, TEXT, NUMBER, CLOCK, DATE, COMPLEX = range(7)
"""Kinds of cell. Those from NUMBER on are values."""

UNITS = ("", "s", "Hz", "V", "A", "Ω", "Pa", "dB", "°", "deg", "rad", "%")

_LONGEST = 80
"""A longer cell is text, unparsed, which bounds the patterns' work. A complex number in full
precision has about 50 letters."""
_GROUP_MARKS = "., '\u2019"
_MISSING = re.compile(r"#?n/?a|#n[v.]d?|#[\w/]+[!?]|null|none|-+|[-+]?1[.,]#(qnan|ind)0*")
_INFINITE = re.compile(r"([-+]?)(∞|1[.,]#inf0*|infinity|over(load|flow|range)?)")
# The usual cell, which need not be parsed to be judged: its one mark cannot set off thousands.
_FRACTION = re.compile(
    r" *[-+]?(?![1-9]\d{0,2}[.,]\d{3}(?!\d))\d{1,30}([.,])\d{1,30}(?:[eE][-+]?\d{1,4})? *"
)
_UNGROUPED = {mark: str.maketrans("", "", _GROUP_MARKS.replace(mark, "")) for mark in ".,"}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}


def number_pattern(decimal: str) -> str:
    """A number with this decimal mark, with or without marks between its thousands."""
    point = re.escape(decimal)
    groups = "|".join(rf"(?:[{mark}]\d{{3}})+" for mark in _GROUP_MARKS.replace(decimal, ""))
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups})|\d+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return rf"[-+]?(?:{whole}(?:{fraction})?|{point}\d+)(?:[eEdD][-+]?\d+)?"


def to_float(text: str, decimal: str) -> float:
    digits = text.translate(_UNGROUPED[decimal])
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def is_value(cell: str, decimals: str) -> bool:
    """Whether a cell is one with any of these decimal marks."""
    if (match := _FRACTION.fullmatch(cell)) and match[1] in decimals:
        return True
    return any(parser(decimal)(cell)[0] >= NUMBER for decimal in decimals)


def marks_for(cell: str) -> str:
    """The decimal marks that make a cell a number; none if it is the same number with both."""
    if match := _FRACTION.fullmatch(cell):
        return match[1]
    point, comma = parser(".")(cell), parser(",")(cell)
    marks = "." * (point[0] in (NUMBER, COMPLEX)) + "," * (comma[0] in (NUMBER, COMPLEX))
    return "" if point == comma else marks


@functools.cache
def parser(decimal: str) -> Callable[[str], tuple[int, float, float]]:
    """A function from a cell to its kind, its value and one thing more.

    That is the imaginary part, the date as `clock_parts` gives it, or the place in `UNITS` of
    a unit in the cell.
    """
    real = number_pattern(decimal)
    prefix = f"[{''.join(_PREFIXES)}]"
    measured = re.compile(rf"({real}) ?({prefix})?({'|'.join(UNITS)})")
    negative = re.compile(rf"\((?![-+])({real})\)|(?![-+])({real})-")
    cartesian = re.compile(rf"\(?({real})? ?(?:([-+]) ?|^)({real}) ?[ij]\)?")
    # Circuit simulators write a complex value in one cell, as (dB, degrees) or as a pair.
    polar = re.compile(rf"\(({real})dB,({real})[^\d\s]{{0,2}}\)")
    pair = re.compile(r"([-+]?\d\.\d+e[-+]\d+),([-+]?\d\.\d+e[-+]\d+)")

    def parse(cell: str) -> tuple[int, float, float]:
        cell = cell.strip().removeprefix("=").strip("\"' ")
        if not cell or len(cell) > _LONGEST:
            return (TEXT if cell else EMPTY), nan, 0
        if match := measured.fullmatch(cell):
            value = to_float(match[1], decimal)
            if match[2]:
                value = float(f"{value * 10.0 ** _PREFIXES[match[2]]:.15g}")
            return NUMBER, value, UNITS.index(match[3])
        if parts := clock_parts(cell):
            return (DATE, 0, parts[1]) if parts[0] is None else (CLOCK, parts[0], parts[1])
        if _MISSING.fullmatch(cell.lower()) or cell.lower() == "nan":
            return MISSING, nan, 0
        if match := _INFINITE.fullmatch(cell.lower()):
            return NUMBER, float(match[1] + "inf"), 0
        if match := negative.fullmatch(cell):
            return NUMBER, -to_float(match[1] or match[2], decimal), 0
        if match := cartesian.fullmatch(cell):
            imaginary = to_float(match[3], decimal) * (-1 if match[2] == "-" else 1)
            return COMPLEX, to_float(match[1] or "0", decimal), imaginary
        if match := pair.fullmatch(cell):
            return COMPLEX, float(match[1]), float(match[2])
        if match := polar.fullmatch(cell):
            decibels, degrees = (to_float(part, decimal) for part in match.groups())
            point = 10 ** (min(decibels, 6000) / 20) * 1j ** (degrees / 90)
            return COMPLEX, point.real, point.imag
        return TEXT, nan, 0

    return parse
