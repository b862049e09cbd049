"""All roots of real polynomials at once, by the iteration of Ehrlich and Aberth.

Every lane does the same arithmetic, unlike in a QR iteration. The price is that a cluster of roots
does not settle, so each result says whether it can be used.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import in_lanes, one_kernel
from jaxprony._kernels.lanes import entry
from jaxprony._kernels.split import Split

_MOST_TURNS = 60
_SETTLED = 1e-7
"""Convergence is cubic, so a step this short leaves only rounding error."""
_MOST_ASYMMETRY = 1e-9
_TILT = 0.02
"""A symmetric set of guesses would stay symmetric, and real roots could not turn into pairs."""


class Roots(NamedTuple):
    values: Split
    """Conjugates are exact, and real roots have no imaginary part."""
    are_settled: jax.Array


@in_lanes
@one_kernel
def polynomial_roots(coefficients: jax.Array) -> Roots:
    """The roots of z^n + coefficients[0] z^(n - 1) + ..., which should lie near the unit circle."""
    size, zeros = len(coefficients), jnp.zeros_like(coefficients)

    def log_derivative(z: Split) -> Split:
        def horner(k: jax.Array, state: tuple[Split, Split]) -> tuple[Split, Split]:
            value, slope = state
            return value.times(z).affine(1, entry(coefficients, k)), slope.times(z).plus(value)

        start = Split(zeros + 1, zeros), Split(zeros, zeros)
        value, slope = jax.lax.fori_loop(0, size, horner, start)
        return slope.times(value.inverse()).plus(_infinite_at_zero(value))

    angle = zeros + (jnp.arange(size, dtype=zeros.dtype)[:, None] + 0.3) * (2 * jnp.pi / size)
    radius = 0.3 ** (1 / size)
    return _search(log_derivative, Split(radius * jnp.cos(angle), radius * jnp.sin(angle)))


@in_lanes
@one_kernel
def fraction_zeros(numerators: jax.Array, denominators: jax.Array, poles: Split) -> Roots:
    """The zeros of 1 + sum (n0 z + n1) / (z^2 + d0 z + d1), searched from its `poles`.

    The coefficients are (section, 2). With an odd number of poles, the last section has
    n1 = d1 = 0.
    """
    count, zeros = len(numerators), jnp.zeros_like(poles.real)

    def log_derivative(z: Split) -> Split:
        square = z.times(z)

        def add(k: jax.Array, sums: tuple[Split, ...]) -> tuple[Split, ...]:
            (n0, n1), (d0, d1) = entry(numerators, k), entry(denominators, k)
            inverse = square.plus(z.affine(d0, d1)).inverse()
            term, rate = z.affine(n0, n1).times(inverse), z.affine(2, d0).times(inverse)
            change = inverse.affine(n0, 0).minus(term.times(rate))
            return sums[0].plus(term), sums[1].plus(change), sums[2].plus(rate)

        start = Split(zeros + 1, zeros), Split(zeros, zeros), Split(zeros, zeros)
        value, slope, below = jax.lax.fori_loop(0, count, add, start)
        if len(zeros) % 2:
            below = below.minus(z.inverse())
        return slope.times(value.inverse()).plus(below).plus(_infinite_at_zero(value))

    return _search(log_derivative, poles.times(Split(1.0, _TILT)))


def _search(log_derivative: Callable[[Split], Split], guess: Split) -> Roots:
    zeros = jnp.zeros_like(guess.real)

    def turn(state: tuple[Split, jax.Array, jax.Array]) -> tuple[Split, jax.Array, jax.Array]:
        z, is_moving, turns = state

        def repel(k: jax.Array, total: Split) -> Split:
            return total.minus(z.minus(_root(z, k)).inverse())

        step = jax.lax.fori_loop(0, len(zeros), repel, log_derivative(z)).inverse()
        # A root that has settled stays put, so no lane depends on how long the others take.
        z = Split(*(jnp.where(is_moving, x - dx, x) for x, dx in zip(z, step, strict=True)))
        return z, is_moving & (step.squared_modulus() > _SETTLED**2), turns + 1

    z, is_moving, _ = jax.lax.while_loop(
        lambda state: jnp.any(state[1]) & (state[2] < _MOST_TURNS),
        turn,
        (guess, zeros == 0, jnp.int32(0)),
    )

    def nearer(k: jax.Array, best: tuple[Split, jax.Array]) -> tuple[Split, jax.Array]:
        root = _root(z, k)
        mirror = Split(root.real, -root.imag)
        distance = z.minus(mirror).squared_modulus()
        return jax.tree.map(
            lambda new, old: jnp.where(distance < best[1], new, old), (mirror, distance), best
        )

    mirror, distance = jax.lax.fori_loop(0, len(zeros), nearer, (z, zeros + jnp.inf))
    is_settled = ~is_moving & (distance < _MOST_ASYMMETRY**2)
    return Roots(z.plus(mirror).affine(0.5, 0), jnp.all(is_settled, axis=0))


def _root(z: Split, index: jax.Array) -> Split:
    return Split(entry(z.real, index), entry(z.imag, index))


def _infinite_at_zero(value: Split) -> Split:
    """What `inverse` leaves out of a logarithmic derivative that is exactly on a root."""
    return Split(jnp.where(value.squared_modulus() == 0, 1e100, 0), 0)
