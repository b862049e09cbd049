"""One run of the optimizer on one objective: over the poles alone, or with the numerators."""

from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxprony._iterative import criteria, joint, least_squares
from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.levenberg_marquardt import LevenbergMarquardtState, levenberg_marquardt
from jaxprony._iterative.loop import Loop, Outcome, choose
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.problem import Problem, total
from jaxprony._iterative.solution import Solution, Start

_JOINT_STEPS = 200
_STEPS_PER_POWER = 50


def blank(problem: Problem, plan: Plan) -> Solution:
    """The shape of what least squares returns, for a loop over several runs to start from."""
    form, real = problem.form, problem.channels.peak.dtype
    count, is_joint = len(problem.channels.wanted), bool(form.magnitude_scale)
    numerators = jnp.zeros((count, (1 + form.is_complex) * (form.nb + 1)), real)
    zero, limit = (
        jnp.zeros((), real),
        plan.step_limit(_JOINT_STEPS) if is_joint else plan.step_limit(),
    )
    return Solution(
        poles=jnp.zeros(len(problem.places()[0]), real),
        numerators=numerators if is_joint else None,
        value=zero,
        steps=jnp.int32(0),
        converged=jnp.array(False),
        history=jnp.zeros(limit + 1, real) if plan.history else None,
        norm=Norm(zero + 2, zero) if is_joint else None,
        restraint=problem.restraint,
        projected=None
        if is_joint
        else least_squares.Projected(numerators, *jnp.zeros((2, count), real)),
    )


def over_poles(problem: Problem, plan: Plan, start: Start) -> Solution:
    """Least squares, with the numerators solved for at each step."""
    poles, found = start.solution.poles, blank(problem, plan)
    if not len(poles):
        projected = least_squares.project_channels(poles, problem)
        error = total(projected.misfit)
        history = None if found.history is None else found.history + error
        return found._replace(
            value=error, converged=jnp.array(True), history=history, projected=projected
        )
    # A finished start is evaluated once more, which gives its numerators.
    left = jnp.where(start.is_finished, 0, plan.step_limit() - start.refinements)
    steps = plan.step_limit() if plan.history else left
    outcome = _descend(
        plan,
        lambda params, curved: least_squares.evaluate(params, problem, curved),
        poles,
        steps,
        plan.tolerance_at(poles.dtype),
        found.projected,
    )
    return found._replace(
        poles=outcome.best.params,
        value=outcome.best.value,
        steps=start.solution.steps + start.refinements + outcome.steps,
        converged=jnp.where(start.is_finished, start.solution.converged, outcome.converged),
        history=outcome.history,
        projected=outcome.best.memory,
    )


def jointly(problem: Problem, plan: Plan, loss: joint.Loss | None, start: Solution) -> Solution:
    """Any norm or loss, and every magnitude."""
    params, real = start.params(), start.poles.dtype
    task = joint.Task.of(problem, Norm(plan.norm, 0.0))
    if loss is not None or plan.norm == 2:
        norm, steps = Norm(jnp.asarray(2, real), jnp.zeros((), real)), plan.step_limit(_JOINT_STEPS)
        found = _on_task(
            plan, task._replace(criterion=loss or norm), params, steps, plan.tolerance_at(real)
        )
        found = found._replace(norm=norm)
    else:
        found = _through_gentler_norms(plan, task, params)
    return found._replace(steps=start.steps + found.steps, restraint=problem.restraint)


def _through_gentler_norms(plan: Plan, exact: joint.Task, params: joint.Params) -> Solution:
    """Far from 2 a norm is nearly kinked, and cannot be descended at once."""
    real, (powers, roundings) = params[0].dtype, criteria.schedule(plan.norm)
    steps, tolerance = plan.step_limit(_STEPS_PER_POWER * len(powers)), plan.tolerance_at(real)
    count = 1 if plan.optimizer else min(len(powers), max(steps // 5, 1))
    tolerances = [max(tolerance, 1e-5)] * (count - 1) + [tolerance]

    def advance(state: Any, stage: jax.Array) -> tuple[Any, Any]:
        params, best = state
        rounding = stage[1]
        if plan.norm < 2:
            rounding *= criteria.mean_square(exact.problem, joint.responses(params, exact.problem))
        norm = Norm(stage[0], rounding)
        found = _on_task(plan, exact._replace(criterion=norm), params, steps // count, stage[2])
        value = joint.objective(found.params(), exact)
        best = choose(
            value <= best.value, found._replace(value=value, history=None, norm=norm), best
        )
        return (found.params(), best), (found.steps, found.converged, found.history)

    stages = jnp.asarray([powers[-count:], roundings[-count:], tolerances], real).T
    given = Solution(*params, joint.objective(params, exact), jnp.int32(0), jnp.array(False))
    first = params, given._replace(norm=Norm(*stages[-1, :2]))
    (_, best), (taken, converged, history) = jax.lax.scan(advance, first, stages)
    return best._replace(
        steps=jnp.sum(taken, dtype=jnp.int32),
        converged=converged[-1],
        history=None if history is None else jnp.append(history[0, 0], history[:, 1:]),
    )


def _on_task(
    plan: Plan, task: joint.Task, params: joint.Params, steps: int, tolerance: Any
) -> Solution:
    outcome = _descend(
        plan, lambda x, curved: joint.evaluate(x, task, curved), params, steps, tolerance
    )
    (poles, numerators), _, value = outcome.best
    return Solution(poles, numerators, value, outcome.steps, outcome.converged, outcome.history)


def _descend(
    plan: Plan, evaluate: Any, params: Any, steps: Any, tolerance: Any, memory: Any = None
) -> Outcome:
    optimizer = plan.optimizer
    if optimizer is None:
        optimizer = optax.lbfgs() if plan.loss else levenberg_marquardt(tolerance=tolerance)
    # Line searches refuse extra arguments that they do not know, so only its users get curvature.
    states = jax.tree.leaves(jax.eval_shape(optimizer.init, params), is_leaf=_is_marquardt)
    is_curved = any(map(_is_marquardt, states))
    loop = Loop(lambda params, _: evaluate(params, is_curved), optimizer, steps, tolerance)
    return loop.run(params, memory, record=plan.history)


def _is_marquardt(state: Any) -> bool:
    return isinstance(state, LevenbergMarquardtState)
