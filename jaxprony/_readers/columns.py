"""The meaning of a table: its channels as time records or as responses over frequency."""

import numpy as np

from jaxprony._readers.axes import AxisTable, falls, find_axis, is_counter, named
from jaxprony._readers.channel_columns import find_channels, own_axis
from jaxprony._readers.contents import Contents, Members, Notes, counted, listing
from jaxprony._readers.labels import Label
from jaxprony._readers.mending import TURNED_ROUND
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.plants import input_score, named_input, unmarked_input
from jaxprony._readers.responses import join_parts, responses
from jaxprony._readers.trends import is_constant
from jaxprony._readers.units import Column, hertz, seconds_per_unit

_MOST_LEVELS = 4
"""A channel of so few values is a step test or a binary sequence, and no plant's output. Higher
doubts outputs that are coarsely quantised. By trial."""


def interpret(table: AxisTable, options: ReadOptions) -> Contents:
    axis, domain = find_axis(table, options)
    channels = find_channels(table, axis, domain, options)
    if not channels:
        hint = f": if that column holds samples, pass {option('time_from', 'none')}"
        is_named = axis is not None and axis.label.role == "time" and not axis.label.is_guess
        is_open = domain == "time" and not (is_named or (axis is not None and axis.clock))
        raise ValueError(f"it has no values beside its {domain} axis" + hint * is_open)
    is_given = options.time_from is not None or options.frequency_from is not None
    if axis is not None and axis is not table.implied and not is_given:
        axis = own_axis(table, axis, channels)
    if domain == "time":
        if axis is None and table.has_axis and options.time_from is None:
            _order_by_sample_numbers(table)
        contents = _time_records(table, axis, channels, options)
    else:
        assert axis is not None
        used = _filled_rows(channels, table.notes)
        f = hertz(axis, options, table.fs, table.notes)[used]
        names, values = responses(channels, options, table.notes)
        if len(names) == 2 == len(channels) and not (options.kind or options.columns):
            _note_possible_title(axis, channels, table.notes)
        members = Members(np.stack(values)[:, used], labels=names, squeeze=True)
        contents = Contents(members, _origin(names), f=f)
    contents.fs, contents.notes = table.fs, table.notes
    contents.gaps = contents.chosen = True
    return contents


def unnamed(rows: np.ndarray) -> AxisTable:
    return AxisTable([Column(values, Label(""), number) for number, values in enumerate(rows)])


def _note_possible_title(axis: Column, channels: list[Column], notes: Notes) -> None:
    """Three words of a title pass for names, and then a phase passes for a second curve."""
    is_telling = any(c.label.role or c.label.written_unit for c in [axis, *channels])
    if axis.label.name and not (is_telling or np.iscomplexobj(channels[1].values)):
        notes.warn(
            f"{channels[1].title} is taken as a second magnitude: pass {option('kind')} as "
            "magnitude, or as frequency if it is a phase"
        )


def _time_records(
    table: AxisTable, axis: Column | None, channels: list[Column], options: ReadOptions
) -> Contents:
    sources, channels = _inputs_and_outputs(table, channels, options)
    if not channels:
        raise ValueError("it holds an input but no output")
    if not options.columns:
        channels = _without_constants(channels, table)
    # The first row is the origin of time, with or without a value, and an input acts from there.
    keeps_start = axis is None or axis.values[0] == 0 or bool(sources)
    used, names = _filled_rows(channels, table.notes, keeps_start), [c.name for c in channels]
    samples = np.stack([column.values[used] for column in channels])
    contents = Contents(Members(samples, labels=names, squeeze=True), _origin(names))
    if sources:
        rows = np.stack([column.values[used] for column in sources])
        contents.u = Members(rows, labels=[column.name for column in sources])
    if axis is None:
        contents.start = table.start
        return contents
    contents.times = axis.values[used]
    if not axis.clock:
        table.notes.applied.add("time_unit")
    if options.fs is None or options.time_range or options.resample:
        contents.time_unit = seconds_per_unit(axis, options, table.fs, table.notes)
    return contents


def _inputs_and_outputs(
    table: AxisTable, channels: list[Column], options: ReadOptions
) -> tuple[list[Column], list[Column]]:
    sources = [named(table, key, "input_from") for key in options.inputs]
    inputs = [column for column in channels if column.label.role == "input"]
    if not sources and len(inputs) == 1 and options.kind != "impulse":
        paired = {column.label.role for column in channels} == {"input", "output"}
        sources = inputs if paired or options.kind == "input-output" else []
    channels = [c for c in channels if not any(c is source for source in sources)]
    channels = join_parts(channels, options, table.notes)
    if sources or options.kind != "input-output":
        return sources, channels
    switches = [c for c in table.switches if not options.columns and np.nanstd(c.values)]
    source = _unmarked_input(channels, switches, table.notes)
    others = [column for column in channels if column is not source]
    # A loop's set point is no output of its plant.
    outputs = [c for c in others if options.columns or input_score(c.name) <= 0] or others
    if len(outputs) < len(others):
        table.notes.append(f"not used: {listing([c.name for c in others if c not in outputs], 4)}")
    return [source], outputs


def _unmarked_input(channels: list[Column], switches: list[Column], notes: Notes) -> Column:
    if len(channels) == 1 == len(switches):
        return switches[0]
    # Beside an input of numbers, a switch is an alarm or a mode.
    if len(channels) == 2 and _moves_in_steps(channels[0], channels[1]):
        switches = []
    for group in (channels, channels + switches):
        if (place := named_input([column.name for column in group])) is not None:
            return group[place]
    if len(channels) != 2:
        raise unmarked_input(len(channels + switches))
    rivals = [channels[1]] * _moves_in_steps(channels[1], channels[0]) + switches
    if rivals:
        notes.warn(
            f"{channels[0].title} is taken as the input since it comes first, but only "
            f"{rivals[0].title} moves in steps: choose with {option('input_from')}"
        )
    return channels[0]


def _moves_in_steps(column: Column, other: Column) -> bool:
    own, others = (len(np.unique(c.values)) for c in (column, other))
    return 1 < own <= _MOST_LEVELS < others / 2


def _order_by_sample_numbers(table: AxisTable) -> None:
    """One wrong number does no harm, since the numbers after it are in their places again."""
    if (counter := next(filter(is_counter, table.columns), None)) is None:
        return
    if falls(counter):
        table.notes.warn(TURNED_ROUND)
        for column in table.columns + table.switches:
            column.values = column.values[::-1]
    rows = np.flatnonzero(np.isfinite(counter.values))
    shifts = counter.values[rows] - rows
    if np.count_nonzero(shifts != shifts[0]) <= (shifts[0] == shifts[-1]):
        return
    place = np.flatnonzero(np.diff(shifts))[0]
    before, after = counter.values[rows[place : place + 2]]
    remedy = "put its rows in order, with an empty value for each that is lost, or "
    if counter.label.role == "index" or table.fs:
        remedy += f"choose an even stretch with {option('lines')}"
    else:
        remedy += f"pass {option('time_from', counter.number)} if these are seconds"
    raise ValueError(
        f"the sample numbers in {counter.title} are uneven, and go from {before:g} to {after:g}: "
        + remedy
    )


def _without_constants(channels: list[Column], table: AxisTable) -> list[Column]:
    """A column without a name stays, since only its place tells it from the others."""
    constant = [column for column in channels if column.label.name and is_constant(column.values)]
    if len(constant) in (0, len(channels)):
        return channels
    table.notes.append(f"constant, and not used: {listing([c.name for c in constant], 4)}")
    return sorted({*channels} - {*constant}, key=lambda column: column.number)


def _origin(names: list[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {listing(names, 4)}"


def _filled_rows(channels: list[Column], notes: Notes, keeps_start: bool = False) -> slice:
    """Leave out rows at either end in which no channel has a value."""
    is_empty = np.all([np.isnan(column.values) for column in channels], axis=0)
    filled = np.flatnonzero(~is_empty)
    if not len(filled):
        raise ValueError("its columns hold no values")
    used = slice(0 if keeps_start else int(filled[0]), int(filled[-1]) + 1)
    for count, end in ((used.start, "start"), (len(is_empty) - used.stop, "end")):
        if count:
            notes.warn(f"{counted(count, 'row')} without values left out at the {end}")
    return used
