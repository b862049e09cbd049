"""The meaning of a table: its channels as time records or as responses over frequency."""

import numpy as np

from jaxprony._readers.axes import AxisTable, find_axis, is_counter, named
from jaxprony._readers.channel_columns import find_channels, own_axis
from jaxprony._readers.contents import Contents, Members, listing
from jaxprony._readers.labels import Label
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.responses import join_parts, responses
from jaxprony._readers.trends import is_constant
from jaxprony._readers.units import Column, hertz, seconds_per_unit


def interpret(table: AxisTable, options: ReadOptions) -> Contents:
    axis, domain = find_axis(table, options)
    channels = find_channels(table, axis, domain, options)
    if not channels:
        hint = f": if that column holds samples, pass {option('time_from', 'none')}"
        raise ValueError(f"it has no values beside its {domain} axis" + hint * (domain == "time"))
    is_given = options.time_from is not None or options.frequency_from is not None
    if axis is not None and axis is not table.implied and not is_given:
        axis = own_axis(table, axis, channels)
    if domain == "time":
        contents = _time_records(table, axis, channels, options)
    else:
        assert axis is not None
        used = _filled_rows(channels)
        f = hertz(axis, options, table.fs, table.notes)[used]
        names, values = responses(channels, options, table.notes)
        members = Members(np.stack(values)[:, used], labels=names, squeeze=True)
        contents = Contents(members, _origin(names), f=f)
    contents.fs, contents.notes = table.fs, table.notes
    contents.gaps = contents.chosen = True
    if missing := np.count_nonzero(np.isnan(np.asarray(contents.samples.array))):
        table.notes.append(f"{missing} missing values have weight 0")
    return contents


def unnamed(rows: np.ndarray) -> AxisTable:
    return AxisTable([Column(values, Label(""), number) for number, values in enumerate(rows)])


def _time_records(
    table: AxisTable, axis: Column | None, channels: list[Column], options: ReadOptions
) -> Contents:
    source = None
    inputs = [column for column in channels if column.label.role == "input"]
    if options.input_from is not None:
        source = named(table, options.input_from, "input_from")
    elif len(inputs) == 1 and options.kind != "impulse":
        paired = {column.label.role for column in channels} == {"input", "output"}
        source = inputs[0] if paired or options.kind == "input-output" else None
    channels = join_parts([c for c in channels if c is not source], options, table.notes)
    if not channels:
        raise ValueError("it holds an input but no output")
    if not options.columns and (source is not None or options.kind != "input-output"):
        channels = _without_constants(channels, table)
    used, names = _filled_rows(channels), [column.name for column in channels]
    if axis is None or axis.values[0] == 0:
        # The first row is the origin of time, with or without a value.
        used = slice(0, used.stop)
    samples = np.stack([column.values[used] for column in channels])
    contents = Contents(Members(samples, labels=names, squeeze=True), _origin(names))
    if source is not None:
        contents.u = Members(source.values[used])
        table.notes.append(f"input {source.name!r}")
    counters = [column for column in table.columns if table.has_axis and is_counter(column)]
    if axis is not None:
        contents.times = axis.values[used]
        if not axis.clock:
            table.notes.applied.add("time_unit")
        if options.fs is None or options.time_range or options.resample:
            contents.time_unit = seconds_per_unit(axis, options, table.fs, table.notes)
    elif counters and options.time_from is None and np.any(np.diff(counters[0].values) != 1):
        raise ValueError(
            f"the sample numbers in {counters[0].title} are uneven, so rows may be lost: pass "
            f"{option('time_from', 'none')} to take the rows as they are"
        )
    else:
        contents.start = table.start
    return contents


def _without_constants(channels: list[Column], table: AxisTable) -> list[Column]:
    """A column without a name stays, since only its place tells it from the others."""
    constant = [column for column in channels if column.label.name and is_constant(column.values)]
    if len(constant) in (0, len(channels)):
        return channels
    table.notes.append(f"constant, and not used: {listing([c.name for c in constant], 4)}")
    return sorted({*channels} - {*constant}, key=lambda column: column.number)


def _origin(names: list[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {listing(names, 4)}"


def _filled_rows(channels: list[Column]) -> slice:
    """Leave out rows at either end in which no channel has a value."""
    filled = np.flatnonzero(~np.all([np.isnan(column.values) for column in channels], axis=0))
    if not len(filled):
        raise ValueError("its columns hold no values")
    return slice(int(filled[0]), int(filled[-1]) + 1)
