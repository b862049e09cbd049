"""Starting poles. Prony's method and the pencils give a matrix with the eigenvalues z - 1."""

import enum

import jax
import jax.numpy as jnp

from jaxprony._jobs.modes.exponentials.subspace import Hankel, over, signal_subspace, weighted_mean
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.convolution import delays
from jaxprony._kernels.least_squares import least_squares
from jaxprony._kernels.products import matmul, squared_modulus

_SPLIT_RATIO = 3
"""How much quicker than any other the decay of `Start.SPLIT` begins. Less is hard to tell from its
neighbour, and more lasts too few samples. By trial."""
_TRUSTED_GAIN = 0.03
"""A sample whose weight's root is below this share of the largest counts as partly missing. More
fills in over good samples, and less lets bad ones into the pencil. By trial."""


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
    SPLIT = 5
    """The best fit so far, with its weakest mode given up for a quicker decay than any other."""
    FINE = 6
    """On an uneven clock, the pencil of the opening at the pace of the finest steps."""
    MIDDLE = 7
    """The same at a pace between that and the mean."""


def schedule(start: str, signals: Signals) -> list[Start]:
    """The starts to try, in order."""
    has_times = signals.times is not None
    pencils = [Start.WHOLE, *[Start.FINE, Start.MIDDLE] * has_times]
    pencils += [Start.UNBROKEN, Start.REFILLED] * (has_times or signals.gains is not None)
    every = [*pencils, Start.EARLY, Start.PRONY, Start.SPLIT]
    return {"prony": [Start.PRONY], "pencil": pencils, "auto": every}[start]


def split(poles: Poles, coefficients: jax.Array, signals: Signals) -> tuple[Poles, jax.Array]:
    """`Start.SPLIT`, and whether it applies: both modes must be real.

    In noise, a pencil takes two decays for one, and spends the spare pole on the noise.
    """
    rates, length = -poles.exponents.real, signals.duration
    energies = jnp.sum(squared_modulus(coefficients), axis=0) / (abs(rates) + 0.5 / length)
    is_moving, is_alone = poles.index < poles.moving, poles.mates == poles.index
    is_weakest = poles.index == jnp.argmin(jnp.where(is_moving, energies, jnp.inf))
    decays = is_alone & is_moving & ~is_weakest & (poles.shifts.real > -1) & (rates > 0)
    quicker = jnp.expm1(-_SPLIT_RATIO * jnp.max(jnp.where(decays, rates, 0)))
    applies = jnp.any(decays) & jnp.any(is_weakest & is_alone) & (quicker > -0.99)
    return poles.at(jnp.where(is_weakest & applies, quicker, poles.shifts)), applies


def prony(signals: Signals, order: int, has_offset: bool) -> jax.Array:
    """The companion matrix of the recursion that predicts the samples best.

    Prony's (1795) method, by least squares: y[n] = a_1 y[n - 1] + ... + a_order y[n - order].
    """

    def equations(channel: Signals) -> jax.Array:
        rows = delays(channel.samples, order + 1, order)
        gains = channel.weigh(jnp.ones(len(channel.samples), rows.real.dtype))[order:]
        if channel.gains is not None:
            gains = jnp.min(delays(channel.gains, order + 1, order), axis=0)
        return (rows - weighted_mean(rows, gains**2) if has_offset else rows).T * gains[:, None]

    rows = signals.each_channel(equations).reshape(-1, order + 1)
    recursion = least_squares(rows[:, 1:], rows[:, 0]).x
    identity = jnp.eye(order, dtype=rows.dtype)
    return jnp.concatenate([recursion[None], identity[:-1]]) - identity


def pencil(
    kind: jax.Array, signals: Signals, fitted: jax.Array, order: int, has_offset: bool
) -> jax.Array:
    """The shift by one sample, within the signal subspace of a Hankel matrix.

    The matrix pencil (Hua and Sarkar, 1990), as in ESPRIT (Roy and Kailath, 1989): for a basis U of
    that subspace, the poles are the eigenvalues of U[:-1]^+ U[1:].
    """
    samples, index = signals.samples, jnp.arange(signals.samples.shape[1], dtype=jnp.int32)
    first, last = signals.first[:, None], signals.last[:, None]
    span = jnp.max(last - first) + 1
    opening = _opening(signals.weigh(samples - fitted), jnp.min(first), signals.length)
    opening = jnp.minimum(jnp.maximum(jnp.minimum(opening, span // 2), 4 * order + 2), span)
    last = jnp.where(kind == Start.EARLY, jnp.minimum(last, first + opening - 1), last)
    room = jnp.where(index >= first, last + 1 - index, 0)
    known, missing = samples, None
    if signals.gains is not None:
        loudest = jnp.max(signals.gains, axis=1, keepdims=True)
        trust = jnp.minimum(over(signals.gains, _TRUSTED_GAIN * loudest), 1)
        level = weighted_mean(samples, signals.gains**2) * has_offset
        known, missing = trust * samples, jnp.where(room > 0, 1 - trust, 0)
        filling = jnp.where(kind == Start.REFILLED, fitted, level)
        samples = known + jnp.where(missing > 0, missing * filling, 0)
        next_gap = jax.lax.cummin(jnp.where(trust < 1, index, len(index)), axis=1, reverse=True)
        room = jnp.where(kind == Start.UNBROKEN, next_gap - index, room)
        missing = jnp.where((kind == Start.REFILLED) | (kind == Start.UNBROKEN), 0, missing)
    height = jnp.maximum(jnp.max(room) // 2, order + 1)

    hankel = Hankel(known, missing, height, room >= height)
    basis = signal_subspace(hankel, samples, order, has_offset)
    upper = jnp.where(index[: basis.shape[1] - 1] < height - 1, basis[:, :-1], 0)
    shift = matmul(upper.conj(), (basis[:, 1:] - upper).T)
    # The rows of `upper` are orthonormal but for one lost sample, so their Gram inverts by hand.
    lost = basis[:, height - 1]
    kept = jnp.maximum(1 - jnp.sum(squared_modulus(lost)), jnp.finfo(lost.dtype).eps)
    return shift + lost.conj()[:, None] * matmul(lost, shift) / kept


def _opening(residual: jax.Array, first: jax.Array, length: jax.Array | int) -> jax.Array:
    """A few times the length of the opening in which the residual stands out most."""
    energy = jnp.sum(squared_modulus(residual), axis=0)
    count = jnp.maximum(jnp.arange(len(energy), dtype=jnp.int32) + 1 - first, 0)
    excess = jnp.cumsum(energy) - count * (jnp.sum(energy) / length)
    return 6 * count[jnp.argmax(excess * jax.lax.rsqrt(count.astype(energy.dtype) + 4))]
