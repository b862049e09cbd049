"""A plant's dead time, by fitting it behind many: first a ladder, then ever closer to the best.

A step shows its dead time within a wide valley, which the ladder finds. A restless input has a
narrow one, at the peak of its correlation with the output.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._targets import InputOutput

_LONGEST_SHARE = 3
"""The dead time is at most the record over this, so that most of the record is left to fit."""
_RUNG = 1.5
"""The factor between the ladder's delays. A larger one saves fits, and may step over a valley. By
trial."""
_BEFORE_PEAK = np.array([0, 1, 2, 4, 8, 16])
"""Samples. A plant's lag puts the correlation's peak after its dead time, never before."""
_ZOOM = np.array([-3, -2, -1, 0, 1, 2, 3])
"""Strides around the best so far. The next stride is a third, so these reach the last one's
neighbours."""
_LAST_LOOK = np.arange(-4, 5)
"""Samples around the best, which are scored alike to find ties. Each costs a fit. By trial."""
_TIE = 7.0
"""In noise variances: about the 99% point of chi-squared for one unknown, which is 6.6."""


def find(target: InputOutput, fit: Callable[[InputOutput], Fit], has_zeros: bool) -> Any:
    """Each member's, in samples. `fit` is that of the model which is sought."""
    arrays = jax.tree.map(
        lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, target
    )
    numpy: Any = jnp if any(isinstance(x, jax.Array) for x in jax.tree.leaves(target)) else np
    length = target.y.shape[-1]
    weights = numpy.ones(length) if target.weights is None else arrays.weights
    u, y, weights = numpy.broadcast_arrays(arrays.u, arrays.y, weights)
    u, y = numpy.where(numpy.isfinite(u), u, 0), numpy.where(weights > 0, y, 0)
    longest, index = length // _LONGEST_SHARE, np.arange(length)

    def errors(delays: Any, skipped: Any) -> tuple[Any, Any]:
        """Mean squares, for delays on the first axis, without the unknown first outputs."""
        fitted = fit(arrays._replace(delay=delays)).simulate(u)
        own = weights * (index >= skipped[..., None] * bool(target._unforced))
        count = numpy.maximum(numpy.sum(own > 0, axis=-1), 1)
        return numpy.nan_to_num(
            numpy.sum(own * abs(fitted - y) ** 2, axis=-1) / count, nan=np.inf
        ), count

    def best_of(delays: Any) -> Any:
        delays = numpy.clip(delays, 0, longest)
        return numpy.take_along_axis(
            delays, errors(delays, delays)[0].argmin(axis=0)[None], axis=0
        )[0]

    def along_first(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * (y.ndim - 1))

    ladder = np.unique(
        np.r_[0, np.round(_RUNG ** np.arange(np.log(longest + 1) / np.log(_RUNG)))]
    ).astype(int)
    peak = _correlation_peak(numpy, u, y, longest)
    best = best_of(
        numpy.concatenate([along_first(ladder) + 0 * peak, peak - along_first(_BEFORE_PEAK)])
    )
    stride = best // 6 + 1
    for _ in range(int(np.log(longest / 6 + 1) / np.log(3)) + 1):
        if numpy is jnp or np.any(stride > 1):
            best, stride = best_of(best + along_first(_ZOOM) * stride), (stride + 2) // 3
    delays = numpy.clip(best + along_first(_LAST_LOOK), 0, longest)
    found, count = errors(delays, delays[-1])
    energy = numpy.mean(weights * abs(y) ** 2, axis=-1)
    ties = (
        found
        <= found.min(axis=0) * (1 + _TIE / count) + (1e3 * np.finfo(found.dtype).eps) ** 2 * energy
    )
    # A numerator can hold delays too. The last that fits is where the output first moves, and a
    # sampled plant moves one sample after its dead time.
    latest = numpy.max(numpy.where(ties, delays, 0), axis=0)
    return latest - (has_zeros & numpy.any(ties & (delays == latest - 1), axis=0))


def _correlation_peak(numpy: Any, u: Any, y: Any, longest: int) -> Any:
    """With the input's spectrum divided out, as far as it is strong."""
    given, answer = (
        numpy.fft.fft(numpy.nan_to_num(numpy.diff(x)), 2 * u.shape[-1]) for x in (u, y)
    )
    power = abs(given) ** 2
    response = numpy.fft.ifft(
        answer * given.conj() / (power + power.mean(axis=-1, keepdims=True) / 3 + 1e-30)
    )
    return abs(response[..., : longest + 1]).argmax(axis=-1)
