"""Objectives over poles and numerators together, where no linear solve gives the numerator."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxprony._iterative import criteria, curvature
from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.loop import Point
from jaxprony._iterative.problem import Channel, Problem, rounding_floor, total
from jaxprony._kernels.products import inner, matmul, squared_modulus
from jaxprony._model.basis import combine

Params = tuple[jax.Array, jax.Array]
"""The pole parameters, and each channel's real numerator coefficients."""


class Loss(NamedTuple):
    """A user's loss(fitted, wanted), and the factor that restores the user's units."""

    function: jax.tree_util.Partial
    unit: jax.Array


class Task(NamedTuple):
    problem: Problem
    criterion: Norm | Loss


def responses(params: Params, problem: Problem) -> jax.Array:
    poles, numerators = params
    sections = problem.sections(poles)
    return problem.each_channel(
        lambda channel, numerator: combine(numerator, problem.basis(channel, sections, poles)),
        numerators,
    )


def objective(params: Params, task: Task) -> jax.Array:
    problem, criterion = task
    fitted = responses(params, problem)
    if isinstance(criterion, Loss):
        return total(problem.each_channel(lambda c, f: _user_loss(task, c, f), fitted))
    size, penalty = _norm_and_penalty(params, task, fitted)
    return size * (1 + penalty)


def evaluate(params: Params, task: Task, with_curvature: bool) -> Point:
    fitted = responses(params, task.problem)
    error = criteria.relative_error(task.problem, fitted)
    extra_args: dict[str, Any]
    if not with_curvature:
        extra_args = {"value_fn": lambda params: objective(params, task)}
        return Point(*jax.value_and_grad(objective)(params, task), extra_args, error)
    if isinstance(task.criterion, Loss):
        value, grad = jax.value_and_grad(objective)(params, task)
        return Point(value, grad, {"curvature": _hessian(params, task)}, error)
    value, grad, matrix = _gauss_newton(params, task, fitted)
    energy = fitted.size if task.problem.form.magnitude_scale == "db" else 1
    extra_args = {"curvature": matrix, "negligible": rounding_floor(value, energy)}
    return Point(value, grad, extra_args, error)


def inverse_hessian(params: Params, task: Task, rhs: jax.Array) -> jax.Array:
    return curvature.solve(_hessian(params, task), rhs)[0]


def _hessian(params: Params, task: Task) -> jax.Array:
    flat, unravel = ravel_pytree(params)
    return jax.hessian(lambda flat: objective(unravel(flat), task))(flat)


def _user_loss(task: Task, channel: Channel, fitted: jax.Array) -> jax.Array:
    assert isinstance(task.criterion, Loss)
    fitted = criteria.modulus(fitted) if task.problem.form.magnitude_scale else fitted
    wanted = channel.wanted
    if channel.weights is not None:
        wanted = jnp.where(channel.weights > 0, wanted, fitted)
    # A silent or failed channel is not the loss's business, and could make it NaN.
    heard = jnp.any(channel.wanted != 0)
    fitted, wanted = (jnp.where(heard, x * task.criterion.unit, 1) for x in (fitted, wanted))
    return jnp.where(heard, task.criterion.function(fitted, wanted), 0).astype(fitted.real.dtype)


def _norm_and_penalty(params: Params, task: Task, fitted: jax.Array) -> tuple[jax.Array, Any]:
    problem, norm = task
    assert isinstance(norm, Norm)
    scale = problem.form.magnitude_scale
    squares = problem.each_channel(lambda c, f: criteria.squared_errors(c, f, scale), fitted)
    size = criteria.squared_norm(squares + norm.rounding, norm.power)
    if scale is None:
        return size, 0.0

    def penalty(channel: Channel, numerator: jax.Array) -> jax.Array:
        guard = criteria.guard_response(params[0], problem, numerator)
        return jnp.sum(criteria.overshoot(channel, guard) ** 2)

    return size, total(problem.each_channel(penalty, params[1]))


def _gauss_newton(
    params: Params, task: Task, fitted: jax.Array
) -> tuple[jax.Array, Params, curvature.Arrow]:
    """The objective, its gradient, and its curvature with the model taken as linear."""
    (poles, numerators), problem = params, task.problem
    size, penalty = _norm_and_penalty(params, task, fitted)

    def expand(channel: Channel, numerator: jax.Array, fitted: jax.Array) -> tuple[Any, ...]:
        def basis(poles: jax.Array) -> jax.Array:
            return problem.basis(channel, problem.sections(poles), poles)

        grad, matrix = _norm_terms(task, channel, fitted, _jacobian(basis, poles, numerator), size)
        if problem.form.magnitude_scale is None:
            return grad, matrix
        guard = criteria.guard_response(poles, problem, numerator)
        excess = criteria.overshoot(channel, guard)
        rows = _jacobian(lambda poles: criteria.guard_basis(poles, problem), poles, numerator)
        rows = jnp.where(excess > 0, (rows / jnp.where(excess > 0, guard, 1)).real, 0)
        return (
            (1 + penalty) * grad + 2 * size * matmul(rows, excess),
            (1 + penalty) * matrix + 2 * size * inner(rows, rows),
        )

    grad, matrix = problem.each_channel(expand, numerators, fitted)
    n = len(poles)
    by_poles = total(grad[:, :n])
    shared = total(matrix[:, :n, :n]) + problem.bending_at_bound(poles, by_poles)
    arrow = curvature.Arrow(shared, matrix[:, n:, :n], matrix[:, n:, n:])
    return size * (1 + penalty), (by_poles, grad[:, n:]), arrow


def _jacobian(basis: Any, poles: jax.Array, numerator: jax.Array) -> jax.Array:
    """Rows of the response's derivatives: by each pole parameter, then by each coefficient."""
    if not len(poles):
        return basis(poles)

    def response(poles: jax.Array) -> tuple[jax.Array, jax.Array]:
        rows = basis(poles)
        return jnp.sum(numerator[:, None] * rows, axis=0), rows

    by_poles, rows = jax.jacfwd(response, has_aux=True)(poles)
    return jnp.concatenate([by_poles.T, rows])


def _norm_terms(
    task: Task, channel: Channel, fitted: jax.Array, jacobian: jax.Array, size: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each sample's error changes along one direction of the complex plane, and bends across it."""
    assert isinstance(task.criterion, Norm)
    (power, rounding), scale = task.criterion, task.problem.form.magnitude_scale
    error = criteria.deviation(channel, fitted, scale)
    radius = error if scale is None else fitted
    length = criteria.modulus(radius)
    turned = jacobian * jnp.where(abs(radius) > length / 2, radius.conj() / length, 1)
    across: jax.Array | float = 1.0
    if scale is None:
        error = abs(error)
    elif scale == "linear":
        across = jnp.maximum(error / length, 0)
    else:
        turned, across = turned / length * (channel.wanted > 0), 0.0

    squares = channel.weigh(squared_modulus(error))
    tiny = jnp.finfo(size.dtype).tiny
    share = criteria.raised((squares + rounding) / jnp.maximum(size, tiny), power / 2 - 1)
    emphasis = 2 * channel.weigh(share)
    along = 1 + (power - 2) * squares / jnp.maximum(squares + rounding, tiny)
    matrix = inner(turned.real * (emphasis * along), turned.real)
    if jnp.iscomplexobj(turned) and scale != "db":
        matrix += inner(turned.imag * (emphasis * across), turned.imag)
    return matmul(turned.real, emphasis * error), matrix
