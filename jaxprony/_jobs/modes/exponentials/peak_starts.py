"""Starting poles from the peaks of a plain record's spectrum, and whether their fit can stand."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.fft import next_fast_len

from jaxprony._jax.batching import in_any_lane
from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.storing import stored
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.projection import Projection, curves
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.products import squared_modulus

_PROMINENCE = 8
"""Of a peak's power over the mean power that the stronger peaks leave. Less refines peaks of noise
in vain, and more leaves weak tones to the dearer starts. By trial."""
_LEAST_APART = 0.5
"""The share of a mode's energy that the others cannot imitate. Less trusts the peaks of modes that
overlap, and more leaves more records to the dearer starts. By trial."""
_LEAST_ERROR = 1e-7
"""Of the energy. `tones` finds the error as a difference of energies, so a lower one lacks digits
and is left to `projection`, which is dearer. By trial."""
_MOST_BY_CHANCE = 200
"""In noise variances: several times what noise gives its best mode. Less lets a peak of noise
stand, and more leaves weak tones to the dearer starts. By trial."""


def from_peaks(signals: Signals, order: int, has_offset: bool) -> tuple[Poles, jax.Array]:
    """Also whether each peak was a clear oscillation."""
    samples, is_real = signals.samples[0], not jnp.iscomplexobj(signals.samples)
    size = next_fast_len(len(samples))
    samples = signals.weigh(samples[None] - jnp.sum(samples) / signals.length * has_offset)[0]
    spectrum = jnp.fft.rfft(samples, size) if is_real else jnp.fft.fft(samples, size)
    delays = np.exp(-2j * np.pi * np.arange(len(spectrum)) / size).astype(spectrum.dtype)
    poles, is_clear = _picked(
        spectrum, jnp.asarray(delays), count=order // (1 + is_real), is_real=is_real
    )
    poles = jnp.stack([poles, poles.conj()], axis=1).reshape(-1) if is_real else poles
    return Poles.from_shifts(jnp.where(is_clear, poles - 1, 0), signals, has_offset), is_clear


@one_kernel
def _picked(
    spectrum: jax.Array, delays: jax.Array, *, count: int, is_real: bool
) -> tuple[jax.Array, jax.Array]:
    """Near a peak Y = c + z Y / w, which is linear in c and in the pole z."""
    index = jnp.arange(len(spectrum), dtype=jnp.int32)

    def pick(k: jax.Array, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        left, poles, is_clear = state
        power = squared_modulus(left)
        top = jnp.max(power)
        gaps = abs(index - jnp.max(jnp.where(power == top, index, 0)))
        gaps = gaps if is_real else jnp.minimum(gaps, len(index) - gaps)
        reach = jnp.min(jnp.where(power < top / 8, gaps, len(index)))
        weights = stored(jnp.where(gaps <= reach + 1, power, 0))
        late = stored(left * delays)
        mean, mean_late = stored([jnp.sum(weights * x) / jnp.sum(weights) for x in (left, late)])
        pole = jnp.sum(weights * (late - mean_late).conj() * left) / jnp.sum(
            weights * squared_modulus(late - mean_late)
        )
        pole = stored(pole)
        size = mean - pole * mean_late
        for own, turn in [(size, pole), (size.conj(), pole.conj())][: 1 + is_real]:
            below = 1 - turn * delays
            left -= own * below.conj() * (1 / squared_modulus(below))
        is_peak = (top > _PROMINENCE * jnp.mean(power)) & (abs(pole) < 1.1) & jnp.isfinite(size)
        is_peak &= (abs(pole.imag) > 2 * abs(1 - abs(pole)) + 2 / len(index)) | (not is_real)
        return left, jnp.where(jnp.arange(count) == k, pole, poles), is_clear & is_peak

    start = spectrum, jnp.zeros(count, spectrum.dtype), jnp.array(True)
    return jax.lax.fori_loop(0, count, pick, start)[1:]


def stands(poles: Poles, found: Projection, signals: Signals) -> tuple[jax.Array, jax.Array]:
    """Whether no other start could do better, and whether `tones` also has the digits for it.

    None could if the modes lie apart, and each is worth more than anything in the residual.
    """
    samples, value = signals.samples[0], found.value[0]
    rate, length = jnp.maximum(abs(poles.exponents.real), 1e-9), signals.duration
    own = jnp.expm1(-2 * rate * length) / jnp.expm1(-2 * rate) / (1 + poles.is_real)
    is_mode, inverse = poles.index < poles.moving, jnp.diagonal(found.inverse_gram[0])
    are_apart = jnp.all(
        ~is_mode | ((inverse * own < 1 / _LEAST_APART) & (poles.mates != poles.index))
    )
    weakest = jnp.min(jnp.where(is_mode, squared_modulus(found.coefficients[0]) / inverse, jnp.inf))
    energy = jnp.sum(squared_modulus(samples))

    def is_white() -> jax.Array:
        residual = signals.weigh(samples - curves(poles, found.coefficients, signals))[0]
        left = squared_modulus(residual)
        opening = jnp.max(jnp.cumsum(left - 1.5 * jnp.sum(left) / length))
        highest = jnp.max(squared_modulus(jnp.fft.fft(residual))) * 2 / length
        return weakest > jnp.maximum(4 * (highest + opening), _MOST_BY_CHANCE * value / length)

    is_best = are_apart & jax.lax.cond(
        in_any_lane(weakest <= value), is_white, lambda: weakest > value
    )
    least = max(_LEAST_ERROR, 1e4 * float(jnp.finfo(value.dtype).eps))
    return is_best | (are_apart & (weakest > value)), value > least * energy
