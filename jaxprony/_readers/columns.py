"""The meaning of a table: its channels as time records or as responses over frequency."""

import numpy as np

from jaxprony._readers.axes import Table, find_axis, is_channel, is_counter, named, own_axis
from jaxprony._readers.contents import Contents, Members, listing
from jaxprony._readers.labels import Label
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.units import Column, hertz, join_parts, responses, seconds_per_unit


def interpret(table: Table, options: ReadOptions) -> Contents:
    axis, domain = find_axis(table, options)
    channels = [column for column in table.columns if is_channel(column, axis, domain)]
    if options.columns:
        channels = [named(table, key, "columns") for key in options.columns]
        channels = [column for column in channels if column is not axis]
    if not channels:
        hint = f": if that column holds samples, pass {option('time_from', 'none')}"
        raise ValueError(f"it has no values beside its {domain} axis" + hint * (domain == "time"))
    if axis is not None and options.time_from is None and options.frequency_from is None:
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


def unnamed(rows: np.ndarray) -> Table:
    return Table([Column(values, Label(""), number) for number, values in enumerate(rows)])


def _time_records(
    table: Table, axis: Column | None, channels: list[Column], options: ReadOptions
) -> Contents:
    source = None
    inputs = [column for column in channels if column.label.role == "input"]
    if options.input_from is not None:
        source = named(table, options.input_from, "input_from")
    elif len(inputs) == 1 and options.kind != "impulse":
        paired = {column.label.role for column in channels} == {"input", "output"}
        source = inputs[0] if paired or options.kind == "input-output" else None
    channels = join_parts([column for column in channels if column is not source])
    if not channels:
        raise ValueError("it holds an input but no output")
    used, names = _filled_rows(channels), [column.name for column in channels]
    if axis is None or axis.values[0] == 0:
        # The first row is the origin of time, with or without a value.
        used = slice(0, used.stop)
    samples = np.stack([column.values[used] for column in channels])
    contents = Contents(Members(samples, labels=names, squeeze=True), _origin(names))
    if source is not None:
        contents.u = Members(source.values[used])
        table.notes.append(f"input {source.name!r}")
    counters = [column for column in table.columns if is_counter(column)]
    if axis is not None:
        contents.times = axis.values[used]
        if options.fs is None or options.time_range:
            contents.time_unit = seconds_per_unit(axis, options, table.fs, table.notes)
    elif counters and options.time_from is None and np.any(np.diff(counters[0].values) != 1):
        raise ValueError(
            f"the sample numbers in {counters[0].title} are uneven, so rows may be lost: pass "
            f"{option('time_from', 'none')} to take the rows as they are"
        )
    else:
        contents.start = table.start
    return contents


def _origin(names: list[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {listing(names, 4)}"


def _filled_rows(channels: list[Column]) -> slice:
    """Leave out rows at either end in which no channel has a value."""
    filled = np.flatnonzero(~np.all([np.isnan(column.values) for column in channels], axis=0))
    if not len(filled):
        raise ValueError("its columns hold no values")
    return slice(int(filled[0]), int(filled[-1]) + 1)
