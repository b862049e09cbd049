"""One member's solution in the user's terms: its model, errors and status."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.filters.objectives import variable_projection
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._jobs.filters.search import gains
from jaxprony._jobs.filters.search.posing import Posed
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._model.basis import combine
from jaxprony._model.sections import from_real
from jaxprony._solver.implicit import as_result
from jaxprony._status import is_usable, result_status


class Report(NamedTuple):
    sections: jax.Array
    numerator: jax.Array
    """For a plant, that of each input and then that of any unforced part."""
    delay: jax.Array
    fs: jax.Array | None
    error_db: jax.Array
    rms_db: jax.Array | None
    status: jax.Array
    steps: jax.Array
    history: jax.Array | None
    peak_db: jax.Array
    levels: jax.Array | None
    concerns: jax.Array | None = None


def report(posed: Posed, found: Solution) -> Report:
    problem, form = posed.problem.under(found.regularization), posed.problem.form
    sections = problem.sections(found.poles)
    if found.projected is not None:
        projected = as_result(
            variable_projection.project_channels, found.projected, (found.poles, problem)
        )
        numerators, error, nepers = projected.numerator, projected.misfit, None
    elif found.numerators is None:
        numerators, error, nepers = (
            *variable_projection.project_channels(found.poles, problem)[:2],
            None,
        )
    else:
        numerators, error, nepers = _measured(problem, *found.params())
    energy = problem.each_channel(lambda channel: channel.energy(channel.wanted))
    numerators = from_real(numerators, form.is_complex)
    filters, data_peak = form.filters(numerators), problem.channels.peak
    data_peak = data_peak if len(data_peak) == 1 else jnp.repeat(data_peak, form.inputs)
    peak_db = gains.peaks_db(sections, filters, data_peak, form.is_analog, found.peak)
    peak_db = peak_db.reshape(-1, form.inputs).max(axis=1)
    units = jnp.full(form.coefficients - form.forced, posed.unit)
    numerators *= jnp.append(jnp.repeat(posed.gain, form.nb + 1), units)
    finite = (
        jnp.isfinite(error) & jnp.isfinite(numerators).all(1) & jnp.isfinite(sections.values).all()
    )
    status = result_status(posed.status, finite, found.converged | (energy == 0))
    ok, count = is_usable(status), len(status)

    # A silent or failed member is the zero model, whose error is 0 dB unless it is silent.
    values = jnp.where(jnp.any(ok & (energy > 0)), sections.values, sections.at_origin())
    ratio = jnp.where(ok, _ratio(error + posed.missed, energy + posed.missed), 1)
    history = found.history
    if history is not None:
        missed = jnp.sum(posed.missed)
        history = jnp.where(ok[:, None], decibels(history + missed), 0)
    return Report(
        sections=jnp.broadcast_to(values, (count, *values.shape)),
        numerator=jnp.where((ok & (energy > 0))[:, None], numerators, 0),
        delay=posed.delay
        + (jnp.where(ok, _fitted_delay(posed, found), 0) if form.fits_delay else 0),
        fs=None if posed.fs is None else jnp.broadcast_to(posed.fs, count),
        error_db=decibels(ratio),
        rms_db=None if nepers is None else _rms_db(jnp.where(ok, nepers, 0)),
        status=status,
        steps=jnp.broadcast_to(found.steps, count),
        history=history,
        peak_db=jnp.where(ok, peak_db, 0),
        levels=None if posed.levels is None else jnp.where(ok[:, None], posed.levels, 0),
    )


def _fitted_delay(posed: Posed, found: Solution) -> jax.Array:
    return found.poles[-1] * (1 if posed.delay_unit is None else posed.delay_unit)


def _measured(problem: Problem, poles: jax.Array, numerators: jax.Array) -> tuple[Any, ...]:
    """The coefficients, their squared error, and for magnitudes its mean in squared nepers."""

    criterion = problem.form.criterion

    def measure(channel: Channel, numerator: jax.Array) -> tuple[Any, ...]:
        coefficients = criterion.to_coefficients(problem, poles, numerator)
        fitted = combine(coefficients, problem.basis(channel, problem.sections(poles), poles))
        error = channel.energy(criterion.observed(fitted) - channel.wanted)
        return coefficients, error, criterion.squared_nepers(channel, fitted)

    return problem.each_channel(measure, numerators)


def _ratio(above: jax.Array, below: jax.Array) -> jax.Array:
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)


def decibels(ratio: jax.Array) -> jax.Array:
    return 10 * jnp.log10(jnp.maximum(ratio, jnp.finfo(ratio.dtype).eps ** 2 / 100))


def _rms_db(mean_squared_nepers: jax.Array) -> jax.Array:
    floor = jnp.finfo(mean_squared_nepers.dtype).eps ** 2
    return 20 / float(np.log(10)) * jnp.sqrt(jnp.maximum(mean_squared_nepers, floor))
