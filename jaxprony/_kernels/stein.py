"""Sums over infinite time of the responses of stable systems, from Stein's equation."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import apply, identity, outer, product, transposed
from jaxprony._kernels.products import matmul
from jaxprony._kernels.recursion import Cells

_MOST_DOUBLINGS = 26


def sum_by_doubling(state: jax.Array, rhs: jax.Array) -> jax.Array:
    """The sum over n >= 0 of state^n rhs (state^H)^n, for a stack of matrices `rhs`."""

    def double(carry: Any) -> Any:
        power, total, turns = carry
        return matmul(power, power), total + matmul(power, matmul(total, power.conj().T)), turns + 1

    def matters(carry: Any) -> jax.Array:
        return jnp.any(abs(carry[0]) > jnp.finfo(rhs.dtype).eps ** 0.5) & (
            carry[2] < _MOST_DOUBLINGS
        )

    return jax.lax.while_loop(matters, double, (state, rhs, jnp.int32(0)))[1]


@one_kernel
def filter_coordinates(bank: Cells, cascade: Cells, coordinates: jax.Array) -> jax.Array:
    """The states of each section of `bank` when a signal drives it, as coordinates.

    Coordinates (cell, state) are in the orthonormal basis of the states of an allpass `cascade`
    with the state matrix A. The result V (cell, state of the section, state of the cell, section)
    solves V = (a V + b coordinates') A^H, cell by cell.
    """
    a, b = bank.a, bank.b

    def through(entering: jax.Array, part: tuple[Cells, jax.Array]) -> tuple[jax.Array, jax.Array]:
        cell, own = jax.tree.map(lambda x: x[..., None], part)
        cell = jax.tree.map(jnp.conj, cell)
        found = _solve_block(a, cell.a, outer(b, apply(cell.a, own)) + outer(entering, cell.b))
        return apply(product(a, found) + outer(b, own), cell.c) + cell.d * entering, found

    by_cell = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), cascade)
    start = jnp.zeros(b.shape, jnp.result_type(b, coordinates))
    return jax.lax.scan(through, start, (by_cell, coordinates))[1]


def _solve_block(left: jax.Array, right: jax.Array, rhs: jax.Array) -> jax.Array:
    """The X of X - left X right' = rhs, for blocks of one or two states.

    By Cayley and Hamilton's theorem, with the characteristic polynomial of `right` written in its
    margins, which keeps the digits of poles near 1 and -1.
    """
    if len(left) == 1:
        return rhs / (1 - left * right)
    one = identity(left)
    plus, minus = _determinant(one - right), _determinant(one + right)
    below, above = one - left, one + left
    polynomial = (plus * product(above, above) + minus * product(below, below)) / 4
    polynomial += (1 - _determinant(right)) * product(below, above) / 2
    mixed = rhs - product(left, product(rhs, transposed(_adjugate(right))))
    return product(_adjugate(polynomial) * (1 / _determinant(polynomial)), mixed)


def _determinant(block: jax.Array) -> jax.Array:
    return block[0, 0] * block[1, 1] - block[0, 1] * block[1, 0]


def _adjugate(block: jax.Array) -> jax.Array:
    (p, q), (r, s) = block
    return jnp.array([[s, -q], [-r, p]])
