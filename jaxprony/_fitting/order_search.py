"""Choosing the order."""

import dataclasses
import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Chunk, Operand
from jaxprony._checks import Array
from jaxprony._engine.loop.runner import Runner
from jaxprony._fitting import calls, schedule, tails
from jaxprony._fitting.methods import relocations_before_refining, with_dead_time
from jaxprony._fitting.plan import Plan
from jaxprony._fitting.posing import Posed
from jaxprony._fitting.reporting import report
from jaxprony._fitting.solution import Solution
from jaxprony._fitting.subject import Inputs, Setting, Subject, starting_points
from jaxprony._model.bound import DEFAULT_MAX_RADIUS
from jaxprony._status import is_usable
from jaxprony._targets import Target, as_target

_FIRST_ORDER, _FIRST_SIZE, _HIGHEST_ORDER = 4, 32, 256
_POOR_DB = -10
_MOST_NUMBERS = 1 << 24
_ANY_SCORE = 1e5
"""No criterion is larger in size."""


class OrderSelection(NamedTuple):
    """The result of `select_order`, with one entry for each member of the batch."""

    order: Array
    error_db: Array
    """The error of the fit at that order."""
    reached: Array
    """False where even `max_order` does not reach the error that was asked for."""
    status: Array

    @property
    def ok(self) -> Array:
        return is_usable(self.status)


def select_order(
    target: Any,
    *,
    max_order: int | None = None,
    error_db: float | None = None,
    max_radius: float | None = DEFAULT_MAX_RADIUS,
    shared_poles: bool = False,
    guard: bool = True,
) -> OrderSelection:
    """For each member, the order n from 0 to `max_order` at which to call `fit(target, n, n)`.

    With `error_db`, it is the lowest order whose fit reaches that error, or `max_order` if none
    does. Otherwise it is the order of least N log(error) + k log(N), for N real samples and k
    real unknowns (Schwarz's criterion), which assumes white noise. Members that share poles get
    one order, judged by their total error. `guard` is that of `fit`.

    The search doubles the order and then halves the gaps, so it takes about 2 log2(n) fits.
    Without `max_order` it goes as far as the data calls for, up to 256, while there are twice as
    many equations as unknowns.

    >>> int(select_order([0.5**n + (-0.8) ** n for n in range(40)], max_order=4).order)
    2
    """
    target, guard = as_target(target), checks.as_flag("guard", guard)
    usual = min(_FIRST_ORDER, max_order or _FIRST_ORDER)
    target = with_dead_time(target, usual, usual, max_radius)
    plan = Plan(relocations_before_refining(target), refines=True, guard=guard)
    return search_orders(target, plan, max_order, as_goal(error_db), max_radius, shared_poles)


def as_goal(error_db: Any) -> float | None:
    if error_db is not None and not (isinstance(error_db, numbers.Real) and float(error_db) < 0):
        raise ValueError(f"error_db must be a negative number such as -30, not {error_db!r}")
    return None if error_db is None else float(error_db)


def search_orders(
    target: Target,
    plan: Plan,
    max_order: int | None,
    error_db: float | None,
    max_radius: float | None,
    shared_poles: bool,
    is_network: bool = False,
) -> OrderSelection:
    """A network has one guard, and stops at its noise if that lies above `error_db`.

    Its poles must repay twice their price, since an analyser's errors are not white.
    """

    def up_to(size: int, first: Any, may_grow: bool) -> OrderSelection:
        try:
            call = calls.describe(target, size, size, max_radius, shared_poles, None)
        except ValueError as error:
            raise ValueError(f"with max_order={size}: {error}") from None
        call = call.with_operands(order=Operand(first, 0), goal_db=Operand(error_db, 0))
        call, own = calls.as_used(call.with_one_guard(is_network), plan, target)
        # Many channels make the next size so dear that this one is searched to its end first.
        rule = _Rule(may_grow and not shared_poles, is_network or error_db is None, 1 + is_network)
        return call.map(_select, plan=own, rule=rule)

    if max_order is not None:
        return up_to(checks.as_count("max_order", max_order, 1), _FIRST_ORDER, False)
    if any(map(checks.is_traced, jax.tree.leaves(target))):
        raise ValueError("under jit or vmap, select_order needs a max_order")
    # Every order costs as much as the size that masks it, so the size grows only when it must.
    limit = order_limit(target, shared_poles)
    size = min(_FIRST_SIZE * (1 + bool(shared_poles)), limit)
    chosen = up_to(size, _FIRST_ORDER, size < limit)
    while size < limit:
        # Among many modes of one size, the first few may not repay their unknowns.
        is_poor = (chosen.error_db > _POOR_DB) & (error_db is None or is_network)
        is_short = is_at_limit(chosen, size, error_db)
        if is_network:
            is_short &= is_at_limit(chosen, size, None)
        is_cramped = is_short | (is_poor & chosen.ok)
        if shared_poles:
            is_cramped = is_short.any(axis=-1, keepdims=True)
            is_cramped |= (is_poor.all(axis=-1) & chosen.ok.any(axis=-1))[..., None]
        if not np.any(is_cramped):
            break
        first = np.where(is_cramped[..., 0] if shared_poles else is_cramped, size, -1)
        size = min(2 * size, limit)
        wider = up_to(size, first, size < limit)
        chosen = OrderSelection(
            *(_where(is_cramped, *pair) for pair in zip(wider, chosen, strict=True))
        )
    return chosen


def order_limit(target: Target, shared_poles: bool) -> int:
    """The highest order that is tried without a `max_order`."""
    channels, equations = calls.extent(target, shared_poles)
    fitting = min(channels * equations // (2 * (channels + 1)), equations // 2 - 1)
    return max(min(fitting, _MOST_NUMBERS // (min(channels, 32) * equations), _HIGHEST_ORDER), 1)


def is_at_limit(chosen: OrderSelection, limit: int, error_db: float | None) -> Array:
    """Where a higher order might have been chosen, had it been allowed."""
    is_short = chosen.order >= limit - limit // 16 if error_db is None else ~chosen.reached
    return is_short & chosen.ok


def _where(condition: Array, new: Array, old: Array) -> Array:
    return (jnp if isinstance(new, jax.Array) else np).where(condition, new, old)[()]


class _Rule(NamedTuple):
    may_grow: bool
    """Whether a larger size follows if the best order is this one's highest."""
    weighs_noise: bool
    price: int
    """What an unknown must repay, over what Schwarz's criterion asks."""


class _Search(NamedTuple):
    goes_on: Any
    order: Any
    """The next to try."""
    scores: Any
    """For each order from 0; NaN if it was not tried."""
    chosen: OrderSelection | None


def _select(
    chunk: Chunk, inputs: Inputs, *, setting: Setting, plan: Plan, rule: _Rule
) -> OrderSelection:
    """`inputs.order` is the first to try. Members for which it is negative are left out."""
    run, subject = schedule.begin(chunk, inputs._replace(goal_db=None), setting, plan)
    chosen = run.search(
        _close_in,
        subject,
        inputs.goal_db,
        has_lanes=setting.is_record,
        plan=plan,
        tail=setting.tail,
        rule=rule,
    )
    return chosen if setting.shares_poles else jax.tree.map(lambda x: x[:, 0], chosen)


def _close_in(
    run: Runner, subject: Subject, goal_db: Any, *, plan: Plan, tail: str, rule: _Rule
) -> Any:
    """Double the order, then halve the gaps beside the best. Unused poles are masked."""

    def attempt(run: Runner, state: _Search) -> _Search:
        problem = dataclasses.replace(subject.problem, traced_order=state.order)
        posed = subject.posed._replace(problem=problem)
        starts, freedom = run.each(_set_out, problem)
        masked = subject._replace(posed=posed, starts=starts, freedom=freedom)
        found = schedule.search(run, masked, plan=plan, tail=tail)
        latest, is_best = run.each(_narrowed, posed, found, goal_db, state.scores, rule=rule)
        return latest._replace(chosen=run.choose(is_best, latest.chosen, state.chosen))

    most, asked = subject.problem.form.na, subject.problem.traced_order
    assert asked is not None
    scores = run.for_all(np.full(most + 1, np.nan, subject.starts.dtype))
    # One row is always tried, which gives the result its shape.
    is_open = (asked >= 0) | (np.arange(len(asked)) == 0)
    return run.repeat(attempt, _Search(is_open, asked.clip(0, most), scores, None), most + 1).chosen


def _set_out(problem: Any) -> tuple[jax.Array, jax.Array]:
    return starting_points(problem, None, 1), tails.freedom(problem)


def _narrowed(
    posed: Posed, found: Solution, goal_db: jax.Array | None, scores: jax.Array, *, rule: _Rule
) -> tuple[_Search, jax.Array]:
    """The search after one more fit, which it holds as chosen, and whether that is the best."""
    order, index = jnp.asarray(posed.problem.order), jnp.arange(len(scores), dtype=jnp.int32)
    latest, score, price = _judged(posed, found, goal_db, order, rule)
    scores = scores.at[order].set(score)
    tried, least, best = ~jnp.isnan(scores), jnp.nanmin(scores), jnp.nanargmin(scores)
    is_enough = least < -_ANY_SCORE / 2

    def gap_below(order: jax.Array) -> jax.Array:
        return (index < order) & (index > jnp.max(jnp.where(tried & (index < order), index, -1)))

    # Scores scatter above the true order, so the lowest order that comes close may hide a better.
    is_open = gap_below(best) | gap_below(jnp.argmax(scores <= least + 2 * price * ~is_enough))
    is_open |= gap_below(jnp.min(jnp.where(tried & (index > best), index, len(index)))) & ~is_enough
    is_open &= ~(rule.may_grow & (best == index[-1]) & ~is_enough)
    room = jnp.min(jnp.where(tried, abs(index[:, None] - index), index[:, None] + 1), axis=1)
    middle = jnp.argmax((2 * room - index % 2) * is_open).astype(jnp.int32)
    highest = jnp.max(tried * index)
    grows = (highest < index[-1]) & ~is_enough
    following = jnp.where(grows, jnp.clip(2 * highest, 1, index[-1]), middle)
    return _Search(grows | is_open.any(), following, scores, latest), best == order


def _judged(
    posed: Posed, found: Solution, goal_db: jax.Array | None, order: jax.Array, rule: _Rule
) -> tuple[OrderSelection, jax.Array, jax.Array]:
    """The result at this order, its score, and what one more order adds to that.

    An order whose error is low enough scores below all others.
    """
    problem, form, real = posed.problem, posed.problem.form, posed.unit.dtype
    count, own = len(problem.channels.wanted), report(posed, found)
    energies = problem.each_channel(lambda c: c.energy(c.wanted)) + posed.missed
    level = 10 * jnp.log10(jnp.sum(energies * 10 ** (own.error_db / 10)))
    # Below this the error is rounding, which is not noise that a criterion can weigh.
    exact_db = 15 * float(np.log10(jnp.finfo(real).eps))
    is_enough = level <= (exact_db if goal_db is None else goal_db)
    score, price = -order.astype(real), jnp.zeros((), real)
    if rule.weighs_noise:
        misfit = jnp.log(found.value) if form.magnitude_scale else level * float(np.log(10) / 10)
        samples = jnp.sum(problem.equations())
        price = (
            rule.price
            * (1 + form.is_complex)
            * (1 + count * (1 + bool(form.unforced)))
            * jnp.log(samples)
            / samples
        )
        score = jnp.nan_to_num(misfit + price * order.astype(real), nan=_ANY_SCORE)
    score = jnp.where(is_enough, order.astype(real) - _ANY_SCORE, score)
    reached = (is_enough | (goal_db is None)) & is_usable(own.status)
    return OrderSelection(jnp.full(count, order), own.error_db, reached, own.status), score, price
