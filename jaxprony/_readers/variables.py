"""The meaning of named arrays, as .npy, .npz, .mat and HDF5 files hold them."""

import dataclasses
import math
import re
from collections.abc import Mapping

import numpy as np

from jaxprony._readers import columns, limits
from jaxprony._readers.contents import Contents, Members, Stored, listing, load
from jaxprony._readers.labels import Label, label_of, words_of
from jaxprony._readers.options import HERTZ, SECONDS, ReadOptions, option
from jaxprony._readers.timing import is_even
from jaxprony._readers.units import Column, hertz, responses, seconds_per_unit

Arrays = Mapping[str, Stored | np.ndarray]

FEW_CHANNELS = 16
_SETTINGS = {
    "rate": r"fs|sr|srate|sfreq|fsamp(le)?|rate|.*sampl(e|ing)(rate|freq|frequency)",
    "step": r"dt|ts|deltat|timestep|tinterval|xinc(rement)?|dwell(time)?"
    r"|sampl(e|ing)(time|interval|period)",
    "start": r"t0|tstart|xorg|xorigin",
}
_SETTING = re.compile(
    "(?:" + "|".join(f"(?P<{name}>{keys})" for name, keys in _SETTINGS.items()) + ")"
    r"(?P<unit>k?hz|mhz|[mun]?s)?"
)


def setting_of(name: str) -> tuple[str, float] | None:
    """Whether a scalar of this name is a "rate", "step" or "start", and its unit in Hz or s."""
    match = _SETTING.fullmatch("".join(words_of(_leaf(name))))
    if match is None:
        return None
    return next(filter(match.group, _SETTINGS)), (HERTZ | SECONDS).get(match["unit"], 1.0)


def interpret(arrays: Arrays, options: ReadOptions, *, matlab: bool = False) -> Contents:
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    series = {name: array for name, array in numeric.items() if math.prod(array.shape) > 1}
    if not series:
        pickled = any(array.dtype.hasobject for array in arrays.values())
        reason = "; pickled objects are never loaded" if pickled else ""
        raise ValueError(f"it holds no array of numeric samples{reason}")
    axes = _axes(series, options)
    name, source = _choose(series, axes, options)
    array, notes = series[name], list[str]()
    axis = _matching_axis(axes, name, array, options)
    along = _sample_axis(name, array.shape, axis, options, matlab)
    squeeze = matlab or (along != len(array.shape) - 1 and options.axis is None)
    members = Members(array, along, name, squeeze=squeeze)
    fs, start = _rate(numeric, name, options)
    origin = f"{f'variable {name!r}' if name else 'array'} of shape {array.shape}"
    if members.count > 1:
        origin += f", samples along axis {along}"
    if axis is None and source is None and _is_table(members, options):
        table = columns.unnamed(members.rows(0, members.count, slice(0, members.length)))
        table.fs, table.start, table.notes = fs, start, [origin]
        return columns.interpret(table, options)
    contents = Contents(members, origin, fs=fs, start=start, notes=notes)
    if axis is not None and axis.label.role != "time":
        contents.f = hertz(axis, options, fs, notes)
        if members.dtype.kind != "c":
            contents.samples = _from_parts(members, series, options, notes)
    elif axis is not None:
        contents.times = axis.values
        if options.fs is None or options.time_range:
            contents.time_unit = seconds_per_unit(axis, options, fs, notes)
    if source is not None:
        contents.u = _input(series[source], source, members)
        notes.append(f"input {source!r}")
    return contents


def _leaf(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _label(name: str) -> Label:
    # As an argument of MagnitudeResponse, this name means a linear magnitude.
    unit = "linear" if _leaf(name) == "magnitude" else ""
    return dataclasses.replace(label_of(_leaf(name), unit), name=name)


def _is_vector(array: Stored | np.ndarray) -> bool:
    return math.prod(array.shape) == max(array.shape)


def _axes(series: Arrays, options: ReadOptions) -> dict[str, Column]:
    """The vectors that hold times or frequencies."""
    given = {options.time_from: "time", options.frequency_from: "frequency"}
    axes = {}
    for name, array in series.items():
        label = _label(name)
        role = given.get(name, label.role)
        if role not in ("time", "frequency", "angular", "x") or name == options.variable:
            continue
        if len(series) == 1 or not _is_vector(array) or array.dtype.kind == "c":
            continue
        limits.check_length(max(array.shape))
        values = load(array).ravel()
        values = values if values.dtype == np.float32 else values.astype(float)
        plain = len(words_of(_leaf(name))) == 1 and role in ("time", "frequency")
        rises = is_even(values) if role == "x" else np.all(np.diff(values) > 0)
        if name in given or plain or rises:
            role = (options.domain or "time") if role == "x" else role
            axes[name] = Column(values, dataclasses.replace(label, role=role))
    for key, role in given.items():
        if key not in (None, "none", *axes) and not str(key).isdecimal():
            raise _unknown(key, f"{role}_from", [n for n in series if _is_vector(series[n])])
    return axes


def _unknown(key: str | int | None, option_name: str, names: list[str]) -> ValueError:
    known = f"takes one of {listing(names, 20)}" if any(names) else "does not apply to it"
    return ValueError(f"it has no such array as {key!r}: {option(option_name)} {known}")


def _choose(
    series: Arrays, axes: dict[str, Column], options: ReadOptions
) -> tuple[str, str | None]:
    """The names of the samples and, if there is one, of the input."""
    names = [name for name in series if name not in axes]
    roles = {name: _label(name).role for name in names}
    source = options.input_from if options.input_from in series else None
    if source is None and not str(options.input_from or 0).isdecimal():
        raise _unknown(options.input_from, "input_from", names)
    inputs = [name for name in names if roles[name] == "input"]
    paired = sorted(map(str, roles.values())) == ["input", "output"]
    wanted = options.kind == "input-output" or (paired and not (options.kind or options.variable))
    if wanted and options.input_from is None and len(inputs) == 1 and len(names) > 1:
        source = inputs[0]
    if options.variable is not None:
        if options.variable not in series:
            raise _unknown(options.variable, "variable", names)
        return options.variable, None if source is None else str(source)
    names = [name for name in names if name != source]
    if any(axis.label.role != "time" for axis in axes.values()):
        names = [name for name in names if roles[name] not in ("phase", "imag", "aside")]
    if len(names) != 1:
        raise ValueError(
            f"{len(names) or 'none of its'} variables could be the data "
            f"({listing(names or list(series), 20)}): pass {option('variable')}"
        )
    return names[0], None if source is None else str(source)


def _matching_axis(
    axes: dict[str, Column], name: str, array: Stored | np.ndarray, options: ReadOptions
) -> Column | None:
    given = options.frequency_from if options.frequency_from in axes else options.time_from
    if given == "none":
        return None
    offered = [axes[str(given)]] if given in axes else list(axes.values())
    if options.domain:
        offered = [a for a in offered if (a.label.role == "time") == (options.domain == "time")]
    fitting = [axis for axis in offered if len(axis.values) in array.shape]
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


def _sample_axis(
    name: str, shape: tuple[int, ...], axis: Column | None, options: ReadOptions, matlab: bool
) -> int:
    last, longest = len(shape) - 1, int(np.argmax(shape))
    fitting = [i for i, size in enumerate(shape) if axis is None or size == len(axis.values)]
    if options.axis is not None:
        if not -len(shape) <= options.axis <= last or options.axis % len(shape) not in fitting:
            raise ValueError(f"{option('axis')} must be one of {fitting} for the shape {shape}")
        return options.axis % len(shape)
    if len(fitting) == 1 or math.prod(shape) == shape[longest]:
        return fitting[0] if len(fitting) == 1 else longest
    if not matlab and (axis is not None or shape[last] > 4 or shape[longest] <= FEW_CHANNELS):
        return fitting[-1]
    if axis is None and shape[last] > max(shape[:last]):
        return last
    if axis is None and last == 1 and shape[0] > shape[1] <= FEW_CHANNELS:
        return 0
    if not matlab and shape[last] == shape[longest]:
        return last
    raise ValueError(
        f"{repr(name) if name else 'the array'} has shape {shape}, and nothing says which axis "
        f"holds the samples: pass {option('axis')}"
    )


def _is_table(members: Members, options: ReadOptions) -> bool:
    """Whether a matrix carries its own times or frequencies."""
    if len(members.shape) != 1 or not 1 < members.count <= 4 * FEW_CHANNELS:
        return False
    if options.time_from == "none" or members.length > limits.MAX_LENGTH:
        return False
    if options.domain == "frequency" or options.time_from is not None:
        return True
    if members.axis != 0 or members.count * members.length > limits.MAX_TEXT_CELLS:
        return False
    first, second = members.rows(0, 2, slice(0, members.length))
    return is_even(first) and not is_even(second)


def _rate(numeric: Arrays, name: str, options: ReadOptions) -> tuple[float | None, float]:
    """The rate and first time, from the scalars nearest to `name` in the file's tree."""
    found: dict[str, dict[str, float]] = {"rate": {}, "start": {}}
    for key, array in numeric.items():
        if math.prod(array.shape) == 1 and (setting := setting_of(key)):
            # Going through text gives a single-precision 0.001 its intended value.
            value = float(str(load(array).real.ravel()[0] + 0)) * setting[1]
            value = 1 / value if setting[0] == "step" and value else value
            found["start" if setting[0] == "start" else "rate"][key] = value
    rates, starts = (_nearest(values, name) for values in found.values())
    values = list(rates.values())
    if all(
        0 < value < math.inf and math.isclose(value, values[0], rel_tol=1e-4) for value in values
    ):
        return (float(f"{values[0]:.15g}") if values else None), next(iter(starts.values()), 0.0)
    if options.fs is None:
        raise ValueError(f"{listing(list(rates))}: not one positive rate. Pass {option('fs')}")
    return None, 0.0


def _nearest(values: dict[str, float], name: str) -> dict[str, float]:
    folders = {key: key.removesuffix(_leaf(key)) for key in values}
    depths = {k: len(f) if f"{name}/".startswith(f) else -1 for k, f in folders.items()}
    deepest = max(depths.values(), default=0)
    return {key: value for key, value in values.items() if depths[key] == deepest}


def _from_parts(
    members: Members, series: Arrays, options: ReadOptions, notes: list[str]
) -> Members:
    """Real values over frequency are magnitudes or real parts, perhaps with their other half."""
    wanted = "imag" if _label(members.name).role == "real" else "phase"
    shape = members.array.shape
    halves = [n for n, a in series.items() if _label(n).role == wanted and a.shape == shape]
    if len(halves) > 1 and options.kind != "magnitude":
        raise ValueError(
            f"{listing(halves)} could each belong to {members.name!r}: save one complex array, "
            f"or pass {option('kind', 'magnitude')}"
        )
    limits.check_memory(repr(members.name), 16 * math.prod(shape))
    names = [members.name, *halves[:1]]
    parts = [Column(load(series[name]).astype(float), _label(name)) for name in names]
    return dataclasses.replace(members, array=responses(parts, options, notes)[1][0])


def _input(array: Stored | np.ndarray, name: str, outputs: Members) -> Members:
    if array.shape == outputs.array.shape:
        return Members(array, outputs.axis, name)
    if _is_vector(array) and max(array.shape) == outputs.length:
        return Members(array, int(np.argmax(array.shape)), name)
    raise ValueError(
        f"the input {name!r} has shape {array.shape}, but the output {outputs.name!r} has "
        f"{outputs.array.shape}"
    )
