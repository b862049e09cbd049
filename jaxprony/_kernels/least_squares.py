"""Linear least squares by a rank-revealing orthogonal factorisation, in array operations.

Gram-Schmidt with column pivoting and reorthogonalisation is as accurate as Householder's method,
and needs no LAPACK call, two of which in flight can deadlock on a small CPU.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._kernels.scaling import binary_scale

_Arrays = tuple[jax.Array, ...]


class Solution(NamedTuple):
    x: jax.Array
    rank: jax.Array


def rank_tolerance(dtype: jnp.dtype) -> float:
    """The relative size of a column that counts as rounding: 9e-14 in double, 2e-6 in single."""
    return float(jnp.finfo(dtype).eps) ** (5 / 6)


def least_squares(matrix: jax.Array, rhs: jax.Array, floor: jax.Array | float = 0.0) -> Solution:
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
        return Solution(jnp.zeros((matrix.shape[1], *rhs.shape[1:]), dtype), jnp.int32(0))
    scale = binary_scale(matrix)
    matrix, rhs = (matrix / scale).astype(dtype), (rhs / scale).astype(dtype)
    basis, recipe, rank = _factorise(*jax.lax.stop_gradient((matrix, floor / scale)))
    return Solution(_solve(matrix, rhs, basis, recipe), rank)


def real_least_squares(matrix: jax.Array, rhs: jax.Array) -> Solution:
    """`least_squares` for real unknowns in complex equations."""
    return least_squares(real_rows(matrix), real_rows(rhs))


def real_rows(x: jax.Array) -> jax.Array:
    """Complex equations as twice as many real ones."""
    return jnp.concatenate([x.real, x.imag])


@jax.jit
def _factorise(matrix: jax.Array, floor: jax.Array) -> _Arrays:
    """Factors of the pseudo-inverse, `recipe @ basis`, and the rank."""
    height, width = matrix.shape
    longest = jnp.sqrt(squared_modulus(matrix).sum(axis=0).max())
    floor = jnp.maximum(floor, rank_tolerance(matrix.dtype) * longest)
    # The identity records which mixture of the columns each vector is.
    vectors = jnp.concatenate([matrix.T, jnp.eye(width, dtype=matrix.dtype)], axis=1)
    found, rest, rank = _orthonormalise(vectors, floor, height)
    basis, recipe = found[:, :height].conj(), found[:, height:].T
    # The mixtures that came to nothing span the null space, of which the least norm has no part.
    null, _, _ = _orthonormalise(rest[:, height:], jnp.zeros_like(floor), width)
    return basis, recipe - matmul(null.T, matmul(null.conj(), recipe)), rank


def _orthonormalise(vectors: jax.Array, floor: jax.Array, length: int) -> _Arrays:
    """Orthonormal rows, longest first, until the rest are within `floor`; the rest; the count.

    Only the first `length` entries of a row count towards lengths and angles.
    """
    index = jnp.arange(len(vectors))

    def squares(rows: jax.Array) -> jax.Array:
        return squared_modulus(rows[..., :length]).sum(axis=-1)

    def unfinished(state: _Arrays) -> jax.Array:
        _, _, count, sizes = state
        return (count < min(len(vectors), length)) & (sizes.max() > floor**2)

    def take_longest(state: _Arrays) -> _Arrays:
        found, rest, count, sizes = state
        pivot = sizes.argmax()
        row = rest[pivot]
        row -= matmul(matmul(found[:, :length].conj(), row[:length]), found)
        row *= jax.lax.rsqrt(squares(row))
        rest -= matmul(rest[:, :length], row[:length].conj())[:, None] * row
        rest = jnp.where((index == pivot)[:, None], 0, rest)
        found = jax.lax.dynamic_update_index_in_dim(found, row, count, 0)
        return found, rest, count + 1, squares(rest)

    start: _Arrays = (jnp.zeros_like(vectors), vectors, jnp.int32(0), squares(vectors))
    return jax.lax.while_loop(unfinished, take_longest, start)[:3]


@jax.custom_jvp
def _solve(matrix: jax.Array, rhs: jax.Array, basis: jax.Array, recipe: jax.Array) -> jax.Array:
    # Multiplying the factors together first would cost the residual its accuracy.
    return matmul(recipe, matmul(basis, rhs))


@_solve.defjvp
def _solve_jvp(primals: _Arrays, tangents: _Arrays) -> tuple[jax.Array, jax.Array]:
    """Golub and Pereyra's derivative: the residual moves, the range turns, the null space turns."""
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
