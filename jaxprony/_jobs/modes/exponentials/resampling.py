"""Samples at any times, moved onto an even clock. That is close enough for starting poles."""

import jax
import jax.numpy as jnp

from jaxprony._jobs.modes.objectives.signals import Signals

_WIDEST_BRIDGE = 4
"""In steps of the new clock. A longer pause is a gap. More interpolates across whole cycles, and
less leaves the pencil more to fill. By trial."""


def on_even_clock(signals: Signals, share: jax.Array | float) -> tuple[Signals, jax.Array]:
    """As many samples, and their step: with `share` 1 they span the record, with 0 its opening.

    They lie on a cubic Hermite spline, whose slopes are central differences.
    """
    assert signals.times is not None
    times, (first, last) = signals.times[0], (jnp.min(signals.first), jnp.max(signals.last))
    index = jnp.arange(len(times), dtype=jnp.int32)
    step = jnp.maximum((times[last] - times[first]) / (signals.length - 1), 1e-3) ** share
    clock = times[first] + step * index.astype(times.dtype)
    before = jnp.clip(jnp.searchsorted(times, clock, "right") - 1, first, last - 1)
    around = jnp.clip(before + jnp.arange(-1, 3)[:, None], first, last)
    (t0, t1, t2, t3), (y0, y1, y2, y3) = (
        times[around],
        jnp.moveaxis(signals.samples[:, around], 1, 0),
    )
    width = jnp.where(t2 > t1, t2 - t1, 1)
    x, rise = jnp.clip((clock - t1) / width, 0, 1), y2 - y1
    slopes = (
        (b - a) * width / jnp.where(d > c, d - c, 1)
        for a, b, c, d in ((y0, y2, t0, t2), (y1, y3, t1, t3))
    )
    early, late = (slope - rise for slope in slopes)
    samples = y1 + x * rise + x * (1 - x) * ((1 - x) * early - x * late)
    is_near = (width <= _WIDEST_BRIDGE * step) | (jnp.minimum(x, 1 - x) * width < step / 4)
    is_inside = (clock <= times[last] + step / 2) & (index < signals.length)
    gains = (is_near & is_inside).astype(times.dtype)[None]
    if signals.gains is not None:
        gains *= jnp.min(signals.gains[:, around], axis=1)
    ends = jnp.zeros(len(gains), jnp.int32), jnp.max(jnp.where(gains > 0, index, 0), axis=1)
    # Modes that grow are bounded only up to the record's own length.
    clock = jnp.broadcast_to(jnp.minimum(clock, clock[signals.length - 1]), gains.shape)
    unpadded = None if signals.unpadded is None else jnp.broadcast_to(signals.length, len(gains))
    return Signals(jnp.where(gains > 0, samples, 0), gains, *ends, clock, unpadded), step
