"""Least squares through the Gram matrix, with the orthogonal factorisation as a safety net."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxprony._jax.storing import barrier
from jaxprony._kernels import cholesky
from jaxprony._kernels.least_squares import LinearSolution, least_squares
from jaxprony._kernels.products import matmul, squared_modulus


def fast_least_squares(
    matrix: Inexact[Array, "m n"],
    rhs: Inexact[Array, " m"],
    gram: Inexact[Array, "n n"] | None = None,
    floor: jax.Array | float = 0.0,
) -> LinearSolution:
    """What `least_squares` gives for one right-hand side, sooner if `matrix` is well conditioned.

    The normal equations and one correction from the true residual are as accurate as an
    orthogonal factorisation while the condition number cubed is below 1 / eps. Beyond that, and
    for derivatives, the factorisation is used.

    Args:
        matrix, rhs, floor: as for `least_squares`, of one type, and scaled to about 1.
        gram: `matrix.conj().T @ matrix`, for callers who can get it from the matrix's structure.
    """
    if matrix.size == 0:
        return least_squares(matrix, rhs)
    if gram is None:
        gram = matmul(matrix.conj().T, matrix)
    return _solve(matrix.T, rhs, jax.lax.stop_gradient(gram), jnp.asarray(floor, rhs.real.dtype))


@jax.custom_jvp
def _solve(columns: jax.Array, rhs: jax.Array, gram: jax.Array, floor: jax.Array) -> LinearSolution:
    """Takes the matrix transposed, as callers build it, or the loop would hold a copy."""
    x, accurate = _corrected_solution(columns.T, rhs, gram, floor)

    def factorise(state: tuple[LinearSolution, jax.Array]) -> tuple[LinearSolution, jax.Array]:
        # Tying the operands to the state keeps XLA from hoisting the work out of the loop.
        operands, _ = barrier(((columns, rhs), state[1]))
        return least_squares(operands[0].T, operands[1], floor), jnp.array(True)

    # A loop of zero or one turns: under vmap, a conditional would always run both branches.
    start = LinearSolution(x, jnp.int32(len(x))), accurate
    return jax.lax.while_loop(lambda state: ~state[1], factorise, start)[0]


@_solve.defjvp
def _solve_jvp(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> Any:
    # The value comes from the function itself, for the reason given in `one_kernel`.
    change = jax.jvp(lambda x, y: least_squares(x.T, y, primals[3]), primals[:2], tangents[:2])[1]
    return _solve(*primals), change


def _corrected_solution(
    matrix: jax.Array, rhs: jax.Array, gram: jax.Array, floor: jax.Array
) -> tuple[jax.Array, jax.Array]:
    is_complex, size = jnp.iscomplexobj(gram), len(gram)
    if is_complex:
        gram = jnp.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
    factor = cholesky.factorise(gram)

    def solve(residual: jax.Array) -> jax.Array:
        moment = matmul(matrix.conj().T, residual)
        if not is_complex:
            return factor.solve(moment)
        parts = factor.solve(jnp.concatenate([moment.real, moment.imag]))
        return jax.lax.complex(parts[:size], parts[size:])

    first = solve(rhs)
    correction = solve(rhs - matmul(first, matrix.T))
    x, eps = first + correction, float(jnp.finfo(gram.dtype).eps)
    # The two traces bound the extreme eigenvalues, and overstate their ratio about tenfold.
    inverse_trace = (factor.whitener**2).sum()
    conditioned = jnp.trace(gram) * inverse_trace < 10 * eps ** (-2 / 3)
    settled = squared_modulus(correction).sum() <= eps ** (2 / 3) * squared_modulus(x).sum()
    return x, factor.is_positive & conditioned & settled & (inverse_trace * floor**2 < 1)
