"""Choosing the order."""

import dataclasses
import functools
import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Operand
from jaxprony._checks import Array
from jaxprony._iterative import calling, member, reporting
from jaxprony._iterative.loop import choose
from jaxprony._iterative.methods import relocations_before_refining
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.posing import Posed
from jaxprony._model.bound import DEFAULT_MAX_RADIUS
from jaxprony._status import is_usable
from jaxprony._targets import as_target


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
    max_order: int,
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

    >>> int(select_order([0.5**n + (-0.8) ** n for n in range(40)], max_order=4).order)
    2
    """
    target, max_order = as_target(target), checks.as_count("max_order", max_order, 1)
    if error_db is not None and not (isinstance(error_db, numbers.Real) and float(error_db) < 0):
        raise ValueError(f"error_db must be a negative number such as -30, not {error_db!r}")
    try:
        call = calling.describe(target, max_order, max_order, max_radius, shared_poles, None)
    except ValueError as error:
        raise ValueError(f"with max_order={max_order}: {error}") from None
    call.operands["goal_db"] = Operand(error_db, 0)
    plan = Plan(relocations=relocations_before_refining(target, max_order), refines=True)
    call, plan = calling.as_used(call, plan._replace(guard=checks.as_flag("guard", guard)), target)
    return call.map(_select, plan=plan)


def _select(
    *, setting: member.Setting, plan: Plan, goal_db: jax.Array | None, **arrays: Any
) -> OrderSelection:
    posed = jax.lax.stop_gradient(member.read_arrays(setting, arrays)[0])
    chosen = member.looped(functools.partial(_climb, plan, setting.tail), posed, goal_db)
    return chosen if setting.shares_poles else jax.tree.map(lambda x: x[0], chosen)


def _climb(plan: Plan, tail: str, posed: Posed, goal_db: jax.Array | None) -> OrderSelection:
    """Fit ever higher orders in one program, in which unused poles are masked."""
    problem, form, real = posed.problem, posed.problem.form, posed.unit.dtype
    count = len(problem.channels.wanted)
    energies = problem.each_channel(lambda c: c.energy(c.wanted)) + posed.missed
    samples = jnp.sum(problem.equations())
    # Below this the error is rounding, which is not noise that a criterion can weigh.
    exact_db = 15 * float(np.log10(jnp.finfo(real).eps))

    def attempt(state: Any) -> Any:
        order, best, least, _ = state
        masked = dataclasses.replace(problem, traced_order=order)
        found = member.search(plan, tail, masked, None, None)
        report = reporting.report(posed._replace(problem=masked), found)
        level = 10 * jnp.log10(jnp.sum(energies * 10 ** (report.error_db / 10)))
        reached = level <= (exact_db if goal_db is None else goal_db)
        misfit = jnp.log(found.value) if form.magnitude_scale else level * float(np.log(10) / 10)
        unknowns = (1 + form.is_complex) * (order + count * (order + 1)).astype(real)
        score = samples * misfit + unknowns * jnp.log(samples)
        orders, flags = jnp.full(count, order), jnp.full(count, reached | (goal_db is None))
        latest = OrderSelection(
            orders, report.error_db, flags & is_usable(report.status), report.status
        )
        better = (goal_db is not None) | reached | (score < least) | (order == 0)
        best, least = choose(better, (latest, score), (best, least))
        return order + 1, best, least, reached

    whole = jnp.zeros(count, jnp.int32)
    nothing = OrderSelection(whole, jnp.zeros(count, real), jnp.zeros(count, bool), whole)
    start = jnp.int32(0), nothing, jnp.zeros((), real), jnp.array(False)
    return jax.lax.while_loop(lambda state: (state[0] <= form.na) & ~state[3], attempt, start)[1]
