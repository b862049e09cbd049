"""One member's channels, cleaned and scaled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxprony._batch.operands import is_inside, padded_weights, without_padding
from jaxprony._kernels.scaling import binary_scale
from jaxprony._status import Status


class Signals(NamedTuple):
    """Channels that share poles. Fields that all channels have in common have one row.

    Within `each_channel`, the axis of channels is gone.
    """

    samples: Inexact[Array, "channels samples"]
    """Of size near 1, and 0 where they do not count."""
    gains: Float[Array, "#channels samples"] | None
    """The square roots of the weights, at most 1."""
    first: Int[Array, "#channels"]
    """The index of the first sample that counts."""
    last: Int[Array, "#channels"]
    times: Float[Array, "#channels samples"] | None = None
    """From 0, in a step that the finest samples are about apart. None if all are that far apart."""
    unpadded: Int[Array, "#channels"] | None = None
    """How many samples are no padding, if there may be any. Those after them are 0."""

    @property
    def length(self) -> Any:
        return self.samples.shape[-1] if self.unpadded is None else self.unpadded.reshape(-1)[0]

    def time_of(self, index: jax.Array) -> jax.Array:
        if self.times is None:
            return index.astype(self.samples.real.dtype)
        return self.times.reshape(-1, self.times.shape[-1])[0, index]

    @property
    def duration(self) -> jax.Array:
        if self.times is None:
            return jnp.asarray(self.length, self.samples.real.dtype)
        return self.times.reshape(-1)[-1] + 1

    def weigh(self, rows: jax.Array) -> jax.Array:
        return without_padding(rows, self.unpadded) if self.gains is None else rows * self.gains

    def each_channel(self, function: Callable[..., Any], *more: Any) -> Any:
        """`function(channel, *more)` for each. What is common to all is computed only once."""
        if len(self.samples) == 1:
            found = function(*jax.tree.map(lambda x: x[0], (self, *more)))
            return jax.tree.map(lambda x: x[None], found)
        if len(self.first) > 1:
            return jax.vmap(function)(self, *more)
        common = jax.tree.map(lambda x: x[0], self)
        return jax.vmap(lambda y, *own: function(common._replace(samples=y), *own))(
            self.samples, *more
        )


class Cleaned(NamedTuple):
    signals: Signals
    unit: Float[Array, ""]
    """The user's samples over those of `signals`."""
    counts: Int[Array, " channels"]
    """How many samples count in each channel: none in one that has failed."""
    status: Int[Array, " channels"]
    fs: Float[Array, ""]
    """Steps in a second."""


def clean(
    y: jax.Array,
    weights: jax.Array | None,
    fs: jax.Array,
    t: jax.Array | None,
    unpadded: jax.Array | None,
    channels: jax.Array | None,
) -> Cleaned:
    """A channel with bad input becomes silence, which has no say in the poles. So does padding."""
    length = y.shape[1]
    given = padded_weights(weights, y, unpadded)
    given = jnp.ones((1, length), fs.dtype) if given is None else given
    counts = given > 0
    nonfinite = jnp.any(~jnp.isfinite(given) | (counts & ~jnp.isfinite(y)), axis=1)
    invalid = jnp.any(given < 0, axis=1) | ~jnp.any(counts, axis=1) | (fs <= 0)
    status = jnp.where(
        nonfinite | ~jnp.isfinite(fs), Status.NONFINITE_INPUT, Status.INVALID_INPUT * invalid
    ).astype(jnp.int32)
    times = None
    if t is not None:
        times, fs, fault = _in_steps(t, jnp.any(counts, axis=0))
        status = jnp.where(status == 0, fault, status)
    usable = counts & (status == 0)[:, None]
    if channels is not None:
        status = jnp.where(is_inside(len(status), channels), status, np.int32(Status.INVALID_INPUT))
    samples = jnp.where(usable & (status == 0)[:, None], y, 0)
    unit = binary_scale(samples)

    last = jnp.full(1, (length if unpadded is None else unpadded) - 1, jnp.int32)
    gains, first = None, jnp.zeros(1, jnp.int32)
    if weights is not None:
        counts = usable if len(weights) > 1 else jnp.any(usable, axis=0, keepdims=True)
        weights = jnp.where(counts, weights, 0)
        gains = safe_root(weights * (0.5 / binary_scale(weights)))
        index = jnp.arange(length, dtype=jnp.int32)
        last = jnp.max(jnp.where(counts, index, 0), axis=1)
        first = jnp.min(jnp.where(counts, index, last[:, None]), axis=1)
    times = None if times is None else jnp.broadcast_to(times, (len(first), length))
    unpadded = None if unpadded is None else jnp.broadcast_to(unpadded, len(first))
    signals = Signals(samples * (1 / unit), gains, first, last, times, unpadded)
    return Cleaned(signals, unit, jnp.sum(usable, axis=1), status, fs)


def _in_steps(t: jax.Array, counts: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The times, which begin at 0, in steps; the steps in a second; and a status."""
    is_known = counts & jnp.isfinite(t)
    latest = jax.lax.stop_gradient(jax.lax.cummax(jnp.where(is_known, t, -jnp.inf)))
    steps = jnp.where(is_known[1:], jax.lax.stop_gradient(t[1:]) - latest[:-1], jnp.inf)
    fault = jnp.where(
        jnp.any(counts & ~is_known),
        Status.NONFINITE_INPUT,
        Status.UNORDERED_TIMES * jnp.any(steps <= 0),
    )
    step = jnp.sort(jnp.append(steps, jnp.inf))[jnp.sum(is_known) // 10]
    step = jnp.maximum(step, latest[-1] * float(jnp.finfo(t.dtype).eps) ** 0.5)
    is_sound = (fault == 0) & jnp.isfinite(step) & (step > 0)
    step, own = jnp.where(is_sound, step, 1), jnp.where(is_known, t, jnp.maximum(latest, 0))
    return jnp.where(is_sound, own / step, jnp.arange(len(t))), 1 / step, fault.astype(jnp.int32)


def safe_root(x: jax.Array) -> jax.Array:
    """The square root, with value and derivative 0 where x is not positive."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)
