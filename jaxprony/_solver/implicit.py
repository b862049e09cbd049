"""Derivatives of a solution from the equation that it solves, not from the steps that found it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.flatten_util import ravel_pytree

Equation = Callable[[Any, Any], Any]
"""equation(solution, data), shaped like the solution and zero at it."""

Inverse = Callable[[Any, Any, jax.Array], jax.Array]
"""inverse(solution, data, rhs) solves with the equation's Jacobian, on flattened vectors."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def as_solution(equation: Equation, inverse: Inverse, solution: Any, data: Any) -> Any:
    """`solution`, with the derivatives that the implicit function theorem gives it.

    From F(x, data) = 0 follows dx = -(dF/dx)^-1 (dF/ddata) ddata.
    """
    return solution


@as_solution.defjvp
def _as_solution_jvp(
    equation: Equation, inverse: Inverse, primals: Any, tangents: Any
) -> tuple[Any, Any]:
    solution, data = as_solution(equation, inverse, *primals), primals[1]
    change = jax.jvp(lambda data: equation(solution, data), (data,), (tangents[1],))[1]
    rhs, unravel = ravel_pytree(change)
    return solution, unravel(inverse(solution, data, -rhs))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_result(function: Callable[..., Any], result: Any, arguments: tuple[Any, ...]) -> Any:
    """`result`, which the search has found as `function(*arguments)`, with the derivatives of that.

    A program that needs no derivatives then neither compiles nor runs the function again.
    """
    return result


@as_result.defjvp
def _as_result_jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    return as_result(function, *primals), jax.jvp(function, primals[1], tangents[1])[1]
