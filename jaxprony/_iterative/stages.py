"""The stages of a fit, and the derivatives of what they find."""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxprony._iterative import cascade, criteria, guard, joint, least_squares, starts, tails
from jaxprony._iterative import steiglitz_mcbride as relocating
from jaxprony._iterative.corridor import CEILING_DB
from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.implicit import as_solution
from jaxprony._iterative.levenberg_marquardt import LevenbergMarquardtState, levenberg_marquardt
from jaxprony._iterative.loop import Loop, Outcome, choose
from jaxprony._iterative.problem import Problem, Restraint, total
from jaxprony._iterative.solution import Solution

# Refinement takes over once a Steiglitz-McBride step promises less than this share of the error.
_CLOSE_ENOUGH_TO_REFINE = 0.05
_SQUARES_STEPS = 100
_JOINT_STEPS = 200
_STEPS_PER_POWER = 50
_USER_STEPS = 300
_FELT = 1 + 1e-9
_EASINGS = ((1, 0, 1), (1, 1, 1.5), (0.01, 1, 4))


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
    guard: bool = False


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
    silence: jax.Array


class Start(NamedTuple):
    """Where refinement begins. After a head start, some or all of it is done."""

    solution: Solution
    refinements: jax.Array | int = 0
    is_finished: jax.Array | None = None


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

    def least_squares_under(plan: Plan) -> Solution:
        if problem.form.magnitude_scale:
            return _refine_magnitudes(problem, plan, begin(problem).solution)
        return _refine_poles(problem, plan, begin, tail_is_open)

    if plan.norm == 2 and loss is None:
        return least_squares_under(plan)
    is_given = plan.relocations is None
    if is_given and not plan.guard and problem.restraint.silence is None:
        start = begin(problem).solution
        return _refine_jointly(problem, plan, loss, start)

    start = least_squares_under(Plan(refines=True, guard=plan.guard))
    if start.numerators is None:
        projected = least_squares.project_channels(start.poles, problem.under(start.restraint))
        start = start._replace(numerators=projected.numerator)
    restraint = start.restraint._replace(ridge=None, widening=None)
    if is_given:
        # Least squares has settled the restraint. It is the start only if the given model is wild.
        own = begin(problem).solution
        task = joint.Task.of(problem.under(restraint), Norm(plan.norm, 0.0))  # type: ignore[arg-type]
        fitted = joint.responses(own[:2], task.problem)
        is_wild = (joint.penalty(own[:2], task, fitted) > 0) & (plan.steps != 0)
        is_wild &= joint.objective(start[:2], task) < joint.objective(own[:2], task)
        start = Solution(*choose(is_wild, start[:2], own[:2]), *own[2:])
    return _refine_jointly(problem.under(restraint), plan, loss, start)


def as_cascades(
    problem: Problem, poles: jax.Array, coefficients: jax.Array, fitted: jax.Array
) -> jax.Array:
    return problem.each_channel(
        lambda channel, *own: cascade.from_coefficients(problem, channel, poles, *own),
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


def _refine_poles(
    problem: Problem, plan: Plan, begin: Callable[[Problem], Start], tail_is_open: Any
) -> Solution:
    """Least squares, under the tail that suits the record and as much guard as it needs."""
    real, limit = problem.channels.peak.dtype, step_limit(plan)
    history = jnp.zeros(limit + 1, real) if plan.history else None
    poles = jnp.zeros(len(problem.places()[0]), real)
    like = Solution(poles, None, jnp.zeros((), real), jnp.int32(0), jnp.array(False), history)

    def descend(start: Start, problem: Problem, poles: jax.Array, is_first: Any) -> Solution:
        if not len(poles):
            error = total(least_squares.project_channels(poles, problem).misfit)
            history = None if like.history is None else like.history + error
            return like._replace(value=error, converged=jnp.array(True), history=history)
        spent = start.refinements if start.is_finished is None else start.refinements * is_first

        def descended() -> Solution:
            outcome = _descend(
                plan,
                lambda params, curved: least_squares.evaluate(params, problem, curved),
                poles,
                limit - spent,
                tolerance_at(plan, real),
            )
            return _solution(outcome, outcome.best.params, None)

        if start.is_finished is None:
            found = descended()
        else:
            done = start.solution._replace(steps=jnp.int32(0))
            found = jax.lax.cond(is_first & start.is_finished, lambda: done, descended)
        return found._replace(steps=start.solution.steps + spent + found.steps)

    if not plan.guard and problem.restraint.silence is None:
        start = begin(problem)
        return descend(start, problem, start.solution.poles, True)
    problem = guard.unrestrained(problem) if plan.guard else problem

    def attempt(problem: Problem) -> guard.Judged:
        start = begin(problem)
        first = like._replace(poles=start.solution.poles)
        if plan.guard:
            return guard.guarded(problem, first, functools.partial(descend, start))
        return guard.judge(problem, descend(start, problem, first.poles, True))

    if tail_is_open is False:
        judged = attempt(problem)
    else:
        judged = tails.with_fitting_tail(problem, attempt, guard.blank(problem, like), tail_is_open)
    return guard.with_ceiling(judged) if plan.guard else judged.solution


def _refine_magnitudes(problem: Problem, plan: Plan, start: Solution) -> Solution:
    """Least squares within the corridor, unless the data demands to leave it."""
    if not plan.guard:
        return _refine_jointly(problem, plan, None, start)
    real, count = start.poles.dtype, len(problem.channels.wanted)
    squares = Norm(jnp.asarray(2, real), jnp.zeros((), real))
    easings = jnp.asarray(_EASINGS, real)

    def restraint_of(stage: jax.Array | int) -> Restraint:
        firmness, opening, _ = easings[stage]
        return Restraint(
            firmness=firmness, opening=opening, ceiling_db=jnp.full(count, CEILING_DB, real)
        )

    def attempt(state: Any) -> Any:
        stage, latest, kept, least, _ = state
        eased = problem.under(restraint_of(stage))
        found = _refine_jointly(eased, plan, None, latest._replace(steps=start.steps))
        error = joint.squared_norm(
            joint.Task.of(eased, squares), joint.responses(found[:2], problem)
        )
        is_better = (stage == 0) | (easings[stage, 2] * error < least)
        kept, least = choose(is_better, (found, error), (kept, least))
        return (
            stage + 1,
            found,
            kept,
            least,
            (found.value > _FELT * error) & (stage + 1 < len(easings)),
        )

    history = jnp.zeros(step_limit(plan, _JOINT_STEPS) + 1, real) if plan.history else None
    like = start._replace(history=history, norm=squares, restraint=restraint_of(0))
    first = jnp.int32(0), like, like, start.value, jnp.array(True)
    return jax.lax.while_loop(lambda state: state[-1], attempt, first)[2]


def _refine_jointly(
    problem: Problem, plan: Plan, loss: joint.Loss | None, start: Solution
) -> Solution:
    found = _descend_jointly(problem, plan, loss, start[:2])
    return found._replace(steps=start.steps + found.steps, restraint=problem.restraint)


def _descend_jointly(
    problem: Problem, plan: Plan, loss: joint.Loss | None, params: joint.Params
) -> Solution:
    real, tolerance = params[0].dtype, tolerance_at(plan, params[0].dtype)
    exact = joint.Task.of(problem, Norm(plan.norm, 0.0))  # type: ignore[arg-type]

    def descend(params: joint.Params, criterion: Any, steps: int, tolerance: Any) -> Outcome:
        task = exact._replace(criterion=criterion)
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
