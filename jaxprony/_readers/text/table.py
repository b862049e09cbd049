"""A text file as labelled columns."""

import contextlib
import dataclasses
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxprony._readers import columns
from jaxprony._readers.axes import Table, find_axis
from jaxprony._readers.contents import Contents
from jaxprony._readers.labels import Label, label_of, unit_of
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.text import cells, clock
from jaxprony._readers.text.decoding import read_lines
from jaxprony._readers.text.dialect import Dialect, sniff
from jaxprony._readers.text.grid import Grid, parse_grid
from jaxprony._readers.text.header import axis_in_words, find_labels
from jaxprony._readers.text.layout import Body, find_body
from jaxprony._readers.text.settings import Settings, find_settings
from jaxprony._readers.units import Column
from jaxprony._readers.variables import FEW_CHANNELS

_SETTINGS_LINES = 500
_LONG_ROW = 32
# Instruments that speak SCPI write 9.9e37 for an overload and 9.91e37 for no value.
_OVERLOAD, _NO_VALUE = 9.9e37, 9.91e37
_IMPLIED_LABELS = {
    ".frd": ["frequency (Hz)", "magnitude (dB)", "phase (deg)"],
    ".zma": ["frequency (Hz)", "impedance (ohm)", "phase (deg)"],
}


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    notes: list[str] = []
    lines = read_lines(path, options.encoding, notes)
    first, stop = (max(options.lines[0] - 1, 0), options.lines[1]) if options.lines else (0, None)
    dialect = sniff(lines[first:stop], options)
    if dialect.decimal == ",":
        notes.append("decimal commas")
    grid = parse_grid(lines[first:stop], first, dialect)
    around = None
    if _runs_along_rows(grid, options):
        around, lines = _transposed(grid, lines, dialect)
        dialect = dataclasses.replace(dialect, delimiter="\t")
        grid = parse_grid(lines, 0, dialect)
        notes.append("one response in each row")
    body = find_body(grid, lines, dialect, bounded=bool(options.lines) and around is None)
    top, bottom = (int(line) for line in grid.lines[body.rows][[0, -1]])
    above = lines[max(top - _SETTINGS_LINES, 0) : top]
    if options.lines:
        above = [line for line in above if not line.lstrip('"+- ')[:1].isdecimal()]
    if around is None:
        beside = grid.lines[body.rows][(grid.kinds[body.rows] == cells.TEXT).any(axis=1)][:50]
        footer = lines[bottom + 1 : bottom + _SETTINGS_LINES]
        around = [*above, *(lines[line] for line in beside), *footer]
    settings = find_settings(around, dialect)
    labels = find_labels(above, body.columns, dialect)
    in_cells = [grid.unit_in_cells(body.rows, column) for column in body.columns]
    labels = _completed(labels, in_cells, settings, path)
    table = Table(_columns(grid, body, labels), start=settings.start, notes=notes)
    axis, domain = _axis(table, axis_in_words(above), options)
    table.fs = _stated_rate(settings, domain, options, needed=axis is None)
    unmarked = axis is None and options.axis is None and not any(label.name for label in labels)
    if unmarked and len(labels) >= _LONG_ROW:
        raise ValueError(
            f"it has {len(table.columns[0].values)} rows of {len(labels)} values, and nothing "
            f"says which way the samples run: pass {option('axis')}, 0 for one response in each "
            "column or 1 for one in each row"
        )
    return columns.interpret(table, options)


def _axis(table: Table, said: Label | None, options: ReadOptions) -> tuple[Column | None, str]:
    """Find the axis, and give it the unit that the header mentions if it has none of its own."""
    if said and not (options.time_unit or options.frequency_unit):
        hint: dict[str, Any] = {f"{said.role}_unit": said.unit}
        options = dataclasses.replace(options, **hint)
    axis, domain = find_axis(table, options)
    if axis and said and said.role == domain and not (axis.label.unit or axis.label.written_unit):
        axis.label = dataclasses.replace(said, name=axis.label.name)
    return axis, domain


def _runs_along_rows(grid: Grid, options: ReadOptions) -> bool:
    if options.axis not in (None, 0, 1, -1, -2):
        raise ValueError(f"{option('axis')} must be 0 or 1 for a table")
    if options.axis is not None:
        return options.axis % 2 == 1
    counts = (grid.kinds >= cells.NUMBER).sum(axis=1)
    rows = np.count_nonzero(counts > counts.max() / 2)
    headed = np.any((grid.kinds == cells.TEXT).sum(axis=1) > counts.max() / 2)
    long = counts.max() >= _LONG_ROW or (rows == 1 and counts.max() > 2)
    return bool(long and rows <= FEW_CHANNELS and not headed)


def _transposed(grid: Grid, lines: list[str], dialect: Dialect) -> tuple[list[str], list[str]]:
    """The lines around the table, and the table with its rows as columns."""
    counts = (grid.kinds >= cells.NUMBER).sum(axis=1)
    short = (grid.kinds[:, 0] == cells.TEXT) & (counts < min(3, counts.max()))
    inside = grid.lines[(counts > 0) & ~short].tolist()
    rows = [dialect.split(lines[line]) for line in inside]
    if len(rows) * max(map(len, rows)) > 8 * sum(map(len, rows)):
        raise ValueError(f"its rows differ too much in length: choose some with {option('lines')}")
    around = lines[: inside[0]]
    turned = ["\t".join(row) for row in itertools.zip_longest(*rows, fillvalue="")]
    return around[-_SETTINGS_LINES:], turned


def _completed(
    labels: list[Label], in_cells: list[str], settings: Settings, path: Path
) -> list[Label]:
    """Fill in units from the cells, from the settings, and from the extension."""
    implied = [label_of(name) for name in _IMPLIED_LABELS.get(path.suffix.lower(), [])]
    completed = []
    for number, (label, in_cell) in enumerate(zip(labels, in_cells, strict=True)):
        stated = settings.y_unit if number or len(labels) == 1 else settings.x_unit
        if in_cell:
            label = dataclasses.replace(label_of(label.name, in_cell), name=label.name)
        elif not label.unit and unit_of(stated) and label.role != "index":
            is_axis = label.role in ("time", "frequency", "x") or not label.name
            if number or (is_axis and len(labels) > 1):
                label = dataclasses.replace(label_of(label.name, stated), name=label.name)
        if number < len(implied) and not label.unit and label.role not in ("real", "imag", "time"):
            label = implied[number]
        completed.append(label)
    return completed


def _columns(grid: Grid, body: Body, labels: list[Label]) -> list[Column]:
    """Dates, times of day and milliseconds in neighbouring columns become one column."""
    found: list[Column] = []
    dates = None
    for place, kind, label in zip(body.columns, body.kinds, labels, strict=True):
        values, extras = grid.column(body.rows, place)
        if kind == cells.DATE and cells.CLOCK in body.kinds:
            dates = extras
        elif kind in (cells.CLOCK, cells.DATE):
            times = clock.elapsed(values, extras if dates is None or extras.any() else dates)
            found.append(Column(times, label, len(found), clock=True))
        elif found and found[-1].clock and _is_milliseconds(label, values, found[-1].values):
            found[-1].values = np.round(found[-1].values + (values - values[0]) / 1000, 10)
        else:
            values[values == _NO_VALUE] = np.nan
            values[abs(values) == _OVERLOAD] *= np.inf
            is_complex = np.any(grid.kinds[body.rows, place] == cells.COMPLEX)
            found.append(Column(values + 1j * extras if is_complex else values, label, len(found)))
    return found


def _is_milliseconds(label: Label, values: np.ndarray, clock_times: np.ndarray) -> bool:
    if label.unit != "ms" or np.any(clock_times % 1):
        return False
    return bool(np.all((values >= 0) & (values < 1000)) and np.any(np.diff(values) < 0))


def _stated_rate(
    settings: Settings, domain: str, options: ReadOptions, needed: bool
) -> float | None:
    # A step is often printed with fewer digits than it needs; a rate seldom is.
    rates = settings.rates + [1 / step for step in settings.steps if domain == "time"]
    if rates and all(0 < r < math.inf and math.isclose(r, rates[0], rel_tol=0.02) for r in rates):
        return float(f"{rates[0]:.15g}")
    if rates and needed and options.fs is None:
        raise ValueError(f"its settings do not give one clear sample rate: pass {option('fs')}")
    return None
