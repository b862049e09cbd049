"""Measures of error other than plain least squares: p-norms, magnitudes, a user's loss."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._kernels.products import squared_modulus

# The 1024-norm of a few thousand samples is within 1% of their maximum.
_HIGHEST_POWER = 1024


class Norm(NamedTuple):
    """The p-norm of sqrt(weight) times the error, whose corner at 0 is rounded off."""

    power: jax.Array | float
    rounding: jax.Array | float
    """Added to each squared error."""


def schedule(norm: float) -> tuple[list[float], list[float]]:
    """Powers, and roundings relative to the mean squared error, that lead from 2 to `norm`."""
    if norm < 2:
        return [norm] * 4, [1e-1, 1e-3, 1e-5, 1e-7]
    last = min(norm, _HIGHEST_POWER)
    powers = [2.0**k for k in range(2, math.ceil(math.log2(last)))] + [float(last)]
    return powers, [0.0] * len(powers)


def modulus(response: jax.Array) -> jax.Array:
    return jnp.sqrt(squared_modulus(response) + jnp.finfo(response.dtype).eps ** 4)


def relative_error(problem: Problem, fitted: jax.Array) -> jax.Array:
    """The error at the given samples."""
    fitted = modulus(fitted) if problem.form.magnitude_scale else fitted
    if problem.channels.recorded is not None:
        fitted = fitted * problem.channels.recorded
    return total(problem.each_channel(lambda c, fitted: c.energy(fitted - c.wanted), fitted))


def deviation(channel: Channel, fitted: jax.Array, scale: str | None) -> jax.Array:
    """The error of each sample; on the "db" scale in nepers."""
    if scale is None:
        return fitted - channel.wanted
    if scale == "linear":
        return modulus(fitted) - channel.wanted
    counts = channel.wanted > 0
    return jnp.where(counts, jnp.log(modulus(fitted) / jnp.where(counts, channel.wanted, 1)), 0)


def squared_errors(channel: Channel, fitted: jax.Array, scale: str | None) -> jax.Array:
    return channel.weigh(squared_modulus(deviation(channel, fitted, scale)))


def mean_square(problem: Problem, fitted: jax.Array) -> jax.Array:
    scale = problem.form.magnitude_scale
    squares = problem.each_channel(lambda c, f: squared_errors(c, f, scale), fitted)
    return jnp.sum(squares) / problem.size()


def squared_norm(squares: jax.Array, power: jax.Array | float) -> jax.Array:
    """The squared p-norm of the numbers whose squares are given."""
    peak = jax.lax.stop_gradient(jnp.maximum(jnp.max(squares), jnp.finfo(squares.dtype).tiny))
    if isinstance(power, float) and power == math.inf:
        return peak
    return peak * jnp.sum(raised(squares / peak, power / 2)) ** (2 / power)


def raised(x: jax.Array, exponent: jax.Array | float) -> jax.Array:
    """x ** exponent for x >= 0, with finite derivatives at 0."""
    return (x + jnp.finfo(x.dtype).eps ** 2) ** exponent
