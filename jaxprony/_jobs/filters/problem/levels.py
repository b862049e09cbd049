"""A magnitude as a gain times a cascade of sections, whose levels add up.

A numerator is its log gain, then the parameters of its zeros. Those are held within the unit
circle just as poles are, so every value of them is a minimum-phase filter.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.storing import stored
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._kernels.products import log_of_product, matmul, squared_modulus
from jaxprony._kernels.split import Split
from jaxprony._model.domains import Frequency
from jaxprony._model.probes import numerator_from
from jaxprony._model.zeros import numerator_zeros

_FACTORS_AT_ONCE = 4
"""Each lies above 1e-70, so the product of four stays within the range of float64."""


class Points(NamedTuple):
    """Angles w as cos^2(w / 2), sin^2(w / 2) and sin(w), in which a section is linear."""

    low: jax.Array
    high: jax.Array
    sine: jax.Array

    @classmethod
    def at(cls, angle: jax.Array) -> Self:
        cosine, sine = stored((jnp.cos(angle / 2), jnp.sin(angle / 2)), is_dear=True)
        return stored(cls(cosine**2, sine**2, 2 * sine * cosine))

    def by_angle(self) -> "Points":
        """Their derivatives."""
        return Points(-self.sine / 2, self.sine / 2, self.low - self.high)

    def warped(self) -> jax.Array:
        """log |tan(w / 2)|, against which zeros and poles give straight slopes to either end."""
        least = jnp.finfo(self.sine.dtype).eps ** 2
        return jnp.log((self.high + least) / (self.low + least)) / 2


class Cascade(NamedTuple):
    log_gain: jax.Array
    margins: jax.Array
    """Those of the poles' sections, then of the zeros'."""
    signs: np.ndarray

    def at(self, angle: jax.Array) -> "Levels":
        return self.on(Points.at(angle))

    def on(self, points: Points) -> "Levels":
        values, real = _sections_at(self.margins, points), points.sine.dtype
        powers = stored(values.squared_modulus() + max(jnp.finfo(real).tiny ** 0.4, 1e-70))
        inverses = stored(self.signs[:, None] / powers)
        factors = jnp.where(self.signs[:, None] > 0, powers, -inverses)
        # Double precision has the range for a product of a few.
        group = _FACTORS_AT_ONCE if factors.dtype == np.float64 else 1
        factors = jnp.pad(factors, ((0, -len(factors) % group), (0, 0)), constant_values=1)
        products = stored(math.prod(factors.reshape(group, len(factors) // group, powers.shape[1])))
        level = self.log_gain + log_of_product(products) / 2
        return Levels(level, points, values, inverses)


class Levels(NamedTuple):
    """A cascade on a grid of angles w."""

    level: jax.Array
    """The log magnitude."""
    points: Points
    values: Split
    """Each section's polynomial D, times z."""
    inverses: jax.Array
    """1 / |D|^2 for zeros, and its negative for poles."""


class Slopes(NamedTuple):
    """What the parameters do to the margins. Their order is poles, gain, zeros."""

    margins: jax.Array
    """(section, slot, margin)"""
    na: int
    nb: int

    def by_parameter(self, by_slot: jax.Array, of_gain: Any) -> jax.Array:
        """From the first axes (section, slot)."""
        flat = by_slot.reshape(2 * len(by_slot), *by_slot.shape[2:])
        gain, first = jnp.full((1, *flat.shape[1:]), of_gain, flat.dtype), self.na + self.na % 2
        return jnp.concatenate([flat[: self.na], gain, flat[first : first + self.nb]])

    def of_level(self, grid: Levels) -> jax.Array:
        """Re(dD / D), for each section and slot."""
        (real, imag), change = (x[:, None] for x in grid.values), self._change(grid)
        return stored((real * change.real + imag * change.imag) * grid.inverses[:, None])

    def of_phase(self, grid: Levels) -> jax.Array:
        """Im(dD / D)"""
        (real, imag), change = (x[:, None] for x in grid.values), self._change(grid)
        return stored((real * change.imag - imag * change.real) * grid.inverses[:, None])

    def second_order(self, cascade: Cascade, grid: Levels, rows: jax.Array, pull: jax.Array) -> Any:
        """The Hessian of pull . level, from `of_level`, with straight paths for the margins.

        Within a section it is Re(dD' conj dD) / |D|^2 - 2 Re(dD / D) Re(dD' / D).
        """
        (low, high, _), signs = grid.points, cascade.signs
        sums = [matmul(grid.inverses, pull * x) for x in (low * low, low * high, high * high)]

        def between(i: int, j: int) -> jax.Array:
            (p, m, q), (p2, m2, q2) = self.margins[:, i].T, self.margins[:, j].T
            fixed = p * p2 * sums[0] + (4 * q * q2 - p * m2 - m * p2) * sums[1] + m * m2 * sums[2]
            return fixed - 2 * signs * matmul(stored(rows[:, i] * rows[:, j]), pull)

        first, across, second = stored([between(0, 0), between(0, 1), between(1, 1)])
        own, other = stored(
            [self.by_parameter(jnp.stack(x, axis=1), 0) for x in ((first, second), (across,) * 2)],
            is_dear=True,
        )
        section = np.r_[np.arange(self.na) // 2, -1, self.na + np.arange(self.nb) // 2]
        is_own = np.eye(len(section), dtype=bool)
        return jnp.where(is_own, own, jnp.where(section[:, None] == section, other, 0))

    def _change(self, grid: Levels) -> Split:
        return _sections_at(self.margins, grid.points)


def zero_space(problem: PoleSpace) -> PoleSpace:
    count = None if problem.traced_order is None else jnp.asarray(problem.zeros)
    return PoleSpace(count, problem.form._replace(na=problem.form.nb, radius=1.0))


def assemble(problem: Problem, poles: jax.Array, numerator: jax.Array) -> Cascade:
    below = problem.sections(poles).values
    above = zero_space(problem).sections(numerator[1:]).values
    signs = np.repeat(np.array([-1, 1], poles.dtype), [len(below), len(above)])
    return Cascade(numerator[0], stored(jnp.concatenate([below, above])), signs)


def slopes(problem: Problem, poles: jax.Array, numerator: jax.Array) -> Slopes:
    def of_space(space: PoleSpace, params: jax.Array) -> jax.Array:
        along = jax.linearize(lambda moved: space.sections(moved).values, params)[1]
        return jnp.stack([along(way) for way in space.slots(params.dtype)], axis=1)

    margins = map(of_space, (problem, zero_space(problem)), (poles, numerator[1:]))
    return Slopes(stored(jnp.concatenate([*margins])), len(poles), len(numerator) - 1)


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
    missing = jnp.log(power) / 2 - assemble(problem, poles, numerator).at(channel.angle).level
    # The gain is known best where the response is large.
    trust = jax.lax.stop_gradient(channel.counts() * power + jnp.finfo(poles.dtype).tiny ** 0.5)
    return numerator.at[0].set(jnp.sum(trust * missing) / jnp.sum(trust))


def to_coefficients(problem: Problem, poles: jax.Array, numerator: jax.Array) -> jax.Array:
    cascade = assemble(problem, poles, numerator)

    def response(points: Frequency) -> jax.Array:
        angle = jnp.angle(points.z)
        level, _, (real, imag), _ = cascade.at(angle)
        phase = jnp.sum(cascade.signs[:, None] * (jnp.arctan2(imag, real) - angle), axis=0)
        return jnp.exp(jax.lax.complex(level, phase))

    return numerator_from(response, problem.sections(poles), problem.form.nb)


def _sections_at(margins: jax.Array, points: Points) -> Split:
    """z + a1 + a2 / z = P cos^2(w / 2) - M sin^2(w / 2) + j Q sin(w), for each section."""
    (plus, minus, damping), (low, high, sine) = jnp.moveaxis(margins, -1, 0)[..., None], points
    return Split(plus * low - minus * high, damping * sine)
