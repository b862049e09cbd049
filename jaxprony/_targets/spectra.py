"""One response's magnitudes at any frequencies, smoothed over fractions of an octave."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch.operands import without_padding
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._kernels.scaling import binary_scale

_OVERSAMPLING = 4
"""The power counts as constant within a bin. More bins follow it better, in a longer transform. By
trial."""
_LEAST_BINS = 1 << 15
"""Short records need narrow bins too. At 48 kHz these are 1.5 Hz wide, and a third of an octave at
20 Hz spans three of them."""


def transform_size(length: int) -> int:
    return max(_OVERSAMPLING << (length - 1).bit_length(), _LEAST_BINS)


def of_record(
    h: jax.Array,
    weights: jax.Array | None,
    length: jax.Array | None,
    f: jax.Array,
    fs: jax.Array,
    octaves: jax.Array | None,
) -> jax.Array:
    """|H(f)|, or its rms over windows of that many octaves."""
    h = without_padding(h if weights is None else jnp.where(weights > 0, h, 0), length)
    scale = binary_scale(h)
    if octaves is None:
        return scale * abs(_transform(h / scale, 2 * np.pi * f / fs))
    size = transform_size(len(h))
    power = squared_modulus(jnp.fft.rfft(h / scale, size))
    low, high = (jnp.minimum(x * size / fs, size // 2) + 0.5 for x in _window(f, octaves))
    return scale * jnp.sqrt(_integrals(power, low, high) / (high - low))


def of_curve(magnitude: jax.Array, f: jax.Array, octaves: jax.Array) -> jax.Array:
    """The same from magnitudes at any `f`. Each stands for half the way to its neighbours.

    Missing samples, which are NaN, are left out and stay so.
    """
    order, scale = jnp.argsort(f), binary_scale(jnp.nan_to_num(magnitude))
    rising, is_known = f[order], ~jnp.isnan(magnitude)
    edges = jnp.concatenate([rising[:1], (rising[1:] + rising[:-1]) / 2, rising[-1:]])
    widths, cells = jnp.diff(edges) * is_known[order], jnp.arange(len(edges), dtype=f.dtype)
    low, high = (jnp.interp(x, edges, cells) for x in _window(f, octaves))
    power = jnp.where(is_known, magnitude / scale, 0)[order] ** 2
    total, width = (_integrals(x, low, high) for x in (power * widths, widths))
    return jnp.where(is_known & (width > 0), scale * jnp.sqrt(total / width), magnitude)


def _window(f: jax.Array, octaves: jax.Array) -> tuple[jax.Array, jax.Array]:
    return f * 2 ** (-octaves / 2), f * 2 ** (octaves / 2)


def _transform(h: jax.Array, angle: jax.Array) -> jax.Array:
    """The sum of h[n] exp(-j n angle), block by block, so that no matrix is as long as `h`."""
    span = 1 << (len(h).bit_length() + 1) // 2
    blocks = jnp.pad(h, (0, -len(h) % span)).reshape(-1, span)
    within = np.arange(span, dtype=h.dtype)[:, None] * angle
    starts = np.arange(0, blocks.size, span, dtype=h.dtype)[:, None] * angle
    own = jax.lax.complex(matmul(blocks, jnp.cos(within)), -matmul(blocks, jnp.sin(within)))
    return jnp.sum(own * jnp.exp(-1j * starts), axis=0)


def _integrals(cells: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    """From `low` to `high`, where cell k reaches from k to k + 1.

    Differences of a running sum would lose quiet bands, so whole cells come from a tree of sums.
    """
    first, last = (jnp.minimum(jnp.floor(x), len(cells) - 1).astype(jnp.int32) for x in (low, high))
    ends = (first + 1 - low) * cells[first] + (high - last) * cells[last]
    total = jnp.where(first == last, (high - low) * cells[first], ends)
    start, stop = first + 1, last
    while len(cells) > 1:
        takes_start = (start < stop) & (start % 2 == 1)
        takes_stop = (start < stop) & (stop % 2 == 1)
        total += jnp.where(takes_start, cells[start], 0) + jnp.where(takes_stop, cells[stop - 1], 0)
        start, stop = (start + 1) // 2, stop // 2
        cells = jnp.sum(jnp.pad(cells, (0, len(cells) % 2)).reshape(-1, 2), axis=1)
    return total
