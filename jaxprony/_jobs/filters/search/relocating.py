"""The Steiglitz-McBride stage. From scratch, the equation-error start is one more step."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import Rows
from jaxprony._jobs.filters.objectives import allpass_form, equation_error
from jaxprony._jobs.filters.objectives.equation_error import Memory
from jaxprony._jobs.filters.problem.channels import Problem, Regularization
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._jobs.filters.search import starts
from jaxprony._jobs.filters.search.given import Given
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.filters.search.relocation import distinct_roots, relocation
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._jobs.filters.search.subject import Subject, starting_points
from jaxprony._model.zeros import relocated_poles
from jaxprony._solver.loop import Loop, Outcome
from jaxprony._solver.objective import Linearized
from jaxprony._solver.runner import Runner

_MOST_LEFT_OUT = 0.01
"""The share of the energy that a surrogate may get wrong. More serves more targets quickly, and
more of them must begin again. By trial."""
_MOST_POLES_IN_SINGLE = 64
"""Products over more roots may leave the range of float32, which is quicker. By trial."""


class Course(NamedTuple):
    """How one member's relocation goes. These are data, so that one program serves all."""

    poles: Rows
    from_scratch: Rows
    trial_steps: Rows


def relocate(
    run: Runner, subject: Subject, plan: Plan, poles: Rows, silence: Rows | None, trial_steps: Rows
) -> Solution:
    """In allpass form if a member has one, and again in general form if those equations give up.

    A surrogate is also dropped if it gets much of the error wrong.
    Where `trial_steps` is not 0, it takes only that many, from poles that are no mere start.
    """
    problem, allpass = subject.problem.under(Regularization(silence)), subject.allpass
    from_scratch, plan = subject.given is None, plan.for_relocation()
    course = Course(poles, from_scratch & (trial_steps == 0), trial_steps)
    phases = None if problem.form.criterion.has_phase else run.each(_first_responses, problem)
    # A history has a fixed length, which counts the start.
    first = None if plan.refines else from_scratch

    def quickly(run: Runner) -> Outcome:
        assert allpass is not None
        lanes = run.laid_out("lanes", allpass_form.working_bytes(problem.form, allpass))
        return lanes.iterate(
            _of_allpass_form, problem.space, allpass[:2], course, plan=plan, first=first
        )

    def in_general(run: Runner) -> Outcome:
        return run.iterate(_of_problem, problem, course, phases, plan=plan, first=first)

    outcome, is_left, is_surrogate = None, run.active, None
    if allpass is not None:
        is_quick = allpass.is_exact
        if allpass.left_out is not None:
            is_quick = is_quick | (allpass.left_out < _MOST_LEFT_OUT)
        is_quick = is_quick & (True if silence is None else silence > 0)
        if (outcome := run.only(is_quick).update(None, quickly)) is not None:
            is_left = ~is_quick | (outcome.is_lost & ~outcome.converged)
            if allpass.left_out is not None:
                is_left |= ~allpass.is_exact & (2 * allpass.left_out > outcome.best.value)
                is_surrogate = ~is_left & ~allpass.is_exact
    outcome = run.only(is_left).update(outcome, in_general)

    best, errors = outcome.best, _errors(outcome, from_scratch)
    if errors is not None and not plan.unrolled:
        # The fixed point is the method's answer, unless it is worse than the start.
        best = run.choose(outcome.converged & (errors[:, -1] <= errors[:, 0]), outcome.last, best)
    if plan.refines and problem.channels.angles is None and problem.form.na > 1:
        unmoved = run.only(course.from_scratch & (best.params == poles).all(axis=1))
        apart = unmoved.update(
            best.params, Runner.each, starts.spread_out, problem.space, *best[::2]
        )
        best = best._replace(params=apart)
    numerators = None
    if phases is not None:
        last = best.params, best.memory.numerators, best.memory.response
        numerators = run.laid_out("branches").each(_as_numerators, problem, *last)
    steps = run.numpy.maximum(outcome.steps - from_scratch, 0)
    history = errors if plan.history else None
    found = Solution(best.params, numerators, best.value, steps, outcome.converged, history)
    return found._replace(is_surrogate=is_surrogate)


def unrolled(problem: Problem, given: Given | None, *, plan: Plan) -> tuple[Any, ...]:
    """One member's poles, numerators and history again, by steps that can be differentiated."""
    phases = None if problem.form.criterion.has_phase else _first_responses(problem)

    def from_start(poles: jax.Array) -> tuple[Any, ...]:
        course = Course(poles, jnp.array(given is None), jnp.int32(0))
        loop = _of_problem(problem, course, phases, plan=plan, first=given is None)
        outcome = loop.run(unrolled=True)
        params, (_, response, numerators), value = outcome.best
        if phases is not None:
            numerators = _as_numerators(problem, params, numerators, response)
        return value, (params, numerators, _errors(outcome, given is None))

    values, found = jax.lax.map(from_start, starting_points(problem, given))
    return jax.tree.map(lambda x: x[jnp.argmin(values)], found)


def _of_problem(
    problem: Problem, course: Course, phases: jax.Array | None, *, plan: Plan, first: bool | None
) -> Loop:
    def evaluate(params: jax.Array, memory: Memory) -> Linearized:
        relaxed = plan.refines and problem.channels.angles is not None
        return equation_error.evaluate(params, memory, problem, relaxed)

    # An analog fit mostly waits for the compiler, which a second way to its roots would prolong.
    is_rough = plan.refines and not problem.form.is_analog
    may_crowd = problem.channels.angles is not None
    roots = functools.partial(relocated_poles, is_rough=is_rough, may_crowd=may_crowd)
    loop = _loop(evaluate, roots, problem, course, plan, first)
    if phases is None:
        return loop
    numerators = jnp.zeros((len(phases), problem.form.nb + 1), course.poles.dtype)
    return loop._replace(memory=loop.memory._replace(response=phases, numerators=numerators))


def _of_allpass_form(
    space: PoleSpace, samples: tuple[Any, Any], course: Course, *, plan: Plan, first: bool | None
) -> Loop:
    def evaluate(params: jax.Array, _: Memory) -> Linearized:
        return allpass_form.relocation_point(params, space, *samples)

    # Poles that refinement will move on need few digits, but many need a wide range.
    is_rough = plan.refines and space.form.na <= _MOST_POLES_IN_SINGLE
    roots = functools.partial(
        distinct_roots, precision=np.float32 if is_rough else course.poles.dtype
    )
    return _loop(evaluate, roots, space, course, plan, first)


def _loop(
    evaluate: Callable[..., Linearized],
    roots: Callable[..., jax.Array],
    space: PoleSpace,
    course: Course,
    plan: Plan,
    first: bool | None,
) -> Loop:
    steps = plan.relocation_limit(space.order) + (course.from_scratch if first is None else first)
    return Loop(
        evaluate,
        relocation(space, plan.relocation_tolerance(course.poles.dtype), roots),
        course.poles,
        Memory(course.from_scratch),
        steps=jnp.where(course.trial_steps > 0, course.trial_steps, steps)
        if first is None
        else steps,
        history_length=steps + 1
        if first is not None and (plan.history or not plan.unrolled)
        else None,
    )


def _errors(outcome: Outcome, from_scratch: bool) -> Any:
    return None if outcome.history is None else outcome.history[..., int(from_scratch) :]


def _first_responses(problem: Problem) -> jax.Array:
    return problem.each_channel(problem.form.criterion.first_response)


def _as_numerators(problem: Problem, *solved: Any) -> jax.Array:
    return problem.form.criterion.from_coefficients(problem, *solved)
