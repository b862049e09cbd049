"""The Steiglitz-McBride and Newton equations of impulse responses, in lanes.

They are those of `steiglitz_mcbride` and `least_squares`, written in partial fractions: the
basis is each section's own free response u. That needs no stored basis, but it is only well
conditioned while the sections differ. So each result says whether it can be trusted.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._iterative.bulk import grams
from jaxprony._iterative.bulk.grams import Bank, across, by_column, by_row
from jaxprony._kernels import lanes
from jaxprony._kernels.cholesky import invert_cholesky
from jaxprony._kernels.fusing import in_lanes, one_kernel
from jaxprony._kernels.lanes import apply, dot, outer, product, transposed
from jaxprony._kernels.moments import free_response, moments
from jaxprony._model.sections import bounded_margins


class Record(NamedTuple):
    """An impulse response after the samples that the numerator's delays fit exactly."""

    samples: jax.Array
    """0 from `horizon` on."""
    horizon: jax.Array | None
    """None if the response is silent after the samples, so that sums run over all time."""


class Correlations(NamedTuple):
    """What Steiglitz-McBride needs of a record."""

    signals: jax.Array
    """The samples, their autocorrelation from lag 1 and, with a horizon, the samples reversed."""
    energy: jax.Array
    horizon: jax.Array | None


class Relocation(NamedTuple):
    ratio: jax.Array
    """The weights of the sections' states in A_new / A - 1."""
    error: jax.Array
    gain: jax.Array
    """How much of the error the step expects to remove."""
    condition: jax.Array


class Expansion(NamedTuple):
    """The error and its derivatives in the weights x of `PoleSpace.local_change`."""

    error: jax.Array
    rounding: jax.Array
    """What a difference of large sums adds to the error's rounding."""
    slope: jax.Array
    hessian: jax.Array
    condition: jax.Array


class _Basis(NamedTuple):
    gram: jax.Array
    """As pairs."""
    end: jax.Array
    """u[horizon], or 0."""
    whitener: jax.Array
    condition: jax.Array

    def whiten(self, vector: jax.Array) -> jax.Array:
        return apply(self.whitener, grams.as_list(vector, len(self.whitener)))

    def eliminate(self, own: jax.Array, cross: jax.Array) -> tuple[jax.Array, jax.Array]:
        """own - cross gram^-1 cross', and the whitened cross'."""
        size = len(self.whitener)
        mixed = product(self.whitener, grams.as_matrix(grams.mirrored(cross), size))
        return grams.as_matrix(own, size) - dot(mixed[:, :, None], mixed), mixed


@in_lanes
@one_kernel
def relocation(bank: Bank, data: Correlations, *, order: int) -> Relocation:
    """With s the sections' states when the record drives them, fit record + ratio . s by u."""
    basis = _basis(bank, data.horizon, len(data.signals), order)
    sums = moments(*bank.denominator, data.signals[:, :, None])[0]
    matched, lagged = (_against_states(bank, sums[:, k]) for k in range(2))
    end = basis.end if data.horizon is None else _against_states(bank, sums[:, 2])
    cross = across(bank.b, apply(bank.a, matched)) - across(end, basis.end)
    fed = across(bank.b, apply(bank.a, lagged) + bank.b * data.energy / 2)
    own = grams.solve_stein(bank, fed + grams.mirrored(fed) - across(end, end))
    matrix, mixed = basis.eliminate(own, grams.solve_stein(bank, cross))
    explained = basis.whiten(matched)
    whitener = invert_cholesky(matrix)
    pull = apply(whitener, dot(mixed, explained) - grams.as_list(lagged, order))
    condition = _condition(grams.as_matrix(own, order), whitener)
    return Relocation(
        ratio=dot(whitener, pull),
        error=data.energy - dot(explained, explained),
        gain=dot(pull, pull),
        condition=basis.condition * condition,
    )


@in_lanes
@one_kernel
def expansion(bank: Bank, record: Record, *, order: int) -> Expansion:
    """Near the fit, section i contributes (f_i + c . u_i) / (1 + x_i . g_i), for its states g_i.

    So the Jacobian is u and v_i = g_i f_i, and the second derivatives stay within a section.
    """
    (a1, a2), length = bank.denominator, len(record.samples)
    basis = _basis(bank, record.horizon, length, order)
    # Each factor g turns the sums against one power of the denominator into those of the next.
    deep = functools.partial(moments, a1, a2, powers=3, shifts=6)
    data = deep(record.samples) if record.horizon is None else moments(a1, a2, record.samples)
    matched = _against_states(bank, data[0])
    weights = grams.as_vector(dot(basis.whitener, basis.whiten(matched)))
    first, second = dot(weights, bank.b), dot(weights, apply(bank.a, bank.b))
    if record.horizon is None:
        sums = grams.free_moments(bank, weights, powers=3, shifts=6) - data
        energy = dot(record.samples, record.samples)
        error = energy + sum(dot(weights, _against_states(bank, sums[0]) - matched))
        rounding = 16 * jnp.finfo(error.dtype).eps * (energy + sum(dot(weights, weights)))
    else:
        fitted = free_response(a1, a2, first, second, length=length)
        is_inside = jnp.arange(length)[:, None] < record.horizon
        residual = jnp.where(is_inside, fitted - record.samples, 0)
        sums, error = deep(residual), dot(residual, residual)
        rounding = jnp.zeros_like(error)
    once = _against_states(bank, sums[0])
    twice = _against_products(bank, sums[1, 1:4])
    thrice = _against_products(bank, first * sums[2, 2:5] + dot(weights, bank.lag) * sums[2, 3:6])
    own, cross = _sensitivity_grams(bank, weights, basis, record.horizon, length, twice, thrice)
    hessian, mixed = basis.eliminate(own, cross)
    # What rounding left of the numerator's own gradient would otherwise bias this one.
    slope = dot(mixed, basis.whiten(once)) - grams.as_list(apply(twice, weights), order)
    return Expansion(error, rounding, 2 * slope, 2 * hessian, basis.condition)


@in_lanes
@one_kernel
def in_parameters(
    found: Expansion, params: jax.Array, rates: jax.Array, *, radius: float
) -> tuple[jax.Array, jax.Array]:
    """The gradient and Hessian in `params`. `rates` are the weights x of a unit of P and of M."""
    order, angles, slope = len(params), grams.as_vector(params), grams.as_vector(found.slope)
    live = grams.as_vector(jnp.ones((order, 1), bool))

    def weights(angles: jax.Array) -> jax.Array:
        return rates * jnp.stack(bounded_margins(angles, live, radius)[:2])

    def along_each(function: Callable[[jax.Array], jax.Array], at: jax.Array) -> jax.Array:
        directions = np.eye(2)[:, :, None, None] + np.zeros(at.shape)
        return jnp.stack([jax.jvp(function, (at,), (way,))[1] for way in directions])

    def gradient(angles: jax.Array) -> jax.Array:
        return apply(along_each(weights, angles), slope)

    chain, bending = along_each(weights, angles), along_each(gradient, angles)
    hessian = product(grams.as_pairs(found.hessian), by_column(transposed(chain)))
    hessian = product(by_row(chain), hessian) + grams.with_diagonal(0.0, bending)
    return grams.as_list(apply(chain, slope), order), grams.as_matrix(hessian, order)


def _sensitivity_grams(
    bank: Bank,
    weights: jax.Array,
    basis: _Basis,
    horizon: jax.Array | None,
    longest: int,
    twice: jax.Array,
    thrice: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The sums of v v' and of v u', where v' = a v + b (weights . u)."""
    end, coupling = basis.end, outer(bank.b, weights)
    if horizon is not None:
        alone_own, alone_cross, end = grams.driven_sums(bank, coupling, horizon, longest=longest)
    driving = dot(by_row(weights), basis.gram)
    cross = outer(by_row(bank.b), apply(by_column(bank.a), driving))
    cross = grams.solve_stein(bank, cross - across(end, basis.end))
    driven = apply(by_row(bank.a), apply(cross, by_column(weights)))
    fed = outer(driven + by_row(bank.b) * dot(driving, by_column(weights)) / 2, by_column(bank.b))
    own = grams.solve_stein(bank, fed + grams.mirrored(fed) - across(end, end))
    if horizon is None:
        return own + grams.with_diagonal(0.0, 2 * thrice), cross + grams.with_diagonal(0.0, twice)
    return (
        grams.with_diagonal(own, alone_own + 2 * thrice),
        grams.with_diagonal(cross, alone_cross + twice),
    )


def _basis(bank: Bank, horizon: jax.Array | None, longest: int, order: int) -> _Basis:
    if horizon is None:  # A section's own states are orthonormal.
        alone, end = jnp.zeros_like(bank.a) + lanes.identity(bank.a), jnp.zeros_like(bank.b)
    else:
        alone, end = grams.free_sums(bank, horizon, longest=longest)
    gram = grams.solve_stein(bank, across(bank.b, bank.b) - across(end, end))
    gram = grams.with_diagonal(gram, alone)
    matrix = grams.as_matrix(gram, order)
    whitener = invert_cholesky(matrix)
    return _Basis(gram, end, whitener, _condition(matrix, whitener))


def _against_states(bank: Bank, sums: jax.Array) -> jax.Array:
    """From a signal's sums against y[n] and y[n - 1], those against the two states."""
    return bank.b * sums[0] + bank.lag * sums[1]


def _against_products(bank: Bank, sums: jax.Array) -> jax.Array:
    """The same for all products of two states, from three successive sums."""
    return outer(bank.b, _against_states(bank, sums)) + outer(
        bank.lag, _against_states(bank, sums[1:])
    )


def _condition(matrix: jax.Array, whitener: jax.Array) -> jax.Array:
    """The largest factor by which the other unknowns inflate the variance of one."""
    inflation = lanes.diagonal(matrix) * dot(whitener, whitener)
    return jnp.max(jnp.where(lanes.diagonal(whitener) > 0, abs(inflation), jnp.inf), axis=0)
