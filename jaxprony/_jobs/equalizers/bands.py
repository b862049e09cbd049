"""The squared error in dB of peaking bands and shelves, with the true Hessian.

Each band is the bilinear image of an analog filter (Bristow-Johnson's Audio EQ Cookbook). With
v = tan^2(w / 2), its squared gain is a ratio of two sums c0 / v + c1 v - 2 c2 + c3, in which the
logarithm of each c is linear in the band's three numbers: log A, log v at its frequency, and log Q.

A free offset is solved for. The objective is (error + overshoot) (1 + waste), where the waste grows
with opposite gains that overlap. So bands do not cancel each other, and an exact fit stays exact.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxprony._jax.storing import stored
from jaxprony._jobs.equalizers import cancellation
from jaxprony._kernels.products import inner, matmul
from jaxprony._solver import curvature
from jaxprony._solver.objective import SecondOrder, rounding_floor

PEAK, LOW_SHELF, HIGH_SHELF, IDLE = range(4)
DB_PER_LOG_A = 40 / float(np.log(10))
_DB = DB_PER_LOG_A / 4
"""Per logarithm of a squared gain."""

# By kind, side (above, below) and term: the powers of A, and then those of the frequency's v and Q.
_POWERS_OF_A = [
    [(0, 0, 0, 2), (0, 0, 0, -2)],
    [(4, 2, 3, 3), (0, 2, 1, 1)],
    [(2, 4, 3, 3), (2, 0, 1, 1)],
    [(0, 0, 0, 2), (0, 0, 0, -2)],
]
_POWERS = np.stack(np.broadcast_arrays(_POWERS_OF_A, (1, -1, 0, 0), (0, 0, 0, -2)), axis=-1)
_FACTORS = np.array([1, 1, -2, 1])
_POWER_OF_V = np.array([-1, 1, 0, 0])
_STIFFNESS = 30.0
"""How much more a level above the ceiling counts than an error of the same size. More takes more
steps, and less leaves more to be scaled away afterwards. By trial."""
_THRIFT = 1e-4 * DB_PER_LOG_A**2
"""The waste in a gain's square: 1% at 10 dB. It settles bands that the offset could cancel, and
more would shrink gains that are needed. By trial."""
_TRUST = 1.0
"""Gauss-Newton steps take this multiple of the value as a ridge. A faint band, or one at a bound,
has next to no curvature, and its angles would leap by whole turns: rounding would then decide where
the search ends. More takes more steps. By trial."""
_REACH = np.array([0, -1.5, 1.5, 0])
"""For each kind, how far from its frequency the middle of a band's effect lies, in log v. It
decides which bands a shelf is taken to cancel. By trial."""


class Curve(NamedTuple):
    """What is wanted. Frequencies are given as v over its value in the middle of the band."""

    v: Float[Array, " samples"]
    level: Float[Array, " samples"]
    weights: Float[Array, " samples"]
    """They add up to 1."""
    is_free: Bool[Array, ""]
    """Whether an offset may be added to the bands. If not, the level is already without it."""
    low: Float[Array, "kinds 3"]
    """The least of a band's three numbers, for each kind."""
    high: Float[Array, "kinds 3"]
    probes: Float[Array, " probes"] | None
    """Where the bands together must stay under the ceiling, if there is one."""
    ceiling: Float[Array, ""] | None


def offset_for(missing: jax.Array, curve: Curve) -> jax.Array:
    """What is added to bands that leave that much of the level."""
    return curve.is_free * jnp.sum(curve.weights * missing)


def numbers_of(angles: jax.Array, kinds: jax.Array, curve: Curve) -> jax.Array:
    """A band's parameters are three angles, whose sines run over its bounds."""
    return curve.low[kinds] + (curve.high - curve.low)[kinds] * (1 + jnp.sin(angles)) / 2


def angles_of(numbers: jax.Array, kinds: jax.Array, curve: Curve) -> jax.Array:
    """A little inside the bounds, since a band that began on one could not leave it."""
    span = (curve.high - curve.low)[kinds]
    share = (numbers - curve.low[kinds]) / jnp.where(span > 0, span, 1)
    return jnp.arcsin(jnp.clip(2 * share - 1, -0.995, 0.995))


def band_levels(numbers: jax.Array, kinds: jax.Array, v: jax.Array) -> jax.Array:
    """Each band's level in dB."""
    above, below = _sums(_terms(numbers, kinds), v)
    return _DB * jnp.log(above / below)


def objective(angles: jax.Array, task: tuple[jax.Array, Curve]) -> jax.Array:
    kinds, curve = task
    numbers = numbers_of(angles, kinds, curve)
    level = jnp.sum(band_levels(numbers, kinds, _all_points(curve)), axis=0)
    residual, weights = _residual(level, curve)
    places = centred(numbers, kinds)
    waste = jnp.sum(cancellation.waste(places, places)) / 2
    return jnp.sum(weights * residual**2) * (1 + waste + _THRIFT * jnp.sum(numbers[:, 0] ** 2))


def gradient(angles: jax.Array, task: tuple[jax.Array, Curve]) -> jax.Array:
    return jax.grad(objective)(angles, task)


def inverse_hessian(angles: jax.Array, task: tuple[jax.Array, Curve], rhs: jax.Array) -> jax.Array:
    """Solve with the true Hessian; away from a minimum, with its Gauss-Newton part."""

    def hessian(is_true: Any) -> jax.Array:
        found = evaluate(angles, *task, is_true).hessian
        assert isinstance(found, jax.Array)
        return found

    true, rough = jax.vmap(hessian)(np.array([True, False]))
    return curvature.solve(jnp.where(curvature.solve(true, rhs)[1], true, rough), rhs)[0]


class Linear(NamedTuple):
    """The error near given bands. Samples are weighted by the roots of their weights."""

    roots: Float[Array, " points"]
    residual: Float[Array, " points"]
    rows: Float[Array, "3*bands points"]
    """The level's derivatives by each band's numbers."""
    terms: Float[Array, "2 bands 4"]
    inverses: Float[Array, "2 bands points"]
    """Of the sums above and below."""


def linearise(numbers: jax.Array, kinds: jax.Array, curve: Curve) -> Linear:
    v, terms = _all_points(curve), stored(_terms(numbers, kinds))
    inverses = stored(1 / _sums(terms, v))
    ratios = _sums(terms[0], v) * inverses[1]
    # Logarithms are dear, and double precision has the range for the product of many bands.
    if v.dtype == np.float64 and len(kinds) <= 16:
        level = _DB * jnp.log(math.prod(ratios))
    else:
        level = _DB * jnp.sum(jnp.log(ratios), axis=0)
    residual, weights = _residual(stored(level), curve)
    roots, slopes = stored(
        (jnp.sqrt(weights), terms[:, :, None] * _powers(kinds, v).swapaxes(2, 3))
    )
    above, below = (_sums(slopes[k], v) * inverses[k, :, None] for k in range(2))
    rows = stored((above - below) * (_DB * roots)).reshape(-1, len(v))
    return Linear(roots, stored(roots * residual), rows, terms, inverses)


def evaluate(angles: jax.Array, kinds: jax.Array, curve: Curve, is_true: jax.Array) -> SecondOrder:
    """With the true Hessian or its Gauss-Newton part. Its memory is the error alone."""
    numbers = stored(numbers_of(angles, kinds, curve))
    near = linearise(numbers, kinds, curve)
    error, slope = jnp.sum(near.residual**2), 2 * matmul(near.rows, near.residual)
    mean = matmul(near.rows, near.roots * (np.arange(len(near.roots)) < len(curve.v)))
    matrix = 2 * (matmul(near.rows, near.rows.T) - curve.is_free * jnp.outer(mean, mean))
    factor, push, stiffness = _waste(centred(numbers, kinds), is_true)

    def second_order() -> jax.Array:
        own = _within_bands(near, near.roots * near.residual, kinds, curve)
        return 2 * factor * own + jnp.outer(slope, push) + jnp.outer(push, slope)

    matrix = factor * matrix + error * stiffness
    matrix += jax.lax.cond(is_true, second_order, lambda: jnp.zeros_like(matrix))
    value, slope = factor * error, factor * slope + error * push

    half = (curve.high - curve.low)[kinds] / 2
    chain, turn = stored([(half * f(angles)).reshape(-1) for f in (jnp.cos, jnp.sin)])
    bending = jnp.where(is_true, -slope * turn, jnp.maximum(-slope * turn, 0) + _TRUST * value)
    return SecondOrder(
        value=value,
        grad=(slope * chain).reshape(-1, 3),
        hessian=stored(matrix * jnp.outer(chain, chain) + jnp.diag(bending)),
        noise_floor=rounding_floor(value, 100.0),
        memory=error,
    )


def _waste(places: jax.Array, is_true: jax.Array) -> tuple[jax.Array, ...]:
    """1 + the waste, its gradient, and its Hessian or the size of that one's diagonal."""
    value, grad, hessian = cancellation.expansion(places)
    price = np.tile(np.array([2 * _THRIFT, 0, 0], places.dtype), len(places))
    hessian = jnp.where(is_true, hessian, abs(hessian) * np.eye(len(price), dtype=places.dtype))
    thrift = price * places.reshape(-1)
    value += 1 + jnp.sum(thrift * places.reshape(-1)) / 2
    return value, grad + thrift, hessian + np.diag(price)


def centred(numbers: jax.Array, kinds: jax.Array | np.ndarray) -> jax.Array:
    return numbers + jnp.asarray(_REACH[:, None] * [0, 1, 0], numbers.dtype)[kinds]


def _within_bands(near: Linear, pull: jax.Array, kinds: jax.Array, curve: Curve) -> jax.Array:
    """The Hessian of pull . level, from sums of pull v^k over each polynomial and its square."""
    v, count = _all_points(curve), len(kinds)
    powers_of_v = jnp.stack([v**-2, 1 / v, jnp.ones_like(v), v, v**2]) * pull
    once, twice = (inner(x, powers_of_v) for x in (near.inverses, near.inverses**2))
    powers = _powers(kinds, v)
    own = (near.terms * once[..., 2 + _POWER_OF_V])[..., None] * np.eye(4, dtype=v.dtype)
    pairs = near.terms[..., None] * near.terms[..., None, :]
    middle = own - pairs * twice[..., 2 + _POWER_OF_V[:, None] + _POWER_OF_V]
    half = jnp.sum(middle[..., None] * powers[:, :, None], axis=3)
    blocks = jnp.sum(powers[..., None] * half[..., None, :], axis=2)
    spread = (blocks[0] - blocks[1])[:, :, None] * np.eye(count, dtype=v.dtype)[:, None, :, None]
    return _DB * spread.reshape(3 * count, -1)


def _powers(kinds: jax.Array, like: jax.Array) -> jax.Array:
    """(side, band, term, number)"""
    return jnp.asarray(_POWERS, like.dtype)[kinds].swapaxes(0, 1)


def _terms(numbers: jax.Array, kinds: jax.Array) -> jax.Array:
    logarithms = jnp.sum(_powers(kinds, numbers) * numbers[:, None], axis=-1)
    return _FACTORS.astype(numbers.dtype) * jnp.exp(logarithms)


def _sums(terms: jax.Array, v: jax.Array) -> jax.Array:
    return terms[..., :1] * (1 / v) + terms[..., 1:2] * v + (terms[..., 2:3] + terms[..., 3:])


def _all_points(curve: Curve) -> jax.Array:
    return curve.v if curve.probes is None else jnp.concatenate([curve.v, curve.probes])


def _residual(level: jax.Array, curve: Curve) -> tuple[jax.Array, jax.Array]:
    """At the samples and then the probes, with the weights under which it counts."""
    error = level[: len(curve.v)] - curve.level
    error -= offset_for(error, curve)
    if curve.ceiling is None:
        return error, curve.weights
    excess = level[len(curve.v) :] - curve.ceiling
    stiffness = (excess > 0).astype(level.dtype) * (_STIFFNESS**2 / len(excess))
    return jnp.append(error, excess), jnp.append(curve.weights, stiffness)
