"""The names and units of a table's columns, from the lines above it."""

import dataclasses
import re
from collections.abc import Sequence

from jaxprony._readers.labels import Label, is_physical, label_of, unit_of
from jaxprony._readers.options import HERTZ, SECONDS
from jaxprony._readers.text import cells
from jaxprony._readers.text.dialect import NONE, SPACE, Dialect
from jaxprony._readers.text.stated_settings import is_setting, starts_with_key

_LINES_SEARCHED = 6
"""Above the table, for names and units. More reach past remarks, and may take one for names. By
trial."""
_MARK = re.compile(r"^\s*(?:[#*%!;]+|//)\s*")
_TOKEN = re.compile(r'"[^"]*"|[^\s(\[]*(?:\([^()]*\)|\[[^\[\]]*\])\S*|\S+')
_AXIS = re.compile(r"(?<![^\W_])([^\W\d_]+)(?=(?: ?[(\[/_] ?|(?: are| is)? in )([^\W\d_]+))")
_VALUE_FOLLOWS = re.compile(r"[)\]]?[\s,;:=\"]+[-+.]?\d")
_PARSE = cells.parser(".")


def find_labels(above: Sequence[str], columns: list[int], dialect: Dialect) -> list[Label]:
    """Take the nearest row of names and the nearest row of units, in whichever order."""
    names: list[str] | None = None
    units: list[str] | None = None
    nearest = [line for line in above[::-1] if re.search(r"[^\W_]", line)][:_LINES_SEARCHED]
    if len(columns) == 1:
        # Any line would pass for the name of a single column.
        nearest = nearest[: 2 if nearest and unit_of(nearest[0].strip(",;")) else 1]
    for distance, line in enumerate(nearest):
        row = _aligned(line, columns, dialect)
        if row is None or (names and (distance > 2 or (columns[0] and starts_with_key(line)))):
            continue
        if _is_units(row) or (not distance and _explains_letters(row, nearest, columns, dialect)):
            units = units or row
        elif _is_names(row, line, dialect) and (
            names is None or (not _has_axis(names) and _has_axis(row) and distance < 3)
        ):
            if names and any(map(unit_of, names)):
                units = units or names
            names = row
    if units and names and not _has_axis(names) and any(map(_is_name, units)):
        # Above "Hz, Left, Phase", a row with values is a title.
        names = None if any(_PARSE(cell)[0] >= cells.NUMBER for cell in names) else names
    if units and not names:
        # "Hz, Left, Right" starts with a unit, but the rest are names.
        names, units = units, [cell if unit_of(cell) else "" for cell in units]
    blank = [""] * len(columns)
    labels = [label_of(*pair) for pair in zip(names or blank, units or blank, strict=True)]
    for line in nearest[:4] if _namesakes(labels) else []:
        grouped = _grouped(labels, line, columns, dialect)
        if _namesakes(grouped) < _namesakes(labels):
            return grouped
    return labels


def _explains_letters(
    row: list[str], nearest: list[str], columns: list[int], dialect: Dialect
) -> bool:
    """Whether a row such as "N, g" holds the units of one such as "F, a" above it."""
    if len(nearest) < 2 or not all(map(is_physical, row)):
        return False
    return _has_axis(_aligned(nearest[1], columns, dialect) or []) and not _has_axis(row)


def _is_name(cell: str) -> bool:
    return len(cell) > 2 and cell.isalpha() and not (unit_of(cell) or is_physical(cell))


def _is_axis(label: Label) -> bool:
    return label.role in ("time", "frequency", "angular", "x")


def _namesakes(labels: list[Label]) -> int:
    names = [label.name for label in labels if label.name and not _is_axis(label)]
    return len(names) - len(set(names))


def _grouped(labels: list[Label], line: str, columns: list[int], dialect: Dialect) -> list[Label]:
    """Add a row such as "Ch1,,Ch2,", each of whose cells heads the columns up to the next."""
    row = [_clean(cell) for cell in dialect.split(line)]
    if dialect.delimiter in (SPACE, NONE) or is_setting(line) or _is_units(row):
        return labels
    row += [""] * (columns[-1] + 1 - len(row))
    for place in range(1, len(row)):
        row[place] = row[place] or row[place - 1]
    grouped = []
    for label, head in zip(labels, (row[column] for column in columns), strict=True):
        if not label.name:
            label = label_of(head)
        elif head and not _is_axis(label):
            # Y says no more than that this is the channel's value.
            name = head if label.name.lower() == "y" else f"{head} {label.name}"
            role = label.role if label.role not in (None, "output") else _part_in(head)
            subject = (*label_of(head).subject, *label.subject)
            label = dataclasses.replace(label, name=name, role=role, subject=subject)
        grouped.append(label)
    return grouped


def _part_in(head: str) -> str | None:
    role = label_of(head).role
    return role if role in ("phase", "real", "imag", "storage", "loss", "aside") else None


def _aligned(line: str, columns: list[int], dialect: Dialect) -> list[str] | None:
    """A line's cells above `columns`. Headers are often separated otherwise than their data."""
    if dialect.delimiter == NONE:
        name = _clean(line.strip(" ,;\t"))
        return [name] if len(name.split()) < 4 and not re.search("[,;:=\t]", name) else None
    if dialect.delimiter != SPACE:
        row = dialect.split(line)
        row += [""] * (columns[-1] + 1 - len(row))
        found = [_clean(row[column]) for column in columns]
        if len(dialect.split(line)) > columns[-1] and (all(found[1:]) or _is_units(found)):
            return found
        if dialect.delimiter != "\t" and len(dialect.split(line)) > columns[-1]:
            return found
    text = _MARK.sub("", line).strip()
    if text.count('"') == 2 and text[0] == text[-1] == '"' and len(columns) > 1:
        text = text[1:-1].strip()
    splits = [Dialect(delimiter).split(text) for delimiter in "\t;,"]
    for row in (*splits, re.split(r"\s{2,}", text), _tokens(text), _tokens(text, glue=True)):
        row = [_clean(cell) for cell in row if cell.strip()]
        # A title may have as many words as the table has columns.
        is_cut = sum(cell.count('"') % 2 for cell in row) == 2
        if is_cut or (row and _PARSE(row[0])[0] in (cells.DATE, cells.CLOCK)):
            continue
        if len(row) > 1 and row[0].endswith(":"):
            row = row[1:]
        if len(row) == len(columns):
            return row
        if dialect.delimiter == SPACE and len(row) == columns[-1] + 1:
            return [row[column] for column in columns]
    return None


def _clean(cell: str) -> str:
    cell = re.sub(r"""^(["'])(.*)\1$""", r"\2", cell.strip())
    return (_MARK.sub("", cell) or cell).strip()


def _tokens(text: str, glue: bool = False) -> list[str]:
    """Words, with each bracket joined to the word before; with `glue`, each bare unit too."""
    tokens: list[str] = []
    for token in _TOKEN.findall(text[:100_000]):
        follows = tokens and (token in ("in", "/") or tokens[-1].endswith((" in", " /")))
        is_unit = token[0] in "([" or (glue and unit_of(token))
        if tokens and (follows or (is_unit and tokens[-1][-1] not in ")]")):
            tokens[-1] += " " + token
        else:
            tokens.append(token)
    return tokens


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if any(_PARSE(cell)[0] >= cells.NUMBER for cell in filled) or not filled:
        return False
    known = [unit_of(cell) is not None or cell[0] + cell[-1] in ("()", "[]") for cell in filled]
    if any(unit_of(cell) in (*SECONDS, *HERTZ) and cell not in "hdHD" for cell in filled):
        known = [
            is_known or is_physical(cell) for is_known, cell in zip(known, filled, strict=True)
        ]
    leads = known[0] and row[0].lower() not in ("h", "d", "index", "sample", "samples", "point")
    return all(known) or (leads and bool(row[0]) and all(len(cell) < 8 for cell in row[1:]))


def _is_names(row: list[str], line: str, dialect: Dialect) -> bool:
    if sum(not cell for cell in row[1:]) > len(row) / 3 or not any(row):
        return False
    if len(row) > 1 and (row[0].endswith((":", "=")) or row[1] in (":", "=")):
        return False
    parse = cells.parser(dialect.decimal)
    values = [cell for cell in row if parse(cell)[0] >= cells.NUMBER]
    if label_of(row[0]).role in ("time", "frequency", "x") and len(row) > 2:
        return True
    short = all(cell.isdecimal() and len(cell) < 3 for cell in values) or len(row) > 2
    return short and not (len(row) < 3 and is_setting(line))


def _has_axis(row: list[str]) -> bool:
    return any(label_of(cell).role in ("time", "frequency", "x") for cell in row[:3])


def axis_in_words(lines: Sequence[str]) -> Label | None:
    """The axis with its unit, from "times in ms" or the like, if the lines name only one."""
    found = {}
    for line in lines:
        line = line[:1000]
        for match in _AXIS.finditer(line):
            label = label_of(match[1], match[2])
            is_value = _VALUE_FOLLOWS.match(line, match.end(2))
            if label_of(match[1]).role == label.role and label.unit and not is_value:
                found[label.role, label.unit] = label
    known = {"time": SECONDS, "frequency": HERTZ}
    axes = [label for label in found.values() if label.unit in known.get(label.role or "", ())]
    return axes[0] if len(axes) == 1 else None
