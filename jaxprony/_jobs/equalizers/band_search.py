"""Add bands one at a time, exchange the weakest for others, and drop any that do nothing.

A second round, where it may pay, begins with both shelves and the narrow peaks of the first. No
step depends on how many bands are still to come, and a search for many begins as one for a few. So
it passes through the fits with fewer bands, and ends no worse than they do.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxprony._arrays import Rows
from jaxprony._jax.storing import stored
from jaxprony._jobs.equalizers import bands, cancellation
from jaxprony._jobs.equalizers.bands import HIGH_SHELF, IDLE, LOW_SHELF, PEAK, Curve
from jaxprony._kernels.cholesky import factorise
from jaxprony._kernels.products import matmul
from jaxprony._solver.levenberg_marquardt import levenberg_marquardt
from jaxprony._solver.loop import Loop
from jaxprony._solver.objective import SecondOrder
from jaxprony._solver.runner import Runner

_STEPS_A_BAND = 6
"""After each new band. More polish what the next band moves again, and fewer misplace it. By
trial."""
_LAST_STEPS = 100
"""With the true Hessian, for the result. Fewer end at the step limit, where derivatives are not
those of a minimum. By trial."""
_STEPS_AN_EXCHANGE = 12
"""Fewer refuse an exchange before it pays, and more are spent on those that fail. By trial."""
_INAUDIBLE_DB = 0.005
"""An rms difference that no band is spent on. Less spends bands on rounding, and more stops short
of an exact fit. By trial."""
_LEAST_SHARE = 0.005
"""Of the squared error, for a band to be worth having. Less keeps bands that fit noise, and more
drops useful ones. By trial."""
_LEAST_GAIN_DB = 0.05
"""A fainter band is the first that is tried without. More tries useful ones in vain. By trial."""
_FIRST_GAIN_DB = 3.0
"""A new band starts with no more, since the others must make room for it. Less takes more steps. By
trial."""
_RIDGE = 1e-3
"""Regularization of how the bands give way. Less counts on moves too large to be linear, and more
underrates them. By trial."""
_STEPS_FOR_SHELVES = 20
"""Before the second round adds bands. With fewer, bands are spent on what the shelves would do. By
trial."""
_NARROW_Q = 0.9
"""Peaks of a lower Q may stand in for a shelf. More discards true peaks, and less keeps such
surrogates. By trial."""
_CLOSE_DB = 0.02
"""Within this rms error a fit may be exact with other bands, so more is tried. More spends that
time on fits that cannot be. By trial."""
_FEW_BANDS = 6
"""Up to so many, a second round is short enough to try without a spare band. It can double the
time. By trial."""
_FIRST_SHELVES = np.array([[0, 0.3, 0.8], [0, 0.85, 0.8]])
"""Their numbers, as shares of the bounds. They begin flat, towards each end of the range. By
trial."""

_TRIED = np.array(
    [
        (PEAK, f, q)
        for q, n in [(0.2, 8), (0.45, 14), (0.7, 26), (0.93, 56)]
        for f in (np.arange(n) + 0.5) / n
    ]
    + [(LOW_SHELF, f, 0.8) for f in np.linspace(0.05, 0.5, 6)]
    + [(HIGH_SHELF, f, 0.8) for f in np.linspace(0.55, 0.95, 6)]
)
"""The bands that are tried: their kinds, and their frequencies and Qs as shares of the bounds. More
find narrow features better, and make each new band dearer. By trial."""


class BandFit(NamedTuple):
    angles: Float[Array, "bands 3"]
    kinds: Int[Array, " bands"]
    error: Float[Array, ""]
    value: Float[Array, ""]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


class _Turns(NamedTuple):
    goes_on: Rows
    found: BandFit


class _Rounds(NamedTuple):
    goes_on: Rows
    best: BandFit
    start: BandFit
    is_second: Rows


class _Growth(NamedTuple):
    goes_on: Rows
    found: BandFit
    most: Rows
    """Of bands, in this leg."""


def search(run: Runner, curve: Curve, *, count: int, shelves: bool) -> BandFit:
    def leg(run: Runner, state: _Growth) -> _Growth:
        found = _rounds(run, curve, state.found, state.most, shelves)
        goes_on = (state.most < count) & (found.error > _INAUDIBLE_DB**2)
        return _Growth(goes_on, found, run.for_all(np.int32(count)))

    flat, few = run.each(_flat, curve, count=count), run.for_all(np.int32(min(count, _FEW_BANDS)))
    return run.repeat(leg, _Growth(run.active, flat, few), 1 + (count > _FEW_BANDS)).found


def _rounds(run: Runner, curve: Curve, start: BandFit, most: Rows, shelves: bool) -> BandFit:
    may_repeat = shelves and start.kinds.shape[-1] > 1

    def one_round(run: Runner, state: _Rounds) -> _Rounds:
        found = run.only(state.is_second).update(
            state.start, _refined, curve, state.start, _STEPS_FOR_SHELVES, False
        )
        found = _pruned(run, curve, _grown(run, curve, found, most, shelves))
        stands = ~state.is_second | _is_better(found, state.best)
        best = run.choose(stands, found, state.best._replace(steps=found.steps))
        start, is_promising = run.each(_with_both_shelves, best, curve, most)
        is_first = ~state.is_second
        return _Rounds(is_promising & is_first & may_repeat, best, start, is_first)

    first = _Rounds(run.active, start, start, run.for_all(np.False_))
    return run.repeat(one_round, first, 1 + may_repeat).best


def _grown(run: Runner, curve: Curve, start: BandFit, most: Rows, shelves: bool) -> BandFit:
    """Each turn adds a band while there is room, and tries another in place of the weakest."""

    def exchanged(run: Runner, found: BandFit) -> BandFit:
        fewer, _ = run.each(_with_one_less, found, curve)
        other, is_worth = run.each(_with_one_more, fewer, found.kinds, curve, shelves=shelves)
        other = _refined(run, curve, other, _STEPS_AN_EXCHANGE, False)
        stands = is_worth & (other.value < found.value)
        return run.choose(stands, other, found._replace(steps=other.steps))

    def turn(run: Runner, state: _Turns) -> _Turns:
        before = state.found.kinds
        more, is_worth = run.each(_with_one_more, state.found, before, curve, shelves=shelves)
        is_added = is_worth & (_in_use(state.found) < most)
        found = run.only(is_added).update(state.found, _refined, curve, more, _STEPS_A_BAND, False)
        is_rough = (_in_use(found) > 0) & (found.error > _INAUDIBLE_DB**2)
        found = run.only(is_rough).update(found, exchanged, found)
        return _Turns(is_added & (_in_use(found) < most), found)

    return run.repeat(turn, _Turns(run.active, start), start.kinds.shape[-1]).found


def _pruned(run: Runner, curve: Curve, start: BandFit) -> BandFit:
    """At a true minimum, and without the bands that do nothing."""

    def turn(run: Runner, state: _Turns) -> _Turns:
        fewer, is_spare = run.each(_with_one_less, state.found, curve)
        found = run.only(is_spare).update(state.found, _refined, curve, fewer, _LAST_STEPS, True)
        stands = is_spare & (found.error < _tolerated(state.found.error))
        return _Turns(stands, run.choose(stands, found, state.found._replace(steps=found.steps)))

    found = _refined(run, curve, start, _LAST_STEPS, True)
    return run.repeat(turn, _Turns(run.active, found), start.kinds.shape[-1]).found


def _refined(run: Runner, curve: Curve, start: BandFit, steps: int, is_true: bool) -> BandFit:
    limits = run.for_all((np.int32(steps), np.bool_(is_true)))
    outcome = run.iterate(_refinement, start, curve, *limits)
    angles, error, value = outcome.best
    taken = start.steps + outcome.steps
    return BandFit(angles, start.kinds, error, value, taken, outcome.converged)


def _in_use(found: BandFit) -> Rows:
    return (found.kinds != IDLE).sum(axis=-1)


def _is_better(found: BandFit, other: BandFit) -> Rows:
    """Clearly nearer, or as near with fewer bands."""
    has_fewer = _in_use(found) < _in_use(other)
    is_nearer = _tolerated(found.value) < other.value
    return is_nearer | (has_fewer & (found.value < _tolerated(other.value)))


def _with_both_shelves(found: BandFit, curve: Curve, most: jax.Array) -> tuple[BandFit, jax.Array]:
    """Shelves in place of the broad peaks, which may have been standing in for them.

    That is worth a second search if it is short, or if the first had bands to spare.
    """
    numbers = bands.numbers_of(found.angles, found.kinds, curve)
    is_narrow = (found.kinds == PEAK) & (numbers[:, 2] > np.log(_NARROW_Q))
    slots = jnp.argsort(
        jnp.where(np.arange(len(numbers)) < most, is_narrow * abs(numbers[:, 0]), jnp.inf)
    )[:2]
    both = jnp.array([LOW_SHELF, HIGH_SHELF], jnp.int32)[: len(slots)]
    low, high = curve.low[both], curve.high[both]
    places = low + (high - low) * _FIRST_SHELVES[: len(slots)].astype(low.dtype)
    angles = found.angles.at[slots].set(bands.angles_of(places.at[:, 0].set(0), both, curve))
    kinds = jnp.where(is_narrow, found.kinds, IDLE).at[slots].set(both)
    has_spare = (_in_use(found) < most) | (found.error < _CLOSE_DB**2)
    has_broad = jnp.any((found.kinds == PEAK) & ~is_narrow)
    start = found._replace(angles=angles, kinds=kinds, error=_flat(curve, count=1).error)
    return start, has_broad & (has_spare | (most <= _FEW_BANDS))


def _flat(curve: Curve, *, count: int) -> BandFit:
    offset = bands.offset_for(curve.level, curve)
    error = jnp.sum(curve.weights * (curve.level - offset) ** 2)
    angles, kinds = jnp.zeros((count, 3), offset.dtype), jnp.full(count, IDLE, jnp.int32)
    return BandFit(angles, kinds, error, error, jnp.int32(0), jnp.array(True))


def _refinement(start: BandFit, curve: Curve, steps: jax.Array, is_true: jax.Array) -> Loop:
    def evaluate(angles: jax.Array, _: Any) -> SecondOrder:
        return bands.evaluate(angles, start.kinds, curve, is_true)

    tolerance = 1e-22 if start.error.dtype == np.float64 else 1e-5
    optimizer = levenberg_marquardt(tolerance=jnp.where(is_true, tolerance, 1e-3))
    return Loop(evaluate, optimizer, start.angles, start.error, steps)


def _tolerated(error: jax.Array) -> jax.Array:
    """Up to this, a higher error makes no difference."""
    return (1 + _LEAST_SHARE) * error + _INAUDIBLE_DB**2


def _free_directions(found: BandFit, curve: Curve) -> tuple[jax.Array, bands.Linear, jax.Array]:
    """The bands' numbers, the error near them, and the whitener of what they can still change."""
    numbers = bands.numbers_of(found.angles, found.kinds, curve)
    near = bands.linearise(numbers, found.kinds, curve._replace(probes=None, ceiling=None))
    is_free = (abs(jnp.cos(found.angles)) > 0.05) & ((curve.high > curve.low)[found.kinds])
    by_offset = curve.is_free * near.roots[None]
    rows = stored(jnp.concatenate([near.rows * is_free.reshape(-1, 1), by_offset]))
    return numbers, near._replace(rows=rows), factorise(matmul(rows, rows.T), _RIDGE).whitener


def _with_one_more(
    found: BandFit, before: jax.Array, curve: Curve, *, shelves: bool
) -> tuple[BandFit, jax.Array]:
    """The band that lowers the error most once the others give way, and whether it is worth it.

    This is forward selection. A shape s saves (s . r)^2 / |s|^2 of the residual r, where s is
    without what the other bands can imitate. A band among the kinds `before` that has just been
    taken out is not put back.
    """
    present, near, whitener = _free_directions(found, curve)
    tried = _TRIED if shelves else _TRIED[_TRIED[:, 0] == PEAK]
    kinds, real = tried[:, 0].astype(np.int32), curve.v.dtype
    low, high = curve.low[kinds], curve.high[kinds]
    places = low[:, 1:] + (high - low)[:, 1:] * tried[:, 1:].astype(real)
    shapes = stored(_faint_levels(places, kinds, curve.v) * near.roots)

    both = jnp.concatenate([near.rows, -near.residual[None]])
    overlaps, whole = matmul(shapes, both.T), matmul(near.rows, both[-1])
    shared, explained = matmul(overlaps[:, :-1], whitener.T), matmul(whitener, whole)
    size = jnp.sum(shapes**2, axis=1)
    pull = overlaps[:, -1] - matmul(shared, explained)
    own = (1 + _RIDGE) * size - jnp.sum(shared**2, axis=1)
    gain = jnp.clip(pull / jnp.where(own > 0, own, 1), low[:, 0], high[:, 0])
    is_allowed = (kinds == PEAK) | ~jnp.any(found.kinds == kinds[:, None], axis=1)
    is_allowed &= ~_is_like_removed(found, before, curve, gain[:, None] * shapes, near.roots)
    most = _FIRST_GAIN_DB / bands.DB_PER_LOG_A
    new = jnp.concatenate([jnp.clip(gain, -most, most)[:, None], places], axis=1)
    waste = cancellation.waste(bands.centred(new, kinds), bands.centred(present, found.kinds))
    saved = jnp.where(is_allowed, gain * (2 * pull - gain * own) / (1 + jnp.sum(waste, axis=1)), 0)

    best, slot = jnp.argmax(saved), jnp.argmax(found.kinds == IDLE)
    kind = jnp.asarray(kinds)[best]
    angles = found.angles.at[slot].set(bands.angles_of(new[best], kind, curve))
    more = found._replace(angles=angles, kinds=found.kinds.at[slot].set(kind))
    return more, _tolerated(found.error - saved[best]) < found.error


def _is_like_removed(
    found: BandFit, before: jax.Array, curve: Curve, shapes: jax.Array, roots: jax.Array
) -> jax.Array:
    """Whether more than half of each shape's energy is that of the band that was taken out."""
    levels = bands.band_levels(bands.numbers_of(found.angles, before, curve), before, curve.v)
    removed = jnp.sum((before != found.kinds)[:, None] * levels, axis=0) * roots
    overlaps = matmul(shapes, removed)
    return 2 * overlaps * abs(overlaps) > jnp.sum(shapes**2, axis=1) * jnp.sum(removed**2)


def _faint_levels(places: jax.Array, kinds: np.ndarray, v: jax.Array) -> jax.Array:
    """The derivatives of bands' levels by log A, at a gain of 0 dB."""
    centre, damping = stored((jnp.exp(places[:, :1]), jnp.exp(-2 * places[:, 1:])))
    u, inverse = v * (1 / centre), (1 / v) * centre
    side = np.select([kinds == LOW_SHELF, kinds == HIGH_SHELF], [0.5, -0.5]).astype(v.dtype)[
        :, None
    ]
    above = (side == 0) * damping + side * (inverse - u)
    return bands.DB_PER_LOG_A * (abs(side) + above / (u + inverse - 2 + damping))


def _with_one_less(found: BandFit, curve: Curve) -> tuple[BandFit, jax.Array]:
    """Without the band that the others can best stand in for, and whether they seem able to."""
    numbers, near, whitener = _free_directions(found, curve)
    levels = bands.band_levels(numbers, found.kinds, curve.v) * near.roots
    # A gain that goes to 0 costs its square over its variance (Hassibi and Stork, 1993).
    variance = jnp.sum(whitener[:, :-1:3] ** 2, axis=0)
    cost = jnp.where(variance > 0, numbers[:, 0] ** 2 / variance, jnp.sum(levels**2, axis=1))
    is_faint = abs(numbers[:, 0]) < _LEAST_GAIN_DB / bands.DB_PER_LOG_A
    cost = jnp.where(found.kinds == IDLE, jnp.inf, jnp.where(is_faint, 0, cost))
    least = jnp.argmin(cost)
    # Near an exact fit the ridge hides how well the others can, so it is always tried.
    is_close = (found.error < _CLOSE_DB**2) & jnp.isfinite(cost[least])
    is_spare = is_close | (found.error + cost[least] / 10 < _tolerated(found.error))
    fewer = found._replace(kinds=found.kinds.at[least].set(IDLE))
    return fewer, is_spare
