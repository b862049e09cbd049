"""The least-squares objective as a function of the poles alone.

This is variable projection (Golub and Pereyra, 1973): the numerator is solved for at each step.
For each channel with the response f it is

    sum w |f - wanted|^2  +  mean(w) (silence * energy of f after the record + ridge * all of it)

and `widening` times the poles' concealment is added once. The energy over all time is a sum over
finitely many coordinates, and that after the record is what the record's samples leave of it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.batching import in_any_lane
from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.storing import stored
from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._jobs.filters.problem.visibility import concealment
from jaxprony._kernels.cholesky import Factor, factorise, rounding_ridge
from jaxprony._kernels.products import inner, matmul, squared_modulus, stored_in_parts
from jaxprony._model.basis import combine, gram_matrix
from jaxprony._model.coordinates import Coordinates, basis_coordinates, if_needed
from jaxprony._model.sections import Sections
from jaxprony._solver import curvature
from jaxprony._solver.objective import FirstOrder, SecondOrder, rounding_floor


class Projected(NamedTuple):
    """A channel's best numerator for given poles."""

    numerator: jax.Array
    misfit: jax.Array
    """The error at the given samples."""
    tail: jax.Array
    """The error after them."""


class _Whole(NamedTuple):
    """The response over all time, to one input after the other."""

    bank: Coordinates
    rows: jax.Array


class _Solved(NamedTuple):
    """A channel with its numerator. Signals are its samples, followed by any coordinates."""

    projected: Projected
    value: jax.Array
    gram: Factor
    rows: jax.Array
    weights: jax.Array | None
    moving: jax.Array
    """The part of the fitted signal that the poles act on: all but a plant's level."""
    pull: jax.Array
    """Half the objective's derivatives by the fitted signal."""
    pole_rows: Callable[..., list[jax.Array]]
    """Each section's states when a signal drives it, and their adjoint for any second one."""


def project_channels(params: jax.Array, problem: Problem) -> Projected:
    return _each_solved(lambda solved: solved.projected, params, problem)


def objective(params: jax.Array, problem: Problem) -> jax.Array:
    values = _each_solved(lambda solved: solved.value, params, problem)
    return total(values) + jnp.sum(_priors(params, problem))


def gradient(params: jax.Array, problem: Problem) -> jax.Array:
    def slope(solved: _Solved) -> jax.Array:
        return -2 * inner(solved.pole_rows(solved.moving)[0], solved.pull)

    pull_back = jax.vjp(lambda moved: problem.local_change(params, moved), params)[1]
    found = pull_back(total(_each_solved(slope, params, problem, corrects=False)))[0]
    if problem.regularization.widening is None:
        return found
    return found + jax.grad(lambda moved: jnp.sum(_priors(moved, problem)))(params)


def first_order(params: jax.Array, problem: Problem) -> FirstOrder:
    """Its memory is `Projected`."""
    found, value_fn = second_order(params, problem), functools.partial(objective, problem=problem)
    return FirstOrder(
        value=found.value,
        grad=found.grad,
        value_fn=value_fn,
        error=found.error,
        memory=found.memory,
    )


def second_order(params: jax.Array, problem: Problem) -> SecondOrder:
    """With the true Hessian: measured data leave residuals on which Gauss-Newton crawls."""
    projected, value, grad, hessian, _ = _expansion(params, problem)
    return SecondOrder(
        value=value,
        grad=grad,
        hessian=hessian,
        noise_floor=rounding_floor(value) + tail_rounding(problem),
        error=total(projected.misfit),
        memory=projected,
    )


def tail_rounding(problem: Problem) -> Any:
    """The energy after the record is a difference of two that are near the data's."""
    silence = problem.regularization.silence
    return 0.0 if silence is None else 16 * jnp.finfo(silence.dtype).eps * silence


def inverse_hessian(params: jax.Array, problem: Problem, rhs: jax.Array) -> jax.Array:
    """Solve with the true Hessian; away from a minimum, with its Gauss-Newton part."""
    _, _, grad, hessian, gauss_newton = _expansion(params, problem)
    is_minimum = curvature.solve(hessian, grad)[1]
    return curvature.solve(jnp.where(is_minimum, hessian, gauss_newton), rhs)[0]


def _each_solved(function: Any, params: jax.Array, problem: Problem, corrects: bool = True) -> Any:
    """`function` of each channel with its numerator solved for."""
    sections, (silence, ridge) = problem.sections(params), problem.regularization[:2]
    whole = None if silence is None and ridge is None else _whole_response(problem, sections)

    def solve(channel: Channel, ridge: jax.Array | None) -> Any:
        bank = channel.domain.bank(sections.cells())
        rows, length = problem.basis(channel, sections, params, bank), len(channel.wanted)
        tail_weight, ridge_weight = (
            0.0 if x is None else x * channel.mean_weight() for x in (silence, ridge)
        )
        weights: Any = channel.weights
        discount = (
            0.0 if silence is None or channel.recorded is None else tail_weight * channel.recorded
        )
        if whole is not None:
            weights = channel.weigh(jnp.ones(length, params.dtype)) - discount
        gram = gram_matrix(rows, weights)
        rhs = inner(rows, channel.weigh(channel.wanted))
        if whole is not None:
            gram += (tail_weight + ridge_weight) * inner(whole.rows, whole.rows)
            rows = jnp.concatenate([rows, whole.rows], axis=1)
            weights = jnp.append(weights, jnp.full(whole.rows.shape[1], tail_weight + ridge_weight))

        def pull_of(fitted: jax.Array) -> jax.Array:
            pull = channel.weigh(fitted[:length] - channel.wanted)
            if whole is None:
                return pull
            return jnp.append(pull - discount * fitted[:length], (weights * fitted)[length:])

        def pole_rows(*signals: jax.Array) -> list[jax.Array]:
            def through(bank: Any, lag: Any, part: slice) -> list[jax.Array]:
                own = [x[part] for x in signals]
                states = bank.both_ways(*own) if own[1:] else [bank.parallel(*own)]
                return [problem.pole_rows(lag, states[k], x, k > 0) for k, x in enumerate(own)]

            found = through(bank, channel.lag, np.s_[:length])
            if whole is None:
                return found
            size = whole.rows.shape[1] // problem.form.inputs
            firsts = range(length, rows.shape[1], size)
            later = [through(whole.bank, None, np.s_[first : first + size]) for first in firsts]
            return [jnp.hstack(parts) for parts in zip(found, *later, strict=True)]

        factor = factorise(gram, rounding_ridge(gram))
        numerator = factor.solve(rhs)
        if corrects:  # This wins back what the Gram matrix lost.
            numerator -= factor.solve(inner(rows, pull_of(combine(numerator, rows))))
        fitted = combine(numerator, rows)
        power, misfit = squared_modulus(fitted), channel.energy(fitted[:length] - channel.wanted)
        energy = jnp.sum(power[length:])
        tail = jnp.maximum(tail_weight * energy - jnp.sum(discount * power[:length]), 0)
        projected, value = Projected(numerator, misfit, tail), misfit + tail + ridge_weight * energy
        moving = problem.without_level(fitted, numerator, rows)
        return function(
            _Solved(projected, value, factor, rows, weights, moving, pull_of(fitted), pole_rows)
        )

    return problem.each_channel(solve, ridge)


def _whole_response(problem: Problem, sections: Sections) -> _Whole:
    weights = [x for x in problem.regularization[:2] if x is not None]
    counts = jnp.any(jnp.concatenate([x.reshape(-1) for x in weights]) > 0)
    sections, nb = if_needed(sections, counts), problem.form.nb
    rows = problem.of_filter(basis_coordinates(sections, nb), sections)
    return _Whole(Coordinates.of(sections, nb), rows)


def _priors(params: jax.Array, problem: Problem) -> Any:
    widening = problem.regularization.widening
    return 0.0 if widening is None else widening * problem.energy() * concealment(params, problem)


def _expansion(params: jax.Array, problem: Problem) -> tuple[Any, ...]:
    """The numerators, and with them eliminated: value, gradient, Hessian and Gauss-Newton matrix.

    Near the current fit f, every model is (f + basis . c) / prod(1 + x_i . g_i), where g_i are
    the states of section i. So all first and second derivatives in x are inner products among
    the basis, g f, and the residual filtered backwards through g. Two factors g of one
    section count twice.
    """

    def expand(solved: _Solved) -> tuple[Projected, tuple[jax.Array, ...]]:
        rows, pull, whitener = solved.rows, solved.pull, solved.gram.whitener
        forward, backward = solved.pole_rows(solved.moving, pull)
        forward = stored_in_parts(forward)
        backward = backward if jnp.iscomplexobj(backward) else stored(backward)
        weighted = forward if solved.weights is None else forward * solved.weights

        def eliminated(right: jax.Array) -> tuple[jax.Array, jax.Array]:
            cross = inner(rows, right)
            if problem.form.unforced == "step":  # The level has no second derivative.
                cross = jnp.where(problem.level_rows()[:, None], inner(rows, weighted), cross)
            mixed, own = matmul(whitener, cross), inner(forward, right)
            return mixed, (own + own.T) / 2 - matmul(mixed.T, mixed)

        mixed, hessian = eliminated(weighted + backward)
        hessian += _within_sections(problem, forward, backward)
        # What rounding left of the numerator's own gradient would otherwise bias this one.
        slope = matmul(matmul(whitener, inner(rows, pull)), mixed) - inner(forward, pull)
        return solved.projected, (solved.value, 2 * slope, 2 * hessian, 2 * eliminated(weighted)[1])

    projected, terms = _each_solved(expand, params, problem)
    value, slope, hessian, gauss_newton = total(terms)
    grad, chain, bending = _chain_rule(params, slope, PoleSpace(problem.traced_order, problem.form))
    hessian, gauss_newton = (matmul(chain.T, matmul(x, chain)) for x in (hessian, gauss_newton))
    if problem.regularization.widening is not None:
        none = jnp.zeros_like(value), jnp.zeros_like(grad), jnp.zeros_like(hessian)
        height, rise, bend = jax.lax.cond(
            in_any_lane(problem.regularization.widening > 0),
            lambda: problem.expansion(functools.partial(_priors, problem=problem), params),
            lambda: none,
        )
        value, grad, bending = value + height, grad + rise, bending + bend
    return projected, value, grad, hessian + bending, gauss_newton


@one_kernel
def _chain_rule(params: jax.Array, slope: jax.Array, space: PoleSpace) -> tuple[jax.Array, ...]:
    """The gradient in the parameters, dx / dparams, and the Hessian of slope . x in them."""
    change = functools.partial(space.local_change, params)
    chain = space.by_section(jax.linearize(change, params)[1], params.dtype)
    grad = jnp.sum(chain * slope[:, None], axis=0)
    if not space.form.is_complex:
        return grad, chain, space.bending(params, grad)
    along = jax.linearize(jax.grad(lambda moved: jnp.sum(slope * change(moved))), params)[1]
    return grad, chain, space.by_section(along, params.dtype)


def _within_sections(problem: Problem, left: jax.Array, right: jax.Array) -> jax.Array:
    """Symmetrised inner products of the rows that belong to one section; 0 elsewhere."""
    section, slot = problem.places()
    together = section[:, None] == section
    paired = together & (slot[:, None] != slot)
    # On a CPU a product with ones is quicker than a sum.
    ones = stored(jnp.ones(left.shape[1], left.real.dtype))
    own, other = (
        matmul((left.conj() * x).real, ones) for x in (right, right[paired.argmax(axis=1)])
    )
    is_pole = section <= problem.form.na
    return jnp.where(paired, (other + other[:, None]) / 2, jnp.diag(jnp.where(is_pole, own, 0)))
