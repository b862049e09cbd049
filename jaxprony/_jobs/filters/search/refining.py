"""The refinement stages: which problem each member's least squares runs on, and at what pace."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._checks import Array
from jaxprony._jobs.filters.objectives import joint, magnitudes, records, silent_tail, squares
from jaxprony._jobs.filters.objectives.channels import Problem, Restraint
from jaxprony._jobs.filters.objectives.criteria import Norm
from jaxprony._jobs.filters.objectives.pole_space import PoleSpace
from jaxprony._jobs.filters.search.descent import USUAL_DAMPING, Pace, in_legs, loop_of
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._jobs.filters.search.subject import Subject
from jaxprony._solver.loop import Loop, Outcome
from jaxprony._solver.objective import Objective
from jaxprony._solver.runner import Runner

_LEVEL_STEPS, _PROBE_STEPS = 200, 25
_DAMPING_NEAR_MINIMUM = 1e-5
_ROUGH = 1e-5
"""The tolerance of a probe, and of a record that only stands in for the target."""


def over_poles(run: Runner, subject: Subject, plan: Plan, start: Solution) -> Solution:
    """Least squares under the start's restraint, with the numerators solved for at each step."""
    problem, record, restraint = subject.problem, subject.record, start.restraint
    is_free = run.active if restraint.widening is None else restraint.widening == 0
    is_borrowed = is_free & (False if start.is_borrowed is None else start.is_borrowed)
    plan, begun = plan.for_descent(), start._replace(history=None, is_borrowed=None)
    if not start.poles.shape[1]:
        return run.each(_without_poles, problem, begun, plan=plan)

    found = None
    if record is not None and not (plan.optimizer or plan.history):
        lanes = run.laid_out("lanes", records.working_bytes(problem.form, record))
        is_silent = is_free & record.is_exact & (restraint.silence != 0)
        # From a stand-in's own minimum, the target's is a few steps away.
        begun = lanes.only(is_silent | (is_borrowed & (plan.steps is None))).update(
            begun, lambda run: _on_record(run, subject, plan, begun, is_borrowed)
        )
        if problem.channels.angle is None:
            found = lanes.only(is_silent).update(None, lambda run: _projected(run, subject, begun))
    if record is not None and record.growth is not None:
        arrays = problem.space, begun.poles, record.growth
        poles = run.only(is_borrowed).update(begun.poles, lambda run: run.each(_shrunk, *arrays))
        begun = begun._replace(poles=poles)

    def the_rest(run: Runner) -> Solution:
        return _on_problem(run, subject, plan, begun, is_free, is_borrowed)

    return the_rest(run) if found is None else run.only(~is_silent).update(found, the_rest)


def _on_record(
    run: Runner, subject: Subject, plan: Plan, start: Solution, is_borrowed: Array
) -> Solution:
    assert subject.record is not None
    space, is_rough = subject.problem.space, is_borrowed | subject.is_probe
    pace = _pace(run, subject, plan, USUAL_DAMPING, is_rough)
    data = space, subject.record.reversed
    return _reached(start, in_legs(run, _in_silence, data, space, start.poles, plan, pace))


def _projected(run: Runner, subject: Subject, found: Solution) -> Solution:
    """With its numerators, which the steps on a record do without."""
    assert subject.record is not None
    problem = subject.problem.under(Restraint(found.restraint.silence))
    arrays = found.poles, problem, subject.record.reversed
    return found._replace(projected=run.each(silent_tail.project, *arrays))


def _on_problem(
    run: Runner, subject: Subject, plan: Plan, start: Solution, is_free: Array, is_near: Array
) -> Solution:
    # On the host a free fit has a quicker program. Analog channels with a guard each do without:
    # one of them is likely to need it, and their fit takes less time than compiling another.
    form, channels = subject.problem.form, subject.problem.channels
    has_one_program = run.is_traced or (form.is_analog and channels.peak.shape[1] > 1)
    is_plain = not has_one_program and start.restraint.silence is None and is_free[run.active].all()
    problem = subject.problem.under(Restraint() if is_plain else start.restraint)
    damping = run.numpy.where(is_near, _DAMPING_NEAR_MINIMUM, USUAL_DAMPING)
    pace = _pace(run, subject, plan, damping, subject.is_probe)
    return _reached(
        start, in_legs(run, _in_general, problem, problem.space, start.poles, plan, pace)
    )


def _pace(run: Runner, subject: Subject, plan: Plan, damping: Array, is_rough: Array) -> Pace:
    usual, where = Pace.of(plan, subject.starts.dtype), run.numpy.where
    tolerance = where(is_rough, max(usual.tolerance, _ROUGH), usual.tolerance)
    return Pace(damping, tolerance, where(subject.is_probe, _PROBE_STEPS, usual.steps))


def _reached(start: Solution, outcome: Outcome) -> Solution:
    (poles, projected, value), steps = outcome.best, start.steps + outcome.steps
    found = Solution(poles, None, value, steps, outcome.converged, outcome.history)
    return found._replace(restraint=start.restraint, projected=projected)


def _shrunk(space: PoleSpace, poles: jax.Array, growth: jax.Array) -> jax.Array:
    return space.parameters(space.sections(poles).roots() / growth)


def over_levels(run: Runner, problem: Problem, plan: Plan, start: Solution) -> tuple[Solution, Any]:
    """A magnitude's least squares under the start's restraint, and its error without that."""
    task = run.each(_task_of, problem.under(start.restraint))
    plan = plan.for_descent()._replace(steps=plan.step_limit(_LEVEL_STEPS))
    pace = Pace.of(plan, start.poles.dtype)
    outcome = in_legs(run, _in_levels, task, problem.space, start.params(), plan, pace)
    found = as_solution(outcome)._replace(steps=start.steps + outcome.steps)
    assert isinstance(task.criterion, Norm)
    return found._replace(norm=task.criterion, restraint=start.restraint), outcome.best.memory


def joint_loop(
    plan: Plan, task: joint.Task, params: joint.Params, pace: Pace | None = None
) -> Loop:
    objective = Objective(
        partial(joint.second_order, task=task), partial(joint.first_order, task=task)
    )
    real = params[0].dtype
    return loop_of(plan, objective, params, jnp.zeros((), real), pace or Pace.of(plan, real))


def as_solution(outcome: Outcome) -> Solution:
    (poles, numerators), _, value = outcome.best
    return Solution(poles, numerators, value, outcome.steps, outcome.converged, outcome.history)


def _in_silence(
    data: tuple[PoleSpace, jax.Array], poles: jax.Array, pace: Pace, *, plan: Plan
) -> Loop:
    objective = Objective(lambda params: silent_tail.evaluate(params, *data))
    return loop_of(plan, objective, poles, None, pace)


def _in_general(problem: Problem, poles: jax.Array, pace: Pace, *, plan: Plan) -> Loop:
    objective = Objective(
        partial(squares.second_order, problem=problem),
        partial(squares.first_order, problem=problem),
    )
    form, count = problem.form, len(problem.channels.wanted)
    numerators = jnp.zeros((count, (1 + form.is_complex) * form.coefficients), poles.dtype)
    nothing = squares.Projected(numerators, *jnp.zeros((2, count), poles.dtype))
    return loop_of(plan, objective, poles, nothing, pace)


def _task_of(problem: Problem) -> joint.Task:
    return joint.Task.of(problem, Norm(*np.array([2, 0], problem.channels.peak.dtype)))


def _in_levels(task: joint.Task, params: joint.Params, pace: Pace, *, plan: Plan) -> Loop:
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
