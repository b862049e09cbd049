"""Small positive definite solves as array operations.

LAPACK is avoided on purpose: two batched calls in flight can deadlock on a small CPU.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.products import matmul


class Factor(NamedTuple):
    """A real symmetric `matrix` and the inverse W of its Cholesky factor: W matrix W' = I."""

    matrix: jax.Array
    whitener: jax.Array
    is_positive: jax.Array
    """False if a pivot was not positive. Such directions are left out of every solve."""

    def solve(self, rhs: jax.Array) -> jax.Array:
        """The solution x of `matrix @ x = rhs`, differentiable in both."""
        return _solve(self.matrix, self.whitener, rhs)


def factorise(matrix: jax.Array, ridge: jax.Array | float = 0.0) -> Factor:
    """Factor `matrix` after raising its diagonal by the fraction `ridge`."""
    size = len(matrix)
    matrix = matrix * (1 + ridge * jnp.eye(size, dtype=matrix.dtype))
    if size == 0:
        return Factor(matrix, matrix, jnp.array(True))
    whitener = _invert_cholesky(jax.lax.stop_gradient(matrix))
    return Factor(matrix, whitener, jnp.all(jnp.diagonal(whitener) > 0))


def rounding_ridge(matrix: jax.Array) -> float:
    """A ridge just above the rounding error of a Gram matrix, which keeps it positive."""
    return (8 + len(matrix)) * float(jnp.finfo(matrix.dtype).eps)


@one_kernel
def _invert_cholesky(matrix: jax.Array) -> jax.Array:
    index = jnp.arange(len(matrix))
    floor = jnp.finfo(matrix.dtype).eps * abs(jnp.diagonal(matrix))

    # Elimination on [matrix | I], with the finished columns of the one holding the other.
    def eliminate(k: jax.Array, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        work, scales = state
        row = jax.lax.dynamic_index_in_dim(work, k, keepdims=False, allow_negative_indices=False)
        pivot, least = (
            jax.lax.dynamic_index_in_dim(x, k, allow_negative_indices=False) for x in (row, floor)
        )
        inverse = jnp.where(pivot > least, 1 / pivot, 0)
        multipliers = jnp.where(index > k, row * inverse, 0)
        kept = jnp.where((index == k) & (index[:, None] > k), 0, work)
        work = kept - multipliers[:, None] * jnp.where(index == k, 1, row)
        return work, jnp.where(index == k, inverse, scales)

    work, scales = jax.lax.fori_loop(0, len(matrix), eliminate, (matrix, jnp.zeros_like(floor)))
    lower = jnp.where(index < index[:, None], work, index == index[:, None])
    return jnp.where(scales[:, None] > 0, jnp.sqrt(scales)[:, None] * lower, 0)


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
