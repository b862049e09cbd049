"""The meaning of named arrays, as .npy, .npz, .mat and HDF5 files hold them."""

import dataclasses
import math
import re

import numpy as np

from jaxprony._readers import columns, limits
from jaxprony._readers.contents import Arrays, Contents, Members, Notes, Stored, listing, load
from jaxprony._readers.labels import Label, label_of, terms_of, words_of
from jaxprony._readers.matrices import axis_number, is_table, sample_axis, table_rows
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.pairing import UnclearPairs, pair
from jaxprony._readers.plants import named_input
from jaxprony._readers.responses import responses
from jaxprony._readers.scalars import leaf, nearest, stated_rate
from jaxprony._readers.timing import is_even
from jaxprony._readers.units import Column, hertz, seconds_per_unit

_OTHER_HALF = {"real": "imag", "storage": "loss"}


def interpret(arrays: Arrays, options: ReadOptions, *, matlab: bool = False) -> Contents:
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    series = {name: array for name, array in numeric.items() if math.prod(array.shape) > 1}
    if not series:
        pickled = any(array.dtype.hasobject for array in arrays.values())
        reason = "; pickled objects are never loaded" if pickled else ""
        raise ValueError(f"it holds no array of numeric samples{reason}")
    axes = _axes(series, options)
    name, sources = _choose(series, axes, options)
    array, notes = series[name], Notes()
    notes.applied |= {"variable", "axis"}
    axis = _matching_axis(axes, name, array, options, notes)
    along = sample_axis(name, array, axis, options, matlab)
    squeeze = matlab or (along != len(array.shape) - 1 and options.axis is None)
    members = Members(array, along, name, squeeze=squeeze)
    origin = f"{f'variable {name!r}' if name else 'array'} of shape {array.shape}"
    if members.count > 1:
        origin += f", samples along axis {along}"
    numbered = axis_number(options) is not None
    tabular = axis is None and (not sources or numbered) and is_table(members, options)
    step_unit = None if axis or tabular else options.time_unit
    fs, start = stated_rate(numeric, name, options, notes, step_unit)
    if tabular:
        table = columns.unnamed(table_rows(members))
        table.fs, table.start, table.notes = fs, start, notes
        notes.append(origin)
        # An input that is another array is no column of this one.
        own = dataclasses.replace(options, input_from=None, kind="impulse") if sources else options
        contents = columns.interpret(table, own)
    elif numbered:
        key = "time_from" if options.frequency_from is None else "frequency_from"
        raise ValueError(f"{option(key)} by number needs a matrix, but it holds the {origin}")
    else:
        contents = Contents(members, origin, fs=fs, start=start, notes=notes)
    if axis is not None and axis.label.role != "time":
        contents.f = hertz(axis, options, fs, notes)
        if members.dtype.kind != "c":
            contents.samples = _from_parts(members, series, axes, options, notes)
    elif axis is not None:
        contents.times = axis.values
        notes.applied.add("time_unit")
        if options.fs is None or options.time_range or options.resample:
            contents.time_unit = seconds_per_unit(axis, options, fs, notes)
    elif not (tabular or fs or options.fs or options.time_from):
        _check_no_times(
            {n: a for n, a in series.items() if n not in (name, *map(_variable_of, sources))},
            members,
        )
    if members.dtype.kind == "c" and options.magnitude_unit in ("linear", "real-imag"):
        notes.applied.add("magnitude_unit")
    if sources:
        contents.u = _inputs(series, sources, contents.samples)
    return contents


def _label(name: str) -> Label:
    # As an argument of MagnitudeResponse, this name means a linear magnitude.
    label = label_of(leaf(name), "linear" if leaf(name) == "magnitude" else "")
    subject = (*terms_of(name.removesuffix(leaf(name))), *label.subject)
    return dataclasses.replace(label, name=name, subject=subject)


def _is_vector(array: Stored | np.ndarray) -> bool:
    return math.prod(array.shape) == max(array.shape)


def _axes(series: Arrays, options: ReadOptions) -> dict[str, Column]:
    """The vectors that hold times or frequencies."""
    given = {options.time_from: "time", options.frequency_from: "frequency"}
    axes = {}
    for name, array in series.items():
        label = _label(name)
        role = given.get(name, label.role)
        if role is None and re.fullmatch(r"t_?(\d+|span|sim|arr(ay)?|s|data|vals?)", leaf(name)):
            role = "time" if _has_partner(name, series) else None
        if role not in ("time", "frequency", "angular", "x") or name == options.variable:
            continue
        if len(series) == 1 or not _is_vector(array) or array.dtype.kind == "c":
            continue
        limits.check_length(max(array.shape))
        values = _vector(array)
        plain = (
            len(words_of(leaf(name))) == 1 and label.role == role and role in ("time", "frequency")
        )
        rises = is_even(values) if role == "x" else np.all(np.diff(values) > 0)
        if name in given or plain or rises:
            role = (options.domain or "time") if role == "x" else role
            axes[name] = Column(values, dataclasses.replace(label, role=role))
    for key, role in given.items():
        if key not in (None, "none", *axes) and not str(key).isdecimal():
            raise _unknown(key, f"{role}_from", [n for n in series if _is_vector(series[n])])
    return axes


def _vector(array: Stored | np.ndarray) -> np.ndarray:
    values = load(array).ravel()
    return values if values.dtype == np.float32 else values.astype(float)


def _has_partner(name: str, series: Arrays) -> bool:
    return all(max(series[name].shape) in array.shape for array in series.values())


def _check_no_times(others: Arrays, members: Members) -> None:
    """Times under a name that is not known would leave the rate at 1 without a word."""
    for name, array in others.items():
        fits = math.prod(array.shape) == members.length <= limits.MAX_LENGTH
        if not (fits and _is_vector(array) and array.dtype.kind == "f"):
            continue
        values = _vector(array)
        if is_even(values) and values[1] - values[0] != 1 and _label(name).role != "input":
            raise ValueError(
                f"{name!r} rises evenly, and may hold the times of {members.name!r}: pass "
                f"{option('time_from', name)}, or {option('time_from', 'none')}"
            )


def _unknown(key: str | int | None, option_name: str, names: list[str]) -> ValueError:
    known = f"takes one of {listing(names, 20)}" if any(names) else "does not apply to it"
    return ValueError(f"it has no such array as {key!r}: {option(option_name)} {known}")


def _choose(series: Arrays, axes: dict[str, Column], options: ReadOptions) -> tuple[str, list[str]]:
    """The names of the samples, and of any inputs that are not among their channels."""
    names = [name for name in series if name not in axes]
    roles = {name: _label(name).role for name in names}
    sources = [str(x) for x in options.inputs if x in series or _variable_of(str(x)) in series]
    for key in options.inputs:
        if key not in sources and (sources or not str(key).isdecimal()):
            raise _unknown(key, "input_from", names)
    inputs = [name for name in names if roles[name] == "input"]
    paired = sorted(map(str, roles.values())) == ["input", "output"]
    wanted = options.kind == "input-output" or (paired and not (options.kind or options.variable))
    if wanted and options.input_from is None and len(inputs) == 1 and len(names) > 1:
        sources = inputs
    elif options.kind == "input-output" and options.input_from is None and len(names) == 2:
        place = named_input(list(map(leaf, names)))
        sources = [] if place is None or names[place] == options.variable else [names[place]]
    if options.variable is not None:
        if options.variable not in series:
            raise _unknown(options.variable, "variable", names)
        return options.variable, sources
    names = [name for name in names if name not in (*sources, *map(_variable_of, sources))]
    if any(axis.label.role != "time" for axis in axes.values()):
        names = [name for name in names if roles[name] not in ("phase", "imag", "aside")]
        if "storage" in roles.values():
            names = [name for name in names if roles[name] != "loss"]
    if len(names) != 1:
        raise ValueError(
            f"{len(names) or 'none of its'} variables could be the data "
            f"({listing(names or list(series), 20)}): pass {option('variable')}"
        )
    return names[0], sources


def _matching_axis(
    axes: dict[str, Column],
    name: str,
    array: Stored | np.ndarray,
    options: ReadOptions,
    notes: Notes,
) -> Column | None:
    given = options.frequency_from if options.frequency_from in axes else options.time_from
    if given == "none" or axis_number(options) is not None:
        return None
    if given in axes:
        notes.applied.add("frequency_from" if given == options.frequency_from else "time_from")
    offered = [axes[str(given)]] if given in axes else list(axes.values())
    if options.domain:
        offered = [a for a in offered if (a.label.role == "time") == (options.domain == "time")]
    fitting = [axis for axis in offered if len(axis.values) in array.shape]
    fitting = list(nearest({axis.name: axis for axis in fitting}, name).values())
    if all(_is_same(axis, fitting[0]) for axis in fitting):
        fitting = fitting[:1]
    if len(fitting) > 1:
        raise ValueError(
            f"{listing([axis.name for axis in fitting])} could each be the axis of {name!r}: "
            f"pass {option('time_from')} or {option('frequency_from')}"
        )
    if offered and not fitting:
        raise ValueError(
            f"{name!r} has shape {array.shape}, but its axis {offered[0].title} has "
            f"{len(offered[0].values)} values: pass {option('time_from', 'none')} to ignore that"
        )
    return fitting[0] if fitting else None


def _is_same(one: Column, other: Column) -> bool:
    alike = (one.label.role, one.label.unit) == (other.label.role, other.label.unit)
    return alike and np.array_equal(one.values, other.values)


def _from_parts(
    members: Members, series: Arrays, axes: dict[str, Column], options: ReadOptions, notes: Notes
) -> Members:
    """Real values over frequency are magnitudes or real parts, perhaps with their other half."""
    shape = members.array.shape
    alike = [name for name, array in series.items() if array.shape == shape and name not in axes]
    limits.check_memory(repr(members.name), 16 * math.prod(shape))
    names = [members.name, *_other_half(members.name, alike, options)]
    parts = [Column(load(series[name]).astype(float), _label(name)) for name in names]
    # Here `columns` chooses among the members, and not among the halves.
    values = responses(parts, dataclasses.replace(options, columns=None), notes)[1][0]
    return dataclasses.replace(members, array=values)


def _other_half(name: str, names: list[str], options: ReadOptions) -> list[str]:
    role = _label(name).role
    wanted = _OTHER_HALF.get(role or "", "phase")
    if wanted == "phase" and options.kind == "magnitude":
        return []
    named = {other: Column(np.empty(0), _label(other)) for other in names}
    halves = [column for column in named.values() if column.label.role == wanted]
    rivals = [c for c in named.values() if c.label.role == role or c.name == name]
    claimed = {column.label.subject for column in rivals} - {named[name].label.subject, ()}
    free = [column for column in halves if column.label.subject not in claimed]
    try:
        return [column.name for column in pair([named[name]], free).values()]
    except UnclearPairs:
        raise ValueError(
            f"the names do not say whether {listing([column.name for column in free])} belongs to "
            f"{name!r}: save one complex array, or pass {option('kind', 'magnitude')}"
        ) from None


def _variable_of(name: str) -> str:
    """Of a row that is named as `Members.names` does, such as u[0]."""
    return re.sub(r"\[\d+\]$", "", name)


def _inputs(series: Arrays, names: list[str], outputs: Members) -> Members:
    each = [
        _input(series[name], name, outputs) if name in series else _row(series, name, outputs)
        for name in names
    ]
    if len(each) == 1:
        return each[0]
    count = max(one.count for one in each)
    limits.check_memory("the inputs", len(each) * count * outputs.length * outputs.dtype.itemsize)
    rows = np.broadcast_arrays(*(x.rows(0, x.count, slice(0, x.length)) for x in each))
    return Members(np.stack(rows, axis=1), labels=names * count)


def _row(series: Arrays, name: str, outputs: Members) -> Members:
    variable = _variable_of(name)
    shape = series[variable].shape
    if len(shape) != 2 or outputs.length not in shape:
        raise ValueError(
            f"{name!r} needs a matrix with the {outputs.length} samples of the output, but "
            f"{variable!r} has shape {shape}"
        )
    rows = Members(series[variable], int(shape[1] == outputs.length), variable)
    return rows.pick([name[len(variable) + 1 : -1]], "input_from")


def _input(array: Stored | np.ndarray, name: str, outputs: Members) -> Members:
    if array.shape == outputs.array.shape:
        return Members(array, outputs.axis, name)
    if _is_vector(array) and max(array.shape) == outputs.length:
        return Members(array, int(np.argmax(array.shape)), name)
    raise ValueError(
        f"the input {name!r} has shape {array.shape}, but the output {outputs.name!r} has "
        f"{outputs.array.shape}"
    )
