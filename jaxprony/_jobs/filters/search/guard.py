"""The guard: keep a fit from resonating where its data says nothing.

The fit is repeated under a series of regularizations, and the result that best trades error against
what it hides is kept. A peak whose skirts the data does not show is never traded for. Least squares
begins free, so a fit that hides nothing is left as it is. A magnitude begins within its
`level_bounds`, which are then eased.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import Rows
from jaxprony._jax.batching import in_any_lane
from jaxprony._jobs.filters.objectives import joint, variable_projection
from jaxprony._jobs.filters.problem import level_bounds, visibility
from jaxprony._jobs.filters.problem.channels import Problem, Regularization, total
from jaxprony._jobs.filters.search import gains, refining, skirts
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._jobs.filters.search.subject import Subject
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.peak import Peak, find_peaks
from jaxprony._model.sections import from_real
from jaxprony._solver.loop import choose
from jaxprony._solver.runner import Runner

_ALLOWED_DB = gains.LIMIT_DB - 0.1
"""Short of the limit by more than the error in finding a peak."""
_MOST_RUNGS = 12
"""Each is a refinement. Together they raise the ridge by seven decades above the noise."""
_RUNG = 4.0
"""The factor between the ridges of one attempt and the next. A larger one saves attempts, and damps
more than is needed. By trial."""
_HIDING = 10
"""How many times the noise's variance a pole must gain to be worth hiding. Fitting noise gains
about one for each unknown, and more where a pole may pick its place. By trial."""
_WORTH_DB = 3.0
"""The error that may be added to be rid of a peak. More removes true resonances, and less keeps
false ones. By trial, as are the next two."""
_WORTH_GROWTH = 0.12
"""In dB more, for each e-fold of the peak's excess in dB."""
_WORTH_DB_IF_LIKELY = 0.75
"""In its place, where a gain beyond the data's is to be expected."""
_HIGHEST_DB = 1000
"""It keeps the score of an infinite peak finite."""
_WILD_SCORE = 1e3
"""Above that of any other fit, since the data's energy is 1."""
_EASINGS = ((1, 0, 1), (1, 1, 1.5), (0.01, 1, 4))
"""The level bounds' firmness and opening, and the factor in squared error that each must gain.
Lower factors follow true slopes and notches sooner, and noise too. By trial."""
_FELT = 1 + 1e-6
"""A penalty with a smaller factor has not moved the fit, so easing it would gain nothing."""


class _Rung(NamedTuple):
    """Where one member's attempts at a least-squares problem stand."""

    height: jax.Array
    raised: jax.Array
    """How often each channel's ridge was raised."""
    weakest: Regularization
    regularization: Regularization
    """That of the next attempt."""
    least_score: jax.Array


class _Verdict(NamedTuple):
    rung: _Rung
    poles: jax.Array
    """Those from which the next attempt begins."""
    is_best: jax.Array
    goes_on: jax.Array
    peak: Peak


class _Climb(NamedTuple):
    goes_on: Rows
    rung: _Rung
    poles: Rows
    best: Solution | None
    closest: Rows


class _Easing(NamedTuple):
    goes_on: Rows
    stage: Rows
    params: joint.Params
    best: Solution | None
    least_error: Rows


def climb(
    run: Runner, subject: Subject, plan: Plan, start: Solution, bar: Rows | float
) -> Solution:
    """Least squares, first without regularization. It stops early once the error is above `bar`.

    The value of the result is its score.
    """
    problem, real = subject.problem, start.poles.dtype
    never = np.zeros(problem.channels.peak.shape[1], np.int32)
    ridge, zero = run.for_all((never.astype(real), np.zeros((), real)))
    free = start.regularization._replace(ridge=ridge, widening=zero)

    def attempt(run: Runner, state: _Climb) -> _Climb:
        begun = start._replace(poles=state.poles, regularization=state.rung.regularization)
        found = refining.over_poles(run, subject, plan, begun)
        rung, poles, is_best, goes_on, peak = run.each(
            _judge, problem, state.rung, found.poles, found.projected
        )
        best = run.choose(is_best, found._replace(value=rung.least_score, peak=peak), state.best)
        closest = run.choose(state.rung.height == 0, found.misfit(), state.closest)
        return _Climb(goes_on & (best.misfit() < bar), rung, poles, best, closest)

    foot = _Rung(run.for_all(never[0]), run.for_all(never), free, free, zero)
    top = run.repeat(attempt, _Climb(run.active, foot, start.poles, None, zero), _MOST_RUNGS + 1)
    return top.best._replace(refused=top.best.misfit() / (top.closest + np.finfo(real).eps ** 2))


def ease_level_bounds(run: Runner, problem: Problem, plan: Plan, start: Solution) -> Solution:
    """A magnitude's least-squares refinement, outside its level bounds only if that gains much."""
    real, count = start.poles.dtype, problem.channels.peak.shape[1]
    ceiling_db = run.for_all(np.full(count, level_bounds.CEILING_DB, real))

    def attempt(run: Runner, state: _Easing) -> _Easing:
        firmness, opening, gain = run.numpy.asarray(_EASINGS, real)[state.stage % len(_EASINGS)].T
        regularization = Regularization(firmness=firmness, opening=opening, ceiling_db=ceiling_db)
        poles, numerators = state.params
        begun = start._replace(poles=poles, numerators=numerators, regularization=regularization)
        found, error = refining.over_levels(run, problem, plan, begun)
        is_best = (state.stage == 0) | (gain * error < state.least_error)
        best, least = (
            run.choose(is_best, found, state.best),
            run.choose(is_best, error, state.least_error),
        )
        goes_on = (found.value > _FELT * error) & (state.stage + 1 < len(_EASINGS))
        return _Easing(goes_on, state.stage + 1, found.params(), best, least)

    first = _Easing(run.active, run.for_all(np.int32(0)), start.params(), None, start.value)
    return run.repeat(attempt, first, len(_EASINGS)).best


def _judge(
    problem: Problem, rung: _Rung, poles: jax.Array, found: variable_projection.Projected
) -> _Verdict:
    """An attempt's score is its error, raised by what it hides."""
    problem, real, is_first = problem.under(rung.regularization), poles.dtype, rung.height == 0
    (numerators, misfit, tail), form = found, problem.form
    sections = problem.sections(poles)
    filters = form.filters(from_real(numerators, form.is_complex))
    peak = find_peaks(sections, filters, form.is_analog)

    # Errors below this are rounding, so a change among them costs nothing.
    floor = (1e3 * jnp.finfo(real).eps) ** 2 + variable_projection.tail_rounding(problem)
    error, seen = total(misfit + tail) + floor, visibility.visibility(poles, problem)
    excess = _peak_db(problem, peak) - _ALLOWED_DB
    is_high = (excess > 0) & (error > 2 * floor)  # Exact data fixes the filter everywhere.
    is_wild = jax.lax.cond(
        in_any_lane(is_high.any()),
        lambda: jnp.any(is_high & ~skirts.are_shown(problem, sections, peak, misfit)),
        lambda: is_high.any(),
    )
    # What a wild fit leaves is no measure of the noise, so its regularization follows the misfit.
    weakest: Any = choose(
        is_first | is_wild, _weakest(problem, misfit + floor / problem.count), rung.weakest
    )
    hidden = _HIDING * weakest.widening * jnp.sum(1 / (1 + seen**4))
    excess = excess.reshape(len(rung.raised), -1).max(axis=1)
    score = (error + hidden) * _worth(problem, jnp.max(excess))
    score = jnp.where(is_wild, _WILD_SCORE + jnp.max(excess), score)
    is_best = is_first | (score < rung.least_score)
    least, raised = (
        jnp.where(is_best, score, rung.least_score),
        rung.raised + (~is_first & (excess > 0)),
    )
    regularization = weakest._replace(ridge=_RUNG ** raised.astype(real) * weakest.ridge)
    hides = jnp.any(excess > 0) | (is_first & jnp.any(seen < 1))
    goes_on = hides & (error < least) & (rung.height < _MOST_RUNGS)
    if form.na:
        poles = jax.lax.cond(
            is_first & goes_on, lambda x: visibility.widened(x, problem), lambda x: x, poles
        )
    following = _Rung(rung.height + 1, raised, weakest, regularization, least)
    return _Verdict(following, poles, is_best, goes_on, peak)


def for_other_norms(problem: Problem, found: Solution) -> Regularization:
    """What least squares has settled, as level bounds. A peak that the data demands may stay."""
    if found.peak is None:
        return found.regularization
    peak_db = _peak_db(problem, found.peak)
    ceiling_db = jnp.where(peak_db > _ALLOWED_DB, jnp.ceil(peak_db) + 3, level_bounds.CEILING_DB)
    least_seen = _rounded(jnp.min(visibility.visibility(found.poles, problem), initial=1)) / 2
    firmness, silence = jnp.ones_like(found.value), found.regularization.silence
    return Regularization(silence, firmness=firmness, least_seen=least_seen, ceiling_db=ceiling_db)


def _peak_db(problem: Problem, peak: Peak) -> jax.Array:
    """For each channel."""
    power = peak.power.reshape(-1, problem.form.inputs).max(axis=1)
    return jnp.minimum(gains.in_decibels(power, problem.channels.peak), _HIGHEST_DB)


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
    if channels.angles is None:
        return True
    power, counts = total(squared_modulus(channels.wanted)), channels.counts().any(axis=0)
    warped = abs(jnp.tan(channels.angle[0] / 2))
    low, high = jnp.min(jnp.where(counts, warped, jnp.inf)), jnp.max(counts * warped)
    inner = counts & jnp.stack([warped > 2 * low, 2 * warped < high])
    return jnp.any(inner.any(axis=1) & (2 * jnp.max(inner * power, axis=1) < jnp.max(power)))


def _weakest(problem: Problem, misfit: jax.Array) -> Regularization:
    """Regularizations that cost about as much as fitting the noise can gain."""
    variance = problem.is_channel() * misfit / jnp.maximum(problem.equations(), 1)
    # The coefficients of a response that is nowhere above its peak have at most that energy.
    scale = problem.each_channel(lambda channel: channel.mean_weight() * channel.peak)
    ridge = variance * (problem.order + 1) / jnp.where(scale > 0, scale, 1)
    if len(problem.channels.peak) == 1:
        ridge = jnp.sum(ridge, keepdims=True) / problem.count
    return problem.regularization._replace(
        ridge=_rounded(ridge), widening=_rounded(total(variance))
    )


def _rounded(strength: jax.Array) -> jax.Array:
    """To a power of two, so that a small change of the data leaves it as it is."""
    return jnp.exp2(jnp.round(jnp.log2(strength)))
