"""Responses of stable sections over infinite time, as coordinates in an orthonormal basis.

The basis is the states of an allpass cascade with the state matrix A and input vector B. Section
(a, b) that starts from the state s, and is driven by a signal with the coordinates t, has states
with the coordinates V of Stein's equation V = (a V + b t') A^H + s B^H. It is solved cell by cell.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import apply, dot, identity, outer, product, transposed
from jaxprony._kernels.recursion import Cells


@one_kernel
def driven_coordinates(bank: Cells, cascade: Cells, coordinates: jax.Array) -> jax.Array:
    """V (cell, state of the section, state of the cell, section) for sections side by side.

    All start from rest and are driven by one signal, whose `coordinates` are (cell, state).
    """

    def turn(entering: jax.Array, part: tuple[Cells, jax.Array]) -> tuple[jax.Array, jax.Array]:
        cell, drive = jax.tree.map(lambda x: x[..., None], part)
        return _through_cell(bank, cell, drive, entering)

    by_cell = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), cascade)
    return jax.lax.scan(turn, jnp.zeros_like(bank.b), (by_cell, coordinates))[1]


def free_coordinates(cascade: Cells, states: jax.Array) -> jax.Array:
    """For each state of `cascade`, a row of its coordinates as it rings out from `states`."""
    count, width = len(cascade.d), len(cascade.b)
    # Section i runs i cells late, so that one turn serves all sections side by side.
    met = np.arange(2 * count - 1)[:, None] - np.arange(count)
    met = np.where((met >= 0) & (met < count), met, count)
    idle = jax.tree.map(lambda x: jnp.zeros_like(x[..., :1]), cascade)
    idle = idle._replace(d=idle.d + 1)
    late = jax.tree.map(
        lambda *x: jnp.moveaxis(jnp.concatenate(x, -1)[..., met], -2, 0), cascade, idle
    )
    start = jnp.pad(states, (0, count * width - len(states))).reshape(count, width).T
    found, section = _wavefront(cascade, late, start), np.arange(count)[:, None]
    on_time = found[section + np.arange(count), :, :, section]
    return on_time.swapaxes(1, 2).reshape(count * width, -1)[: len(states), : len(states)]


@one_kernel
def _wavefront(cascade: Cells, late: Cells, start: jax.Array) -> jax.Array:
    def turn(carry: Any, cells: Cells) -> tuple[Any, jax.Array]:
        entering, outputs = carry
        inputs = jnp.pad(outputs[:, :-1], ((0, 0), (1, 0)))
        leaving, found = _through_cell(cascade, cells, inputs, entering)
        return (leaving, dot(cascade.c, found) + cascade.d * inputs), found

    return jax.lax.scan(turn, (start, jnp.zeros_like(start)), late)[1]


def _through_cell(
    bank: Cells, cell: Cells, drive: jax.Array, entering: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """What each section passes on to the next cell, and its block of V for this one."""
    a, b, cell = bank.a, bank.b, jax.tree.map(jnp.conj, cell)
    found = _solve_block(a, cell.a, outer(b, apply(cell.a, drive)) + outer(entering, cell.b))
    return apply(product(a, found) + outer(b, drive), cell.c) + cell.d * entering, found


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
