"""Poisson's likelihood for one channel, as the least squares problem that it is near its maximum.

Half the deviance is sum w (y log(y / m) - y + m), for counts y and their expected values m. The
amplitudes that minimise it make a problem that is convex, but bounded: no m may be negative, and
in empty bins nothing else stops them. So a faint background is added to both y and m. It acts as
the barrier of an interior point method, which is solved by primal-dual steps (Wright, 1997).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxprony._jax.fusing import one_kernel
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import small_inner, small_product
from jaxprony._solver.implicit import as_solution

_MOST_STEPS = 60
"""From a good guess three are usual, and fifteen where an expected value meets its bound."""
_STEEPEST_FALL = 0.05
"""The least share of an expected value, or of its multiplier, that a step leaves. Less comes to a
bound sooner, and overshoots more. By trial."""


class _Counts(NamedTuple):
    basis: Float[Array, "slots samples"]
    weights: Float[Array, " samples"]
    counts: Float[Array, " samples"]
    """With the background."""
    background: Float[Array, ""]

    def expected(self, coefficients: jax.Array) -> jax.Array:
        return small_product(coefficients, self.basis) + self.background

    def solve(self, curvature: jax.Array, rhs: jax.Array) -> jax.Array:
        gram = small_inner(self.basis * (self.weights * curvature), self.basis)
        return factorise(gram, rounding_ridge(gram)).solve(rhs)


class _Iterate(NamedTuple):
    coefficients: Float[Array, " slots"]
    expected: Float[Array, " samples"]
    """Positive, even while the coefficients do not make them so."""
    ratios: Float[Array, " samples"]
    """The multipliers, which tend to y / m."""
    steps: Int[Array, ""]
    is_solved: Bool[Array, ""]


def background(channel: Signals) -> jax.Array:
    """Far below a count and below the mean, but above the rounding of the largest bin."""
    assert channel.quantum is not None
    samples, eps = (
        jax.lax.stop_gradient(channel.samples),
        float(jnp.finfo(channel.quantum.dtype).eps),
    )
    mean = jnp.sum(samples) / channel.length
    faint = eps**0.5 * jnp.where(mean > 0, jnp.minimum(mean, channel.quantum), 1)
    return jnp.maximum(faint, 16 * eps * jnp.max(samples))


def as_least_squares(
    basis: Float[Array, "slots samples"], channel: Signals, guess: Float[Array, " slots"]
) -> tuple[Signals, jax.Array]:
    """Samples and weights whose squared error agrees with the deviance to second order, at the
    best coefficients for `basis`; and that deviance. A `guess` of zeros is none."""
    weights, floor = channel.weights, background(channel)
    data = _Counts(jnp.where(weights > 0, basis, 0), weights, channel.samples + floor, floor)
    found = _maximise(*jax.lax.stop_gradient((data, guess)))
    least = found.expected / 2  # Rounding must not take a value at its bound below 0.
    coefficients = as_solution(_score, _inverse_hessian, found.coefficients, (data, least))
    y, m = data.counts, jnp.maximum(data.expected(coefficients), least)
    excess = (m - y) / y
    logs = jnp.where(excess > -0.5, jnp.log1p(jnp.maximum(excess, -0.5)), jnp.log(m / y))
    deviance = jnp.where(found.is_solved, 2 * jnp.sum(weights * y * (excess - logs)), np.inf)
    samples, gains = m - floor - m * excess, channel.weigh(jnp.sqrt(y) / m)
    return channel._replace(samples=samples, gains=gains, quantum=None), deviance


def fisher_gains(channel: Signals, expected: Float[Array, " samples"]) -> jax.Array:
    """1 / sqrt(m), for the expected values m.

    At the bound m = 0 the information would be infinite. But bins that are empty might as well have
    held one count between them, so the lowest k of them are taken to expect 1 / k each at least.
    """
    assert channel.quantum is not None
    bins = 2 ** np.arange(0, len(expected).bit_length() + 0.5, 0.5, dtype=expected.dtype)
    floors, is_used = channel.quantum / bins, channel.weights > 0
    below = jnp.sum(is_used & (expected < floors[:, None]), axis=1)
    floor = jnp.max(jnp.where(below <= bins, floors, 0))
    return channel.weigh(jax.lax.rsqrt(jnp.maximum(expected, floor)))


@one_kernel
def _maximise(data: _Counts, guess: jax.Array) -> _Iterate:
    """Pixels take turns, since in a block all would wait for the one that meets its bound."""
    y = data.counts

    def advance(state: _Iterate) -> _Iterate:
        coefficients, m, ratios, steps, _ = state
        curvature, wanted = ratios / m, y / m
        pull = wanted - 1 + curvature * (m - data.expected(coefficients))
        coefficients += data.solve(curvature, small_inner(data.basis, data.weights * pull))
        change = data.expected(coefficients) - m
        aims = m + change, wanted - curvature * change
        floors = _STEEPEST_FALL * m, _STEEPEST_FALL * ratios
        is_inside = jnp.all((aims[0] >= floors[0]) & (aims[1] >= floors[1]))
        is_solved = is_inside & (jnp.sum(data.weights * curvature * change**2) <= data.background)
        m, ratios = map(jnp.maximum, aims, floors)
        return _Iterate(coefficients, m, ratios, steps + 1, is_solved)

    has_guess = jnp.any(guess != 0)
    guessed = abs(small_product(guess, data.basis)) + data.background
    m = jnp.where(has_guess, guessed, (y + jnp.mean(y)) / 2)
    first = _Iterate(guess, m, jnp.where(has_guess, y / m, 1), jnp.int32(0), jnp.array(False))
    return jax.lax.while_loop(lambda x: ~x.is_solved & (x.steps < _MOST_STEPS), advance, first)


def _score(coefficients: jax.Array, given: tuple[_Counts, jax.Array]) -> jax.Array:
    data, least = given
    m = jnp.maximum(data.expected(coefficients), least)
    return small_inner(data.basis, data.weights * (1 - data.counts / m))


def _inverse_hessian(
    coefficients: jax.Array, given: tuple[_Counts, jax.Array], rhs: jax.Array
) -> jax.Array:
    data, least = given
    m = jnp.maximum(data.expected(coefficients), least)
    return data.solve(data.counts / m / m, rhs)
