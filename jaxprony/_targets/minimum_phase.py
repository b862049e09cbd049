"""One response as a minimum-phase response and an arrival time."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch.operands import without_padding
from jaxprony._kernels.products import squared_modulus
from jaxprony._kernels.scaling import binary_scale

_TIMING_HZ = 1500
"""Below about this, the ear follows the phase of a sound and not its envelope (Rayleigh's duplex
theory). A narrower band has a blunter correlation."""
_FLOOR = 1e-16
"""Of the squared gain, over its peak: a zero on the circle has no logarithm. A higher floor fills
notches, and a lower one lengthens the cepstrum, which wraps. By trial."""
_CLEARLY_INVERTED = 3
"""Troughs over peaks of the correlations. Heads come near 2 by themselves, and one ear must not be
turned over without the other. Higher misses true inversions. By trial."""
_NEWTON_STEPS = 3
"""From within half a sample, each doubles the lag's digits and costs a pass over the spectrum. By
trial."""


def transform_size(length: int) -> int:
    """A cepstrum is endless, and wraps around. Short responses can afford more room."""
    size = 1 << (length - 1).bit_length()
    return max(min(32 * size, 1 << 17), 4 * size, 1024)


def split(
    h: jax.Array, weights: jax.Array | None, fs: jax.Array, length: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """By the real cepstrum. The arrival is the lag of its best match to `h` at low frequencies.

    log H_min is the transform of the causal half of the cepstrum of log |H|^2 (Oppenheim and
    Schafer, 1975).
    """
    h = without_padding(h if weights is None else jnp.where(weights > 0, h, 0), length)
    is_finite = jnp.isfinite(h).all()
    is_heard = is_finite & jnp.any(h != 0)
    usable = jnp.where(is_heard, h, np.arange(len(h)) == 0)
    size, scale = transform_size(len(h)), binary_scale(usable)
    spectrum = jnp.fft.rfft(usable / scale, size)
    power = squared_modulus(spectrum)
    floor = max(_FLOOR, float(jnp.finfo(h.dtype).eps) ** 2) * jax.lax.stop_gradient(jnp.max(power))
    cepstrum = jnp.fft.irfft(jnp.log(power + floor) + 0j)[: size // 2 + 1]
    least = jnp.exp(jnp.fft.rfft(cepstrum.at[np.array([0, -1])].multiply(0.5), size))

    angle = jnp.linspace(0, np.pi, len(spectrum), dtype=h.dtype)
    low = 1 / (1 + jnp.minimum(angle * fs / (2 * np.pi * _TIMING_HZ), 30) ** 12)
    cross = spectrum * least.conj() * jax.lax.rsqrt(power + floor)
    arrival, sign = _best_lag(cross * low, cross, angle, len(h), length)
    found = sign * scale * jnp.fft.irfft(least)[: len(h)]
    return jnp.where(is_heard, found, jnp.where(is_finite, 0, jnp.nan)), is_heard * arrival


def _best_lag(
    cross: jax.Array, whole: jax.Array, angle: jax.Array, size: int, length: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """Where the correlation of spectrum `cross` peaks, and -1 if it is clearly upside down."""
    both = jnp.fft.irfft(jax.lax.stop_gradient(jnp.stack([cross, whole])))
    both = without_padding(both[:, :size], length)
    troughs, peaks = (jnp.prod(jnp.max(x, axis=1, initial=0)) for x in (-both, both))
    correlation, is_inverted = both[0], troughs > _CLEARLY_INVERTED * peaks
    sign = jnp.where(is_inverted, -1, 1).astype(angle.dtype)
    lag = jnp.argmax(sign * correlation).astype(angle.dtype)
    cross = sign * cross.at[-1].multiply(0.5)
    for _ in range(_NEWTON_STEPS):
        turned = cross * jnp.exp(1j * angle * lag)
        slope, bend = -jnp.sum(angle * turned.imag), jnp.sum(angle**2 * turned.real)
        lag += jnp.where(bend > 0, jnp.clip(slope / jnp.where(bend > 0, bend, 1), -0.5, 0.5), 0)
    return jnp.maximum(lag, 0), sign
