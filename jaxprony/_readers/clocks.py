"""Records on an uneven clock, moved onto an even one."""

import dataclasses

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Members
from jaxprony._readers.options import option

_MOST_GROWTH = 64
"""In samples, at a rate that the user did not choose. Higher fills long pauses with invented
samples, and lower refuses records that come in bursts. By trial."""


def resample(contents: Contents, window: slice, seconds: np.ndarray, fs: float | None) -> float:
    """Replace the records by their stretch `window`, at `fs` or their median rate: the result."""
    from scipy import interpolate

    steps, since = np.diff(seconds), seconds - seconds[0]
    rate = fs or float(f"{1 / np.median(steps):.3g}")
    length = int(since[-1] * rate * (1 + 1e-12)) + 1
    if not 1 < length <= (limits.MAX_LENGTH if fs else _MOST_GROWTH * len(seconds)):
        raise ValueError(
            f"at {rate:g} Hz its {len(seconds):,} samples would become {length:,}: choose the new "
            f"rate with {option('fs')}, or a stretch with {option('time_range')}"
        )
    clock = np.arange(length) / rate

    def moved(members: Members, degree: int) -> Members:
        limits.check_memory("the resampled data", members.count * length * members.dtype.itemsize)
        found = np.full((members.count, length), np.nan, members.dtype)
        for own, row in zip(found, members.rows(0, members.count, window), strict=True):
            if (is_known := np.isfinite(row)).sum() > degree and (contents.gaps or is_known.all()):
                curve = interpolate.make_interp_spline(since[is_known], row[is_known], degree)
                own[:] = curve(np.minimum(clock, since[-1]), extrapolate=False)
        labels = members.names(0, members.count)
        return dataclasses.replace(
            members, array=found.reshape(*members.shape, -1), axis=-1, labels=labels, picks=None
        )

    contents.samples = moved(contents.samples, min(3, len(seconds) - 1))
    if contents.u is not None:  # A spline would overshoot an input's steps.
        contents.u = moved(contents.u, 1)
    contents.times, contents.start, contents.fs = None, float(seconds[0]), rate
    contents.notes.applied.add("resample")
    contents.notes.append(
        f"resampled from {len(seconds)} uneven steps of {steps.min():.3g} to {steps.max():.3g} s"
    )
    return rate
