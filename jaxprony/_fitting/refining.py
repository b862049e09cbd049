"""The refinement stage: one run of the optimizer on one objective, for a chunk of members."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxprony._engine.loop.iteration import Loop, Outcome, Point
from jaxprony._engine.loop.runner import Runner
from jaxprony._engine.problems import joint, levels, magnitudes, records, silent_tail, squares
from jaxprony._engine.problems.channels import Problem, Restraint
from jaxprony._engine.problems.criteria import Norm
from jaxprony._engine.problems.pole_space import PoleSpace
from jaxprony._engine.steps.levenberg_marquardt import levenberg_marquardt
from jaxprony._engine.steps.optimizers import takes_curvature
from jaxprony._fitting.plan import Plan
from jaxprony._fitting.solution import Solution
from jaxprony._fitting.subject import Subject

_LEVEL_STEPS = 200
_LEG_STEPS, _MOST_STOPS = 50, 4
_AFTER_RELOCATION, _USUAL, _NEAR_MINIMUM = 0.1, 1e-3, 1e-5
"""The first damping. Too little makes all lanes wait while one finds how much it needs."""
_ROUGH = 1e-5


class _Pace(NamedTuple):
    """These are data, so that one program serves all members."""

    steps: Any
    damping: Any
    tolerance: Any


class _Legs(NamedTuple):
    goes_on: Any
    stops: Any
    params: Any
    so_far: Outcome | None
    steps: Any


def over_poles(run: Runner, subject: Subject, plan: Plan, start: Solution) -> Solution:
    """Least squares under the start's restraint, with the numerators solved for at each step."""
    problem, record, restraint = subject.problem, subject.record, start.restraint
    plan, space = plan.for_descent(), subject.problem.space

    def reached(start: Solution, outcome: Outcome, projected: Any) -> Solution:
        (poles, _, value), steps = outcome.best, start.steps + outcome.steps
        found = Solution(poles, None, value, steps, outcome.converged, outcome.history)
        return found._replace(restraint=restraint, projected=projected)

    def in_lanes(run: Runner) -> Runner:
        assert record is not None
        return run.laid_out("lanes", records.working_bytes(problem.form, record))

    def in_silence(run: Runner) -> Solution:
        # A record that only stands in for the target needs no last digits.
        pace = _Pace(None, _AFTER_RELOCATION, run.numpy.where(is_borrowed, _ROUGH, tolerance))
        data = space, record
        outcome = _in_legs(in_lanes(run), _in_silence, data, space, start.poles, plan, pace)
        return reached(start, outcome, None)

    def with_numerators(run: Runner) -> Solution:
        arrays = begun.poles, problem.under(Restraint(restraint.silence)), record
        return begun._replace(projected=in_lanes(run).each(silent_tail.project, *arrays))

    def in_general(run: Runner) -> Solution:
        # On the host a free fit has a smaller program, in which channels share a Gram matrix.
        is_plain = not run.is_traced and restraint.silence is None and is_free[run.active].all()
        own = Restraint() if is_plain else restraint
        pace = _Pace(None, run.numpy.where(is_borrowed, _NEAR_MINIMUM, _USUAL), tolerance)
        outcome = _in_legs(run, _in_general, problem.under(own), space, begun.poles, plan, pace)
        return reached(begun, outcome, outcome.best.memory)

    is_free = run.active if restraint.widening is None else restraint.widening == 0
    is_borrowed = is_free & (False if start.is_borrowed is None else start.is_borrowed)
    tolerance = plan.tolerance_at(start.poles.dtype)
    tolerance = run.numpy.where(subject.is_probe, max(tolerance, _ROUGH), tolerance)
    begun = start._replace(history=None, is_borrowed=None)
    if not start.poles.shape[1]:
        return run.each(_without_poles, problem, begun, plan=plan)
    if record is None:
        return in_general(run)
    is_silent, found = is_free & record.is_exact & (restraint.silence != 0), None
    if plan.optimizer or plan.history:
        is_silent = is_silent & False
    else:
        # From a stand-in's own minimum, the target's is a few steps away.
        is_quick = is_silent | (is_borrowed & (plan.steps is None))
        begun = run.only(is_quick).update(begun, in_silence)
        if problem.channels.angle is None:
            found = run.only(is_silent).update(None, with_numerators)
    if record.growth is not None:
        arrays = space, begun.poles, record.growth
        poles = run.only(is_borrowed).update(begun.poles, lambda run: run.each(_shrunk, *arrays))
        begun = begun._replace(poles=poles)
    return run.only(~is_silent).update(found, in_general) if found else in_general(run)


def _shrunk(space: PoleSpace, poles: jax.Array, growth: jax.Array) -> jax.Array:
    return space.parameters(space.sections(poles).roots() / growth)


def over_levels(run: Runner, problem: Problem, plan: Plan, start: Solution) -> tuple[Solution, Any]:
    """A magnitude's least squares under the start's restraint, and its error without that."""
    task = run.each(_task_of, problem.under(start.restraint))
    plan = plan.for_descent()._replace(steps=plan.step_limit(_LEVEL_STEPS))
    pace = _Pace(None, _USUAL, plan.tolerance_at(start.poles.dtype))
    outcome = _in_legs(run, _in_levels, task, problem.space, start.params(), plan, pace)
    found = as_solution(outcome)._replace(steps=start.steps + outcome.steps)
    assert isinstance(task.criterion, Norm)
    return found._replace(norm=task.criterion, restraint=start.restraint), outcome.best.memory


def _in_legs(
    run: Runner,
    stage: Callable[..., Loop],
    data: Any,
    space: PoleSpace,
    params: Any,
    plan: Plan,
    pace: _Pace,
) -> Outcome:
    """The stage's outcome, with stops at which poles that have met are regrouped."""
    limit, numpy, none = plan.step_limit(), run.numpy, run.for_all(np.int32(0))
    real = jax.tree.leaves(params)[0].dtype
    pace = _Pace(none + limit, *(numpy.asarray(x + 0.0 * none, real) for x in pace[1:]))
    if plan.optimizer:  # It has a state of its own, such as a schedule, which must not begin again.
        return run.laid_out("branches").iterate(stage, data, params, pace, plan=plan)

    def leg(run: Runner, state: _Legs) -> _Legs:
        left = limit - state.steps
        steps = numpy.where(state.stops < _MOST_STOPS, numpy.minimum(left, _LEG_STEPS), left)
        found = run.iterate(stage, data, state.params, pace._replace(steps=steps), plan=plan)
        params, have_met = run.each(_regrouped, space, found.best.params)
        taken = state.steps + found.steps
        goes_on = (have_met | ~found.converged) & (taken < limit) & (state.stops < _MOST_STOPS)
        if plan.history:
            index = np.arange(limit + 1, dtype=np.int32) - state.steps[:, None]
            later = numpy.take_along_axis(found.history, numpy.maximum(index, 0), axis=1)
            earlier = later if state.so_far is None else state.so_far.history
            found = found._replace(history=numpy.where(index < 0, earlier, later))
        return _Legs(
            goes_on & ~found.is_lost, state.stops + 1, params, found._replace(steps=taken), taken
        )

    return run.repeat(leg, _Legs(run.active, none, params, None, none), _MOST_STOPS + 1).so_far


def _regrouped(space: PoleSpace, params: Any) -> tuple[Any, jax.Array]:
    if not isinstance(params, tuple):
        return space.regrouped(params)
    (poles, have_met), numerators = space.regrouped(params[0]), params[1]
    zeros, met_above = jax.vmap(levels.zero_space(space).regrouped)(numerators[:, 1:])
    return (poles, numerators.at[:, 1:].set(zeros)), have_met | met_above.any()


def joint_loop(
    plan: Plan, task: joint.Task, params: joint.Params, pace: _Pace | None = None
) -> Loop:
    def evaluate(params: joint.Params, with_curvature: bool) -> Point:
        return joint.evaluate(params, task, with_curvature)

    return _loop(plan, evaluate, params, jnp.zeros((), params[0].dtype), pace)


def as_solution(outcome: Outcome) -> Solution:
    (poles, numerators), _, value = outcome.best
    return Solution(poles, numerators, value, outcome.steps, outcome.converged, outcome.history)


def _in_silence(
    data: tuple[PoleSpace, records.Record], poles: jax.Array, pace: _Pace, *, plan: Plan
) -> Loop:
    def evaluate(params: jax.Array, _: bool) -> Point:
        return silent_tail.evaluate(params, *data)

    return _loop(plan, evaluate, poles, None, pace)


def _in_general(problem: Problem, poles: jax.Array, pace: _Pace, *, plan: Plan) -> Loop:
    def evaluate(params: jax.Array, with_curvature: bool) -> Point:
        return squares.evaluate(params, problem, with_curvature)

    form, count = problem.form, len(problem.channels.wanted)
    numerators = jnp.zeros((count, (1 + form.is_complex) * form.coefficients), poles.dtype)
    nothing = squares.Projected(numerators, *jnp.zeros((2, count), poles.dtype))
    return _loop(plan, evaluate, poles, nothing, pace)


def _task_of(problem: Problem) -> joint.Task:
    return joint.Task.of(problem, Norm(*np.array([2, 0], problem.channels.peak.dtype)))


def _in_levels(task: joint.Task, params: joint.Params, pace: _Pace, *, plan: Plan) -> Loop:
    loop = joint_loop(plan, task, params, pace)
    if plan.optimizer or task.problem.form.magnitude_scale != "db" or len(params[1]) > 1:
        return loop
    return loop._replace(evaluate=lambda params, _: magnitudes.evaluate(params, task))


def _without_poles(problem: Problem, start: Solution, *, plan: Plan) -> Solution:
    projected = squares.project_channels(start.poles, problem.under(start.restraint))
    error = jnp.sum(projected.misfit)
    history = jnp.full(plan.step_limit() + 1, error) if plan.history else None
    found = Solution(start.poles, None, error, jnp.int32(0), jnp.array(True), history)
    return found._replace(restraint=start.restraint, projected=projected)


def _loop(
    plan: Plan, evaluate: Callable[[Any, bool], Point], params: Any, memory: Any, pace: _Pace | None
) -> Loop:
    real, optimizer = jax.tree.leaves(params)[0].dtype, plan.optimizer
    steps, damping, tolerance = pace or (plan.step_limit(), _USUAL, plan.tolerance_at(real))
    if optimizer is None:
        newton = levenberg_marquardt(damping=damping, tolerance=tolerance)
        optimizer = optax.lbfgs() if plan.loss else newton
    is_curved = takes_curvature(optimizer, params)
    length = plan.step_limit() + 1 if plan.history else None
    return Loop(
        lambda x, _: evaluate(x, is_curved), optimizer, params, memory, steps, tolerance, length
    )
