"""Whether the samples can see a pole: a resonance narrower than they resolve can hide."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.filters.problem.channels import Problem
from jaxprony._kernels.products import reciprocal, squared_modulus
from jaxprony._model.sections import allpass_delays

_ENOUGH_NEPERS = 0.4
"""A mode that decays by less within the record, 3.5 dB, can hide. More would damp true slow modes.
By trial."""

_FIRST_WIDTH = 0.3
"""Of a pole that is widened, over its distance from the nearest sample: enough for that sample to
pull at it. By trial."""


def visibility(params: jax.Array, problem: Problem) -> jax.Array:
    """For each section a number that is below 1 if it can hide.

    A section's group delay has the shape of its resonance. In frequency, its sum over the grid
    divided by its peak is the number of samples on the resonance. One is taken off, since a spike
    of no width can sit on it. In time, twice the record's length over that peak is the decay
    within the record, in nepers.
    """
    values, (angle, counts) = problem.sections(params).values, _samples(problem)
    if problem.form.is_complex:
        return jnp.sum(counts) * (1 - squared_modulus(values)) / (2 * _ENOUGH_NEPERS)
    (plus, minus, damping), (by_plus, by_minus, by_damping) = values.T, reciprocal(values.T)
    by_peak = reciprocal((plus + minus) * by_damping + 2 * damping * (by_plus + by_minus))
    if angle is None:
        return jnp.sum(counts) * by_peak * (2 / _ENOUGH_NEPERS)
    shares = jnp.where(counts, allpass_delays(values, angle), 0) * by_peak[:, None]
    count, squares = jnp.sum(jnp.stack([shares, shares**2]), axis=-1)
    return jnp.maximum(count - squares * reciprocal(count + jnp.finfo(count.dtype).eps ** 2), 0)


def concealment(params: jax.Array, problem: Problem) -> jax.Array:
    """For each section: near 0 if it is seen, and 2 more for each neper by which it hides."""
    seen = visibility(params, problem) + jnp.finfo(params.dtype).eps
    return jnp.log1p(reciprocal(seen) ** 2)


def widened(params: jax.Array, problem: Problem) -> jax.Array:
    """The poles, with those that hide moved inwards until the nearest sample begins to see them."""
    roots, (angle, counts) = problem.sections(params).roots(), _samples(problem)
    if angle is None:
        reach = 1 / jnp.maximum(jnp.sum(counts), 1).astype(params.dtype)
    else:
        distances = abs(abs(jnp.angle(roots))[:, None] - angle)
        reach = jnp.min(jnp.where(counts, distances, np.pi), axis=1)
    radius = jnp.exp(-_FIRST_WIDTH * reach)
    return problem.parameters(roots * radius / jnp.maximum(abs(roots), radius), params[-1])


def _samples(problem: Problem) -> tuple[jax.Array | None, jax.Array]:
    """The first channel's angles, if in frequency, and the samples that count in any channel."""
    channels = problem.channels
    return None if channels.angles is None else channels.angle[0], channels.counts().any(axis=0)
