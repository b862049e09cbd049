"""One member's solution in the user's terms: its model, errors and status."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._iterative import criteria, joint, least_squares
from jaxprony._iterative.posing import Posed
from jaxprony._iterative.problem import Channel
from jaxprony._iterative.stages import Solution
from jaxprony._model.sections import from_real
from jaxprony._status import Status, is_usable


class Report(NamedTuple):
    sections: jax.Array
    numerator: jax.Array
    delay: jax.Array
    fs: jax.Array | None
    error_db: jax.Array
    rms_db: jax.Array | None
    status: jax.Array
    steps: jax.Array
    history: jax.Array | None


def report(posed: Posed, found: Solution) -> Report:
    problem, form = posed.problem, posed.problem.form
    if found.numerators is None:
        numerators, fitted = least_squares.best_numerators(
            found.poles, problem, problem.channels.wanted
        )
    else:
        numerators = found.numerators
        fitted = joint.responses((found.poles, numerators), problem)

    def measure(channel: Channel, fitted: jax.Array) -> tuple[Any, ...]:
        if form.magnitude_scale is None:
            return channel.energy(fitted - channel.wanted), channel.energy(channel.wanted), None
        nepers = channel.energy(criteria.deviation(channel, fitted, "db"))
        counted = channel.energy((channel.wanted > 0).astype(nepers.dtype))
        squares = channel.energy(criteria.modulus(fitted) - channel.wanted)
        return squares, channel.energy(channel.wanted), _ratio(nepers, counted)

    error, energy, nepers = problem.each_channel(measure, fitted)
    sections = problem.sections(found.poles)
    numerators = from_real(numerators, form.is_complex) * posed.gain
    finite = (
        jnp.isfinite(error) & jnp.isfinite(numerators).all(1) & jnp.isfinite(sections.values).all()
    )
    status = jnp.where(found.converged | (energy == 0), Status.CONVERGED, Status.STEP_LIMIT)
    status = jnp.where(finite, status, Status.NUMERICAL_FAILURE).astype(jnp.int32)
    status = jnp.where(posed.status != 0, posed.status, status)
    ok, count = is_usable(status), len(status)

    # A silent or failed member is the zero model, whose error is 0 dB unless it is silent.
    values = jnp.where(jnp.any(ok & (energy > 0)), sections.values, sections.at_origin())
    ratio = jnp.where(ok, _ratio(error + posed.missed, energy + posed.missed), 1)
    history = found.history
    if history is not None:
        missed = jnp.sum(posed.missed)
        history = jnp.where(ok[:, None], _decibels(history + missed), 0)
    return Report(
        sections=jnp.broadcast_to(values, (count, *values.shape)),
        numerator=jnp.where((ok & (energy > 0))[:, None], numerators, 0),
        delay=posed.delay + (jnp.where(ok, found.poles[-1], 0) if form.fits_delay else 0),
        fs=None if posed.fs is None else jnp.broadcast_to(posed.fs, count),
        error_db=_decibels(ratio),
        rms_db=None if nepers is None else _rms_db(jnp.where(ok, nepers, 0)),
        status=status,
        steps=jnp.broadcast_to(found.steps, count),
        history=history,
    )


def _ratio(above: jax.Array, below: jax.Array) -> jax.Array:
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)


def _decibels(ratio: jax.Array) -> jax.Array:
    return 10 * jnp.log10(jnp.maximum(ratio, jnp.finfo(ratio.dtype).eps ** 2 / 100))


def _rms_db(mean_squared_nepers: jax.Array) -> jax.Array:
    floor = jnp.finfo(mean_squared_nepers.dtype).eps ** 2
    return 20 / float(np.log(10)) * jnp.sqrt(jnp.maximum(mean_squared_nepers, floor))
