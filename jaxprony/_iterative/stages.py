"""The stages of a fit, and the derivatives of what they find."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative import descent, guard, joint, least_squares, levels, starts, tails
from jaxprony._iterative import steiglitz_mcbride as relocating
from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.implicit import as_solution
from jaxprony._iterative.loop import Loop, choose
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.problem import Problem, Restraint, total
from jaxprony._iterative.solution import Solution, Start

_MOST_LEFT_TO_REFINE = 2.0
"""The factor by which refinement can be hoped to lower the squared error of its start."""


class _Tails(NamedTuple):
    is_first: jax.Array
    """Whether the first guess at the tail is being tried."""
    climb: guard.Climb
    kept: Solution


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
        relocating.relocation(problem, plan.relocation_tolerance(params.dtype)),
        (plan.relocations or 0) + from_scratch,
    )
    outcome = loop.run(params, memory, record=records, unrolled=plan.unrolled)
    best = outcome.best
    errors = outcome.history[int(from_scratch) :] if records else None  # type: ignore[index]
    if errors is not None and not plan.unrolled:
        # The fixed point is the method's answer, unless it is worse than the start.
        best = choose(outcome.converged & (errors[-1] <= errors[0]), outcome.last, best)
    numerators = best.memory.numerators
    if numerators is not None:
        numerators = as_cascades(problem, best.params, numerators, best.memory.response)
    return Solution(
        best.params,
        numerators,
        best.value,
        jnp.maximum(outcome.steps - from_scratch, 0),
        outcome.converged,
        errors if plan.history else None,
    )


def refine(
    problem: Problem,
    plan: Plan,
    loss: joint.Loss | None,
    begin: Callable[[Problem], Start],
    tail_is_open: Any,
) -> Solution:
    """Lower the solution error. `fit` reaches least squares first, whatever it is asked for."""
    if plan.norm == 2 and loss is None:
        return _least_squares(problem, plan, begin, tail_is_open)
    is_given = plan.relocations is None
    if is_given and not plan.guard and problem.restraint.silence is None:
        return descent.jointly(problem, plan, loss, begin(problem).solution)

    start = _least_squares(problem, Plan(refines=True, guard=plan.guard), begin, tail_is_open)
    if start.projected is not None:
        start = start._replace(numerators=start.projected.numerator)
    restrained = problem.under(guard.for_other_norms(problem, start))
    if is_given:
        # Least squares has settled the restraint. It is the start only if the given model is wild.
        own, task = begin(problem).solution, joint.Task.of(restrained, Norm(plan.norm, 0.0))

        def judged(params: joint.Params) -> tuple[jax.Array, Any]:
            fitted = joint.responses(params, task.problem)
            return joint.objective(params, task), joint.penalty(params, task, fitted)

        both = jax.tree.map(lambda *x: jnp.stack(x), own.params(), start.params())
        values, penalties = jax.lax.map(judged, both)
        is_wild = (penalties[0] > 0) & (values[1] < values[0]) & (plan.steps != 0)
        poles, numerators = choose(is_wild, start.params(), own.params())
        start = own._replace(poles=poles, numerators=numerators)
    return descent.jointly(restrained, plan, loss, start)


def as_cascades(
    problem: Problem, poles: jax.Array, coefficients: jax.Array, fitted: jax.Array
) -> jax.Array:
    return problem.each_channel(
        lambda channel, *own: levels.from_coefficients(problem, channel, poles, *own),
        coefficients,
        fitted,
    )


def differentiable(
    problem: Problem, plan: Plan, loss: joint.Loss | None, found: Solution
) -> Solution:
    """`found`, with the derivatives that follow from the equation that it satisfies."""
    problem = problem.under(found.restraint)
    if found.numerators is not None:
        task = joint.Task.of(problem, loss or found.norm)  # type: ignore[arg-type]
        poles, numerators = as_solution(
            _joint_gradient, joint.inverse_hessian, found.params(), task
        )
        return found._replace(poles=poles, numerators=numerators)
    if not len(found.poles):
        return found
    rule: Any = (least_squares.gradient, least_squares.inverse_hessian)
    if not plan.refines:
        rule = relocating.fixed_point, relocating.inverse_jacobian
    return found._replace(poles=as_solution(*rule, found.poles, problem))


def _joint_gradient(params: joint.Params, task: joint.Task) -> joint.Params:
    return jax.grad(joint.objective)(params, task)


def _least_squares(
    problem: Problem, plan: Plan, begin: Callable[[Problem], Start], tail_is_open: Any
) -> Solution:
    """Under the tail that suits the record, and with as much guard as it needs."""
    if problem.form.magnitude_scale:
        start = begin(problem).solution
        if plan.guard:
            return guard.ease_corridor(problem, plan, start)
        return descent.jointly(problem, plan, None, start)

    foot = guard.at_the_foot(problem, plan)
    if tail_is_open is False:
        begun = begin(problem)
        attempt = functools.partial(guard.climb, problem, plan, lambda: begun)
        if not plan.guard:
            return attempt(foot).best
        return jax.lax.while_loop(lambda climb: climb.goes_on, attempt, foot).best

    # One loop serves the guard's attempts under both tails: nested ones are slow to compile.
    def turn(state: _Tails) -> _Tails:
        silence = jnp.asarray(problem.restraint.silence) * state.is_first
        tried = problem.under(Restraint(silence))

        def begin_if_promising() -> Start:
            start = begin(tried)
            hoped = start.solution.value / _MOST_LEFT_TO_REFINE
            is_futile = (
                ~state.is_first & ~tails.rang(problem, state.kept, hoped) & (not plan.history)
            )
            return start._replace(is_finished=start.is_finished | is_futile)

        climb = guard.climb(tried, plan, begin_if_promising, state.climb)
        assert climb.best.projected is not None
        stands = state.is_first | tails.rang(
            problem, state.kept, total(climb.best.projected.misfit)
        )
        ends = ~(climb.goes_on & stands)
        again = ends & tail_is_open & (silence > 0) & tails.may_have_rung(problem, climb.best)
        kept = choose(ends & stands, climb.best, state.kept)
        climb = choose(again, foot, climb._replace(goes_on=~ends))
        return _Tails(state.is_first & ~again, climb, kept)

    first = _Tails(jnp.array(True), foot, foot.best)
    return jax.lax.while_loop(lambda state: state.climb.goes_on, turn, first).kept
