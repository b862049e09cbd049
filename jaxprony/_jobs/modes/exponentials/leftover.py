"""What a fit in time leaves, and its modes, as the check wants them."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.modes.check import Leftover, Reported
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.projection import powers
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.products import matmul, squared_modulus


def examine(
    poles: Poles, coefficients: jax.Array, signals: Signals
) -> tuple[Leftover, Reported, jax.Array]:
    """The modes have no standard errors yet. Last comes the record's power, without its offset."""
    is_own, is_offset = poles.mates >= poles.index, poles.index >= poles.moving
    is_pair = poles.is_real & (poles.mates != poles.index)

    def of_channel(channel: Signals, coefficients: jax.Array) -> tuple[jax.Array, ...]:
        rows, wanted = channel.weigh(powers(poles, channel)), channel.weigh(channel.samples)
        fitted, level = (matmul(coefficients * x, rows) for x in (is_own, is_offset))
        fitted, level = (x.real if poles.is_real else x for x in (fitted, level))
        energies = squared_modulus(coefficients) * jnp.sum(squared_modulus(rows), axis=1)
        counts = channel.weigh(jnp.ones(len(wanted), energies.dtype)) > 0
        return wanted - fitted, wanted - level, energies, counts

    residual, record, energies, counts = signals.each_channel(of_channel, coefficients)
    real, size = energies.dtype, residual.shape[1]
    count = jnp.maximum(jnp.sum(counts, axis=1), 1).astype(real)
    transform, cycles = (
        (jnp.fft.rfft, np.fft.rfftfreq) if poles.is_real else (jnp.fft.fft, np.fft.fftfreq)
    )
    left = Leftover(
        in_time=squared_modulus(residual),
        counts=counts,
        times=signals.time_of(jnp.arange(size)),
        in_frequency=squared_modulus(transform(residual)) / count[:, None],
        angle=(2 * np.pi * cycles(size)).astype(real),
        points=count / (1 + poles.is_real),
        is_real=poles.is_real,
    )
    exponents = poles.exponents
    exponents = jax.lax.complex(exponents.real, abs(exponents.imag)) if poles.is_real else exponents
    spacing = jnp.full(len(exponents), 2 * np.pi / signals.duration, real)
    # On an uneven clock the transform's frequencies are not the modes'.
    noise = jnp.mean(left.in_frequency, axis=1, keepdims=True) * jnp.ones_like(spacing)
    if signals.times is None:
        noise = jnp.asarray(left.around(jnp, exponents, spacing))
    # A cosine has half the power of its envelope, and real noise half as many unknowns.
    energies /= (1 + is_pair.astype(real)) * (1 + poles.is_real)
    modes = Reported(exponents, is_own & ~is_offset, 0 * spacing, energies, spacing, noise)
    return left, modes, squared_modulus(record)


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
