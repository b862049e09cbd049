"""The phase with which the fit of a magnitude begins."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.storing import stored
from jaxprony._jobs.filters.problem import level_bounds
from jaxprony._jobs.filters.problem.channels import Channel

_CEPSTRUM_POINTS = 4096
"""More resolve narrower notches, and take longer. It only gives a start. By trial."""


def minimum_phase(channel: Channel) -> jax.Array:
    """The minimum-phase response with the channel's magnitudes, by the real cepstrum."""
    magnitude = abs(channel.wanted)
    weights = channel.weigh(jnp.ones_like(magnitude))
    # Where silence is wanted, start from a level that the weight makes a small error.
    loudest = jnp.max(magnitude * jnp.sqrt(weights)) / jnp.sqrt(jnp.where(weights > 0, weights, 1))
    level = jnp.where(magnitude > 0, magnitude, 0.01 * loudest)
    level = jnp.log(jnp.maximum(level, jnp.finfo(level.dtype).eps ** 2))

    # An allpass warp keeps minimum phase, and spreads a logarithmic grid over the circle.
    low, high = jnp.tan(frequency_quantiles(channel, jnp.array([0.1, 0.9], level.dtype)) / 2)
    centre = jnp.clip(jnp.sqrt(abs(low * high)), 1e-6, 1e6)
    warped = 2 * jnp.arctan2(jnp.sin(channel.angle / 2), centre * jnp.cos(channel.angle / 2))
    order = channel.in_order(warped)[0]
    grid = np.linspace(0, np.pi, _CEPSTRUM_POINTS // 2 + 1, dtype=level.dtype)
    # Below a steep edge the level goes on falling, as zeros at 0 Hz make it do.
    slope = level_bounds.outline(channel, True, 1 / level_bounds.STEEPENING).edge_slopes[0]
    edge, points = jnp.maximum(warped[order[0]], grid[1] / 6), np.maximum(grid, grid[1] / 6)
    below = jnp.maximum(stored(jnp.log(jnp.sin(edge / 2))) - np.log(np.sin(points / 2)), 0)
    on_grid = jnp.interp(grid, warped[order], level[order]) + jnp.minimum(slope, 0) * below
    cepstrum = jnp.fft.irfft(on_grid + 0j)
    causal = 2 * cepstrum[: _CEPSTRUM_POINTS // 2]
    phase = jnp.interp(warped, grid, jnp.fft.rfft(causal, _CEPSTRUM_POINTS).imag)
    return jnp.exp(jax.lax.complex(level, phase))


def frequency_quantiles(channel: Channel, shares: jax.Array) -> jax.Array:
    """Quantiles of the frequencies that count."""
    order, last = channel.in_order(channel.angle)
    ranks = jnp.arange(len(order), dtype=channel.angle.dtype)
    return jnp.interp(shares * last, ranks, channel.angle[order])
