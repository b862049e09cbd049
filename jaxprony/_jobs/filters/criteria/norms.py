"""The squared p-norm (sum (w |e|^2 + rounding)^(p / 2))^(2 / p) of a criterion's errors e."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxprony._jobs.filters.criteria.contract import Response
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._kernels.products import inner, matmul, squared_modulus

_HIGHEST_POWER = 1024
"""It stands in for infinity. The p-norm of N samples is within N^(1 / p) of their maximum, which
for a few thousand is 1%, and each doubling costs another stage."""


class Norm(NamedTuple):
    power: Float[Array, ""] | float
    rounding: Float[Array, ""] | float
    """Added to each squared error, which rounds off the corner at 0."""

    def total(
        self, problem: Problem, responses: Inexact[Array, "channels samples"]
    ) -> Float[Array, ""]:
        squares = problem.each_channel(problem.form.criterion.squared_errors, responses)
        is_sample = jnp.arange(squares.shape[1]) < problem.channels.samples
        is_sample = is_sample & problem.is_channel()[:, None]
        return squared_norm(squares + self.rounding * is_sample, self.power)

    def gauss_newton(
        self,
        problem: Problem,
        channel: Channel,
        response: Response,
        rows: Inexact[Array, "params samples"],
        total: Float[Array, ""],
    ) -> tuple[Float[Array, " params"], Float[Array, "params params"]]:
        """One channel's share of the gradient and the curvature, from its `Jacobian.rows`.

        These are the weights of iteratively reweighted least squares, with Newton's factor p - 1
        along each error (Burrus, Barreto and Selesnick, 1994).
        """
        error, across = problem.form.criterion.along_and_across(channel, response)
        squares, tiny = channel.weigh(squared_modulus(error)), jnp.finfo(total.dtype).tiny
        share = raised((squares + self.rounding) / jnp.maximum(total, tiny), self.power / 2 - 1)
        emphasis = 2 * channel.weigh(share)
        along = 1 + (self.power - 2) * squares / jnp.maximum(squares + self.rounding, tiny)
        matrix = inner(rows.real * (emphasis * along), rows.real)
        if jnp.iscomplexobj(rows):
            matrix += inner(rows.imag * (emphasis * across), rows.imag)
        return matmul(rows.real, emphasis * error), matrix


def continuation(norm: float) -> tuple[list[float], list[float]]:
    """Powers, and roundings relative to the mean squared error, that lead from 2 to `norm`."""
    if norm < 2:
        return [norm] * 4, [1e-1, 1e-3, 1e-5, 1e-7]
    last = min(norm, _HIGHEST_POWER)
    powers = [2.0**k for k in range(2, math.ceil(math.log2(last)))] + [float(last)]
    return powers, [0.0] * len(powers)


def squared_norm(squares: Array, power: Array | float) -> Float[Array, ""]:
    """The squared p-norm of the numbers whose squares are given."""
    peak = jax.lax.stop_gradient(jnp.maximum(jnp.max(squares), jnp.finfo(squares.dtype).tiny))
    if isinstance(power, float) and power == math.inf:
        return peak
    return peak * jnp.sum(raised(squares / peak, power / 2)) ** (2 / power)


def raised(x: Array, exponent: Array | float) -> Array:
    """x ** exponent for x >= 0, with finite derivatives at 0."""
    return (x + jnp.finfo(x.dtype).eps ** 2) ** exponent
