"""Whether an impulse response is silent after its record, or was cut off while it rang."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._iterative.loop import choose
from jaxprony._iterative.problem import Channel, Problem, Restraint, total
from jaxprony._iterative.solution import Solution
from jaxprony._kernels.products import squared_modulus

_LOUD_END = 0.15
"""The rms of a record's last quarter over its largest sample."""
_TELLING_SHARE = 0.1
_TELLING_GAIN = 2.0


def first_guess(problem: Problem, tail: str) -> jax.Array | None:
    """`Restraint.silence` to begin with."""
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


def with_fitting_tail(
    problem: Problem, attempt: Callable[[Problem], Solution], like: Solution, is_open: Any
) -> Solution:
    """`attempt(problem)`, or while the choice `is_open`, that without silence if the record rang.

    It may have if much of the silent fit's error lies in the tail, or is too small to tell from
    rounding. It did if the error falls, without the tail, by more than the unknowns could gain
    by following noise.
    """
    form, silence = problem.form, problem.restraint.silence
    assert silence is not None
    equations, coefficients = total(problem.equations()), form.nb - form.na + problem.order + 1
    unknowns = (1 + form.is_complex) * (problem.order + len(problem.channels.wanted) * coefficients)
    freedom = jnp.maximum(equations - unknowns, 1) / jnp.maximum(equations, 1)

    def errors(found: Solution) -> tuple[jax.Array, jax.Array]:
        assert found.projected is not None
        return total((found.projected.misfit + found.projected.tail, found.projected.tail))

    def turn(state: Any) -> Any:
        is_first, kept, _ = state
        found = attempt(problem.under(Restraint(silence * is_first)))
        error, tail = errors(found)
        is_doubtful = (tail > _TELLING_SHARE * error) | (error < 1e3 * jnp.finfo(error.dtype).eps)
        rang = _TELLING_GAIN * error < freedom * errors(kept)[0]
        again = is_first & is_open & (silence > 0) & is_doubtful
        return jnp.array(False), choose(is_first | rang, found, kept), again

    first = jnp.array(True), like, jnp.array(True)
    return jax.lax.while_loop(lambda state: state[2], turn, first)[1]
