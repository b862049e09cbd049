"""The guard: keep a fit from resonating where its data says nothing, unless the data demands it.

The fit is repeated under a series of restraints, and the result that best trades error against
what it hides is kept. Least squares begins free, so a fit that hides nothing is left as it is.
A magnitude begins within its `corridor`, which is then eased.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative import corridor, descent, gains, joint, least_squares, visibility
from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.loop import choose
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.problem import Problem, Restraint, total
from jaxprony._iterative.solution import Solution, Start
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.peak import Peak, find_peaks
from jaxprony._model.sections import from_real

_ALLOWED_DB = gains.LIMIT_DB - 0.1
_MOST_RUNGS = 12
_RUNG = 4.0
"""The factor between the ridges of one attempt and the next."""
_HIDING = 10
"""How many times the noise's variance a pole must gain to be worth hiding."""
_WORTH_DB, _WORTH_GROWTH = 3.0, 0.12
_WORTH_DB_IF_LIKELY = 0.75
_HIGHEST_DB = 1000
_EASINGS = ((1, 0, 1), (1, 1, 1.5), (0.01, 1, 4))
"""A corridor's firmness and opening, and the factor by which each must lower the squared error."""
_FELT = 1 + 1e-9


class Climb(NamedTuple):
    """The attempts at one least-squares problem."""

    rung: jax.Array
    raised: jax.Array
    """How often each channel's ridge was raised."""
    weakest: Restraint
    latest: Solution
    """The last attempt's poles, and the steps that came before the first."""
    best: Solution
    """With the guard, its value is its score."""
    goes_on: jax.Array


class _Easing(NamedTuple):
    stage: jax.Array
    latest: Solution
    best: Solution
    best_error: jax.Array
    goes_on: jax.Array


def at_the_foot(problem: Problem, plan: Plan) -> Climb:
    never = jnp.zeros(len(problem.channels.wanted), jnp.int32)
    zeros, free, peak = never.astype(problem.channels.peak.dtype), problem.restraint, None
    if plan.guard:
        free, peak = free._replace(ridge=zeros, widening=zeros[0]), Peak(zeros, zeros)
    best = descent.blank(problem.under(free), plan)._replace(peak=peak)
    latest = Solution(best.poles, None, best.value, best.steps, best.converged)
    return Climb(never[0], never, free, latest, best, jnp.array(True))


def climb(problem: Problem, plan: Plan, begin: Callable[[], Start], state: Climb) -> Climb:
    """One more attempt: first without restraint from `begin()`, and then from the last one."""
    form, real, count = problem.form, state.latest.poles.dtype, len(problem.channels.wanted)
    if not plan.guard:
        return state._replace(
            best=descent.over_poles(problem, plan, begin()), goes_on=jnp.array(False)
        )

    def resumed() -> Start:
        poles = state.latest.poles
        if len(poles):
            poles = jnp.where(state.rung == 1, visibility.widened(poles, problem), poles)
        return Start(state.latest._replace(poles=poles))

    def begun() -> Start:
        start = begin()
        return start._replace(solution=start.solution._replace(numerators=None))

    is_first = state.rung == 0
    start = jax.lax.cond(is_first, begun, resumed)
    ridge = _RUNG ** state.raised.astype(real) * jnp.asarray(state.weakest.ridge)
    restraint = Restraint(problem.restraint.silence, ridge, state.weakest.widening)
    found = descent.over_poles(problem.under(restraint), plan, start)
    assert found.projected is not None
    numerators, misfit, tail = found.projected
    peak = find_peaks(
        problem.sections(found.poles), from_real(numerators, form.is_complex), form.is_analog
    )

    # Errors below this are rounding, so a change among them costs nothing.
    floor = (1e3 * jnp.finfo(real).eps) ** 2 + least_squares.tail_rounding(problem)
    weakest: Any = choose(is_first, _weakest(problem, misfit + floor / count), state.weakest)
    error, seen = total(misfit + tail) + floor, visibility.visibility(found.poles, problem)
    hidden = _HIDING * weakest.widening * jnp.sum(1 / (1 + seen**4))
    excess = _peak_db(problem, peak) - _ALLOWED_DB
    found = found._replace(value=(error + hidden) * _worth(problem, jnp.max(excess)), peak=peak)
    best = choose(is_first | (found.value < state.best.value), found, state.best)
    hides = jnp.any(excess > 0) | (is_first & jnp.any(seen < 1))
    return Climb(
        rung=state.rung + 1,
        raised=state.raised + (~is_first & (excess > 0)),
        weakest=weakest,
        latest=start.solution._replace(poles=found.poles),
        best=best,
        goes_on=hides & (error < best.value) & (state.rung < _MOST_RUNGS),
    )


def ease_corridor(problem: Problem, plan: Plan, start: Solution) -> Solution:
    """A magnitude's least-squares refinement, outside its corridor only if that gains much."""
    real, count = start.poles.dtype, len(problem.channels.wanted)
    easings, ceiling_db = jnp.asarray(_EASINGS, real), jnp.full(count, corridor.CEILING_DB, real)

    def eased(stage: jax.Array) -> Problem:
        firmness, opening, _ = easings[stage]
        return problem.under(Restraint(firmness=firmness, opening=opening, ceiling_db=ceiling_db))

    def attempt(state: _Easing) -> _Easing:
        found = descent.jointly(
            eased(state.stage), plan, None, state.latest._replace(steps=start.steps)
        )
        fitted = joint.responses(found.params(), problem)
        error = joint.squared_norm(joint.Task.of(problem, Norm(2.0, 0.0)), fitted)
        is_better = (state.stage == 0) | (easings[state.stage, 2] * error < state.best_error)
        best, best_error = choose(is_better, (found, error), (state.best, state.best_error))
        goes_on = (found.value > _FELT * error) & (state.stage + 1 < len(easings))
        return _Easing(state.stage + 1, found, best, best_error, goes_on)

    stage = jnp.int32(0)
    like = descent.blank(eased(stage), plan)._replace(
        poles=start.poles, numerators=start.numerators
    )
    first = _Easing(stage, like, like, start.value, jnp.array(True))
    return jax.lax.while_loop(lambda state: state.goes_on, attempt, first).best


def for_other_norms(problem: Problem, found: Solution) -> Restraint:
    """What least squares has settled, as a corridor. A peak that the data has demanded may stay."""
    if found.peak is None:
        return found.restraint
    peak_db = _peak_db(problem, found.peak)
    ceiling_db = jnp.where(peak_db > _ALLOWED_DB, jnp.ceil(peak_db) + 3, corridor.CEILING_DB)
    least_seen = _rounded(jnp.min(visibility.visibility(found.poles, problem), initial=1)) / 2
    firmness, silence = jnp.ones_like(found.value), found.restraint.silence
    return Restraint(silence, firmness=firmness, least_seen=least_seen, ceiling_db=ceiling_db)


def _peak_db(problem: Problem, peak: Peak) -> jax.Array:
    return jnp.minimum(gains.in_decibels(peak.power, problem.channels.peak), _HIGHEST_DB)


def _worth(problem: Problem, excess_db: jax.Array) -> jax.Array:
    """The factor in squared error that it is worth to be rid of a peak that far past the limit."""
    worth_db = jnp.where(_suggests_more(problem), _WORTH_DB_IF_LIKELY, _WORTH_DB)
    worth_db += _WORTH_GROWTH * jnp.log1p(jnp.maximum(excess_db, 0))
    return jnp.where(excess_db > 0, 10 ** (worth_db / 10), 1)


def _suggests_more(problem: Problem) -> Any:
    """Whether a gain beyond the data's is to be expected.

    It is from a record, which ends, and from a response that gains 3 dB in its band's last octave.
    """
    channels = problem.channels
    if channels.angle is None:
        return True
    power, counts = total(squared_modulus(channels.wanted)), channels.counts().any(axis=0)
    warped = abs(jnp.tan(channels.angle[0] / 2))
    low, high = jnp.min(jnp.where(counts, warped, jnp.inf)), jnp.max(counts * warped)
    inner = counts & jnp.stack([warped > 2 * low, 2 * warped < high])
    return jnp.any(inner.any(axis=1) & (2 * jnp.max(inner * power, axis=1) < jnp.max(power)))


def _weakest(problem: Problem, misfit: jax.Array) -> Restraint:
    """Restraints that cost about as much as fitting the noise can gain."""
    variance = misfit / jnp.maximum(problem.equations(), 1)
    # The coefficients of a response that is nowhere above its peak have at most that energy.
    scale = problem.each_channel(lambda channel: channel.mean_weight() * channel.peak)
    ridge = variance * (problem.order + 1) / jnp.where(scale > 0, scale, 1)
    return problem.restraint._replace(ridge=_rounded(ridge), widening=_rounded(total(variance)))


def _rounded(strength: jax.Array) -> jax.Array:
    """To a power of two, so that the restraint stays as it is when the data changes a little."""
    return jnp.exp2(jnp.round(jnp.log2(strength)))
