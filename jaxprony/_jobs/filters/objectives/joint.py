"""Objectives over poles and numerators together, where no linear solve gives the numerator."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxprony._jobs.filters.objectives import criteria
from jaxprony._jobs.filters.objectives.criteria import Norm
from jaxprony._jobs.filters.problem import level_bounds, levels
from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._jobs.filters.problem.visibility import visibility
from jaxprony._kernels.products import inner, matmul, squared_modulus
from jaxprony._model.basis import combine
from jaxprony._model.peak import basis_around
from jaxprony._solver import curvature
from jaxprony._solver.objective import FirstOrder, SecondOrder, rounding_floor

Params = tuple[jax.Array, jax.Array]
"""The pole parameters, and each channel's real numerator coefficients, or those of `levels`."""

_RECORDS_OF_SILENCE = 2


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Loss:
    """A user's loss(fitted, wanted, *closed_over), and the factor that restores their units."""

    function: Callable[..., jax.Array] = dataclasses.field(metadata={"static": True})
    closed_over: tuple[jax.Array, ...]
    unit: jax.Array


class Task(NamedTuple):
    problem: Problem
    criterion: Norm | Loss
    outlines: level_bounds.Outline | None

    @classmethod
    def of(cls, problem: Problem, criterion: Norm | Loss) -> "Task":
        scale, outlines = problem.form.magnitude_scale, None
        if scale and problem.regularization.firmness is not None:
            outlines = problem.each_channel(
                lambda channel: level_bounds.outline(channel, scale, problem.regularization.opening)
            )
        return cls(_with_silent_samples(problem), criterion, outlines)

    def each_channel(self, function: Any, *per_channel: Any) -> Any:
        """`function(walls, *items)`, where `walls` holds the channel."""
        return self.problem.each_channel(
            lambda *parts: function(level_bounds.Walls(*parts[:3]), *parts[3:]),
            self.outlines,
            self.problem.regularization.ceiling_db,
            *per_channel,
        )


def responses(params: Params, problem: Problem) -> jax.Array:
    """For a magnitude target, their magnitudes."""
    poles, numerators = params
    sections = problem.sections(poles)

    def respond(channel: Channel, numerator: jax.Array) -> jax.Array:
        if problem.form.magnitude_scale:
            return jnp.exp(levels.assemble(problem, poles, numerator).at(channel.angle).level)
        return combine(numerator, problem.basis(channel, sections, poles))

    return problem.each_channel(respond, numerators)


def objective(params: Params, task: Task) -> jax.Array:
    fitted = responses(params, task.problem)
    if isinstance(task.criterion, Loss):
        return total(task.problem.each_channel(lambda c, f: _user_loss(task, c, f), fitted))
    return squared_norm(task, fitted) * (1 + penalty(params, task, fitted))


def squared_norm(task: Task, fitted: jax.Array) -> jax.Array:
    problem, norm, _ = task
    assert isinstance(norm, Norm)
    scale = problem.form.magnitude_scale
    squares = problem.each_channel(lambda c, f: criteria.squared_errors(c, f, scale), fitted)
    is_sample = jnp.arange(squares.shape[1]) < problem.channels.samples
    is_sample = is_sample & problem.is_channel()[:, None]
    return criteria.squared_norm(squares + norm.rounding * is_sample, norm.power)


def penalty(params: Params, task: Task, fitted: jax.Array) -> jax.Array:
    (poles, numerators), problem = params, task.problem
    if problem.regularization.firmness is None:
        return jnp.zeros((), poles.dtype)

    def of_channel(walls: level_bounds.Walls, numerator: jax.Array, fitted: jax.Array) -> jax.Array:
        if problem.form.magnitude_scale:
            excess = walls.excess(levels.assemble(problem, poles, numerator), _level(fitted))
        else:
            excess = _above_ceiling(walls, combine(numerator, _probed_basis(problem, poles)))
            excess = jnp.append(excess, _too_narrow(poles, problem))
        return level_bounds.penalty(excess) * (walls.channel.peak > 0)

    return problem.regularization.firmness * total(
        task.each_channel(of_channel, numerators, fitted)
    )


def first_order(params: Params, task: Task) -> FirstOrder:
    """Its memory is the squared norm, without any penalty."""
    _, error, size = _errors(params, task)
    value_fn = functools.partial(objective, task=task)
    value, grad = jax.value_and_grad(value_fn)(params)
    return FirstOrder(value=value, grad=grad, value_fn=value_fn, error=error, memory=size)


def second_order(params: Params, task: Task) -> SecondOrder:
    """The same, with the true Hessian of a loss, or the Gauss-Newton matrix of a norm."""
    fitted, error, size = _errors(params, task)
    if isinstance(task.criterion, Loss):
        (value, grad), hessian = jax.value_and_grad(objective)(params, task), _hessian(params, task)
        return SecondOrder(value=value, grad=grad, hessian=hessian, error=error, memory=size)
    value, grad, matrix = _gauss_newton(params, task, fitted, size)
    energy = task.problem.size() if task.problem.form.magnitude_scale == "db" else 1
    floor = rounding_floor(value, energy)
    return SecondOrder(
        value=value, grad=grad, hessian=matrix, noise_floor=floor, error=error, memory=size
    )


def _errors(params: Params, task: Task) -> tuple[jax.Array, jax.Array, jax.Array]:
    fitted = responses(params, task.problem)
    error = criteria.relative_error(task.problem, fitted)
    return fitted, error, error if isinstance(task.criterion, Loss) else squared_norm(task, fitted)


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


def _user_loss(task: Task, channel: Channel, fitted: jax.Array) -> jax.Array:
    assert isinstance(task.criterion, Loss)
    wanted = channel.wanted
    if channel.weights is not None:
        wanted = jnp.where(channel.weights > 0, wanted, fitted)
    # A silent or failed channel is not the loss's business, and could make it NaN.
    heard = jnp.any(channel.wanted != 0)
    fitted, wanted = (jnp.where(heard, x * task.criterion.unit, 1) for x in (fitted, wanted))
    value = task.criterion.function(fitted, wanted, *task.criterion.closed_over)
    return jnp.where(heard, value, 0).astype(fitted.real.dtype)


def _level(response: jax.Array) -> jax.Array:
    return jnp.log(criteria.modulus(response))


def _probed_basis(problem: Problem, poles: jax.Array) -> jax.Array:
    sections, form = problem.sections(poles), problem.form
    rows = basis_around(sections, form.nb, level_bounds.probes(sections), form.is_analog)
    return problem.of_filter(rows, sections)


def _above_ceiling(walls: level_bounds.Walls, probed: jax.Array) -> jax.Array:
    return level_bounds.above_ceiling(_level(probed), walls.channel, walls.ceiling_db)


def _too_narrow(poles: jax.Array, problem: Problem) -> jax.Array:
    seen = visibility(poles, problem) + jnp.finfo(poles.dtype).tiny ** 0.5
    return jnp.log(jnp.maximum(jnp.asarray(problem.regularization.least_seen) / seen, 1))


def _gauss_newton(
    params: Params, task: Task, fitted: jax.Array, size: jax.Array
) -> tuple[jax.Array, Params, curvature.Arrow]:
    """The objective, its gradient, and its curvature with the model taken as linear."""
    (poles, numerators), problem = params, task.problem
    firmness = problem.regularization.firmness
    linearise = _linear_magnitude if problem.form.magnitude_scale else _linear_response

    def expand(walls: level_bounds.Walls, numerator: jax.Array, fitted: jax.Array) -> Any:
        turned, bounds = linearise(problem, walls, poles, numerator, fitted)
        terms = _norm_terms(task, walls.channel, fitted, turned, size)
        if bounds is None:
            return terms, None
        excess, rows = (x * (walls.channel.peak > 0) for x in bounds)
        pulled = rows * level_bounds.stiffness(excess)
        return terms, (level_bounds.penalty(excess), matmul(pulled, excess), inner(pulled, rows))

    (grad, matrix), bounds = task.each_channel(expand, numerators, fitted)
    if firmness is not None:
        factor = 1 + firmness * total(bounds[0])
        grad = factor * grad + size * firmness * bounds[1]
        matrix = factor * matrix + size * firmness * bounds[2]
        size *= factor
    n = len(poles)
    by_poles, own = total(grad[:, :n]), matrix[:, n:, n:]
    shared = total(matrix[:, :n, :n]) + problem.bending_at_bound(poles, by_poles)
    if problem.form.magnitude_scale:
        bending = jax.vmap(levels.zero_space(problem).bending_at_bound)
        own = own.at[:, 1:, 1:].add(bending(numerators[:, 1:], grad[:, n + 1 :]))
    return size, (by_poles, grad[:, n:]), curvature.Arrow(shared, matrix[:, n:, :n], own)


def _linear_response(
    problem: Problem, walls: level_bounds.Walls, poles: jax.Array, numerator: jax.Array, fitted: Any
) -> tuple[jax.Array, Any]:
    """The response's derivatives, turned so that the real part lies along the error.

    With them, the corridor's excess and its derivatives, if there is a corridor.
    """
    channel = walls.channel
    rows = _jacobian(lambda x: problem.basis(channel, problem.sections(x), x), poles, numerator)
    error = fitted - channel.wanted
    length = criteria.modulus(error)
    turned = rows * jnp.where(abs(error) > length / 2, error.conj() / length, 1)
    if problem.regularization.firmness is None:
        return turned, None
    rows = _jacobian(lambda x: _probed_basis(problem, x), poles, numerator)
    probed = combine(numerator, rows[len(poles) :])
    excess = _above_ceiling(walls, probed)
    rows = jnp.where(excess > 0, (rows / jnp.where(excess > 0, probed, 1)).real, 0)
    if not len(poles):
        return turned, (excess, rows)
    by_poles = jnp.pad(jax.jacfwd(_too_narrow)(poles, problem).T, ((0, len(numerator)), (0, 0)))
    return turned, (jnp.append(excess, _too_narrow(poles, problem)), jnp.hstack([rows, by_poles]))


def _linear_magnitude(
    problem: Problem, walls: level_bounds.Walls, poles: jax.Array, numerator: jax.Array, fitted: Any
) -> tuple[jax.Array, Any]:
    """The same for a magnitude, whose error lies along the response."""
    sections = levels.assemble(problem, poles, numerator)
    slopes = levels.slopes(problem, poles, numerator)
    grid = sections.at(walls.channel.angle)
    rows = slopes.by_parameter(slopes.of_level(grid), 1)
    if problem.form.magnitude_scale == "db":
        turned = rows * (walls.channel.wanted > 0)
    else:
        turned = jax.lax.complex(rows, slopes.by_parameter(slopes.of_phase(grid), 0)) * fitted
    if problem.regularization.firmness is None:
        return turned, None
    return turned, walls.excess_rows(sections, _level(fitted), slopes, rows)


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
    task: Task, channel: Channel, fitted: jax.Array, turned: jax.Array, size: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Each sample's error changes along one direction of the complex plane, and bends across it."""
    assert isinstance(task.criterion, Norm)
    (power, rounding), scale = task.criterion, task.problem.form.magnitude_scale
    error = criteria.deviation(channel, fitted, scale)
    across = jnp.maximum(error / criteria.modulus(fitted), 0) if scale else 1.0
    error = error if scale else abs(error)

    squares = channel.weigh(squared_modulus(error))
    tiny = jnp.finfo(size.dtype).tiny
    share = criteria.raised((squares + rounding) / jnp.maximum(size, tiny), power / 2 - 1)
    emphasis = 2 * channel.weigh(share)
    along = 1 + (power - 2) * squares / jnp.maximum(squares + rounding, tiny)
    matrix = inner(turned.real * (emphasis * along), turned.real)
    if jnp.iscomplexobj(turned):
        matrix += inner(turned.imag * (emphasis * across), turned.imag)
    return matmul(turned.real, emphasis * error), matrix
