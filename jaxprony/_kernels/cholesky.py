"""Small positive definite solves as array operations.

LAPACK is avoided on purpose: two batched calls in flight can deadlock on a small CPU.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxprony._jax.batching import in_lanes
from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.platforms import on_accelerator, unrolling
from jaxprony._jax.storing import barrier, stored
from jaxprony._kernels.lanes import diagonal, entry, identity, outer, span, transposed
from jaxprony._kernels.products import matmul

_ROWS_A_TURN = 4
"""More store a row less often, and waste more work on rows that are still 0. By trial."""
_LEAST_STRETCH = 16
"""Rows that share a loop, which skips the columns before them. Shorter stretches skip more zeros,
but each is compiled. By trial."""
_MOST_STRETCHES = 4
"""Each is a loop to compile, and saves less than the one before. By trial."""
_WIDEST_PANEL = 4
"""Pivots in a turn on an accelerator. More save launches, but the unrolled code grows with the
cube. It is not measured on a GPU."""


class Factor(NamedTuple):
    """A real symmetric `matrix` and the inverse W of its Cholesky factor: W matrix W' = I."""

    matrix: Float[Array, "n n"]
    whitener: Float[Array, "n n"]
    is_positive: Bool[Array, ""]
    """False if a pivot was not positive. Such directions are left out of every solve."""

    def solve(self, rhs: jax.Array) -> jax.Array:
        """The solution x of `matrix @ x = rhs`, differentiable in both."""
        return _solve(self.matrix, self.whitener, rhs)


def factorise(matrix: Float[Array, "n n"], ridge: jax.Array | float = 0.0) -> Factor:
    """Factor `matrix` after raising its diagonal by the fraction `ridge`."""
    size = len(matrix)
    matrix = matrix * (1 + ridge * jnp.eye(size, dtype=matrix.dtype))
    if size == 0:
        return Factor(matrix, matrix, jnp.array(True))
    whitener = _invert_one(jax.lax.stop_gradient(matrix))
    return Factor(matrix, whitener, jnp.all(jnp.diagonal(whitener) > 0))


def rounding_ridge(matrix: jax.Array) -> float:
    """A ridge just above the rounding error of a Gram matrix, which keeps it positive."""
    return (8 + len(matrix)) * float(jnp.finfo(matrix.dtype).eps)


@one_kernel
def invert_cholesky(matrix: Float[Array, "n n lanes"]) -> Float[Array, "n n lanes"]:
    """The whitener of each lane of `matrix`."""
    return eliminate(matrix, jnp.broadcast_to(identity(matrix), matrix.shape))[:, len(matrix) :]


def eliminate(
    matrix: Float[Array, "n n lanes"], rhs: Float[Array, "n k lanes"]
) -> Float[Array, "n n+k lanes"]:
    """[L' | L^-1 rhs] in each lane, for matrix = L L'. A pivot that is not positive gives 0s.

    On a CPU only the upper triangle counts, in the matrix and in the result.
    """
    size, both = len(matrix), jnp.concatenate([matrix, rhs], axis=1)
    if on_accelerator():
        return _eliminate_in_panels(both)

    # Bounds and stretches are compiled, which only many matrices repay.
    are_many = both.shape[2] > 1
    begin, end = span(diagonal(matrix) != 0) if are_many else (np.int32(0), np.int32(size))
    top = jnp.asarray(begin - begin % _ROWS_A_TURN)

    def find_row(first: int, k: jax.Array, rows: jax.Array) -> jax.Array:
        """Its entries before the column `first` are 0, and are left out of the arithmetic."""

        def part(of: jax.Array, row: Any, column: Any, width: int) -> jax.Array:
            corner, shape = (row, column + 0 * row, 0 * row), (1, width, of.shape[2])
            return jax.lax.dynamic_slice(of, corner, shape, allow_negative_indices=False)

        def subtract(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            above, row = state
            for index in range(_ROWS_A_TURN):
                row -= part(rows, above + index, first, width) * part(rows, above + index, k, 1)
            return above + _ROWS_A_TURN, row

        width = both.shape[1] - first
        given = part(both, k, first, width)
        row = jax.lax.while_loop(lambda state: state[0] < k, subtract, (top, given))[1]
        pivot, least = entry(row[0], k - first), jnp.finfo(row.dtype).eps * part(both, k, k, 1)
        row *= stored(jnp.where(pivot > abs(least), 1 / jnp.sqrt(pivot), 0))
        corner = k, first + 0 * k, 0 * k
        return jax.lax.dynamic_update_slice(rows, row, corner, allow_negative_indices=False)

    rows = jnp.zeros((size + -size % _ROWS_A_TURN, *both.shape[1:]), both.dtype)
    stretches = min(max(size // _LEAST_STRETCH, 1), _MOST_STRETCHES)
    stretches = stretches if are_many and rhs.shape[1] == 1 else 1
    for first, last in itertools.pairwise(size * k // stretches for k in range(stretches + 1)):
        within = jnp.maximum(begin, first), jnp.minimum(end, last)
        rows = jax.lax.fori_loop(*within, functools.partial(find_row, first), rows)
    return rows[:size]


def _eliminate_in_panels(both: jax.Array) -> jax.Array:
    """A few pivots at a time clear all rows below them: twice the arithmetic, in few launches."""
    size, width = both.shape[:2]
    count = -(-size // _WIDEST_PANEL)
    panel = -(-size // count)
    spare = count * panel - size
    both = jnp.pad(both, [(0, spare), (0, max(size + spare - width, 0)), (0, 0)])
    least = jnp.finfo(both.dtype).eps * abs(diagonal(both[:, : len(both)]))

    def window(x: jax.Array, first: jax.Array, axis: int = 0) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(x, first, panel, axis, allow_negative_indices=False)

    def clear_below(turn: jax.Array, rows: jax.Array) -> jax.Array:
        first, index = turn * panel, jnp.arange(len(rows))[:, None, None]
        given, floors = window(rows, first), window(least, first)
        corner = window(given, first, 1)
        found: list[jax.Array] = []
        factor: list[list[jax.Array]] = []
        for k in range(panel):
            own = [corner[k, j] - sum(x[k] * x[j] for x in factor) for j in range(panel)]
            scale = jnp.where(own[k] > floors[k], jax.lax.rsqrt(own[k]), 0)
            earlier = sum(x[k] * row for x, row in zip(factor, found, strict=True))
            found.append((given[k] - earlier) * scale)
            factor.append([x * scale for x in own])
        top = barrier(jnp.stack(found))
        cleared = rows - sum(outer(row[: len(rows)], row) for row in top)
        for k, row in enumerate(top):
            cleared = jnp.where(index == first + k, row, cleared)
        return barrier(jnp.where(index < first, rows, cleared))

    return jax.lax.fori_loop(0, count, clear_below, both, unroll=unrolling(count))[:size, :width]


def substitute_back(rows: Float[Array, "n n+1 lanes"]) -> Float[Array, "n lanes"]:
    """The solution in each lane, from what `eliminate` gives for one right-hand side."""
    size = len(rows)
    index = jnp.arange(size)[:, None]

    def settle(turn: jax.Array, x: jax.Array) -> jax.Array:
        k = size - 1 - turn
        column = entry(transposed(rows), k)
        found = jnp.where(entry(column, k) > 0, entry(x, k) / entry(column, k), 0)
        return jnp.where(index < k, x - found * column, jnp.where(index == k, found, x))

    return jax.lax.fori_loop(0, size, settle, rows[:, size], unroll=unrolling(size))


_invert_one = in_lanes(invert_cholesky)


@jax.custom_jvp
def _solve(matrix: jax.Array, whitener: jax.Array, rhs: jax.Array) -> jax.Array:
    if rhs.ndim == 1:  # As sums, so that a caller can be one kernel.
        return jnp.sum(whitener * jnp.sum(whitener * rhs, axis=1, keepdims=True), axis=0)
    return matmul(whitener.T, matmul(whitener, rhs))


@_solve.defjvp
def _solve_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    matrix, whitener, _ = primals
    solution = _solve(*primals)
    change = tangents[2] - matmul(tangents[0], solution)
    return solution, jax.lax.custom_linear_solve(
        lambda x: matmul(matrix, x),
        change,
        lambda _, x: matmul(whitener.T, matmul(whitener, x)),
        symmetric=True,
    )
