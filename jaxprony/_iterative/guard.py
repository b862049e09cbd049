"""The guard: keep a least-squares fit from resonating where its data says nothing.

A fit that hides nothing is left as it is. Any other is refined again under ever stronger
restraints, and the result that trades error against peak best is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative import corridor, gains, least_squares, visibility
from jaxprony._iterative.loop import choose
from jaxprony._iterative.problem import Problem, Restraint, total
from jaxprony._iterative.solution import Solution
from jaxprony._model.peak import find_peak
from jaxprony._model.sections import from_real

_ALLOWED_DB = gains.LIMIT_DB - 0.1
_MOST_RUNGS = 12
_RUNG = 4.0
"""The factor between the restraints of one attempt and the next."""
_HIDING = 10
"""How many times the noise's variance a pole must gain to be worth hiding."""
_WORTH_DB, _WORTH_GROWTH = 1.0, 0.12
_HIGHEST_DB = 1000

Descent = Callable[[Problem, jax.Array, jax.Array], Solution]
"""descend(problem, poles, is_first) refines the poles."""


class Judged(NamedTuple):
    """A solution, and how it behaves. Arrays are over the channels."""

    solution: Solution
    misfit: jax.Array
    tail: jax.Array
    peak_db: jax.Array


class _Climb(NamedTuple):
    rung: jax.Array
    raised: jax.Array
    """How often each channel's ridge was raised."""
    weakest: Restraint
    latest: Solution
    best: Judged
    best_score: jax.Array
    goes_on: jax.Array


def judge(problem: Problem, found: Solution) -> Judged:
    form, sections = problem.form, problem.sections(found.poles)
    projected = least_squares.project_channels(found.poles, problem)
    angles, power = jax.vmap(lambda numerator: find_peak(sections, numerator, form.is_analog))(
        from_real(projected.numerator, form.is_complex)
    )
    found = found._replace(restraint=problem.restraint, peak_angles=angles)
    peak_db = gains.in_decibels(power, problem.channels.peak)
    return Judged(found, projected.misfit, projected.tail, peak_db)


def blank(problem: Problem, like: Solution) -> Judged:
    """The shape of what `judge` returns, for a loop to start from."""
    zeros = jnp.zeros(len(problem.channels.wanted), like.poles.dtype)
    return Judged(like._replace(restraint=problem.restraint, peak_angles=zeros), *[zeros] * 3)


def unrestrained(problem: Problem) -> Problem:
    """The problem with room for the guard's restraints, all at 0."""
    zeros = jnp.zeros(len(problem.channels.wanted), problem.channels.peak.dtype)
    return problem.under(problem.restraint._replace(ridge=zeros, widening=zeros[0]))


def with_ceiling(judged: Judged) -> Solution:
    """The solution, with the ceiling for a search that goes on under another norm.

    A peak that the data has demanded may stay.
    """
    kept = jnp.ceil(jnp.minimum(judged.peak_db, _HIGHEST_DB)) + 3
    ceiling_db = jnp.where(judged.peak_db > _ALLOWED_DB, kept, corridor.CEILING_DB)
    found = judged.solution
    restraint = found.restraint._replace(firmness=jnp.ones_like(found.value), ceiling_db=ceiling_db)
    return found._replace(restraint=restraint)


def guarded(problem: Problem, start: Solution, descend: Descent) -> Judged:
    """The refinement of `start`, as free as it can be without a hidden resonance."""
    real, count = start.poles.dtype, len(problem.channels.wanted)
    free = problem.restraint
    # Errors below this are rounding, so a change among them costs nothing.
    floor = (1e3 * jnp.finfo(real).eps) ** 2 + least_squares.tail_rounding(problem)

    def attempt(state: _Climb) -> _Climb:
        is_first = state.rung == 0
        strength = _RUNG ** state.raised.astype(real)
        restrained = problem.under(
            state.weakest._replace(
                ridge=state.weakest.ridge * strength,
                widening=state.weakest.widening * jnp.max(strength),
            )
        )
        poles = state.latest.poles
        if len(poles):
            poles = jax.lax.cond(
                state.rung == 1, lambda: visibility.widened(poles, problem), lambda: poles
            )
        found = descend(restrained, poles, is_first)
        judged = judge(restrained, found)
        weakest = choose(
            is_first, _weakest(restrained, judged.misfit + floor / count), state.weakest
        )

        error = total(judged.misfit + judged.tail) + floor
        seen = visibility.visibility(found.poles, problem)
        hidden = _HIDING * weakest.widening * jnp.sum(1 / (1 + seen**4))
        excess = jnp.minimum(judged.peak_db - _ALLOWED_DB, _HIGHEST_DB)
        score = 10 * jnp.log10(error + hidden) + _worth_db(jnp.max(excess))
        judged = judged._replace(solution=judged.solution._replace(value=10 ** (score / 10)))
        best, best_score = choose(
            is_first | (score < state.best_score), (judged, score), (state.best, state.best_score)
        )
        hides = is_first & jnp.any(seen < 1)
        can_win = 10 * jnp.log10(error) < best_score
        goes_on = (hides | jnp.any(excess > 0)) & can_win & (state.rung < _MOST_RUNGS)
        raised = state.raised + (~is_first & (excess > 0))
        return _Climb(state.rung + 1, raised, weakest, judged.solution, best, best_score, goes_on)

    unjudged = blank(problem, start)
    never = jnp.zeros(count, jnp.int32)
    first = _Climb(never[0], never, free, unjudged.solution, unjudged, start.value, jnp.array(True))
    return jax.lax.while_loop(lambda state: state.goes_on, attempt, first).best


def _worth_db(excess_db: jax.Array) -> jax.Array:
    """How much more error it is worth to be rid of a peak that far beyond the limit."""
    worth = _WORTH_DB + _WORTH_GROWTH * jnp.log1p(jnp.maximum(excess_db, 0))
    return jnp.where(excess_db > 0, worth, 0)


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
