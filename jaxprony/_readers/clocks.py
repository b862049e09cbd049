"""Records on an uneven clock, moved onto an even one."""

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Members, counted
from jaxprony._readers.options import option
from jaxprony._readers.timing import check_rising, has_few_repeats

_MOST_GROWTH = 64
"""In samples, at a rate that the user did not choose. Higher fills long pauses with invented
samples, and lower refuses records that come in bursts. By trial."""


def resample(contents: Contents, window: slice, seconds: np.ndarray, fs: float | None) -> float:
    """Replace the records by their stretch `window`, at `fs` or their median rate: the result."""
    from scipy import interpolate

    # Of rows at one time the later counts. The input keeps both, since it steps there.
    is_last = np.append(np.diff(seconds) != 0, True)
    if not has_few_repeats(seconds):
        outputs = contents.samples.rows(0, contents.samples.count, window)
        is_last[:-1] |= np.diff(outputs).any(axis=0)
    check_rising(seconds[is_last])
    steps, since = np.diff(seconds[is_last]), seconds - seconds[0]
    rate = fs or _round_rate(float(np.median(steps)))
    length = int(since[-1] * rate * (1 + 1e-12)) + 1
    if not 1 < length <= (limits.MAX_LENGTH if fs else _MOST_GROWTH * len(seconds)):
        raise ValueError(
            f"at {rate:g} Hz its {len(seconds):,} samples would become {length:,}: choose the new "
            f"rate with {option('fs')}, or a stretch with {option('time_range')}"
        )
    clock = np.arange(length) / rate

    def moved(members: Members, is_input: bool) -> Members:
        limits.check_memory("the resampled data", members.count * length * members.dtype.itemsize)
        found = np.full((members.count, length), np.nan, members.dtype)
        degree = 1 if is_input else min(3, len(steps))
        for own, row in zip(found, members.rows(0, members.count, window), strict=True):
            is_known = np.isfinite(row) & (is_last | is_input)
            if is_known.sum() <= degree or not (contents.gaps or np.isfinite(row).all()):
                continue
            if is_input:  # A spline would overshoot its steps. Rounding must not delay one.
                own[:] = np.interp(clock * (1 + 1e-15), since[is_known], row[is_known])
            else:
                curve = interpolate.make_interp_spline(since[is_known], row[is_known], degree)
                own[:] = curve(np.minimum(clock, since[-1]), extrapolate=False)
        return members.holding(found)

    contents.samples = moved(contents.samples, is_input=False)
    if contents.u is not None:
        contents.u = moved(contents.u, is_input=True)
    if not is_last.all():
        note_repeats(contents, seconds[~is_last])
    contents.times, contents.start, contents.fs = None, float(seconds[0]), rate
    contents.notes.applied.add("resample")
    contents.notes.append(
        f"resampled from {len(seconds)} uneven steps of {steps.min():.3g} to {steps.max():.3g} s"
    )
    return rate


def note_repeats(contents: Contents, times: np.ndarray) -> None:
    contents.notes.warn(
        f"{counted(len(times), 'row')} left out for a later one at the same time, first at "
        f"{times[0]:.9g}"
    )


def _round_rate(step: float) -> float:
    """With three digits in itself or in its step, so that a minute stays a minute."""
    rates = float(f"{1 / step:.3g}"), 1 / float(f"{step:.3g}")
    return rates[1] if abs(rates[1] * step - 1) < 1e-9 < abs(rates[0] * step - 1) else rates[0]
