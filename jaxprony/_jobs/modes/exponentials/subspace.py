"""The signal subspace of a Hankel matrix, by subspace iteration.

The matrix is never formed: its products are correlations, so the cost grows as N log N.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int
from scipy.fft import next_fast_len

from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.products import small_product, squared_modulus

_ITERATIONS = 6
"""Each costs a few FFTs for each mode. Fewer give a rougher start where modes are near the noise.
By trial."""
_FILLING_ITERATIONS = 40
"""In their place where gaps are filled, which settles slowly. Fewer leave it unsettled. By
trial."""
_TURNS_TO_FULL_RANK = 30
"""Of those. Fewer let echoes of strong modes in, and more leave the weakest mode no turns to
settle. By trial."""


class Hankel(NamedTuple):
    """H[i, j] = samples[i + j] for i < height, with the marked columns of every channel."""

    known: Inexact[Array, "channels samples"]
    """The samples, times how far each is trusted."""
    missing: Float[Array, "#channels samples"] | None
    """One minus that trust."""
    height: Int[Array, ""]
    columns: Bool[Array, "#channels samples"]


def signal_subspace(hankel: Hankel, samples: jax.Array, order: int, has_offset: bool) -> jax.Array:
    """Orthonormal rows that span the `order` leading left singular vectors.

    What is missing starts as in `samples`, and is then filled in from H's best approximation.
    The rank of that rises slowly, or the echoes of strong modes in the pattern of the gaps would
    take the places of weak ones. An offset is removed by taking out the mean column.
    To average a matrix of low rank along its antidiagonals in turns is Cadzow's (1988) method.
    """
    known, missing, height, columns = hankel
    length, real, is_real = samples.shape[1], samples.real.dtype, not jnp.iscomplexobj(samples)
    size, tallest = next_fast_len(length, real=True), max(length // 2, order + 1)
    forward, backward = (jnp.fft.rfft, jnp.fft.irfft) if is_real else (jnp.fft.fft, jnp.fft.ifft)
    rows, time = jnp.arange(tallest) < height, jnp.arange(1, tallest + 1, dtype=real)
    rates = np.random.default_rng(0).uniform(0.1, 3, (order, 1)).astype(real)
    chirps = jnp.where(rows, jnp.cos(rates * time * (time % 1021)), 0).astype(samples.dtype)

    def as_column(spectrum: jax.Array) -> jax.Array:
        return jnp.where(rows, backward(spectrum, size)[:, :tallest], 0)

    def approximation(turn: jax.Array, spectra: jax.Array, terms: jax.Array) -> jax.Array:
        """The mean along each antidiagonal, from the spectra of the terms of rank one."""
        in_rank = jnp.arange(order) * _TURNS_TO_FULL_RANK < turn * order
        total = jnp.sum(jnp.where(in_rank[:, None, None], terms, 0), axis=0)
        begun = jnp.cumsum(columns, axis=1, dtype=jnp.int32)
        if has_offset:
            marks = forward(columns.astype(samples.dtype), size)
            mean = over(as_column(spectra * marks.conj()), begun[:, -1:].astype(real))
            total += forward(mean, size) * marks
        ended = jnp.where(jnp.arange(length) >= height, jnp.roll(begun, height, axis=1), 0)
        return over(backward(total, size)[:, :length], (begun - ended).astype(real))

    def improve(turn: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        basis, filled = state
        spectra, of_basis = forward(filled, size), forward(basis, size)[:, None]
        right = backward(spectra * of_basis.conj(), size)[..., :length]
        right = right - weighted_mean(right, columns) if has_offset else right
        of_right = forward(jnp.where(columns, right, 0), size)
        left = as_column(jnp.sum(spectra * of_right.conj(), axis=1))
        if missing is not None:
            guess = approximation(turn, spectra, of_basis * of_right)
            filled = jnp.where(missing > 0, known + missing * guess, filled)
        # A trace of the chirps keeps the rows independent where H has fewer than `order` modes.
        return _orthonormal(left + jnp.finfo(real).eps ** 2 * chirps), filled

    has_gaps = missing is not None and jnp.any(missing > 0)
    turns = jnp.where(has_gaps, _FILLING_ITERATIONS, _ITERATIONS)
    return jax.lax.fori_loop(0, turns, improve, (chirps, samples))[0]


@one_kernel
def _orthonormal(rows: jax.Array) -> jax.Array:
    """Gram-Schmidt, twice over for each row."""
    index = jnp.arange(len(rows))

    def clear(turn: jax.Array, rows: jax.Array) -> jax.Array:
        k = turn // 2
        overlap = jnp.where(index < k, small_product(rows[k].conj(), rows.T).conj(), 0)
        row = rows[k] - small_product(overlap, rows)
        row = over(row, jnp.sqrt(jnp.sum(squared_modulus(row))))
        return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0)

    return jax.lax.fori_loop(0, 2 * len(rows), clear, rows)


def weighted_mean(rows: jax.Array, weights: jax.Array) -> jax.Array:
    total = jnp.sum(weights, axis=-1, keepdims=True, dtype=rows.real.dtype)
    return over(jnp.sum(rows * weights, axis=-1, keepdims=True), total)


def over(above: jax.Array, below: jax.Array) -> jax.Array:
    """The quotient, or 0 where `below` is."""
    return above * jnp.where(below > 0, 1 / below, 0)
