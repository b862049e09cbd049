"""Reading a signal at whole samples, and between them."""

from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxprony._kernels.products import matmul

REACH = 16
"""In samples, on either side. A longer sinc is true nearer to fs / 2, and rings for longer before
its delay. By trial."""
_BAND = 0.75
"""The share of the band in which an interpolator that cannot look ahead is to be accurate."""
_BEYOND_BAND = 1e-3
"""The weight of the rest. Less makes the band more accurate, and lets the gain above it rise:
with this, by 8 dB at half a sample of delay and by 1 dB from two and a half."""

Reading = Literal["whole", "centred", "causal"]


def delayed(
    signal: Inexact[Array, " samples"],
    delays: Float[Array, " frames"],
    first: int,
    hop: int,
    reading: Reading,
) -> Inexact[Array, "frames hop"]:
    """signal[first + k hop + n - delays[k]] for n < hop. It is 0 beyond its ends."""
    width = hop if reading == "whole" else hop + 2 * REACH
    padded = jnp.pad(signal, width)

    def frame(start: jax.Array, delay: jax.Array) -> jax.Array:
        # The interpolator's taps begin at the whole delay `least`.
        least = jnp.round(delay) - (0 if reading == "whole" else REACH)
        least = jnp.maximum(least, 0) if reading == "causal" else least
        start += hop - jnp.clip(least, -(2**30), 2**30).astype(np.int32)
        # A start that is out of range is moved to the padding.
        piece = jax.lax.dynamic_slice_in_dim(padded, start, width, allow_negative_indices=False)
        if reading == "whole":
            return piece
        taps = _sinc(delay - least) if reading == "centred" else _causal(delay - least)
        taps = taps.astype(signal.real.dtype)
        return sum(taps[k] * piece[2 * REACH - k :][:hop] for k in range(len(taps)))  # type: ignore[return-value]

    return jax.vmap(frame)(first + hop * jnp.arange(len(delays), dtype=np.int32), delays)


def _sinc(delay: jax.Array) -> jax.Array:
    """A Hann-windowed sinc, for a delay within half a sample of its middle."""
    offset = jnp.arange(2 * REACH + 1, dtype=delay.dtype) - delay
    return jnp.sinc(offset) * jnp.cos(np.pi * offset / (2 * REACH + 2)) ** 2


def _causal(delay: jax.Array) -> jax.Array:
    """The same, or for a shorter delay the taps of least weighted error (Laakso et al., 1996)."""

    def correlation(lag: Any, sinc: Callable[[Any], Any]) -> Any:
        return (1 - _BEYOND_BAND) * _BAND * sinc(_BAND * lag) + _BEYOND_BAND * sinc(lag)

    index = np.arange(2 * REACH + 1)
    inverse = jnp.asarray(np.linalg.inv(correlation(index[:, None] - index, np.sinc)), delay.dtype)
    designed = matmul(inverse, correlation(index.astype(delay.dtype) - delay, jnp.sinc))
    return jnp.where(jnp.round(delay) < REACH, designed, _sinc(delay))
