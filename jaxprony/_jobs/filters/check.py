"""The check of a finished filter: its peak, and what it leaves of its data.

Plants have their own, in `plants/check.py`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import AnyArray, Rows
from jaxprony._jobs import residuals
from jaxprony._jobs.filters.problem.channels import Channel
from jaxprony._jobs.filters.search.gains import LIMIT_DB
from jaxprony._jobs.filters.search.posing import Posed
from jaxprony._jobs.filters.search.reporting import Report
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import combine
from jaxprony._model.sections import to_real
from jaxprony._solver.runner import Runner
from jaxprony._status import is_usable

POOR_DB = float(10 * np.log10(residuals.POOR_SHARE))
_REFUSED = 4.0
"""The factor in squared error to a much closer fit. Of its own accord the guard gives up under
2.5."""
_CLOSE_DB = -60.0
"""A fit that is closer serves any use, whatever was refused: it is right to three digits."""


def concerns(run: Runner, posed: Posed, found: Solution, report: Report) -> Rows:
    """For each channel. Only a large error has its residual looked at, so most fits pay nothing."""
    ok, error_db = is_usable(report.status), report.error_db
    is_second_best = found.refused is not None and (found.refused > _REFUSED)[:, None]
    is_second_best = is_second_best & ok & (error_db > _CLOSE_DB)
    plain = residuals.flags(run.numpy, PEAK=report.peak_db > LIMIT_DB, POOR_FIT=is_second_best)
    if posed.problem.form.is_plant:
        return plain
    is_suspect = ok & (error_db > POOR_DB)
    more = run.only(is_suspect.any(axis=1)).update(
        0 * plain, lambda run: run.each(_of_residuals, posed, found.poles, report.numerator)
    )
    return plain | more * is_suspect


def of_any_filter(error_db: AnyArray, peak_db: AnyArray, ok: AnyArray) -> AnyArray:
    """For one that a linear method gave, whose error is seldom noise."""
    return residuals.flags(np, PEAK=peak_db > LIMIT_DB, POOR_FIT=ok & (error_db > POOR_DB))


def _of_residuals(posed: Posed, poles: jax.Array, numerators: jax.Array) -> jax.Array:
    problem = posed.problem
    unknowns = (1 + problem.form.is_complex) * (problem.zeros + 1 + problem.order / problem.count)

    def of_channel(channel: Channel, numerator: jax.Array, missed: Any, delay: Any) -> jax.Array:
        rows = problem.basis(channel, problem.sections(poles), poles)
        fitted = problem.form.criterion.observed(combine(to_real(numerator / posed.gain), rows))
        left, counts = fitted - channel.wanted, channel.counts()
        left = left if channel.weights is None else left * jnp.sqrt(channel.weights)
        count, power = jnp.sum(counts).astype(poles.dtype), squared_modulus(left)
        reach: Any = 1
        if channel.angles is None:
            steadiness = residuals.flatness(jnp, power, counts, count, not jnp.iscomplexobj(left))
            share = jnp.minimum(residuals.whiteness(jnp, left, count), steadiness)
            reach += jnp.maximum(delay, 0) / jnp.maximum(count, 1)  # The noise ahead of it too.
        else:
            order, last = channel.in_order(channel.angles)
            left = jnp.where(jnp.arange(len(left)) <= last, left[order], 0)
            share = jnp.asarray(residuals.whiteness(jnp, left, count))
        error, energy = jnp.sum(power), channel.energy(channel.wanted)
        is_poor = error + missed - reach * share * error > residuals.POOR_SHARE * (energy + missed)
        # By Schwarz's criterion, no filter at all would be the better model.
        equations = jnp.maximum(count * (1 + jnp.iscomplexobj(left)), 2)
        price = unknowns * jnp.log(equations) / equations
        is_noise = ~is_poor & (energy > 0) & (energy < error * jnp.exp(2 * price))
        return residuals.flags(jnp, POOR_FIT=is_poor, UNDETERMINED=is_noise)

    return problem.each_channel(of_channel, numerators, posed.missed, posed.delay)
