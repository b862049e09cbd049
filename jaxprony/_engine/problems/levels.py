"""A magnitude as a gain times a cascade of sections, whose levels add up.

A numerator is its log gain, then the parameters of its zeros. Those are held within the unit
circle just as poles are, so every value of them is a minimum-phase filter.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._engine.problems.channels import Channel, Problem
from jaxprony._engine.problems.pole_space import PoleSpace
from jaxprony._kernels.lanes import stored
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._kernels.split import Split
from jaxprony._model.domains import Frequency
from jaxprony._model.probes import numerator_from
from jaxprony._model.zeros import numerator_zeros

_FACTORS_A_LOGARITHM = 4


class Cascade(NamedTuple):
    log_gain: jax.Array
    margins: jax.Array
    """Those of the poles' sections, then of the zeros'."""
    signs: np.ndarray

    def level(self, angle: jax.Array) -> jax.Array:
        """The log magnitude."""
        powers = stored(_power(*_sections_at(self.margins, angle)))
        factors = stored(jnp.where(self.signs[:, None] > 0, powers, 1 / powers))
        # Logarithms are dear, and double precision has the range for a product of a few.
        group = _FACTORS_A_LOGARITHM if factors.dtype == np.float64 else 1
        factors = jnp.pad(factors, ((0, -len(factors) % group), (0, 0)), constant_values=1)
        products = stored(math.prod(factors.reshape(group, len(factors) // group, len(angle))))
        return self.log_gain + jnp.sum(jnp.log(products), axis=0) / 2


class Slopes(NamedTuple):
    """For each pole parameter and then each of a numerator's, what it does to its section."""

    section: np.ndarray
    margins: jax.Array
    is_gain: np.ndarray

    def of_logarithm(self, cascade: Cascade, angle: jax.Array) -> Split:
        """Rows of the derivatives of the response's complex logarithm."""
        if not len(cascade.margins):
            return Split(jnp.ones_like(angle)[None], jnp.zeros_like(angle)[None])
        real, imag = _sections_at(cascade.margins, angle)
        scale = cascade.signs[:, None] / _power(real, imag)
        inverse = Split(*(x[self.section] for x in stored((real * scale, -imag * scale))))
        rows = Split(*_sections_at(self.margins, angle)).times(inverse)
        return stored(rows.affine(1, self.is_gain[:, None]))

    def second_order(self, cascade: Cascade, rows: Split, pull: jax.Array) -> jax.Array:
        """The Hessian of pull . level, from `of_logarithm`, with straight paths for the margins."""
        together = (self.section[:, None] == self.section) & ~self.is_gain & ~self.is_gain[:, None]
        is_other = together & ~np.eye(len(together), dtype=bool)
        own, other = (
            matmul(stored(rows.real * x.real - rows.imag * x.imag), pull)
            for x in (rows, Split(*(part[is_other.argmax(axis=1)] for part in rows)))
        )
        signs = np.append(cascade.signs, cascade.signs.dtype.type(0))[self.section] * together
        return -signs * jnp.where(is_other, other[:, None], own[:, None])


def zero_space(problem: PoleSpace) -> PoleSpace:
    return PoleSpace(problem.traced_order, problem.form._replace(na=problem.form.nb, radius=1.0))


def assemble(problem: Problem, poles: jax.Array, numerator: jax.Array) -> Cascade:
    below = problem.sections(poles).values
    above = zero_space(problem).sections(numerator[1:]).values
    signs = np.repeat(np.array([-1, 1], poles.dtype), [len(below), len(above)])
    return Cascade(numerator[0], stored(jnp.concatenate([below, above])), signs)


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
        stored(jnp.concatenate([by_poles, jnp.zeros((1, 3), poles.dtype), by_zeros])),
        np.arange(len(poles) + len(numerator)) == len(poles),
    )


def as_cascades(
    problem: Problem, poles: jax.Array, coefficients: jax.Array, fitted: jax.Array
) -> jax.Array:
    """Each channel's numerator of the same magnitude, given the response of its `coefficients`."""
    return problem.each_channel(
        lambda channel, *own: _as_cascade(problem, channel, poles, *own), coefficients, fitted
    )


def _as_cascade(
    problem: Problem, channel: Channel, poles: jax.Array, coefficients: jax.Array, fitted: jax.Array
) -> jax.Array:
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
    cosine, sine = stored((jnp.cos(angle / 2), jnp.sin(angle / 2)))
    return plus * cosine**2 - minus * sine**2, 2 * damping * sine * cosine


def _power(real: jax.Array, imag: jax.Array) -> jax.Array:
    return real**2 + imag**2 + max(jnp.finfo(real.dtype).tiny ** 0.4, 1e-70)
