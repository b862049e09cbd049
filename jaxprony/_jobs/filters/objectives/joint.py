"""Objectives over poles and numerators together, where no linear solve gives the numerator."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxprony._jobs.filters.criteria.losses import Loss
from jaxprony._jobs.filters.criteria.norms import Norm
from jaxprony._jobs.filters.problem import level_bounds
from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._kernels.products import inner, matmul
from jaxprony._solver import curvature
from jaxprony._solver.objective import FirstOrder, SecondOrder, rounding_floor

Params = tuple[jax.Array, jax.Array]
"""The pole parameters, and each channel's numerator in its criterion's form."""

_RECORDS_OF_SILENCE = 2
"""How long a tail a norm sees. Each more adds a record's work, and catches slower ringing."""


class Task(NamedTuple):
    problem: Problem
    measure: Norm | Loss
    outlines: level_bounds.Outline | None

    @classmethod
    def of(cls, problem: Problem, measure: Norm | Loss) -> "Task":
        is_bounded = problem.regularization.firmness is not None
        outlines = problem.form.criterion.outlines(problem) if is_bounded else None
        return cls(_with_silent_samples(problem), measure, outlines)

    def each_channel(self, function: Any, *per_channel: Any) -> Any:
        """`function(walls, *items)`, where `walls` holds the channel."""
        return self.problem.each_channel(
            lambda *parts: function(level_bounds.Walls(*parts[:3]), *parts[3:]),
            self.outlines,
            self.problem.regularization.ceiling_db,
            *per_channel,
        )


def responses(params: Params, problem: Problem) -> jax.Array:
    (poles, numerators), respond = params, problem.form.criterion.respond
    return problem.each_channel(lambda c, own: respond(problem, c, poles, own), numerators)


def objective(params: Params, task: Task) -> jax.Array:
    """The norm or the loss, times 1 + the penalty of the level bounds."""
    fitted = responses(params, task.problem)
    return task.measure.total(task.problem, fitted) * (1 + penalty(params, task, fitted))


def penalty(params: Params, task: Task, fitted: jax.Array) -> jax.Array:
    (poles, numerators), problem = params, task.problem
    firmness = problem.regularization.firmness
    if firmness is None:
        return jnp.zeros((), poles.dtype)

    def of_channel(walls: level_bounds.Walls, numerator: jax.Array, fitted: jax.Array) -> jax.Array:
        excess = problem.form.criterion.excess(problem, walls, poles, numerator, fitted)
        return level_bounds.penalty(excess) * (walls.channel.peak > 0)

    return firmness * total(task.each_channel(of_channel, numerators, fitted))


def first_order(params: Params, task: Task) -> FirstOrder:
    """Its memory is the norm or the loss alone."""
    problem, value_fn = task.problem, functools.partial(objective, task=task)
    fitted, (value, grad) = responses(params, problem), jax.value_and_grad(value_fn)(params)
    error = problem.form.criterion.relative_error(problem, fitted)
    size = task.measure.total(problem, fitted)
    return FirstOrder(value=value, grad=grad, value_fn=value_fn, error=error, memory=size)


def second_order(params: Params, task: Task) -> SecondOrder:
    """The same, with the Gauss-Newton matrix of a norm, or the true Hessian of a loss."""
    problem, criterion = task.problem, task.problem.form.criterion
    fitted = responses(params, problem)
    size = task.measure.total(problem, fitted)
    hessian: curvature.Curvature
    floor: jax.Array | float = 0.0
    if isinstance(task.measure, Norm):
        value, grad, hessian = _gauss_newton(params, task, task.measure, fitted, size)
        floor = rounding_floor(value, criterion.energy(problem))
    else:
        (value, grad), hessian = jax.value_and_grad(objective)(params, task), _hessian(params, task)
    error = criterion.relative_error(problem, fitted)
    return SecondOrder(
        value=value, grad=grad, hessian=hessian, noise_floor=floor, error=error, memory=size
    )


def gradient(params: Params, task: Task) -> Params:
    return jax.grad(objective)(params, task)


def inverse_hessian(params: Params, task: Task, rhs: jax.Array) -> jax.Array:
    return curvature.solve(_hessian(params, task), rhs)[0]


def _with_silent_samples(problem: Problem) -> Problem:
    """A norm needs the samples of a silent tail themselves, not just their energy."""
    silence, channels = problem.regularization.silence, problem.channels
    if silence is None or channels.recorded is None:
        return problem
    length = channels.wanted.shape[1]

    def padded(rows: jax.Array) -> jax.Array:
        return jnp.pad(rows, ((0, 0), (0, _RECORDS_OF_SILENCE * length)))

    def weights_of(channel: Channel) -> jax.Array:
        assert channel.recorded is not None
        index, end = jnp.arange((1 + _RECORDS_OF_SILENCE) * length), jnp.sum(channel.recorded)
        is_later = (index >= end) & (index < (1 + _RECORDS_OF_SILENCE) * end)
        given = padded(channel.weigh(jnp.ones((1, length), silence.dtype)))[0]
        return jnp.where(is_later, silence * channel.mean_weight(), given)

    longer = channels._replace(
        source=padded(channels.source),
        wanted=padded(channels.wanted),
        own_weights=problem.each_channel(weights_of),
        length=None if channels.length is None else (1 + _RECORDS_OF_SILENCE) * channels.length,
        recorded=padded(channels.recorded),
    )
    return dataclasses.replace(problem, channels=longer)


def _hessian(params: Params, task: Task) -> jax.Array:
    flat, unravel = ravel_pytree(params)
    return jax.hessian(lambda flat: objective(unravel(flat), task))(flat)


def _gauss_newton(
    params: Params, task: Task, norm: Norm, fitted: jax.Array, size: jax.Array
) -> tuple[jax.Array, Params, curvature.Arrow]:
    """The objective, its gradient, and its curvature with the model taken as linear."""
    (poles, numerators), problem = params, task.problem
    firmness, criterion = problem.regularization.firmness, problem.form.criterion

    def expand(walls: level_bounds.Walls, numerator: jax.Array, fitted: jax.Array) -> Any:
        rows, excess, excess_rows = criterion.jacobian(problem, walls, poles, numerator, fitted)
        terms = norm.gauss_newton(problem, walls.channel, fitted, rows, size)
        if excess is None or excess_rows is None:
            return terms, None
        excess, rows = (x * (walls.channel.peak > 0) for x in (excess, excess_rows))
        pulled = rows * level_bounds.stiffness(excess)
        return terms, (level_bounds.penalty(excess), matmul(pulled, excess), inner(pulled, rows))

    (grad, matrix), bounds = task.each_channel(expand, numerators, fitted)
    if firmness is not None:
        factor = 1 + firmness * total(bounds[0])
        grad = factor * grad + size * firmness * bounds[1]
        matrix = factor * matrix + size * firmness * bounds[2]
        size *= factor
    n = len(poles)
    by_poles, by_own = total(grad[:, :n]), grad[:, n:]
    shared = total(matrix[:, :n, :n]) + problem.bending_at_bound(poles, by_poles)
    own = criterion.with_bending(problem, matrix[:, n:, n:], numerators, by_own)
    return size, (by_poles, by_own), curvature.Arrow(shared, matrix[:, n:, :n], own)
