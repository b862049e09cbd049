"""Linear least squares by a rank-revealing orthogonal factorisation, in array operations.

Gram-Schmidt with column pivoting and reorthogonalisation is as accurate as Householder's method,
and needs no LAPACK call, two of which in flight can deadlock on a small CPU.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact, Int

from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._kernels.scaling import binary_scale

_Arrays = tuple[jax.Array, ...]


class LinearSolution(NamedTuple):
    x: Inexact[Array, " n *k"]
    rank: Int[Array, ""]


def rank_tolerance(dtype: jnp.dtype) -> float:
    """The relative size of a column that counts as rounding: 9e-14 in double, 2e-6 in single."""
    return float(jnp.finfo(dtype).eps) ** (5 / 6)


def least_squares(
    matrix: Inexact[Array, "m n"], rhs: Inexact[Array, " m *k"], floor: jax.Array | float = 0.0
) -> LinearSolution:
    """The x of least norm among those that minimise |matrix @ x - rhs|, and the rank.

    Real or complex, tall, square or wide. The input must be finite. Derivatives of any order are
    those of the pseudo-inverse at constant rank, so they are finite for singular matrices and
    repeated singular values.

    Args:
        matrix: shape (m, n). Scale its columns first if they are in different units: what is
            left of a column counts as zero below `rank_tolerance` times the longest column.
        rhs: shape (m,) or (m, k), which gives x the shape (n,) or (n, k).
        floor: a length below which what is left of a column counts as zero in any case.
    """
    dtype = jnp.result_type(matrix, rhs)
    if matrix.size == 0:
        return LinearSolution(jnp.zeros((matrix.shape[1], *rhs.shape[1:]), dtype), jnp.int32(0))
    scale = binary_scale(matrix)
    matrix, rhs = (matrix / scale).astype(dtype), (rhs / scale).astype(dtype)
    basis, recipe, rank = _factorise(*jax.lax.stop_gradient((matrix.T, floor / scale)))
    return LinearSolution(_solve(matrix, rhs, basis, recipe), rank)


def real_rows(x: jax.Array) -> jax.Array:
    """Complex equations as twice as many real ones."""
    return jnp.concatenate([x.T.real, x.T.imag], axis=-1).T


@one_kernel
def _factorise(columns: jax.Array, floor: jax.Array) -> _Arrays:
    """Factors of the pseudo-inverse, `recipe @ basis`, and the rank."""
    floor = jnp.maximum(floor**2, rank_tolerance(columns.dtype) ** 2 * _squares(columns).max())
    # The identity records which mixture of the columns each vector is.
    vectors = [columns, jnp.eye(len(columns), dtype=columns.dtype)]
    (basis, recipe), (_, vanished), rank = _orthonormalise(vectors, floor)
    # The mixtures that came to nothing span the null space, of which the least norm has no part.
    (null,), _, nullity = _orthonormalise([vanished], jnp.zeros_like(floor))
    recipe = jax.lax.fori_loop(
        jnp.int32(0), nullity, lambda k, x: x - _times(x, null[k].conj())[:, None] * null[k], recipe
    )
    return basis.conj(), recipe.T, rank


def _orthonormalise(parts: list[jax.Array], floor: jax.Array) -> Any:
    """Orthonormal rows, longest first, until no square exceeds `floor`; the rest; the count.

    The first of `parts` holds the rows. The others undergo the same row operations.
    """

    def unfinished(state: Any) -> jax.Array:
        _, _, count, squares = state
        return (count < min(parts[0].shape)) & (squares.max() > floor)

    def take_longest(state: Any) -> Any:
        found, rest, count, squares = state
        pivot = squares.argmax()
        overlap = _times(found[0], rest[0][pivot].conj()).conj()
        row = [x[pivot] - _times(done.T, overlap) for x, done in zip(rest, found, strict=True)]
        row = [x * jax.lax.rsqrt(_squares(row[0])) for x in row]
        along = _times(rest[0], row[0].conj())[:, None]
        others = jnp.arange(len(squares))[:, None] != pivot
        rest = [jnp.where(others, x - along * new, 0) for x, new in zip(rest, row, strict=True)]
        found = [
            jax.lax.dynamic_update_index_in_dim(x, new, count, 0)
            for x, new in zip(found, row, strict=True)
        ]
        return found, rest, count + 1, _squares(rest[0])

    start = [jnp.zeros_like(x) for x in parts], parts, jnp.int32(0), _squares(parts[0])
    return jax.lax.while_loop(unfinished, take_longest, start)[:3]


def _squares(rows: jax.Array) -> jax.Array:
    return squared_modulus(rows).sum(axis=-1)


def _times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """A small product is spelled out, so that the whole loop can become one kernel."""
    return (matrix * vector).sum(axis=1) if matrix.size < 4096 else matmul(matrix, vector)


@jax.custom_jvp
def _solve(matrix: jax.Array, rhs: jax.Array, basis: jax.Array, recipe: jax.Array) -> jax.Array:
    # Multiplying the factors together first would cost the residual its accuracy.
    return matmul(recipe, matmul(basis, rhs))


@_solve.defjvp
def _solve_jvp(primals: _Arrays, tangents: _Arrays) -> tuple[jax.Array, jax.Array]:
    """The residual moves, the range turns, and the null space turns (Golub and Pereyra, 1973).

    For the pseudo-inverse P of A, dx = P (db - dA x) + P P^H dA^H r + (I - P A) dA^H P^H x.
    """
    (matrix, rhs, basis, recipe), tangent = primals, tangents[0]
    x, inverse = _solve(*primals), _pseudo_inverse(matrix, basis, recipe)
    residual, change = rhs - matmul(matrix, x), tangents[1] - matmul(tangent, x)
    adjoint, inverse_adjoint = tangent.conj().T, inverse.conj().T
    turn = matmul(adjoint, matmul(inverse_adjoint, x))
    change += matmul(inverse_adjoint, matmul(adjoint, residual))
    # At full rank the last term is zero, but its rounding would grow with the condition squared.
    null = jnp.eye(len(x), dtype=matrix.dtype) - matmul(inverse, matrix)
    null = jnp.where(jnp.trace(null).real > 0.5, null, 0)
    return x, matmul(inverse, change) + matmul(null, turn)


@jax.custom_jvp
def _pseudo_inverse(matrix: jax.Array, basis: jax.Array, recipe: jax.Array) -> jax.Array:
    return matmul(recipe, basis)


@_pseudo_inverse.defjvp
def _pseudo_inverse_jvp(primals: _Arrays, tangents: _Arrays) -> tuple[jax.Array, jax.Array]:
    """The same derivative for the identity as right-hand side, which second derivatives need."""
    matrix, tangent, inverse = primals[0], tangents[0], _pseudo_inverse(*primals)
    adjoint, inverse_adjoint = tangent.conj().T, inverse.conj().T
    projector = matmul(inverse, matrix)
    outside = adjoint - matmul(matmul(adjoint, matrix), inverse)
    turn = matmul(matmul(adjoint, inverse_adjoint), inverse)
    change = matmul(matmul(inverse, inverse_adjoint), outside) + turn - matmul(projector, turn)
    return inverse, change - matmul(matmul(inverse, tangent), inverse)
