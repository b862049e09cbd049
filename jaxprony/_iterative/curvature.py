"""Curvature matrices: dense, or with one block for each channel that shares the poles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import matmul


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


def _solve_dense(
    matrix: jax.Array, rhs: jax.Array, damping: jax.Array
) -> tuple[jax.Array, jax.Array]:
    factor = factorise(matrix + jnp.diag(damping), rounding_ridge(matrix))
    return factor.solve(rhs), factor.is_positive
