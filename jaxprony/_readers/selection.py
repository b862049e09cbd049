"""What the user's options choose of a file: its channels, its kind, its times and frequencies."""

import numpy as np

from jaxprony._readers import derived_magnitudes
from jaxprony._readers.contents import Contents, Members, listing
from jaxprony._readers.options import TIME_KINDS, ReadOptions, option
from jaxprony._readers.plants import unmarked_input
from jaxprony._readers.trends import sound

_MOST_NAMED = 4
"""Outputs in a file's one line of description."""


def choose_channels(contents: Contents, options: ReadOptions) -> None:
    """Apply `columns`, and set the input apart from the outputs."""
    every, contents.inputs = contents.samples, max(len(options.inputs), 1)
    if options.columns and not contents.chosen:
        contents.samples = every.pick(options.columns, "columns")
        if contents.u is not None and contents.has_own_inputs:
            rows = contents.input_rows(contents.samples.picks or ())
            contents.u = contents.u.pick(rows, "columns")
    is_plant = options.inputs or options.kind == "input-output"
    if is_plant and contents.u is None and contents.f is None:
        channels = contents.samples.indices(0, contents.samples.count)
        if not options.inputs and len(channels) != 2:
            raise unmarked_input(len(channels))
        contents.u = every.pick(options.inputs or channels[:1], "input_from")
        outputs = [x for x in channels if x not in contents.u.indices(0, contents.inputs)]
        if not outputs:
            raise ValueError("it holds an input but no output")
        contents.samples = every.pick(outputs, "columns")
    if contents.u is not None:
        contents.notes.append(_roles(contents, contents.u))


def _roles(contents: Contents, u: Members) -> str:
    if contents.has_own_inputs and contents.inputs == 1:
        return (
            f"input {u.name!r}, each row of which acts on its own row of "
            f"{contents.samples.name!r} alone: if all act on each, name them, as in "
            f"--input-from {' '.join(u.names(0, 2))}"
        )
    count = contents.samples.count
    outputs = listing(contents.samples.names(0, min(count, _MOST_NAMED)))
    outputs += f" and {count - _MOST_NAMED:,} more" * (count > _MOST_NAMED)
    inputs = listing(u.names(0, contents.inputs))
    return f"input{'s' * (contents.inputs > 1)} {inputs}, output{'s' * (count > 1)} {outputs}"


def kind_of(contents: Contents, options: ReadOptions, is_audio: bool) -> str:
    if contents.f is None:
        is_plain = contents.u is None and contents.samples.dtype.kind != "c"
        if is_plain and (is_audio or options.kind == "magnitude"):
            return "magnitude"
        if options.domain == "frequency" or options.frequency_range:
            raise ValueError(
                "it holds time records, but the options are for frequency data: if a column or "
                f"variable holds frequencies, pass {option('frequency_from')}"
            )
        return "impulse" if contents.u is None else "input-output"
    if options.kind in TIME_KINDS or options.time_range or options.input_from is not None:
        raise ValueError("it holds frequency data, but the options are for time records")
    if contents.samples.dtype.kind == "c":
        return options.kind or ("analog" if contents.analog else "frequency")
    if options.kind not in (None, "magnitude"):
        raise ValueError(f"it holds no phase: pass {option('kind', 'magnitude')}")
    return "magnitude"


def time_window(contents: Contents, options: ReadOptions) -> slice:
    """The samples within `time_range`."""
    fs, times = options.fs or contents.fs, contents.times
    first, last = 0.0, contents.samples.length - 1.0
    if options.time_range:
        low, high = options.time_range
        if times is None:
            span = contents.start + np.array([first, last]) / (fs or 1)
            first = max(first, np.ceil((low - contents.start) * (fs or 1) - 1e-6))
            last = min(last, np.floor((high - contents.start) * (fs or 1) + 1e-6))
        else:
            seconds = times * contents.time_unit
            span, slack = seconds[[0, -1]], 4 * np.spacing(abs(seconds))
            inside = np.flatnonzero((seconds + slack >= low) & (seconds - slack <= high))
            first, last = inside[[0, -1]] if len(inside) else (1, 0)
        if first > last:
            raise ValueError(
                f"no sample is within {option('time_range')}: its times run from {span[0]:g} to "
                f"{span[1]:g} s"
            )
    return slice(int(first), int(last) + 1)


def frequencies_kept(
    f: np.ndarray, kind: str, fs: float | None, options: ReadOptions, is_audio: bool
) -> np.ndarray:
    if fs is None and kind != "analog":
        other = f", or {option('kind', 'analog')}" if kind == "frequency" else ""
        raise ValueError(
            f"frequency data needs the sample rate of the filter: pass {option('fs')}{other}"
        )
    if not np.isfinite(f).all():
        raise ValueError("some of its frequencies are missing or not finite")
    low, high = options.frequency_range or (-np.inf, np.inf)
    if is_audio and fs:
        low, high = derived_magnitudes.audio_range(f, fs, options)
    slack, remedy = 4 * np.spacing(abs(f)), option("frequency_range")
    kept = np.flatnonzero((f + slack >= low) & (f - slack <= high))
    if not len(kept):
        raise ValueError(f"no sample is within {remedy}: it spans {f.min():g} to {f.max():g} Hz")
    if f[kept].min() < 0:
        raise ValueError(f"it holds negative frequencies: leave them out with {remedy}")
    if fs and f[kept].max() > fs * (0.5 + 1e-7):
        is_stray = f[kept].max() > sound(f[kept]).max()
        raise ValueError(
            f"its frequencies reach {f[kept].max():.10g} Hz, above fs / 2 = {fs / 2:g} Hz: "
            + ("mend that row, or pass " if is_stray else f"pass a higher {option('fs')}, or ")
            + remedy
        )
    return kept
