"""Whether an impulse response is silent after its record, or was cut off while it rang."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._iterative.guard import Judged
from jaxprony._iterative.loop import choose
from jaxprony._iterative.problem import Channel, Problem, total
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
    problem: Problem, attempt: Callable[[Problem], Judged], like: Judged, is_open: Any
) -> Judged:
    """`attempt(silence)`, or while the choice `is_open`, `attempt(0)` if the record still rang.

    It may have if much of the silent fit's error lies in the tail, or is too small to tell from
    rounding. It did if the error falls, without the tail, by more than the unknowns could gain
    by following noise.
    """
    silence, form = problem.restraint.silence, problem.form
    assert silence is not None
    real = silence.dtype
    equations = total(problem.equations())
    unknowns = (1 + form.is_complex) * (
        problem.order + len(problem.channels.wanted) * (form.nb - form.na + problem.order + 1)
    )
    freedom = jnp.maximum(equations - unknowns, 1) / jnp.maximum(equations, 1)

    def turn(state: Any) -> Any:
        is_first, kept, _ = state
        found = attempt(problem.under(problem.restraint._replace(silence=silence * is_first)))
        error, tail = total(found.misfit + found.tail), total(found.tail)
        is_doubtful = (tail > _TELLING_SHARE * error) | (error < 1e3 * jnp.finfo(real).eps)
        rang = _TELLING_GAIN * error < freedom * total(kept.misfit + kept.tail)
        again = is_first & is_open & (silence > 0) & is_doubtful
        return jnp.array(False), choose(is_first | rang, found, kept), again

    return jax.lax.while_loop(
        lambda state: state[2], turn, (jnp.array(True), like, jnp.array(True))
    )[1]
