"""The p-norm of the error in an allpass's group delay, which may have any constant added."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._jobs.filters.criteria import norms
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._kernels.products import inner, matmul
from jaxprony._model.sections import allpass_delays
from jaxprony._solver.objective import SecondOrder, rounding_floor

Params = tuple[jax.Array, jax.Array]
"""The pole parameters, and the constant."""


class Contour(NamedTuple):
    angle: jax.Array
    delay: jax.Array
    weights: jax.Array
    """They multiply the error itself."""


def evaluate(params: Params, space: PoleSpace, contour: Contour, power: jax.Array) -> SecondOrder:
    """The squared norm, with its Gauss-Newton curvature."""
    (poles, constant), (section, slot) = params, space.places()
    delays, along = jax.linearize(
        lambda poles: allpass_delays(space.sections(poles).values, contour.angle), poles
    )
    rows = jax.vmap(along)(space.slots(poles.dtype))[slot, section]
    rows = jnp.concatenate([rows, -jnp.ones_like(rows[:1])]) * contour.weights
    error = contour.weights * (jnp.sum(delays, axis=0) - constant - contour.delay)
    value = norms.squared_norm(error**2, power)
    emphasis = 2 * norms.raised(error**2 / value, power / 2 - 1)
    grad, matrix = matmul(rows, emphasis * error), (power - 1) * inner(rows * emphasis, rows)
    matrix += jnp.pad(space.bending_at_bound(poles, grad[:-1]), (0, 1))
    floor = rounding_floor(value)
    return SecondOrder(value=value, grad=(grad[:-1], grad[-1]), hessian=matrix, noise_floor=floor)
