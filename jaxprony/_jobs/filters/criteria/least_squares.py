"""The error H - y of the response itself, in time or in frequency."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxprony._jobs.filters.criteria.contract import (
    Criterion,
    Jacobian,
    Numerator,
    Poles,
    Response,
    log_modulus,
    modulus,
)
from jaxprony._jobs.filters.problem import level_bounds
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._jobs.filters.problem.level_bounds import Walls
from jaxprony._jobs.filters.problem.visibility import visibility
from jaxprony._model.basis import combine
from jaxprony._model.peak import basis_around


class LeastSquares(Criterion):
    """A numerator is its coefficients in the orthonormal basis of the poles."""

    has_phase = True

    def observed(self, response: Response) -> Response:
        return response

    def first_response(self, channel: Channel) -> Response:
        return channel.wanted

    def from_coefficients(
        self, problem: Problem, poles: Poles, coefficients: Array, responses: Array
    ) -> Array:
        return coefficients

    def to_coefficients(self, problem: Problem, poles: Poles, numerator: Numerator) -> Numerator:
        return numerator

    def respond(
        self, problem: Problem, channel: Channel, poles: Poles, numerator: Numerator
    ) -> Response:
        return combine(numerator, problem.basis(channel, problem.sections(poles), poles))

    def jacobian(
        self, problem: Problem, walls: Walls, poles: Poles, numerator: Numerator, response: Response
    ) -> Jacobian:
        channel = walls.channel
        rows = _slopes(lambda x: problem.basis(channel, problem.sections(x), x), poles, numerator)
        error = response - channel.wanted
        length = modulus(error)
        turned = rows * jnp.where(abs(error) > length / 2, error.conj() / length, 1)
        if problem.regularization.firmness is None:
            return Jacobian(turned)
        rows = _slopes(lambda x: _probed_basis(problem, x), poles, numerator)
        probed = combine(numerator, rows[len(poles) :])
        excess = _above_ceiling(walls, probed)
        rows = jnp.where(excess > 0, (rows / jnp.where(excess > 0, probed, 1)).real, 0)
        if not len(poles):
            return Jacobian(turned, excess, rows)
        by_poles = jnp.pad(jax.jacfwd(_too_narrow)(poles, problem).T, ((0, len(numerator)), (0, 0)))
        excess = jnp.append(excess, _too_narrow(poles, problem))
        return Jacobian(turned, excess, jnp.hstack([rows, by_poles]))

    def along_and_across(self, channel: Channel, response: Response) -> tuple[Array, float]:
        return abs(self.deviation(channel, response)), 1.0

    def excess(
        self, problem: Problem, walls: Walls, poles: Poles, numerator: Numerator, response: Response
    ) -> Array:
        excess = _above_ceiling(walls, combine(numerator, _probed_basis(problem, poles)))
        return jnp.append(excess, _too_narrow(poles, problem))


def _slopes(
    basis: Callable[[Poles], Array], poles: Poles, numerator: Numerator
) -> Inexact[Array, "params samples"]:
    """Those of numerator . basis(poles): by each pole parameter, then by each coefficient."""
    if not len(poles):
        return basis(poles)

    def response(poles: Poles) -> tuple[Array, Array]:
        rows = basis(poles)
        return jnp.sum(numerator[:, None] * rows, axis=0), rows

    by_poles, rows = jax.jacfwd(response, has_aux=True)(poles)
    return jnp.concatenate([by_poles.T, rows])


def _probed_basis(problem: Problem, poles: Poles) -> Inexact[Array, "numerator probes"]:
    sections, form = problem.sections(poles), problem.form
    rows = basis_around(sections, form.nb, level_bounds.probes(sections), form.is_analog)
    return problem.of_filter(rows, sections)


def _above_ceiling(walls: Walls, probed: Array) -> Array:
    return level_bounds.above_ceiling(log_modulus(probed), walls.channel, walls.ceiling_db)


def _too_narrow(poles: Poles, problem: Problem) -> Array:
    seen = visibility(poles, problem) + jnp.finfo(poles.dtype).tiny ** 0.5
    return jnp.log(jnp.maximum(jnp.asarray(problem.regularization.least_seen) / seen, 1))
