"""A magnitude as a gain times a cascade of sections, whose levels add up.

A numerator is its log gain, then the parameters of its zeros. Those are held within the unit
circle just as poles are, so every value of them is a minimum-phase filter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._iterative.parameters import PoleSpace
from jaxprony._iterative.problem import Channel, Problem
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.domains import Frequency
from jaxprony._model.probes import numerator_from
from jaxprony._model.zeros import numerator_zeros


class Cascade(NamedTuple):
    log_gain: jax.Array
    margins: jax.Array
    """Those of the poles' sections, then of the zeros'."""
    signs: np.ndarray

    def level(self, angle: jax.Array) -> jax.Array:
        """The log magnitude."""
        logarithms = jnp.log(_power(*_sections_at(self.margins, angle)))
        return self.log_gain + jnp.sum(self.signs[:, None] * logarithms, axis=0) / 2


class Slopes(NamedTuple):
    """For each pole parameter and then each of a numerator's, what it does to its section."""

    section: np.ndarray
    margins: jax.Array
    is_gain: np.ndarray

    def of_logarithm(self, cascade: Cascade, angle: jax.Array) -> jax.Array:
        """Rows of the derivatives of the response's complex logarithm."""
        if not len(cascade.margins):
            return jnp.ones((1, len(angle)), jnp.result_type(angle, 1j))
        real, imag = _sections_at(cascade.margins, angle)
        scale = cascade.signs[:, None] / _power(real, imag)
        inverse = jax.lax.complex(real * scale, -imag * scale)[self.section]
        return self.is_gain[:, None] + jax.lax.complex(*_sections_at(self.margins, angle)) * inverse


def zero_space(problem: Problem) -> PoleSpace:
    return PoleSpace(problem.traced_order, problem.form._replace(na=problem.form.nb, radius=1.0))


def assemble(problem: Problem, poles: jax.Array, numerator: jax.Array) -> Cascade:
    below = problem.sections(poles).values
    above = zero_space(problem).sections(numerator[1:]).values
    signs = np.repeat(np.array([-1, 1], poles.dtype), [len(below), len(above)])
    return Cascade(numerator[0], jnp.concatenate([below, above]), signs)


def slopes(problem: Problem, poles: jax.Array, numerator: jax.Array) -> Slopes:
    def of_space(space: PoleSpace, params: jax.Array) -> tuple[np.ndarray, jax.Array]:
        section, slot = space.places()
        along = jax.linearize(lambda moved: space.sections(moved).values, params)[1]
        return section, jax.vmap(along)(space.slots(params.dtype))[slot, section]

    (below, by_poles), (above, by_zeros) = map(
        of_space, (problem, zero_space(problem)), (poles, numerator[1:])
    )
    return Slopes(
        np.r_[below, 0, above + (len(poles) + 1) // 2],
        jnp.concatenate([by_poles, jnp.zeros((1, 3), poles.dtype), by_zeros]),
        np.arange(len(poles) + len(numerator)) == len(poles),
    )


def from_coefficients(
    problem: Problem, channel: Channel, poles: jax.Array, coefficients: jax.Array, fitted: jax.Array
) -> jax.Array:
    """The numerator of the same magnitude, given the response `fitted` of the `coefficients`."""
    zeros = numerator_zeros(problem.sections(poles), coefficients)
    if problem.traced_order is not None:  # Those that are not in use lie at the origin.
        zeros = zeros[jnp.argsort(-abs(zeros))]
    zeros = zeros / jnp.maximum(squared_modulus(zeros), 1)
    numerator = jnp.append(0, zero_space(problem).parameters(zeros))
    power = squared_modulus(fitted) + jnp.finfo(poles.dtype).eps ** 4
    missing = jnp.log(power) / 2 - assemble(problem, poles, numerator).level(channel.angle)
    # The gain is known best where the response is large.
    trust = jax.lax.stop_gradient(channel.counts() * power + jnp.finfo(poles.dtype).tiny ** 0.5)
    return numerator.at[0].set(jnp.sum(trust * missing) / jnp.sum(trust))


def to_coefficients(problem: Problem, poles: jax.Array, numerator: jax.Array) -> jax.Array:
    cascade = assemble(problem, poles, numerator)

    def response(points: Frequency) -> jax.Array:
        angle = jnp.angle(points.z)
        real, imag = _sections_at(cascade.margins, angle)
        phase = jnp.sum(cascade.signs[:, None] * (jnp.arctan2(imag, real) - angle), axis=0)
        return jnp.exp(jax.lax.complex(cascade.level(angle), phase))

    return numerator_from(response, problem.sections(poles), problem.form.nb)


def _sections_at(margins: jax.Array, angle: jax.Array) -> tuple[jax.Array, jax.Array]:
    """z + a1 + a2 / z = P cos^2(w / 2) - M sin^2(w / 2) + j Q sin(w), for each section."""
    plus, minus, damping = margins.T[..., None]
    cosine, sine = jax.lax.optimization_barrier((jnp.cos(angle / 2), jnp.sin(angle / 2)))
    return plus * cosine**2 - minus * sine**2, 2 * damping * sine * cosine


def _power(real: jax.Array, imag: jax.Array) -> jax.Array:
    return real**2 + imag**2 + jnp.finfo(real.dtype).tiny ** 0.4
