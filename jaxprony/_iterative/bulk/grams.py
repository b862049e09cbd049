"""Inner products of sections' responses, at a cost that does not grow with their length.

Section i has the free response u_i[n] = a_i^n b_i. Arrays are vectors (state, section, lane),
blocks (state, state, section, lane), or pairs (state, state, section, section, lane).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.lanes import apply, dot, identity, outer, product, transposed


class Bank(NamedTuple):
    """Sections side by side: x' = a x + b u, and so x = (b / z + lag / z^2) u / denominator."""

    a: jax.Array
    b: jax.Array

    @property
    def denominator(self) -> tuple[jax.Array, jax.Array]:
        (p, q), (r, s) = self.a
        return -p - s, p * s - q * r

    @property
    def lag(self) -> jax.Array:
        return apply(self.a, self.b) + self.denominator[0] * self.b


def by_row(part: jax.Array) -> jax.Array:
    """A section's array as the first of a pair."""
    return part[..., None, :]


def by_column(part: jax.Array) -> jax.Array:
    return part[..., None, :, :]


def across(left: jax.Array, right: jax.Array) -> jax.Array:
    """Outer products of two vectors, for all pairs of sections."""
    return outer(by_row(left), by_column(right))


def mirrored(pairs: jax.Array) -> jax.Array:
    return transposed(pairs).swapaxes(2, 3)


def with_diagonal(pairs: jax.Array | float, blocks: jax.Array) -> jax.Array:
    return jnp.where(jnp.eye(blocks.shape[2], dtype=bool)[..., None], by_row(blocks), pairs)


def as_matrix(pairs: jax.Array, size: int) -> jax.Array:
    states = 2 * pairs.shape[2]
    return pairs.transpose(2, 0, 3, 1, 4).reshape(states, states, -1)[:size, :size]


def as_pairs(matrix: jax.Array) -> jax.Array:
    count = -(-len(matrix) // 2)
    matrix = jnp.pad(matrix, [(0, len(matrix) % 2)] * 2 + [(0, 0)])
    return matrix.reshape(count, 2, count, 2, -1).transpose(1, 3, 0, 2, 4)


def as_list(vector: jax.Array, size: int) -> jax.Array:
    return transposed(vector).reshape(-1, vector.shape[-1])[:size]


def as_vector(entries: jax.Array) -> jax.Array:
    entries = jnp.pad(entries, [(0, len(entries) % 2), (0, 0)])
    return transposed(entries.reshape(-1, 2, entries.shape[-1]))


@jax.jit
def solve_stein(bank: Bank, rhs: jax.Array) -> jax.Array:
    """The pairs X_ij of X_ij - a_i X_ij a_j' = rhs_ij, by Cayley and Hamilton's theorem for a_j.

    It loses digits where a pole of one section times one of the other is nearly 1.
    """
    own, other = by_row(bank.a), by_column(bank.a)
    shifted = transposed(other) + by_column(bank.denominator[0]) * identity(other)
    return product(_resolvents(bank), rhs + product(own, product(rhs, shifted)))


def free_moments(bank: Bank, weights: jax.Array, *, powers: int, shifts: int) -> jax.Array:
    """`moments` of the sum of weights_i . u_i over all time: of weights_i a_i^m D(a_i)^-k b_i."""
    inverse, right, left = _resolvents(bank), [by_row(bank.b)], [weights]
    for _ in range(powers):
        right.append(apply(inverse, right[-1]))
    for _ in range(shifts - 1):
        left.append(apply(transposed(bank.a), left[-1]))
    rights, lefts = (
        jnp.stack([x.reshape(-1, *x.shape[2:]) for x in xs], 1) for xs in (right[1:], left)
    )
    return dot(rights[:, :, None], lefts[:, None, :, None])


def _resolvents(bank: Bank) -> jax.Array:
    """The pairs D_j(a_i)^-1, for the denominators D(x) = 1 + a1 x + a2 x^2."""
    own, (a1, a2) = by_row(bank.a), map(by_column, bank.denominator)
    (p, q), (r, s) = identity(own) + a1 * own + a2 * product(own, own)
    return jnp.array([[s, -q], [-r, p]]) * (1 / (p * s - q * r))


def free_sums(bank: Bank, horizon: jax.Array, *, longest: int) -> tuple[jax.Array, jax.Array]:
    """The blocks of the sum of u u' over n < horizon, and u[horizon].

    They come from doubling the horizon. Nothing cancels, so this holds on the unit circle too.
    """

    def double(state: Any, is_odd: jax.Array) -> Any:
        power, total = state
        total += product(product(power, total), transposed(power))
        power = product(power, power)
        u = jnp.where(is_odd, apply(power, bank.b), 0)
        return jnp.where(is_odd, product(power, bank.a), power), total + outer(u, u)

    power, total = _by_doubling(double, bank, 1, horizon, longest)
    return total, apply(power, bank.b)


def driven_sums(
    bank: Bank, coupling: jax.Array, horizon: jax.Array, *, longest: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The same for v[n + 1] = a v[n] + coupling u[n] from rest: of v v', v u', and v[horizon]."""

    def double(state: Any, is_odd: jax.Array) -> Any:
        power, passage, uu, vu, vv = state
        with_u = product(passage, uu) + product(power, vu)
        with_v = product(passage, transposed(vu)) + product(power, vv)
        uu += product(product(power, uu), transposed(power))
        vu += product(with_u, transposed(power))
        vv += product(with_u, transposed(passage)) + product(with_v, transposed(power))
        passage = product(passage, power) + product(power, passage)
        power = product(power, power)
        u, v = (jnp.where(is_odd, apply(x, bank.b), 0) for x in (power, passage))
        passage = jnp.where(is_odd, product(passage, bank.a) + product(power, coupling), passage)
        power = jnp.where(is_odd, product(power, bank.a), power)
        return power, passage, uu + outer(u, u), vu + outer(v, u), vv + outer(v, v)

    _, passage, _, vu, vv = _by_doubling(double, bank, 4, horizon, longest)
    return vv, vu, apply(passage, bank.b)


def _by_doubling(double: Any, bank: Bank, others: int, horizon: jax.Array, longest: int) -> Any:
    """Go from 0 samples to `horizon`, bit by bit. The state is a^n and `others` blocks from 0."""
    bits, zeros = longest.bit_length(), jnp.zeros_like(bank.a)
    return jax.lax.fori_loop(
        0,
        bits,
        lambda k, state: double(state, (horizon >> (bits - 1 - k)) & 1 == 1),
        (zeros + identity(zeros), *[zeros] * others),
    )
