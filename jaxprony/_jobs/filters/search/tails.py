"""Whether an impulse response is silent after its record, or was cut off while it rang."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxprony._arrays import Rows
from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._jobs.filters.search.solution import Solution
from jaxprony._kernels.products import squared_modulus

_LOUD_END = 0.15
"""The rms of a record's last quarter over its largest sample. Above it no silent tail is tried.
Lower, noisy records would pass for cut ones. By trial."""
_TELLING_SHARE = 0.1
"""Of the error. With less in the tail, freeing it is not worth a trial. By trial."""
_TELLING_GAIN = 1.15
"""A margin on what following noise could gain. It trades cut records that are damped against silent
ones that ring on. By trial."""


def first_guess(problem: Problem, tail: str) -> jax.Array | None:
    """`Regularization.silence` to begin with."""
    if tail == "unknown":
        return None
    return jnp.asarray(tail == "silent" or ~_ends_loudly(problem), problem.channels.peak.dtype)


def _ends_loudly(problem: Problem) -> jax.Array:
    """Whether the record is plainly cut short, whatever the model."""

    def levels(channel: Channel) -> tuple[jax.Array, jax.Array]:
        assert channel.recorded is not None
        power, counts = squared_modulus(channel.wanted), channel.counts()
        is_late = counts & (4 * jnp.arange(1, len(power) + 1) > 3 * jnp.sum(channel.recorded))
        return jnp.sum(power * is_late) / jnp.maximum(jnp.sum(is_late), 1), jnp.max(power)

    end, peak = total(problem.each_channel(levels))
    return end > _LOUD_END**2 * peak


def is_tail_heavy(silent: Solution) -> Any:
    """Whether much of a silent fit's error lies in the tail."""
    error, tail = _errors(silent)
    return tail > _TELLING_SHARE * error


def is_inconclusive(silent: Solution, residual_dof_fraction: Rows) -> Any:
    """Whether its error is rounding, or the record is hardly longer than the unknowns."""
    error = _errors(silent)[0]
    return (error < 1e3 * float(jnp.finfo(error.dtype).eps)) | (residual_dof_fraction < 0.4)


def telling_error(silent: Solution, residual_dof_fraction: Rows) -> Any:
    """Below this, leaving the tail free gains more than the unknowns could by following noise."""
    # Measured noise is not white, and poles that chase it gain more than their number suggests.
    return residual_dof_fraction**2 * _errors(silent)[0] / _TELLING_GAIN


def residual_dof_fraction(problem: Problem) -> Float[Array, ""]:
    """(N - k) / N for N real samples and k real unknowns.

    A fit to white noise leaves this share of its energy.
    """
    form, equations = problem.form, total(problem.equations())
    coefficients = problem.count * (problem.zeros + 1)
    unknowns = (1 + form.is_complex) * (problem.order + coefficients)
    return jnp.maximum(equations - unknowns, 1) / jnp.maximum(equations, 1)


def _errors(found: Solution) -> tuple[jax.Array, jax.Array]:
    assert found.projected is not None
    misfit, tail = (x.sum(axis=-1) for x in found.projected[1:])
    return misfit + tail, tail
