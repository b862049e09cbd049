"""The axis, sample rate and units that a text file states around its table."""

import dataclasses
import math
import re
from collections.abc import Iterable

from jaxprony._readers.labels import label_of, unit_of
from jaxprony._readers.options import HERTZ, SECONDS
from jaxprony._readers.text import cells
from jaxprony._readers.text.dialect import Dialect

_KEYS = {
    "rate": r"(?:sampl(?:e|ing)|scan|acquisition)[ _]?(?:rate|freq(?:uency)?)|fs|rate"
    r"|abtast(?:rate|frequenz)|samples per second",
    "step": r"(?:sampl(?:e|ing)|time|horizontal|horiz|[xh])[ _]?"
    r"(?:interval|period|step|increment|incr?|resolution)|sampl(?:e|ing)[ _]?time"
    r"|delta[ _]?[tx]|Δt|dt|tinc|increment|interval|abtast(?:intervall|zeit)",
    "start": r"[tx]0|start(?![ _]?freq)(?:[ _]?time)?|x[ _]?(?:origin|org|zero|start)",
    "frequency_step": r"freq(?:uency)?[ _]?(?:step|increment|resolution|spacing)|delta[ _]?f|Δf|df"
    r"|bin[ _]?(?:width|spacing)",
    "frequency_start": r"f0|start[ _]?freq(?:uency)?|freq(?:uency)?[ _]?start",
    "dimension": r"(?:x|horizontal)[ _-]?(?:dimension|axis|quantity)|domain",
    "x_unit": r"(?:horizontal|time|[xh])[ _]?units?(?:[ _]?label)?",
    "y_unit": r"(?:vertical|[yv])[ _]?units?(?:[ _]?label)?",
}
_KEY = "(?:" + "|".join(f"(?P<{name}>{keys})" for name, keys in _KEYS.items()) + ")"
_BRACKET = r"(?: ?[(\[](?P<bracket>[^()\[\]]{1,12})[)\]]| in (?P<word>\w+)|_(?P<tail>[a-z]{1,3}))?"
_VALUE = r"(?P<value>[-+]?(?:\d{1,3}(?: \d{3})+|\d[\d.,']*|[.,]\d+)(?:e[-+]?\d+)?(?![\d:/-]))?"
_UNIT = r"(?:(?P<gap>[ \t]{0,20})(?P<unit>[^\W\d_]+(?:/s(?:ec)?)?)(?!\w| ?[=:]))?"
# A key starts a cell or a phrase: "Baud rate" and "Trigger interval" are other things.
_STATEMENT = re.compile(
    rf"(?:^|(?<=[\t,;:#*%!(])|(?<=  )|(?<=\d )|(?<=z )"
    rf"|(?<= )(?=sampl|(?:fs|dt) ?=))[ \"]?{_KEY}{_BRACKET}(?![^\W\d])"
    rf"(?: of| is)?[ \t:=\"]{{1,40}}(?:ch\d:)?{_VALUE}{_UNIT}",
    re.IGNORECASE,
)
_BY_RATE = re.compile(r"([kKMG]?) ?(?:Sa?|[sS]amples?|sps|SPS)(?:/s(?:ec)?)?")
_LONGEST = 1000
"""Letters of a line that are searched. More find settings far along it, at the cost of slow
patterns on long rows. By trial."""
_IN_WORDS = ("dimension", "x_unit", "y_unit")


@dataclasses.dataclass(frozen=True)
class StatedSettings:
    rates: list[float]
    """In Hz. NaN stands for one that is unclear."""
    steps: list[tuple[float, str]]
    """Each with the unit that is written beside it, as are the three lists below."""
    starts: list[tuple[float, str]]
    frequency_steps: list[tuple[float, str]]
    frequency_starts: list[tuple[float, str]]
    domain: str | None
    """Either "time" or "frequency", if the axis is said to be one."""
    x_unit: str
    y_unit: str


def is_setting(line: str) -> bool:
    matches = _STATEMENT.finditer(_tabbed(line[:_LONGEST]))
    return any(match["value"] and not match["dimension"] for match in matches)


def starts_with_key(line: str) -> bool:
    return _STATEMENT.match(_tabbed(line[:_LONGEST])) is not None


def settings_by_column(
    lines: Iterable[str], places: list[int], dialect: Dialect
) -> list[StatedSettings]:
    """Read rows that have a key in their first cell, and a value above each channel."""
    rows = [dialect.split(line) for line in lines if starts_with_key(line)]
    tabbed = dataclasses.replace(dialect, delimiter="\t")
    return [
        find_settings([f"{r[0]}\t{r[place]}" for r in rows if 0 < place < len(r)], tabbed)
        for place in places
    ]


def find_settings(lines: Iterable[str], dialect: Dialect) -> StatedSettings:
    """Read "key, value", "key = value unit", "value // key", and keys above their values."""
    found: dict[str, list[tuple[float, str]]] = {name: [] for name in _KEYS}
    for statement in _statements(lines, dialect):
        for match in _STATEMENT.finditer(statement):
            name = next(filter(match.group, _KEYS))
            unit = match["bracket"] or match["word"] or match["tail"] or match["unit"] or ""
            # A word in the next cell is the next key, unless it is a unit.
            if match["value"] and match["gap"] not in ("", " ") and unit == match["unit"]:
                unit = unit if seconds_in(unit) > 0 or hertz_in(unit) > 0 else ""
            if bool(match["value"]) != (name in _IN_WORDS):
                found[name].append((_number(match["value"] or "0", dialect.decimal), unit))
    x_unit, y_unit = (found[name][0][1] if found[name] else "" for name in ("x_unit", "y_unit"))
    rates = [value * hertz_in(unit) for value, unit in found["rate"] if value]
    steps, bins = ([x for x in found[name] if x[0]] for name in ("step", "frequency_step"))
    said = [unit for _, unit in found["dimension"] + found["x_unit"]]
    said += [unit for _, unit in steps if unit_of(unit) in HERTZ]
    domain = next((r for r in (label_of(x).role for x in said) if r in ("time", "frequency")), None)
    starts, lowest = found["start"], found["frequency_start"]
    return StatedSettings(rates, steps, starts, bins, lowest, domain, x_unit, y_unit)


def _tabbed(line: str) -> str:
    """A line with tabs for every mark that separates cells, and not digits."""
    return re.sub(r"[;|]|(?<!\d),|,(?!\d)", "\t", line)


def _statements(lines: Iterable[str], dialect: Dialect) -> Iterable[str]:
    keys: list[str] = []
    for line in lines:
        line = line[:_LONGEST]
        value, mark, key = line.partition("//")
        if mark and value.strip():
            yield f"{key.strip()}\t{value}"
            continue
        in_number = re.search(r"[:=a-z] \d{1,3},\d{3}\b|[:=] ?\d+,\d+( ?[a-zA-Z]|$)", line)
        by_comma = dialect.delimiter in ("", ",") and dialect.decimal == "." and not in_number
        row = Dialect(",").split(line.replace(";", ",")) if by_comma else _tabbed(line).split("\t")
        row = [cell.strip(' "') for cell in row]
        yield "\t".join(row)
        if len(row) > 1 and not re.search(r"\t[-+]?[\d.]", "\t".join(keys)):
            yield from (f"{above}\t{below}" for above, below in zip(keys, row, strict=False))
        keys = row


def _number(text: str, decimal: str) -> float:
    """StatedSettings are sometimes written with another decimal mark than the table."""
    text = text.rstrip(".,")
    for mark in (decimal, "." if decimal == "," else ","):
        if re.fullmatch(cells.number_pattern(mark), text):
            return cells.to_float(text, mark)
    return math.nan


def seconds_in(unit: str) -> float:
    return SECONDS.get(unit_of(unit) or "", math.nan) if unit else 1.0


def hertz_in(unit: str) -> float:
    if match := _BY_RATE.fullmatch(unit):
        unit = match[1] + "Hz"
    unit = unit + "Hz" if unit in ("k", "K", "M", "G") else unit
    return HERTZ.get(unit_of(unit) or "", math.nan) if unit not in ("", "1/s") else 1.0
