"""Starting poles from linear algebra alone. Each start is a matrix with eigenvalues z - 1."""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from scipy.fft import next_fast_len

from jaxprony._exponentials.poles import small_product
from jaxprony._exponentials.signals import Signals
from jaxprony._kernels.convolution import delays
from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.least_squares import least_squares
from jaxprony._kernels.products import matmul, squared_modulus

_SUBSPACE_ITERATIONS = 6
_FILLING_ITERATIONS = 40
_TRUSTED_GAIN = 0.03
"""A sample whose weight's root is below this share of the largest counts as partly missing."""


class Start(enum.IntEnum):
    PRONY = 0
    WHOLE = 1
    """The pencil of the whole record."""
    UNBROKEN = 2
    """The pencil of the stretches between gaps."""
    EARLY = 3
    """The pencil of the opening, where a short mode is not drowned by the noise after it."""
    REFILLED = 4
    """The pencil of the whole record, with its gaps filled by the best fit so far."""


def schedule(start: str, is_weighted: bool) -> list[Start]:
    """The starts to try, in order."""
    pencils = [Start.WHOLE, Start.UNBROKEN, Start.REFILLED] if is_weighted else [Start.WHOLE]
    every = [*pencils, Start.EARLY, Start.PRONY]
    return {"prony": [Start.PRONY], "pencil": pencils, "auto": every}[start]


def prony(signals: Signals, order: int, has_offset: bool) -> jax.Array:
    """The companion matrix of the recursion that predicts the samples best."""

    def equations(channel: Signals) -> jax.Array:
        rows = delays(channel.samples, order + 1, order)
        gains = jnp.ones(rows.shape[1], rows.real.dtype)
        if channel.gains is not None:
            gains = jnp.min(delays(channel.gains, order + 1, order), axis=0)
        return (_centred(rows, gains**2) if has_offset else rows).T * gains[:, None]

    rows = signals.each_channel(equations).reshape(-1, order + 1)
    recursion = least_squares(rows[:, 1:], rows[:, 0]).x
    identity = jnp.eye(order, dtype=rows.dtype)
    return jnp.concatenate([recursion[None], identity[:-1]]) - identity


def pencil(
    kind: jax.Array, signals: Signals, fitted: jax.Array, order: int, has_offset: bool
) -> jax.Array:
    """The shift by one sample, within the signal subspace of a Hankel matrix."""
    samples, index = signals.samples, jnp.arange(signals.samples.shape[1], dtype=jnp.int32)
    first, last = signals.first[:, None], signals.last[:, None]
    span = jnp.max(last - first) + 1
    opening = _opening(signals.weigh(samples - fitted), jnp.min(first))
    opening = jnp.minimum(jnp.maximum(jnp.minimum(opening, span // 2), 4 * order + 2), span)
    last = jnp.where(kind == Start.EARLY, jnp.minimum(last, first + opening - 1), last)
    room = jnp.where(index >= first, last + 1 - index, 0)
    trust = None
    if signals.gains is not None:
        loudest = jnp.max(signals.gains, axis=1, keepdims=True)
        trust = jnp.minimum(_over(signals.gains, _TRUSTED_GAIN * loudest), 1)
        filling = jnp.where(kind == Start.REFILLED, fitted, _level(signals) * has_offset)
        samples = jnp.where(room > 0, filling + trust * (samples - filling), 0)
        next_gap = jax.lax.cummin(jnp.where(trust < 1, index, len(index)), axis=1, reverse=True)
        room = jnp.where(kind == Start.UNBROKEN, next_gap - index, room)
        is_open = (room > 0) & (kind != Start.REFILLED) & (kind != Start.UNBROKEN)
        trust = jnp.where(is_open, trust, 1)
    height = jnp.maximum(jnp.max(room) // 2, order + 1)

    basis = _signal_subspace(samples, trust, height, room >= height, order, has_offset)
    upper = jnp.where(index[: basis.shape[1] - 1] < height - 1, basis[:, :-1], 0)
    shift = matmul(upper.conj(), (basis[:, 1:] - upper).T)
    # The rows of `upper` are orthonormal but for one lost sample, so their Gram inverts by hand.
    lost = basis[:, height - 1]
    kept = jnp.maximum(1 - jnp.sum(squared_modulus(lost)), jnp.finfo(lost.dtype).eps)
    return shift + lost.conj()[:, None] * matmul(lost, shift) / kept


def _level(signals: Signals) -> jax.Array:
    """Each channel's weighted mean."""
    weights = signals.weigh(signals.weigh(jnp.ones_like(signals.samples.real)))
    return _mean(signals.samples, weights)


def _opening(residual: jax.Array, first: jax.Array) -> jax.Array:
    """A few times the length of the opening in which the residual stands out most."""
    energy = jnp.sum(squared_modulus(residual), axis=0)
    count = jnp.maximum(jnp.arange(len(energy), dtype=jnp.int32) + 1 - first, 0)
    excess = jnp.cumsum(energy) - count * jnp.mean(energy)
    return 6 * count[jnp.argmax(excess * jax.lax.rsqrt(count.astype(energy.dtype) + 4))]


def _signal_subspace(
    samples: jax.Array,
    trust: jax.Array | None,
    height: jax.Array,
    columns: jax.Array,
    order: int,
    has_offset: bool,
) -> jax.Array:
    """Rows that span the leading left singular vectors of H[i, j] = samples[i + j].

    H has `height` rows and, from each channel, the marked `columns`. It is never formed: its
    products are correlations, so the cost grows as N log N. Samples with a `trust` below 1 are
    filled in along the way from H's best approximation. Its rank rises slowly, or the echoes of
    strong modes in the pattern of the gaps would take the places of weak ones.
    """
    length, is_real = samples.shape[1], not jnp.iscomplexobj(samples)
    size, tallest = next_fast_len(length, real=True), max(length // 2, order + 1)
    forward, backward = (jnp.fft.rfft, jnp.fft.irfft) if is_real else (jnp.fft.fft, jnp.fft.ifft)
    rows = jnp.arange(tallest) < height
    seeds = np.random.default_rng(0).uniform(0.1, 3, (order, 1)).astype(samples.real.dtype)
    time = jnp.arange(1, tallest + 1, dtype=seeds.dtype)
    chirps = jnp.where(rows, jnp.cos(seeds * time * (time % 1021)), 0).astype(samples.dtype)

    has_gaps = False if trust is None else jnp.any(trust < 1)
    index = jnp.arange(length)
    begun = jnp.cumsum(columns, axis=1)
    copies = begun - jnp.where(index >= height, jnp.roll(begun, height, axis=1), 0)

    def improve(turn: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        basis, filled = state
        spectra, of_basis = forward(filled, size), forward(basis, size)[:, None]
        right = backward(spectra * of_basis.conj(), size)[..., :length]
        right = _centred(right, columns) if has_offset else right
        of_right = forward(jnp.where(columns, right, 0), size)
        left = backward(jnp.sum(spectra * of_right.conj(), axis=1), size)[:, :tallest]
        if trust is not None:
            in_rank = jnp.arange(order) * (_FILLING_ITERATIONS - 10) < turn * order
            product = jnp.sum(jnp.where(in_rank[:, None, None], of_basis * of_right, 0), axis=0)
            if has_offset:
                # Centring took out the mean column, which the modes share with the offset.
                share = forward(
                    _over(columns.astype(filled.dtype), begun[:, -1:].astype(seeds.dtype)), size
                )
                mean = jnp.where(rows, backward(spectra * share.conj(), size)[:, :tallest], 0)
                product += forward(mean, size) * share * begun[:, -1:].astype(seeds.dtype)
            guess = _over(backward(product, size)[:, :length], copies.astype(seeds.dtype))
            filled = trust * samples + (1 - trust) * guess
        # A trace of the chirps keeps the rows independent where H has fewer than `order` modes.
        left = jnp.where(rows, left, 0) + jnp.finfo(seeds.dtype).eps ** 2 * chirps
        return _orthonormal(left), filled

    turns = jnp.where(has_gaps, _FILLING_ITERATIONS, _SUBSPACE_ITERATIONS)
    return jax.lax.fori_loop(0, turns, improve, (chirps, samples))[0]


@one_kernel
def _orthonormal(rows: jax.Array) -> jax.Array:
    """Gram-Schmidt, twice over for each row."""
    index = jnp.arange(len(rows))

    def clear(turn: jax.Array, rows: jax.Array) -> jax.Array:
        k = turn // 2
        overlap = jnp.where(index < k, small_product(rows[k].conj(), rows.T).conj(), 0)
        row = rows[k] - small_product(overlap, rows)
        row = _over(row, jnp.sqrt(jnp.sum(squared_modulus(row))))
        return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0)

    return jax.lax.fori_loop(0, 2 * len(rows), clear, rows)


def _centred(rows: jax.Array, weights: jax.Array) -> jax.Array:
    return rows - _mean(rows, weights)


def _mean(rows: jax.Array, weights: jax.Array) -> jax.Array:
    total = jnp.sum(weights, axis=-1, keepdims=True, dtype=rows.real.dtype)
    return _over(jnp.sum(rows * weights, axis=-1, keepdims=True), total)


def _over(above: jax.Array, below: jax.Array) -> jax.Array:
    return above * jnp.where(below > 0, 1 / below, 0)
