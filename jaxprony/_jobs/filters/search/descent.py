"""One run of the optimizer on any objective, in legs between which poles are regrouped."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxprony._arrays import Rows
from jaxprony._jobs.filters.problem import levels
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._solver.levenberg_marquardt import levenberg_marquardt
from jaxprony._solver.loop import Loop, Outcome
from jaxprony._solver.objective import Objective
from jaxprony._solver.optimizers import takes_curvature
from jaxprony._solver.runner import Runner

USUAL_DAMPING = 1e-3
"""The first, relative to the diagonal: Madsen, Nielsen and Tingleff's (2004) for a start that is
not known to be close."""
_LEG_STEPS = 50
"""Between stops. Shorter legs part poles that have met sooner, and each stop forgets the damping.
Most fits end within one. By trial."""
_MOST_STOPS = 4
"""It bounds the loop under a trace, and the last leg takes all the steps that are left."""


class Pace(NamedTuple):
    """These are data, so that one program serves all members."""

    damping: Rows | float
    tolerance: Rows | float
    steps: Rows | int

    @classmethod
    def of(cls, plan: Plan, real: np.dtype) -> "Pace":
        return cls(USUAL_DAMPING, plan.tolerance_at(real), plan.step_limit())


class _Legs(NamedTuple):
    goes_on: Rows
    stops: Rows
    params: Any
    so_far: Outcome | None
    steps: Rows


def loop_of(plan: Plan, objective: Objective, params: Any, memory: Any, pace: Pace) -> Loop:
    optimizer, (damping, tolerance, steps) = plan.optimizer, pace
    if optimizer is None:
        newton = levenberg_marquardt(damping=damping, tolerance=tolerance)
        optimizer = optax.lbfgs() if plan.loss else newton
    is_curved = takes_curvature(optimizer, params)
    evaluate = objective.second_order if is_curved else objective.first_order
    assert evaluate, "this objective is for Levenberg-Marquardt steps alone"
    length = plan.step_limit() + 1 if plan.history else None
    return Loop(lambda x, _: evaluate(x), optimizer, params, memory, steps, tolerance, length)


def in_legs(
    run: Runner,
    stage: Callable[..., Loop],
    data: Any,
    space: PoleSpace,
    params: Any,
    plan: Plan,
    pace: Pace,
) -> Outcome:
    """The stage's outcome, with stops at which poles that have met are regrouped."""
    numpy, none = run.numpy, run.for_all(np.int32(0))
    real = jax.tree.leaves(params)[0].dtype
    damping, tolerance = (numpy.broadcast_to(x, none.shape).astype(real) for x in pace[:2])
    pace = Pace(damping, tolerance, (none + pace.steps).astype(none.dtype))
    if plan.optimizer:  # It has a state of its own, such as a schedule, which must not begin again.
        return run.laid_out("branches").iterate(stage, data, params, pace, plan=plan)

    def leg(run: Runner, state: _Legs) -> _Legs:
        left = pace.steps - state.steps
        steps = numpy.where(state.stops < _MOST_STOPS, numpy.minimum(left, _LEG_STEPS), left)
        found = run.iterate(stage, data, state.params, pace._replace(steps=steps), plan=plan)
        params, have_met = _regroup(run, space, found.best.params)
        taken = state.steps + found.steps
        goes_on = (have_met | ~found.converged) & (taken < pace.steps) & (state.stops < _MOST_STOPS)
        if plan.history:
            index = np.arange(plan.step_limit() + 1, dtype=np.int32) - state.steps[:, None]
            later = numpy.take_along_axis(found.history, numpy.maximum(index, 0), axis=1)
            earlier = later if state.so_far is None else state.so_far.history
            found = found._replace(history=numpy.where(index < 0, earlier, later))
        return _Legs(
            goes_on & ~found.is_lost, state.stops + 1, params, found._replace(steps=taken), taken
        )

    return run.repeat(leg, _Legs(run.active, none, params, None, none), _MOST_STOPS + 1).so_far


def _regroup(run: Runner, space: PoleSpace, params: Any) -> tuple[Any, Rows]:
    """Few members have real poles in two sections, so the host seldom needs this stage at all."""
    if run.is_traced or isinstance(params, tuple) or space.form.radius is None:
        return run.each(_regrouped, space, params)
    may_meet = run.only(space.real_sections_in(params) > 1)
    return may_meet.update((params, run.for_all(np.False_)), Runner.each, _regrouped, space, params)


def _regrouped(space: PoleSpace, params: Any) -> tuple[Any, jax.Array]:
    if not isinstance(params, tuple):
        return space.regrouped(params)
    (poles, have_met), numerators = space.regrouped(params[0]), params[1]
    zeros, met_above = jax.vmap(levels.zero_space(space).regrouped)(numerators[:, 1:])
    return (poles, numerators.at[:, 1:].set(zeros)), have_met | met_above.any()
