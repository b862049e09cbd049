"""The errors |H| - m and log(|H| / m) of a magnitude m, whose phase is free."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxprony._jobs.filters.criteria.contract import (
    Criterion,
    Jacobian,
    Numerator,
    Poles,
    Response,
    log_modulus,
    modulus,
)
from jaxprony._jobs.filters.problem import level_bounds, levels
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._jobs.filters.problem.level_bounds import Outline, Walls
from jaxprony._jobs.filters.problem.minimum_phase import minimum_phase


class Magnitude(Criterion):
    """A numerator is a gain and minimum-phase sections, as `levels` describes them."""

    has_phase = False
    anchors_edges: ClassVar[bool]
    """Whether the level bounds beyond the band stand on the data's level, or on the model's."""

    def observed(self, response: Response) -> Response:
        return modulus(response)

    def squared_nepers(self, channel: Channel, response: Response) -> Array:
        nepers = channel.energy(_nepers(channel, response))
        counted = channel.energy((channel.wanted > 0).astype(nepers.dtype))
        return jnp.where(counted > 0, nepers / jnp.where(counted > 0, counted, 1), 0)

    def is_invalid(self, samples: Array, counts: Array) -> Array:
        return jnp.any(counts & (samples < 0), axis=1)

    def first_response(self, channel: Channel) -> Response:
        return minimum_phase(channel)

    def from_coefficients(
        self, problem: Problem, poles: Poles, coefficients: Array, responses: Array
    ) -> Array:
        return levels.as_cascades(problem, poles, coefficients, responses)

    def to_coefficients(self, problem: Problem, poles: Poles, numerator: Numerator) -> Numerator:
        return levels.to_coefficients(problem, poles, numerator)

    def respond(
        self, problem: Problem, channel: Channel, poles: Poles, numerator: Numerator
    ) -> Response:
        return jnp.exp(levels.assemble(problem, poles, numerator).at(channel.angle).level)

    def jacobian(
        self, problem: Problem, walls: Walls, poles: Poles, numerator: Numerator, response: Response
    ) -> Jacobian:
        cascade = levels.assemble(problem, poles, numerator)
        slopes = levels.slopes(problem, poles, numerator)
        grid = cascade.at(walls.channel.angle)
        of_level = slopes.by_parameter(slopes.of_level(grid), 1)
        rows = self._rows(walls.channel, response, of_level, slopes, grid)
        if problem.regularization.firmness is None:
            return Jacobian(rows)
        return Jacobian(rows, *walls.excess_rows(cascade, log_modulus(response), slopes, of_level))

    @abc.abstractmethod
    def _rows(
        self,
        channel: Channel,
        response: Response,
        of_level: Array,
        slopes: levels.Slopes,
        grid: levels.Levels,
    ) -> Array:
        """`Jacobian.rows`, from the derivatives of log |H|."""

    def along_and_across(self, channel: Channel, response: Response) -> tuple[Array, Array]:
        error = self.deviation(channel, response)
        return error, jnp.maximum(error / modulus(response), 0)

    def with_bending(
        self, problem: Problem, curvature: Array, numerators: Array, grad: Array
    ) -> Array:
        bending = jax.vmap(levels.zero_space(problem).bending_at_bound)
        return curvature.at[:, 1:, 1:].add(bending(numerators[:, 1:], grad[:, 1:]))

    def outlines(self, problem: Problem) -> Outline:
        opening = problem.regularization.opening
        return problem.each_channel(lambda c: level_bounds.outline(c, self.anchors_edges, opening))

    def excess(
        self, problem: Problem, walls: Walls, poles: Poles, numerator: Numerator, response: Response
    ) -> Array:
        return walls.excess(levels.assemble(problem, poles, numerator), log_modulus(response))


class LinearMagnitude(Magnitude):
    """|H| - m. Only this can ask for silence."""

    anchors_edges = False

    def _rows(
        self,
        channel: Channel,
        response: Response,
        of_level: Array,
        slopes: levels.Slopes,
        grid: levels.Levels,
    ) -> Array:
        return jax.lax.complex(of_level, slopes.by_parameter(slopes.of_phase(grid), 0)) * response


class LogMagnitude(Magnitude):
    """log(|H| / m), which is the error in dB up to a factor."""

    anchors_edges = True

    def deviation(self, channel: Channel, response: Response) -> Response:
        return _nepers(channel, response)

    def energy(self, problem: Problem) -> Array:
        return problem.size()

    def is_invalid(self, samples: Array, counts: Array) -> Array:
        """A channel that is all 0 is only silent."""
        zero, positive = (jnp.any(counts & x, axis=1) for x in (samples == 0, samples > 0))
        return super().is_invalid(samples, counts) | (zero & positive)

    def linear_weights(self, channel: Channel) -> Array:
        """d log |H| = d|H| / |H|"""
        return channel.weigh(1 / jnp.where(channel.wanted > 0, channel.wanted, 1) ** 2)

    def _rows(
        self,
        channel: Channel,
        response: Response,
        of_level: Array,
        slopes: levels.Slopes,
        grid: levels.Levels,
    ) -> Array:
        return of_level * (channel.wanted > 0)


def _nepers(channel: Channel, response: Response) -> Array:
    counts = channel.wanted > 0
    return jnp.where(counts, jnp.log(modulus(response) / jnp.where(counts, channel.wanted, 1)), 0)
