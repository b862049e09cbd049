"""Inner products of sections' responses, at a cost that does not grow with their length.

Section i has the free response u_i[n] = a_i^n b_i. Arrays are vectors (state, section, lane),
blocks (state, state, section, lane), or pairs (state, state, section, section, lane).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import apply, identity, outer, product, transposed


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
    a1, a2 = map(by_column, bank.denominator)
    (p, q), (r, s) = identity(own) + a1 * own + a2 * product(own, own)
    inverse = jnp.array([[s, -q], [-r, p]]) * (1 / (p * s - q * r))
    shifted = transposed(other) + a1 * identity(other)
    return product(inverse, rhs + product(own, product(rhs, shifted)))


@one_kernel
def sum_by_doubling(
    a: jax.Array, start: jax.Array, horizon: jax.Array, *, longest: int
) -> tuple[jax.Array, jax.Array]:
    """For x[n] = a^n start, the sum of x[n] x[n]' over n < horizon, and x[horizon].

    Nothing cancels, so this holds for poles on the unit circle too.
    """
    bits = longest.bit_length()

    def double(k: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        total, power = state
        total += product(product(power, total), transposed(power))
        power = product(power, power)
        is_odd = (horizon >> (bits - 1 - k)) % 2 == 1
        latest = jnp.where(is_odd, apply(power, start), 0)
        return total + outer(latest, latest), jnp.where(is_odd, product(power, a), power)

    zeros = jnp.zeros_like(a)
    total, power = jax.lax.fori_loop(0, bits, double, (zeros, zeros + identity(a)))
    return total, apply(power, start)
