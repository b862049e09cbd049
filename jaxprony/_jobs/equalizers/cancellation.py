"""The price of bands that cancel each other.

A band is its log A, its place in log v, and its log Q. For two of opposite gains g and g', with the
half widths w and w' = 1 / Q and the distance d, the waste is (g g' overlap / scale^2)^2, where
overlap, the squared correlation of two Lorentz curves, is 4 w w' s^2 / (s^2 + d^2)^2, s = w + w'.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.storing import stored

_SCALE = 8.0 * float(np.log(10)) / 40
"""Two bands of one shape, at 8 dB and -8 dB, waste as much as the whole error is worth. More lets
bands cancel, and less costs error on steep curves. By trial."""


def waste(bands: jax.Array, others: jax.Array) -> jax.Array:
    """Between each of `bands` and each of `others`."""
    gains, *_, strength = _pairs(bands, others)
    return strength * gains**2


def expansion(bands: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The waste of all pairs, with its gradient and Hessian in the flattened bands."""
    gains, gap, width, both, spread, strength = stored(_pairs(bands, bands))
    gain, count = bands[:, :1], len(bands)
    # Derivatives of the strength's logarithm: by the first band's place x, and by the widths' sum.
    by_x, by_sum = stored((-8 * gap / spread, 4 / both - 8 * both / spread))
    xx, x_sum, sum_sum = stored(
        (
            (16 * gap**2 / spread - 8) / spread,
            16 * gap * both / spread**2,
            (16 * both**2 / spread - 8) / spread - 4 / both**2,
        )
    )
    by_q, value, by_gain = -2 - width * by_sum, strength * gains**2, 2 * strength * gains * gain.T
    xq = value * (by_x * by_q - width * x_sum)
    first_and_own = [
        *(value, by_gain, value * by_x, value * by_q),
        *(2 * strength * gain.T**2, by_gain * by_x, by_gain * by_q),
        *(by_gain * by_x, value * (by_x**2 + xx), xq),
        *(by_gain * by_q, xq, value * (by_q**2 + width * by_sum + width**2 * sum_sum)),
    ]
    sums = jnp.sum(stored(jnp.stack(first_and_own)), axis=2)
    gx, gq, xq = by_gain * by_x.T, by_gain * by_q.T, value * (by_x * by_q.T - width.T * x_sum)
    crossed = [
        [4 * strength * gains, gx, gq],
        [gx.T, value * (by_x * by_x.T - xx), xq],
        [gq.T, xq.T, value * (by_q * by_q.T + width * width.T * sum_sum)],
    ]
    own = sums[4:].reshape(3, 3, count, 1) * np.eye(count, dtype=bands.dtype)
    hessian = (stored(jnp.array(crossed)) + own).transpose(2, 0, 3, 1).reshape(3 * count, -1)
    return jnp.sum(sums[0]) / 2, sums[1:4].T.reshape(-1), hessian


def _pairs(bands: jax.Array, others: jax.Array) -> tuple[jax.Array, ...]:
    width, other_width = stored((jnp.exp(-bands[:, 2:]), jnp.exp(-others[:, 2])))
    gains, gap = bands[:, :1] * others[:, 0], bands[:, 1:2] - others[:, 1]
    both = width + other_width
    spread = both**2 + gap**2
    overlap = 4 * width * other_width * (both / spread) ** 2
    return gains, gap, width, both, spread, jnp.where(gains < 0, (overlap / _SCALE**2) ** 2, 0)
