"""The least-squares objective as a function of the poles alone (variable projection)."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._iterative import curvature
from jaxprony._iterative.loop import Point
from jaxprony._iterative.parameters import PoleSpace
from jaxprony._iterative.problem import Channel, Problem, rounding_floor, total
from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.products import inner, matmul
from jaxprony._model.basis import project
from jaxprony._model.sections import Sections


def best_numerators(
    params: jax.Array, problem: Problem, wanted: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each channel's least-squares numerator for these poles, and its response."""
    sections = problem.sections(params)

    def solve(channel: Channel, wanted: jax.Array) -> tuple[jax.Array, jax.Array]:
        rows = problem.basis(channel, sections, params)
        return project(rows, wanted, channel.weights, corrections=1)[:2]

    return problem.each_channel(solve, wanted)


def objective(params: jax.Array, problem: Problem) -> jax.Array:
    fitted = best_numerators(params, problem, problem.channels.wanted)[1]
    return total(problem.each_channel(lambda c, fitted: c.energy(fitted - c.wanted), fitted))


def gradient(params: jax.Array, problem: Problem) -> jax.Array:
    sections = problem.sections(params)

    def slope(channel: Channel) -> jax.Array:
        rows = problem.basis(channel, sections, params)
        fitted = project(rows, channel.wanted, channel.weights).fitted
        sensitivity = _sensitivity(problem, channel, sections, fitted)
        return -2 * inner(sensitivity, channel.weigh(fitted - channel.wanted))

    pull_back = jax.vjp(lambda moved: problem.local_change(params, moved), params)[1]
    return pull_back(total(problem.each_channel(slope)))[0]


def evaluate(params: jax.Array, problem: Problem, with_curvature: bool) -> Point:
    """With the true Hessian: measured data leave residuals on which Gauss-Newton crawls."""
    value, grad, hessian, _ = _expansion(params, problem)
    if with_curvature:
        return Point(
            value, grad, {"curvature": hessian, "negligible": rounding_floor(value)}, value
        )
    return Point(value, grad, {"value_fn": lambda params: objective(params, problem)}, value)


def inverse_hessian(params: jax.Array, problem: Problem, rhs: jax.Array) -> jax.Array:
    """Solve with the true Hessian; away from a minimum, with its Gauss-Newton part."""
    _, grad, hessian, gauss_newton = _expansion(params, problem)
    is_minimum = curvature.solve(hessian, grad)[1]
    return curvature.solve(jnp.where(is_minimum, hessian, gauss_newton), rhs)[0]


def _sensitivity(
    problem: Problem, channel: Channel, sections: Sections, fitted: jax.Array
) -> jax.Array:
    return problem.pole_rows(channel, channel.domain.parallel(sections.cells(), fitted), fitted)


def _expansion(params: jax.Array, problem: Problem) -> tuple[jax.Array, ...]:
    """The value, gradient, Hessian and Gauss-Newton matrix, with the numerators eliminated.

    Near the current fit f, every model is (f + basis . c) / prod(1 + x_i . g_i), where g_i are
    the states of section i. So all first and second derivatives in x are inner products among
    the basis, g f, and the residual filtered backwards through g. Two factors g of one
    section count twice.
    """
    sections = problem.sections(params)

    def expand(channel: Channel) -> tuple[jax.Array, ...]:
        rows = problem.basis(channel, sections, params)
        found = project(rows, channel.wanted, channel.weights)
        residual = found.fitted - channel.wanted
        pull = channel.weigh(residual)
        forward = _sensitivity(problem, channel, sections, found.fitted)
        backward = channel.domain.parallel_adjoint(sections.cells(), pull)
        backward = problem.pole_rows(channel, backward, pull, adjoint=True)
        weighted = channel.weigh(forward)
        whitener = found.gram.whitener
        # Stored as rows, it takes XLA's fast matrix product; as a transposed view it does not.
        forward_rows = jax.lax.optimization_barrier(forward)

        def eliminated(right: jax.Array) -> tuple[jax.Array, jax.Array]:
            mixed, own = matmul(whitener, inner(rows, right)), inner(forward_rows, right)
            return mixed, (own + own.T) / 2 - matmul(mixed.T, mixed)

        mixed, hessian = eliminated((weighted.T + backward.T).T)
        hessian += _within_sections(problem, forward.T, backward.T)
        # What rounding left of the numerator's own gradient would otherwise bias this one.
        slope = matmul(matmul(whitener, inner(rows, pull)), mixed) - inner(forward, pull)
        return channel.energy(residual), 2 * slope, 2 * hessian, 2 * eliminated(weighted)[1]

    value, slope, hessian, gauss_newton = total(problem.each_channel(expand))

    grad, chain, bending = _chain_rule(params, slope, PoleSpace(problem.traced_order, problem.form))
    hessian, gauss_newton = (matmul(chain.T, matmul(x, chain)) for x in (hessian, gauss_newton))
    return value, grad, hessian + bending, gauss_newton


@one_kernel
def _chain_rule(params: jax.Array, slope: jax.Array, space: PoleSpace) -> tuple[jax.Array, ...]:
    """The gradient in the parameters, dx / dparams, and the Hessian of slope . x in them."""
    section, slot = space.places()

    def pulled_back(moved: jax.Array) -> tuple[jax.Array, jax.Array]:
        change, pull_back = jax.vjp(lambda moved: space.local_change(params, moved), moved)
        return change, pull_back(slope)[0]

    # Sections do not interact, so moving one slot of all of them at once gives whole columns.
    (_, grad), along = jax.linearize(pulled_back, params)
    columns = jax.vmap(along)(jnp.asarray(slot == np.arange(2)[:, None], params.dtype))
    chain, bending = (
        jnp.where(section[:, None] == section, jnp.where(slot, x[1, :, None], x[0, :, None]), 0)
        for x in columns
    )
    return grad, chain, bending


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
