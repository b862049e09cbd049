"""A model that the user gives as the start."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._model.basis import project, respond
from jaxprony._model.sections import Sections, as_sections, sections_type


class Given(NamedTuple):
    """Channels that share poles start from the first one's."""

    sections: jax.Array
    numerators: jax.Array
    """A plant's have an axis of inputs."""
    delay: jax.Array

    def finite(self) -> tuple["Given", jax.Array]:
        """From a row for each channel: a usable model, and the channels that spoil it."""
        rows = [jnp.isfinite(x).reshape(len(x), -1).all(axis=1) for x in self]
        origin = 0 if jnp.iscomplexobj(self.sections) else 1
        usable = Given(
            jnp.where(rows[0][0], self.sections[0], origin),
            jnp.where(rows[1], self.numerators.T, 0).T,
            jnp.where(rows[2][0], self.delay[0], 0),
        )
        return usable, ~(rows[0] & rows[1] & rows[2])


def given_parameters(problem: Problem, given: Given) -> jax.Array:
    form = problem.form
    sections: Sections = as_sections(given.sections, form.na)
    roots = sections.roots()
    moved = problem.parameters(roots, given.delay)
    if form.is_complex:
        sections = sections_type(True).from_roots(roots, form.na)
    kept = problem.with_delay(sections.parameters(form.radius), given.delay)
    return jnp.where(_within_bound(problem, roots), kept, moved)


def _within_bound(problem: Problem, roots: jax.Array) -> jax.Array:
    radius = problem.form.radius
    if radius is None:
        return jnp.array(True)
    return jnp.all(
        abs(roots) <= radius + min(2 * jnp.finfo(roots.dtype).eps ** 0.5, (1 - radius) / 50)
    )


def given_numerators(problem: Problem, params: jax.Array, given: Given) -> jax.Array:
    """Beyond least squares the numerator is part of the start."""
    sections = problem.masked(as_sections(given.sections, problem.form.na))
    usable, criterion = _within_bound(problem, sections.roots()), problem.form.criterion

    def coefficients(channel: Channel, numerator: jax.Array) -> tuple[jax.Array, ...]:
        response_to = functools.partial(respond, channel.domain, sections)
        if problem.form.is_plant:
            own = jnp.sum(jax.vmap(response_to)(numerator, channel.source), axis=0)
        else:
            own = response_to(numerator, channel.source)
        if channel.lag is not None:
            own = own * jnp.exp(-1j * channel.lag * given.delay)
        response = jnp.where(usable & jnp.any(own != 0), own, criterion.first_response(channel))
        rows = problem.basis(channel, problem.sections(params), params)
        return project(rows, response, channel.weights, corrections=1)[:2]

    numerators, fitted = problem.each_channel(coefficients, given.numerators)
    return criterion.from_coefficients(problem, params, numerators, fitted)
