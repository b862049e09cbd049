"""The stages of a fit, and the derivatives of what they find."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxprony._iterative import criteria, joint, least_squares, starts
from jaxprony._iterative import steiglitz_mcbride as relocating
from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.implicit import as_solution
from jaxprony._iterative.levenberg_marquardt import LevenbergMarquardtState, levenberg_marquardt
from jaxprony._iterative.loop import Loop, Outcome, choose
from jaxprony._iterative.problem import Problem

# Refinement takes over once a Steiglitz-McBride step promises less than this share of the error.
_CLOSE_ENOUGH_TO_REFINE = 0.05
_SQUARES_STEPS = 100
_JOINT_STEPS = 200
_STEPS_PER_POWER = 50
_USER_STEPS = 300


class Plan(NamedTuple):
    """The static choices of one call."""

    relocations: int | None = None
    """Steiglitz-McBride steps; None skips that stage."""
    unrolled: bool = False
    refines: bool = False
    steps: int | None = None
    tolerance: float | None = None
    optimizer: optax.GradientTransformation | None = None
    norm: float = 2.0
    loss: Callable[..., jax.Array] | None = None
    starts: int = 1
    history: bool = False


class Solution(NamedTuple):
    poles: jax.Array
    numerators: jax.Array | None
    """None where they are the least-squares ones for the poles."""
    value: jax.Array
    steps: jax.Array
    converged: jax.Array
    history: jax.Array | None = None
    norm: Norm | None = None
    """The norm under which it is stationary."""


class Progress(enum.IntEnum):
    NONE = 0
    RELOCATED = 1
    FINISHED = 2


class HeadStart(NamedTuple):
    """How far `bulk` has taken a member."""

    poles: jax.Array
    progress: jax.Array
    relocations: jax.Array
    refinements: jax.Array
    converged: jax.Array


def relocate(problem: Problem, plan: Plan, params: jax.Array, from_scratch: bool) -> Solution:
    """Steiglitz-McBride. From scratch, one more step comes first: the equation-error start."""
    memory = relocating.Memory(jnp.array(from_scratch))
    if problem.form.magnitude_scale:
        response = problem.each_channel(starts.minimum_phase)
        numerators = jnp.zeros((len(response), problem.form.nb + 1), params.dtype)
        memory = memory._replace(response=response, numerators=numerators)
    records = not plan.refines and (plan.history or not plan.unrolled)
    loop = Loop(
        lambda params, memory: relocating.evaluate(params, memory, problem),
        relocating.relocation(problem, relocation_tolerance(plan, params.dtype)),
        (plan.relocations or 0) + from_scratch,
    )
    outcome = loop.run(params, memory, record=records, unrolled=plan.unrolled)
    best = outcome.best
    errors = outcome.history[int(from_scratch) :] if records else None  # type: ignore[index]
    if errors is not None and not plan.unrolled:
        # The fixed point is the method's answer, unless it is worse than the start.
        best = choose(outcome.converged & (errors[-1] <= errors[0]), outcome.last, best)
    return Solution(
        best.params,
        best.memory.numerators,
        best.value,
        jnp.maximum(outcome.steps - from_scratch, 0),
        outcome.converged,
        errors if plan.history else None,
    )


def refine(problem: Problem, plan: Plan, loss: joint.Loss | None, start: Solution) -> Solution:
    """Lower the solution error. `fit` reaches least squares first, whatever it is asked for."""
    is_squares = plan.norm == 2 and loss is None
    if plan.relocations is not None and not is_squares:
        start = refine(problem, Plan(refines=True), None, start)
    if is_squares and problem.form.magnitude_scale is None:
        found = _refine_poles(problem, plan, start)
    else:
        numerators = start.numerators
        if numerators is None:
            numerators = least_squares.best_numerators(
                start.poles, problem, problem.channels.wanted
            )[0]
        found = _refine_jointly(problem, plan, loss, (start.poles, numerators))
    return found._replace(steps=start.steps + found.steps)


def differentiable(
    problem: Problem, plan: Plan, loss: joint.Loss | None, found: Solution
) -> Solution:
    """`found`, with the derivatives that follow from the equation that it satisfies."""
    if found.numerators is not None:
        task = joint.Task(problem, loss or found.norm)  # type: ignore[arg-type]
        params = (found.poles, found.numerators)
        poles, numerators = as_solution(_joint_gradient, joint.inverse_hessian, params, task)
        return found._replace(poles=poles, numerators=numerators)
    if not len(found.poles):
        return found
    rule: Any = (least_squares.gradient, least_squares.inverse_hessian)
    if not plan.refines:
        rule = relocating.fixed_point, relocating.inverse_jacobian
    return found._replace(poles=as_solution(*rule, found.poles, problem))


def _joint_gradient(params: joint.Params, task: joint.Task) -> joint.Params:
    return jax.grad(joint.objective)(params, task)


def _descend(
    plan: Plan, evaluate: Any, params: Any, steps: int, tolerance: float | jax.Array
) -> Outcome:
    optimizer = plan.optimizer
    if optimizer is None:
        optimizer = optax.lbfgs() if plan.loss else levenberg_marquardt(tolerance=tolerance)
    # Line searches refuse extra arguments that they do not know, so only its users get curvature.
    states = jax.tree.leaves(jax.eval_shape(optimizer.init, params), is_leaf=_is_marquardt)
    is_curved = any(map(_is_marquardt, states))
    loop = Loop(lambda params, _: evaluate(params, is_curved), optimizer, steps, tolerance)
    return loop.run(params, record=plan.history)


def _solution(outcome: Outcome, poles: jax.Array, numerators: jax.Array | None) -> Solution:
    progress = outcome.steps, outcome.converged, outcome.history
    return Solution(poles, numerators, outcome.best.value, *progress)


def _is_marquardt(state: Any) -> bool:
    return isinstance(state, LevenbergMarquardtState)


def tolerance_at(plan: Plan, precision: np.dtype) -> float:
    """In double precision, tight enough that a fit is a smooth function of its data."""
    default = 1e-22 if precision == np.float64 else 1e-5
    return default if plan.tolerance is None else plan.tolerance


def relocation_tolerance(plan: Plan, precision: np.dtype) -> float:
    return _CLOSE_ENOUGH_TO_REFINE if plan.refines else tolerance_at(plan, precision)


def step_limit(plan: Plan, default: int = _SQUARES_STEPS) -> int:
    if plan.steps is not None:
        return plan.steps
    return _USER_STEPS if plan.optimizer or plan.loss else default


def _refine_poles(problem: Problem, plan: Plan, start: Solution) -> Solution:
    if not len(start.poles):
        error = least_squares.objective(start.poles, problem)
        history = jnp.full(step_limit(plan) + 1, error) if plan.history else None
        return Solution(start.poles, None, error, jnp.int32(0), jnp.array(True), history)
    outcome = _descend(
        plan,
        lambda params, curved: least_squares.evaluate(params, problem, curved),
        start.poles,
        step_limit(plan),
        tolerance_at(plan, start.poles.dtype),
    )
    return _solution(outcome, outcome.best.params, None)


def _refine_jointly(
    problem: Problem, plan: Plan, loss: joint.Loss | None, params: joint.Params
) -> Solution:
    real, tolerance = params[0].dtype, tolerance_at(plan, params[0].dtype)

    def descend(params: joint.Params, criterion: Any, steps: int, tolerance: Any) -> Outcome:
        task = joint.Task(problem, criterion)
        return _descend(
            plan, lambda x, curved: joint.evaluate(x, task, curved), params, steps, tolerance
        )

    if loss is not None or plan.norm == 2:
        norm = Norm(jnp.asarray(2, real), jnp.zeros((), real))
        outcome = descend(params, loss or norm, step_limit(plan, _JOINT_STEPS), tolerance)
        return _solution(outcome, *outcome.best.params)._replace(norm=norm)

    # Far from 2 a norm is nearly kinked, so it is approached through gentler ones.
    powers, roundings = criteria.schedule(plan.norm)
    steps = step_limit(plan, _STEPS_PER_POWER * len(powers))
    count = 1 if plan.optimizer else min(len(powers), max(steps // 5, 1))
    tolerances = [max(tolerance, 1e-5)] * (count - 1) + [tolerance]
    exact = joint.Task(problem, Norm(plan.norm, 0.0))  # type: ignore[arg-type]

    def advance(state: Any, stage: jax.Array) -> tuple[Any, Any]:
        params, best = state
        fitted = joint.responses(params, problem)
        norm = Norm(stage[0], stage[1] * criteria.mean_square(problem, fitted))
        outcome = descend(params, norm, steps // count, stage[2])
        params = outcome.best.params
        found = _solution(outcome, *params)._replace(
            value=joint.objective(params, exact), history=None, norm=norm
        )
        best = choose(found.value <= best.value, found, best)
        return (params, best), (outcome.steps, outcome.converged, outcome.history)

    stages = jnp.asarray([powers[-count:], roundings[-count:], tolerances], real).T
    given = Solution(
        *params,
        joint.objective(params, exact),
        jnp.int32(0),
        jnp.array(False),
        None,
        Norm(*stages[-1, :2]),
    )
    (_, best), (taken, converged, history) = jax.lax.scan(advance, (params, given), stages)
    return best._replace(
        steps=jnp.sum(taken, dtype=jnp.int32),
        converged=converged[-1],
        history=None if history is None else jnp.append(history[0, 0], history[:, 1:]),
    )
