"""The squared error of a Prony series, whose rates and strengths cannot be negative.

In time a term is strength * exp(-rate t), and in frequency strength * s / (s + rate). The last
term has the rate 0, and is the long-term modulus. The parameters are the rates' logarithms, and
then the strengths' square roots. This is the generalized Maxwell model.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from jaxprony._kernels.products import inner, matmul
from jaxprony._solver import curvature
from jaxprony._solver.objective import SecondOrder, rounding_floor

_Array = TypeVar("_Array", np.ndarray, jax.Array)

_FARTHEST = 50.0
"""The bound on |log(rate t)|. Beyond it a term is flat to double precision, and exp(50) is still
finite in single precision."""


class Modulus(NamedTuple, Generic[_Array]):
    """Weighted samples of energy 1."""

    wanted: Inexact[_Array, " samples"]
    gains: Float[_Array, " samples"]
    logs: Float[_Array, " samples"]
    """Of the times, or of one over the angular frequencies."""


def terms(numpy: Any, log_rates: _Array, modulus: Modulus[_Array]) -> tuple[_Array, _Array]:
    """Each term's weighted samples at strength 1, and their derivatives by its logarithm."""
    x = numpy.exp(numpy.clip(log_rates[:, None] + modulus.logs, -_FARTHEST, _FARTHEST))
    if numpy.iscomplexobj(modulus.wanted):
        rows = 1 / (1 - 1j * x)
        slopes = rows * (rows - 1)
    else:
        rows = numpy.exp(-x)
        slopes = -x * rows
    return numpy.concatenate(
        [rows, numpy.ones_like(rows[:1])]
    ) * modulus.gains, slopes * modulus.gains


def split(params: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The rates' logarithms, and the strengths."""
    return params[: len(params) // 2], params[len(params) // 2 :] ** 2


def objective(params: jax.Array, modulus: Modulus[jax.Array]) -> jax.Array:
    log_rates, strengths = split(params)
    left = matmul(strengths, terms(jnp, log_rates, modulus)[0]) - modulus.wanted
    return inner(left, left)


def jacobian(params: jax.Array, modulus: Modulus[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """By the logarithms and by the strengths themselves, and the residual."""
    log_rates, strengths = split(params)
    rows, slopes = terms(jnp, log_rates, modulus)
    return jnp.concatenate([slopes * strengths[:-1, None], rows]), matmul(
        strengths, rows
    ) - modulus.wanted


def evaluate(params: jax.Array, modulus: Modulus[jax.Array]) -> SecondOrder:
    """Gauss-Newton, with the curvature that a strength has where it is pressed against 0."""
    rows, left = jacobian(params, modulus)
    is_strength = jnp.arange(len(params)) >= len(params) // 2
    slope, chain = 2 * inner(rows, left), jnp.where(is_strength, 2 * params, 1)
    matrix = 2 * inner(rows, rows) * jnp.outer(chain, chain) + jnp.diag(
        2 * jnp.maximum(slope, 0) * is_strength
    )
    value = inner(left, left)
    floor = rounding_floor(value)
    return SecondOrder(value=value, grad=slope * chain, hessian=matrix, noise_floor=floor)


def gradient(params: jax.Array, modulus: Modulus[jax.Array]) -> jax.Array:
    return jax.grad(objective)(params, modulus)


def inverse_hessian(params: jax.Array, modulus: Modulus[jax.Array], rhs: jax.Array) -> jax.Array:
    """Terms of no strength stay as they are."""
    strengths = split(params)[1]
    moves = jnp.concatenate([strengths[:-1], strengths]) > 0
    hessian = jax.hessian(objective)(params, modulus) * jnp.outer(moves, moves)
    return curvature.solve(hessian, rhs * moves)[0]
