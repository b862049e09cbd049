"""One member's last stage under a norm other than 2, or a user's loss."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._jobs.filters.criteria import norms
from jaxprony._jobs.filters.criteria.losses import Loss
from jaxprony._jobs.filters.criteria.norms import Norm
from jaxprony._jobs.filters.objectives import joint
from jaxprony._jobs.filters.problem.channels import Problem
from jaxprony._jobs.filters.search import guard
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.filters.search.refining import as_solution, joint_loop
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._solver.loop import choose

_STEPS_PER_POWER = 50
"""Each power starts from the last one's minimum, so it gets half a fresh fit's steps."""


def descend(
    problem: Problem,
    loss: Loss | None,
    given: Solution | None,
    squares: Solution | None,
    *,
    plan: Plan,
) -> Solution:
    """From the `given` model, or else from least `squares`, which settles the regularization."""
    if squares is not None:
        if squares.projected is not None:
            squares = squares._replace(numerators=squares.projected.numerator)
        problem = problem.under(guard.for_other_norms(problem, squares))
    start, task = given or squares, joint.Task.of(problem, Norm(plan.norm, 0.0))
    assert start is not None
    params = start.params()
    if given is not None and squares is not None and plan.steps != 0:
        params = choose(_is_wild(task, params, squares.params()), squares.params(), params)
    if loss is None:
        found = _through_gentler_norms(plan, task, params)
    else:
        found = as_solution(joint_loop(plan, task._replace(measure=loss), params).run())
    found = found._replace(refused=squares and squares.refused)
    return found._replace(steps=start.steps + found.steps, regularization=problem.regularization)


def _is_wild(task: joint.Task, given: joint.Params, other: joint.Params) -> jax.Array:
    """Whether `given` is out of bounds, and worse than `other` for it."""

    def judged(params: joint.Params) -> tuple[jax.Array, Any]:
        fitted = joint.responses(params, task.problem)
        return joint.objective(params, task), joint.penalty(params, task, fitted)

    values, penalties = jax.lax.map(judged, jax.tree.map(lambda *x: jnp.stack(x), given, other))
    return (penalties[0] > 0) & (values[1] < values[0])


def _through_gentler_norms(plan: Plan, exact: joint.Task, params: joint.Params) -> Solution:
    """Far from 2 a norm is nearly kinked, and cannot be descended at once."""
    real, (powers, roundings) = params[0].dtype, norms.continuation(plan.norm)
    steps, tolerance = plan.step_limit(_STEPS_PER_POWER * len(powers)), plan.tolerance_at(real)
    count = 1 if plan.optimizer else min(len(powers), max(steps // 5, 1))
    tolerances = [max(tolerance, 1e-5)] * (count - 1) + [tolerance]

    def advance(state: Any, stage: jax.Array) -> tuple[Any, Any]:
        params, best = state
        rounding = stage[1]
        if plan.norm < 2:
            fitted = joint.responses(params, exact.problem)
            rounding *= exact.problem.form.criterion.mean_square(exact.problem, fitted)
        norm = Norm(stage[0], rounding)
        task = exact._replace(measure=norm)
        own = plan._replace(steps=steps // count, tolerance=stage[2])  # type: ignore[arg-type]
        found = as_solution(joint_loop(own, task, params).run())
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
