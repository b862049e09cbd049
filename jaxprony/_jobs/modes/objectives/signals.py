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

_CHANNELS_AT_ONCE = 1024
"""More take turns, so that an image whose pixels share their poles fits in memory."""
_SILENT = 0.02
"""Of an instrument response's peak. Less would wait for its noise, and more bends the starts. By
trial."""


class Signals(NamedTuple):
    """Channels that share poles. Fields that all channels have in common have one row.

    Within `each_channel`, the axis of channels is gone.
    """

    samples: Inexact[Array, "channels samples"]
    """Of size near 1, and 0 where they do not count."""
    gains: Float[Array, "#channels samples"] | None
    """The square roots of the weights, near 1 at most."""
    first: Int[Array, "#channels"]
    """The index of the first sample that counts, or 0 behind an instrument."""
    last: Int[Array, "#channels"]
    times: Float[Array, "#channels samples"] | None = None
    """From 0, in a step that the finest samples are about apart. None if all are that far apart."""
    unpadded: Int[Array, "#channels"] | None = None
    """How many samples are no padding, if there may be any. Those after them are 0."""
    instrument: Float[Array, "#channels samples"] | None = None
    """The response, of sum 1, through which all terms but the offset are seen."""
    quantum: Float[Array, "#channels"] | None = None
    """The size of one count, if the samples are counts with Poisson's noise."""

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

    @property
    def weights(self) -> jax.Array:
        return self.weigh(self.weigh(jnp.ones_like(self.samples.real)))

    def weigh(self, rows: jax.Array) -> jax.Array:
        return without_padding(rows, self.unpadded) if self.gains is None else rows * self.gains

    def each_channel(self, function: Callable[..., Any], *more: Any) -> Any:
        """`function(channel, *more)` for each. What is common to all is computed only once."""
        if len(self.samples) == 1:
            found = function(*jax.tree.map(lambda x: x[0], (self, *more)))
            return jax.tree.map(lambda x: x[None], found)
        fields = {name: x for name, x in self._asdict().items() if x is not None}
        common = self._replace(**{name: x[0] for name, x in fields.items()})
        own = {name: x for name, x in fields.items() if len(x) > 1}, *more

        def of_one(given: tuple[Any, ...]) -> Any:
            return function(common._replace(**given[0]), *given[1:])

        if len(self.samples) <= _CHANNELS_AT_ONCE:
            return jax.vmap(of_one)(own)
        return jax.lax.map(of_one, own, batch_size=_CHANNELS_AT_ONCE)

    def as_plain(self) -> "Signals":
        """Without counts, and from where the instrument has fallen silent. Starts need that."""
        if self.instrument is None:
            return self._replace(quantum=None)
        sizes = abs(self.instrument)
        is_loud = sizes > _SILENT * jnp.max(sizes, axis=1, keepdims=True)
        index = jnp.arange(sizes.shape[1], dtype=jnp.int32)
        first = jnp.minimum(jnp.max(jnp.where(is_loud, index, 0), axis=1), self.last // 2)
        gains = (index >= first[:, None]) & (index <= self.last[:, None])
        gains = gains * (jnp.ones((), sizes.dtype) if self.gains is None else self.gains)
        samples, last = jnp.where(gains > 0, self.samples, 0), self.last + 0 * first
        return Signals(samples, gains, first, last, None, self.unpadded)


class Cleaned(NamedTuple):
    signals: Signals
    unit: Float[Array, ""]
    """The user's samples over those of `signals`."""
    counts: Int[Array, " channels"]
    """How many samples count in each channel: none in one that has failed."""
    status: Int[Array, " channels"]
    fs: Float[Array, ""]
    """Steps in a second."""
    variance: Float[Array, ""] | None = None
    """For counts: that of a weighted sample of `signals`, over its expected value."""


def clean(
    y: jax.Array,
    weights: jax.Array | None,
    fs: jax.Array,
    t: jax.Array | None,
    unpadded: jax.Array | None,
    channels: jax.Array | None,
    instrument: jax.Array | None = None,
    is_counted: bool = False,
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
    if instrument is not None:
        instrument, fault = _of_unit_sum(without_padding(instrument, unpadded))
        status = jnp.where(status == 0, fault, status)
    if is_counted:
        is_negative = jnp.any(counts & (y < 0), axis=1)
        status = jnp.where((status == 0) & is_negative, np.int32(Status.NEGATIVE_COUNTS), status)
    usable = counts & (status == 0)[:, None]
    if channels is not None:
        status = jnp.where(is_inside(len(status), channels), status, np.int32(Status.INVALID_INPUT))
    samples = jnp.where(usable & (status == 0)[:, None], y, 0)
    unit = binary_scale(samples)

    last = jnp.full(1, (length if unpadded is None else unpadded) - 1, jnp.int32)
    gains, first, weight = None, jnp.zeros(1, jnp.int32), jnp.ones_like(unit)
    if weights is not None:
        counts = usable if len(weights) > 1 else jnp.any(usable, axis=0, keepdims=True)
        weights = jnp.where(counts, weights, 0)
        gains = safe_root(weights * (weight := 0.5 / binary_scale(weights)))
        index = jnp.arange(length, dtype=jnp.int32)
        last = jnp.max(jnp.where(counts, index, 0), axis=1)
        first = jnp.min(jnp.where(counts, index, last[:, None]), axis=1)
    times = None if times is None else jnp.broadcast_to(times, (len(first), length))
    unpadded = None if unpadded is None else jnp.broadcast_to(unpadded, len(first))
    first, quantum = first * (instrument is None), 1 / unit[None] if is_counted else None
    signals = Signals(
        samples * (1 / unit), gains, first, last, times, unpadded, instrument, quantum
    )
    variance = weight / unit if is_counted else None
    return Cleaned(signals, unit, jnp.sum(usable, axis=1), status, fs, variance)


def _of_unit_sum(instrument: jax.Array) -> tuple[jax.Array, jax.Array]:
    """And a status. A faulty one gives way to an impulse."""
    total = jnp.sum(instrument, axis=1, keepdims=True)
    fault = jnp.where(
        jnp.isfinite(total), Status.EMPTY_INSTRUMENT_RESPONSE * (total <= 0), Status.NONFINITE_INPUT
    )
    sound = jnp.where(fault == 0, instrument, np.arange(instrument.shape[1]) == 0)
    return sound / jnp.sum(sound, axis=1, keepdims=True), fault[:, 0].astype(jnp.int32)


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
