"""The least-squares objective as a function of the poles alone (variable projection).

For each channel with the response f it is

    sum w |f - wanted|^2  +  mean(w) (silence * energy of f after the record + ridge * all of it)

and `widening` times the poles' concealment is added once. The energy over all time is a sum over
finitely many coordinates, and that after the record is what the record's samples leave of it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative import curvature
from jaxprony._iterative.loop import Point
from jaxprony._iterative.parameters import PoleSpace
from jaxprony._iterative.problem import Channel, Problem, rounding_floor, total
from jaxprony._iterative.visibility import concealment
from jaxprony._kernels.cholesky import Factor, factorise, rounding_ridge
from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.products import inner, matmul, squared_modulus
from jaxprony._kernels.recursion import Cells
from jaxprony._model.basis import combine, gram_matrix, over_reals
from jaxprony._model.coordinates import Coordinates, basis_coordinates
from jaxprony._model.sections import Sections


class Projected(NamedTuple):
    """A channel's best numerator for given poles."""

    numerator: jax.Array
    fitted: jax.Array
    misfit: jax.Array
    """The error at the given samples."""
    tail: jax.Array
    """The error after them."""
    value: jax.Array


class _Sum(NamedTuple):
    """One sum of the objective: of weights |f|^2 - 2 Re(conj(f) pull_at_rest), over a domain."""

    domain: Any
    cells: Cells
    rows: jax.Array
    weights: Any
    pull_at_rest: Any
    angle: Any

    def weigh(self, rows: jax.Array) -> jax.Array:
        return rows if self.weights is None else rows * self.weights


class _Solved(NamedTuple):
    projected: Projected
    gram: Factor
    sums: list[_Sum]
    responses: list[jax.Array]
    pulls: list[jax.Array]
    """Half the objective's derivatives by each of `responses`."""


def project_channels(params: jax.Array, problem: Problem) -> Projected:
    return _each_solved(lambda solved: solved.projected, params, problem, corrections=1)


def objective(params: jax.Array, problem: Problem) -> jax.Array:
    return total(project_channels(params, problem).value) + _prior(params, problem)


def gradient(params: jax.Array, problem: Problem) -> jax.Array:
    def slope(solved: _Solved) -> jax.Array:
        terms = zip(solved.sums, solved.responses, solved.pulls, strict=True)
        return -2 * sum(inner(_sensitivity(problem, part, f), pull) for part, f, pull in terms)

    pull_back = jax.vjp(lambda moved: problem.local_change(params, moved), params)[1]
    found = pull_back(total(_each_solved(slope, params, problem)))[0]
    return found if problem.restraint.widening is None else found + _prior_slope(params, problem)


def evaluate(params: jax.Array, problem: Problem, with_curvature: bool) -> Point:
    """With the true Hessian: measured data leave residuals on which Gauss-Newton crawls."""
    value, misfit, grad, hessian, _ = _expansion(params, problem)
    if with_curvature:
        negligible = rounding_floor(value) + tail_rounding(problem)
        return Point(value, grad, {"curvature": hessian, "negligible": negligible}, misfit)
    return Point(value, grad, {"value_fn": lambda params: objective(params, problem)}, misfit)


def tail_rounding(problem: Problem) -> Any:
    """The energy after the record is a difference of two that are near the data's."""
    silence = problem.restraint.silence
    return 0.0 if silence is None else 16 * jnp.finfo(silence.dtype).eps * silence


def inverse_hessian(params: jax.Array, problem: Problem, rhs: jax.Array) -> jax.Array:
    """Solve with the true Hessian; away from a minimum, with its Gauss-Newton part."""
    _, _, grad, hessian, gauss_newton = _expansion(params, problem)
    is_minimum = curvature.solve(hessian, grad)[1]
    return curvature.solve(jnp.where(is_minimum, hessian, gauss_newton), rhs)[0]


def _each_solved(function: Any, params: jax.Array, problem: Problem, corrections: int = 0) -> Any:
    """`function` of each channel with its numerator solved for."""
    sections, (silence, ridge) = problem.sections(params), problem.restraint[:2]
    whole = None if silence is None and ridge is None else _whole_response(problem, sections)

    def solve(channel: Channel, ridge: jax.Array | None) -> Any:
        rows, weights = problem.basis(channel, sections, params), channel.weights
        tail_weight = 0.0 if silence is None else silence * channel.mean_weight()
        if silence is not None:
            weights = (1 if weights is None else weights) - tail_weight * channel.recorded
        at_rest = channel.weigh(channel.wanted)
        sums = [_Sum(channel.domain, sections.cells(), rows, weights, at_rest, channel.angle)]
        gram = gram_matrix(sums[0].weigh(rows), rows)
        if whole is not None:
            ridge_weight = 0.0 if ridge is None else ridge * channel.mean_weight()
            sums.append(whole._replace(weights=tail_weight + ridge_weight))
            gram += sums[1].weights * inner(whole.rows, whole.rows)
        factor = factorise(gram, rounding_ridge(gram))

        def pulls_at(numerator: jax.Array) -> tuple[list[jax.Array], list[jax.Array]]:
            responses = [combine(numerator, part.rows) for part in sums]
            pull = channel.weigh(responses[0] - channel.wanted)
            if silence is not None:
                pull -= tail_weight * channel.recorded * responses[0]
            return responses, [
                pull,
                *(s.weigh(f) for s, f in zip(sums[1:], responses[1:], strict=True)),
            ]

        numerator = factor.solve(inner(rows, at_rest))
        for _ in range(corrections):  # They win back what the Gram matrix lost.
            numerator -= factor.solve(_against_basis(sums, pulls_at(numerator)[1]))
        responses, pulls = pulls_at(numerator)
        misfit = channel.energy(responses[0] - channel.wanted)
        tail = value = jnp.zeros_like(misfit)
        if whole is not None:
            energy = jnp.sum(squared_modulus(responses[1]))
            value = ridge_weight * energy
            if silence is not None:
                heard = jnp.sum(channel.recorded * squared_modulus(responses[0]))
                tail = tail_weight * jnp.maximum(energy - heard, 0)
        projected = Projected(numerator, responses[0], misfit, tail, misfit + tail + value)
        return function(_Solved(projected, factor, sums, responses, pulls))

    return problem.each_channel(solve, ridge)


def _whole_response(problem: Problem, sections: Sections) -> _Sum:
    """The sum over all time. While it has no weight, the poles may be where it has no value."""
    weights = [x for x in problem.restraint[:2] if x is not None]
    counts = jnp.any(jnp.concatenate([x.reshape(-1) for x in weights]) > 0)
    values = jnp.where(counts, sections.values, sections.at_origin())
    sections, nb = type(sections)(values, sections.size, sections.order), problem.form.nb
    rows = over_reals(basis_coordinates(sections, nb), sections)
    return _Sum(Coordinates.of(sections, nb), sections.cells(), rows, None, None, None)


def _against_basis(sums: list[_Sum], signals: list[jax.Array]) -> Any:
    return sum(inner(part.rows, signal) for part, signal in zip(sums, signals, strict=True))


def _sensitivity(problem: Problem, part: _Sum, response: jax.Array) -> jax.Array:
    return problem.pole_rows(part.angle, part.domain.parallel(part.cells, response), response)


def _prior(params: jax.Array, problem: Problem) -> Any:
    widening = problem.restraint.widening
    return 0.0 if widening is None else widening * problem.energy() * concealment(params, problem)


def _prior_slope(params: jax.Array, problem: Problem) -> jax.Array:
    return jax.grad(_prior)(params, problem)


def _expansion(params: jax.Array, problem: Problem) -> tuple[jax.Array, ...]:
    """Value, misfit, gradient, Hessian and Gauss-Newton matrix, with the numerators eliminated.

    Near the current fit f, every model is (f + basis . c) / prod(1 + x_i . g_i), where g_i are
    the states of section i. So all first and second derivatives in x are inner products among
    the basis, g f, and the residual filtered backwards through g. Two factors g of one
    section count twice.
    """

    def expand(solved: _Solved) -> tuple[jax.Array, ...]:
        sums, whitener = solved.sums, solved.gram.whitener
        forward, backward = [], []
        for part, response, pull in zip(sums, solved.responses, solved.pulls, strict=True):
            forward.append(_sensitivity(problem, part, response))
            states = part.domain.parallel_adjoint(part.cells, pull)
            backward.append(problem.pole_rows(part.angle, states, pull, adjoint=True))
        weighted = [part.weigh(rows) for part, rows in zip(sums, forward, strict=True)]
        # Stored as rows, they take XLA's fast matrix product; as transposed views they do not.
        forward_rows = jax.lax.optimization_barrier(forward)

        def eliminated(right: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
            mixed = matmul(whitener, _against_basis(sums, right))
            own: Any = sum(map(inner, forward_rows, right))
            return mixed, (own + own.T) / 2 - matmul(mixed.T, mixed)

        mixed, hessian = eliminated(
            [(w.T + b.T).T for w, b in zip(weighted, backward, strict=True)]
        )
        for left, right in zip(forward, backward, strict=True):
            hessian += _within_sections(problem, left.T, right.T)
        # What rounding left of the numerator's own gradient would otherwise bias this one.
        slope = matmul(matmul(whitener, _against_basis(sums, solved.pulls)), mixed)
        slope -= sum(map(inner, forward, solved.pulls))
        errors = solved.projected.value, solved.projected.misfit
        return *errors, 2 * slope, 2 * hessian, 2 * eliminated(weighted)[1]

    value, misfit, slope, hessian, gauss_newton = total(_each_solved(expand, params, problem))

    grad, chain, bending = _chain_rule(params, slope, PoleSpace(problem.traced_order, problem.form))
    hessian, gauss_newton = (matmul(chain.T, matmul(x, chain)) for x in (hessian, gauss_newton))
    if problem.restraint.widening is not None:

        def prior() -> tuple[jax.Array, ...]:
            (height, rise), along = jax.linearize(
                lambda moved: jax.value_and_grad(_prior)(moved, problem), params
            )
            return height, rise, problem.by_section(lambda way: along(way)[1], params.dtype)

        none = jnp.zeros_like(value), jnp.zeros_like(grad), jnp.zeros_like(hessian)
        height, rise, bend = jax.lax.cond(problem.restraint.widening > 0, prior, lambda: none)
        value, grad, bending = value + height, grad + rise, bending + bend
    return value, misfit, grad, hessian + bending, gauss_newton


@one_kernel
def _chain_rule(params: jax.Array, slope: jax.Array, space: PoleSpace) -> tuple[jax.Array, ...]:
    """The gradient in the parameters, dx / dparams, and the Hessian of slope . x in them."""

    def pulled_back(moved: jax.Array) -> tuple[jax.Array, jax.Array]:
        change, pull_back = jax.vjp(lambda moved: space.local_change(params, moved), moved)
        return change, pull_back(slope)[0]

    (_, grad), along = jax.linearize(pulled_back, params)
    return grad, *space.by_section(along, params.dtype)


def _within_sections(problem: Problem, left: jax.Array, right: jax.Array) -> jax.Array:
    """Symmetrised inner products of the columns that belong to one section; 0 elsewhere."""
    section, slot = problem.places()
    together = section[:, None] == section
    paired = together & (slot[:, None] != slot)
    own, other = (
        jnp.sum((left.conj() * x).real, axis=0) for x in (right, right[:, paired.argmax(axis=1)])
    )
    is_pole = section <= problem.form.na
    return jnp.where(paired, (other + other[:, None]) / 2, jnp.diag(jnp.where(is_pole, own, 0)))
