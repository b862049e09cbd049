"""What a fit in time leaves, and its modes, as the check wants them."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.modes.check import Leftover, Reported
from jaxprony._jobs.modes.objectives import counts
from jaxprony._jobs.modes.objectives.projection import Projection, curves, observed
from jaxprony._jobs.modes.objectives.signals import Cleaned, Signals
from jaxprony._jobs.modes.objectives.terms import Terms
from jaxprony._jobs.residuals import correlation_factor
from jaxprony._kernels.products import small_inner, small_product, squared_modulus

_POOLS = 12
"""Stretches in which counts are summed. A missed decay is smooth, and more would only add noise."""
_LARGEST_DEVIANCE = 1.17, 2.41
"""The mean and the variance of one count's deviance are never more, whatever its expected value."""
_SIGMAS = 3.3
"""For each of two tests, so that counts that follow the fit fail one in a thousand times."""


def examine(
    poles: Terms, coefficients: jax.Array, signals: Signals
) -> tuple[Leftover, Reported, jax.Array, jax.Array]:
    """The modes have no standard errors yet. Then come the record's power, without its offset, and
    the residual's `correlation_factor`."""
    is_own, is_offset = poles.mates >= poles.index, poles.index >= poles.moving
    is_pair = poles.is_real & (poles.mates != poles.index)

    def of_channel(channel: Signals, coefficients: jax.Array) -> tuple[jax.Array, ...]:
        rows, wanted = channel.weigh(observed(poles, channel)), channel.weigh(channel.samples)
        fitted, level = (small_product(coefficients * x, rows) for x in (is_own, is_offset))
        fitted, level = (x.real if poles.is_real else x for x in (fitted, level))
        energies = squared_modulus(coefficients) * jnp.sum(squared_modulus(rows), axis=1)
        is_used = channel.weigh(jnp.ones(len(wanted), energies.dtype)) > 0
        return wanted - fitted, wanted - level, energies, is_used

    residual, record, energies, is_used = signals.each_channel(of_channel, coefficients)
    real, size = energies.dtype, residual.shape[1]
    count = jnp.maximum(jnp.sum(is_used, axis=1), 1).astype(real)
    transform, cycles = (
        (jnp.fft.rfft, np.fft.rfftfreq) if poles.is_real else (jnp.fft.fft, np.fft.fftfreq)
    )
    left = Leftover(
        in_time=squared_modulus(residual),
        counts=is_used,
        times=signals.time_of(jnp.arange(size)),
        in_frequency=squared_modulus(transform(residual)) / count[:, None],
        angle=(2 * np.pi * cycles(size)).astype(real),
        points=count / (1 + poles.is_real),
        is_real=poles.is_real,
    )
    exponents = poles.exponents + 0j
    exponents = jax.lax.complex(exponents.real, abs(exponents.imag)) if poles.is_real else exponents
    spacing = jnp.full(len(exponents), 2 * np.pi / signals.duration, real)
    # On an uneven clock the transform's frequencies are not the modes'.
    noise = jnp.mean(left.in_frequency, axis=1, keepdims=True) * jnp.ones_like(spacing)
    if signals.times is None:
        noise = jnp.asarray(left.around(jnp, exponents, spacing))
    # A cosine has half the power of its envelope, and real noise half as many unknowns.
    energies /= (1 + is_pair.astype(real)) * (1 + poles.is_real)
    modes = Reported(exponents, is_own & ~is_offset, 0 * spacing, energies, spacing, noise)
    return left, modes, squared_modulus(record), jnp.asarray(correlation_factor(jnp, residual))


def variance_factors(left: Leftover, modes: Reported) -> tuple[jax.Array, jax.Array]:
    """For the exponents, and for each channel's amplitudes. They are 1 in even, white noise."""
    power = jnp.mean(left.in_frequency, axis=1, keepdims=True)
    power = jnp.where(power > 0, power, 1)
    colour = jnp.where(left.whiteness(jnp)[:, None] < 1, modes.noise / power, 1)
    is_unsteady = left.steadiness(jnp)[:, None] < 1
    exponent, amplitude = (
        jnp.maximum(colour * jnp.where(is_unsteady, x / power, 1), 1)
        for x in left.during(jnp, modes.exponents.real)
    )
    total = jnp.sum(modes.energies, axis=0)
    excess = jnp.sum((exponent - 1) * modes.energies, axis=0) / jnp.where(total > 0, total, 1)
    return 1 + excess, amplitude


def counts_are_unlikely(poles: Terms, fits: Projection, cleaned: Cleaned) -> jax.Array:
    """Whether each channel's deviance is too large for Poisson's noise: bin by bin, or in pools."""
    signals, variance = cleaned.signals, cleaned.variance
    assert variance is not None

    def pooled(channel: Signals, expected: jax.Array) -> jax.Array:
        weights = channel.weights
        expected = jnp.maximum(expected, 0) + counts.background(channel)
        # Pools of equal counts would leave one for the whole tail, where a slow term would show.
        along = jnp.cumsum(jnp.sqrt(weights * expected))
        pool = jnp.floor(along / along[-1] * (_POOLS - 0.001))
        members = (pool == np.arange(_POOLS)[:, None]) * weights
        y, m = (small_inner(members, x) for x in (channel.samples, expected))
        return 2 * jnp.sum(jax.scipy.special.kl_div(y, m))

    def exceeds(deviance: jax.Array, bins: jax.Array | int) -> jax.Array:
        """By Wilson and Hilferty's (1931) cube root, which makes such a sum nearly Gaussian."""
        mean, spread = (x * bins for x in _LARGEST_DEVIANCE)
        ninth = spread / (9 * mean**2)
        return deviance / variance > mean * (1 - ninth + _SIGMAS * jnp.sqrt(ninth)) ** 3

    expected = curves(poles, fits.coefficients, signals)
    bins = jnp.maximum(cleaned.counts, 1)
    free = jnp.maximum(jnp.minimum(bins, _POOLS) - len(poles.index), 1)
    return exceeds(fits.value, bins) | exceeds(signals.each_channel(pooled, expected), free)
