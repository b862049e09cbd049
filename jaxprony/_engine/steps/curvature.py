"""Curvature matrices: dense, or with one block for each channel that shares the poles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels import lanes
from jaxprony._kernels.cholesky import eliminate, factorise, rounding_ridge, substitute_back
from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import in_lanes
from jaxprony._kernels.products import matmul

_MOST_ATTEMPTS = 40


class Arrow(NamedTuple):
    """A symmetric matrix over shared unknowns, then each channel's own, which do not interact."""

    shared: jax.Array
    cross: jax.Array
    """(channel, own, shared)"""
    own: jax.Array


Curvature = jax.Array | Arrow


def diagonal(curvature: Curvature) -> jax.Array:
    if not isinstance(curvature, Arrow):
        return jnp.diagonal(curvature)
    own = jnp.diagonal(curvature.own, axis1=1, axis2=2)
    return jnp.concatenate([jnp.diagonal(curvature.shared), own.reshape(-1)])


def solve(
    curvature: Curvature, rhs: jax.Array, damping: jax.Array | None = None
) -> tuple[jax.Array, jax.Array]:
    """The x of (curvature + diag(damping)) x = rhs, and whether that matrix is positive.

    An unknown that the matrix does not depend on at all is left where it is.
    """
    damping = jnp.zeros_like(rhs) if damping is None else damping
    damping = jnp.where((diagonal(curvature) == 0) & (damping == 0), 1, damping)
    if not isinstance(curvature, Arrow):
        return _solve_dense(curvature, rhs, damping)

    size, shape = len(curvature.shared), curvature.own.shape[:2]
    both = jnp.concatenate([curvature.cross, rhs[size:].reshape(*shape, 1)], axis=2)
    solved, are_positive = jax.vmap(_solve_dense)(
        curvature.own, both, damping[size:].reshape(shape)
    )
    rows = shape[0] * shape[1]
    solved = solved.reshape(rows, size + 1)
    removed = matmul(curvature.cross.reshape(rows, size).T, solved)
    shared, is_positive = _solve_dense(
        curvature.shared - removed[:, :-1], rhs[:size] - removed[:, -1], damping[:size]
    )
    own = solved[:, -1] - matmul(solved[:, :-1], shared)
    return jnp.concatenate([shared, own]), is_positive & jnp.all(are_positive)


def solve_downhill(
    curvature: Curvature, rhs: jax.Array, scale: jax.Array, damping: jax.Array, is_needed: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Raise `damping` until curvature + damping diag(scale) is positive. Returns x and it.

    Under `vmap` a member whose solution is not needed does not keep the others waiting.
    """
    if not isinstance(curvature, Arrow):
        return _dense_downhill(curvature, rhs, scale, damping, is_needed)
    return _until_positive(lambda d: solve(curvature, rhs, d * scale), rhs, damping, is_needed)


@in_lanes
@one_kernel
def _dense_downhill(
    matrix: jax.Array, rhs: jax.Array, scale: jax.Array, damping: jax.Array, is_needed: jax.Array
) -> tuple[jax.Array, jax.Array]:
    own = lanes.diagonal(matrix)

    def attempt(damping: jax.Array) -> tuple[jax.Array, jax.Array]:
        raised = jnp.where((own == 0) & (scale == 0), 1, own + damping * scale)
        raised *= 1 + rounding_ridge(matrix)
        rows = eliminate(jnp.where(lanes.identity(matrix) > 0, raised, matrix), rhs[:, None])
        return rows, jnp.all(lanes.diagonal(rows[:, :-1]) > 0, axis=0)

    like = jnp.concatenate([matrix, rhs[:, None]], axis=1)
    rows, damping = _until_positive(attempt, like, damping, is_needed)
    return substitute_back(rows), damping


def _until_positive(
    attempt: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    like: jax.Array,
    damping: jax.Array,
    is_needed: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    def turn(state: Any) -> Any:
        _, damping, fails, attempts = state
        damping = jnp.where(fails & (attempts > 0), jnp.maximum(4 * damping, 1e-12), damping)
        found, is_positive = attempt(damping)
        return found, damping, fails & ~is_positive, attempts + 1

    start = jnp.zeros_like(like), damping, is_needed, jnp.int32(0)
    return jax.lax.while_loop(
        lambda state: jnp.any(state[2]) & (state[3] < _MOST_ATTEMPTS), turn, start
    )[:2]


def _solve_dense(
    matrix: jax.Array, rhs: jax.Array, damping: jax.Array
) -> tuple[jax.Array, jax.Array]:
    factor = factorise(matrix + jnp.diag(damping), rounding_ridge(matrix))
    return factor.solve(rhs), factor.is_positive
