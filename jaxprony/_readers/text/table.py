"""Lines of text, from a file or a sheet, as labelled columns."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxprony._readers import columns
from jaxprony._readers.axes import AxisTable
from jaxprony._readers.contents import Contents, Notes, counted
from jaxprony._readers.labels import Label, is_physical, label_of, unit_of
from jaxprony._readers.matrices import FEW_CHANNELS
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.remembering import remembered
from jaxprony._readers.text import cells, clock, left_out, preset_detection
from jaxprony._readers.text.decoding import read_lines
from jaxprony._readers.text.dialect import Dialect, is_comment, sniff
from jaxprony._readers.text.grid import Grid, parse_grid
from jaxprony._readers.text.header import axis_in_words, find_labels
from jaxprony._readers.text.quoting import join_broken_cells
from jaxprony._readers.text.stated_axis import settle_axis, shared_settings
from jaxprony._readers.text.stated_settings import StatedSettings, find_settings, settings_by_column
from jaxprony._readers.text.switches import find_switches
from jaxprony._readers.text.table_position import Body, find_body, first_line, quoted
from jaxprony._readers.units import Column

_SETTINGS_LINES = 500
"""Searched above the table, and below. More find a rate in a longer header, and take longer. By
trial."""
_LONG_ROW = 32
"""So many unnamed values in a row may be a response. Lower asks for `axis` on plain tables of
channels, and higher reads short responses across. By trial."""
_MOST_SETTINGS = 50
"""Up to this many numbers beside words are settings. Higher mistakes short labelled records for
them, and lower reads long lists of settings as samples. By trial."""
# Instruments that speak SCPI write 9.9e37 for an overload and 9.91e37 for no value.
_OVERLOAD, _NO_VALUE = 9.9e37, 9.91e37
_AXES = ("time", "frequency", "x")
_IMPLIED_LABELS = {
    ".frd": ["frequency (Hz)", "magnitude (dB)", "phase (deg)"],
    ".zma": ["frequency (Hz)", "impedance (ohm)", "phase (deg)"],
}


@dataclasses.dataclass
class Located:
    """A table among the lines that hold it."""

    lines: list[str]
    dialect: Dialect
    grid: Grid
    body: Body
    around: list[str] | None
    """The lines above a table whose rows were turned into columns."""

    @property
    def is_turned(self) -> bool:
        return self.around is not None

    @property
    def is_list_of_settings(self) -> bool:
        """Whether it is a few numbers, each after a word."""
        first, *others = self.body.columns
        before = self.grid.kinds[self.body.rows, first - 1]
        return bool(
            first and not others and len(before) <= _MOST_SETTINGS and all(before == cells.TEXT)
        )


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    notes = Notes()
    notes.applied.add("encoding")
    lines = join_broken_cells(read_lines(path, options.encoding, notes))
    preset_detection.check_lines(lines)
    return interpret(locate(lines, options, notes), options, notes, path.suffix.lower())


def locate(
    lines: list[str], options: ReadOptions, notes: Notes, delimiter: str | None = None
) -> Located:
    """Find the table. `delimiter` is one that the format fixes."""
    notes.applied |= {"lines", "decimal", "axis"} | (set() if delimiter else {"delimiter"})
    options = dataclasses.replace(options, delimiter=delimiter) if delimiter else options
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
    return Located(lines, dialect, grid, body, around)


def interpret(located: Located, options: ReadOptions, notes: Notes, suffix: str = "") -> Contents:
    lines, dialect, grid, body = located.lines, located.dialect, located.grid, located.body
    top, rows = first_line(grid, body), grid.lines[body.rows]
    above = _above(located, top, options, notes)
    around = located.around
    if around is None:
        beside = rows[(grid.kinds[body.rows] == cells.TEXT).any(axis=1)][:_MOST_SETTINGS]
        footer = lines[rows[-1] + 1 : rows[-1] + _SETTINGS_LINES]
        bare = lines[top : min(rows[0], top + 2)]
        around = [*above, *bare, *(lines[line] for line in beside), *footer]
    settings = _settings_around(tuple(around), dialect)
    labels, each, said = _header(tuple(above), tuple(body.columns), dialect)
    if not options.columns:
        preset_detection.check_labels(labels, len(rows))
    in_cells = [grid.unit_in_cells(body.rows, column) for column in body.columns]
    labels = _completed(labels, in_cells, settings, each, suffix)
    table = AxisTable(_columns(grid, body, labels), notes=notes)
    if options.kind == "input-output" or options.input_from is not None or options.columns:
        table.switches = _switches(located, above, len(table.columns))
    if _has_empty_x_column(above, body) and any(one.steps for one in each):
        table.has_axis = False
        settings = shared_settings(table, each, options)
    axis = settle_axis(table, settings, said, options)
    unmarked = axis is None and options.axis is None and not any(label.name for label in labels)
    if unmarked and len(labels) >= _LONG_ROW:
        raise ValueError(
            f"it has {len(table.columns[0].values)} rows of {len(labels)} values, and nothing "
            f"says which way the samples run: pass {option('axis')}, 0 for one response in each "
            "column or 1 for one in each row"
        )
    if not located.is_turned:
        left_out.note_lines_inside(rows, lines, axis not in (None, table.implied), notes)
        left_out.note_lines_below(grid, body, lines, notes)
    return columns.interpret(table, options)


_settings_around = remembered(16)(find_settings)


@remembered(16)
def _header(
    above: tuple[str, ...], places: tuple[int, ...], dialect: Dialect
) -> tuple[list[Label], list[StatedSettings], Label | None]:
    """Each column's label and settings, and the axis as a sentence describes it."""
    labels = find_labels(above, list(places), dialect)
    return labels, settings_by_column(above, list(places), dialect), axis_in_words(above)


def _above(located: Located, top: int, options: ReadOptions, notes: Notes) -> list[str]:
    """The lines that may hold names and settings. Rows of the table that are not read do not."""
    lines, grid, body = located.lines, located.grid, located.body

    def is_spoilt(line: str) -> bool:
        return left_out.is_spoilt_row(line, grid, body, located.dialect)

    above: Iterable[str] = reversed(lines[:top])
    if options.lines:
        above = (line for line in above if not line.lstrip('"+-. ')[:1].isdecimal())
        above = itertools.filterfalse(is_spoilt, itertools.islice(above, _SETTINGS_LINES))
    elif body.is_numbered:
        heading = quoted(lines, grid.lines[body.rows.start - 1])
        notes.warn(f"{heading} taken as the columns' numbers")
    elif top and is_spoilt(lines[top - 1]):
        if not is_comment(lines[top - 1]):
            notes.warn(f"{quoted(lines, top - 1)} above the table left out")
        above = reversed(lines[: top - 1])
    if not options.lines and (bare := np.count_nonzero(grid.lines[: body.rows.start] >= top)):
        is_count = bare == 1 and lines[top].strip(" ,;\t") == str(body.rows.stop - body.rows.start)
        if not (is_count or body.is_numbered):
            notes.warn(f"{counted(bare, 'row')} of one value left out at the start")
    return list(itertools.islice(above, _SETTINGS_LINES))[::-1]


def _switches(located: Located, above: list[str], first: int) -> list[Column]:
    """They are numbered after all other columns, whose numbers so stay the same."""
    found = find_switches(located.grid, located.body, located.lines, located.dialect)
    places = sorted([*located.body.columns, *found])
    labels = _header(tuple(above), tuple(places), located.dialect)[0] if found else []
    return [
        Column(values, labels[places.index(place)], number)
        for number, (place, values) in enumerate(found.items(), first)
    ]


def _has_empty_x_column(above: list[str], body: Body) -> bool:
    """LabVIEW heads a column for the axis even where it writes none."""
    names = next((line for line in reversed(above) if line.strip(" \t,;")), "")
    return body.columns[0] > 0 and names.lstrip('" ').lower().startswith("x_value")


def _runs_along_rows(grid: Grid, options: ReadOptions) -> bool:
    if options.axis not in (None, 0, 1, -1, -2):
        raise ValueError(f"{option('axis')} must be 0 or 1 for a table")
    if options.axis is not None:
        return options.axis % 2 == 1
    counts = (grid.kinds >= cells.NUMBER).sum(axis=1)
    most = int(counts.max())
    rows = np.count_nonzero(counts > most / 2)
    if rows > FEW_CHANNELS or not (most >= _LONG_ROW or (rows == 1 and most > 2)):
        return False
    headings = (grid.kinds == cells.TEXT).sum(axis=1) > most / 2
    return not headings.any()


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
    labels: list[Label],
    in_cells: list[str],
    settings: StatedSettings,
    each: list[StatedSettings],
    suffix: str,
) -> list[Label]:
    """Fill in units from the cells, from the settings, and from the extension."""
    implied = [label_of(name) for name in _IMPLIED_LABELS.get(suffix, [])]
    completed = []
    for number, (label, in_cell, own) in enumerate(zip(labels, in_cells, each, strict=True)):
        is_first = not (number or own.y_unit) and len(labels) > 1
        is_axis = is_first or (number and label.role == "x" and labels[0].role == "x")
        stated = settings.x_unit if is_axis else settings.y_unit
        if _is_unit(own.y_unit) and label.role != "x":
            stated = own.y_unit
        elif label.role == "phase" or (is_first and label.name and label.role not in _AXES):
            stated = ""
        if in_cell or (_is_unit(stated) and not label.unit and label.role != "index"):
            with_unit = label_of(label.name, in_cell or stated)
            label = dataclasses.replace(with_unit, name=label.name, subject=label.subject)
        if number < len(implied) and not label.unit and label.role not in ("real", "imag", "time"):
            label = implied[number]
        completed.append(label)
    return completed


def _is_unit(text: str) -> bool:
    return unit_of(text) is not None or is_physical(text)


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
            is_complex = (grid.kinds[body.rows, place] == cells.COMPLEX).any()
            found.append(Column(values + 1j * extras if is_complex else values, label, len(found)))
    return found


def _is_milliseconds(label: Label, values: np.ndarray, clock_times: np.ndarray) -> bool:
    if label.unit != "ms" or np.any(clock_times % 1):
        return False
    return bool(np.all((values >= 0) & (values < 1000)) and np.any(np.diff(values) < 0))
