"""One member at work on a signal. `reading` says how its delay is applied, if it has one."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxprony._batch.operands import without_padding
from jaxprony._batch.precision import doubled
from jaxprony._jax.lowering import with_doubles
from jaxprony._kernels import blocks
from jaxprony._kernels.delaying import REACH, Reading, delayed
from jaxprony._kernels.state_equations import System, cascade, delay_line, in_series
from jaxprony._model.basis import chain, layout
from jaxprony._model.sections import as_sections


def state_count(values: jax.Array | np.ndarray, nb: int, na: int) -> int:
    """One for each coefficient but the first, and those of any all-pole sections in front."""
    sections = as_sections(values, na)  # type: ignore[arg-type]
    return nb + sections.width * len(layout(sections, nb).in_front)


def longest_delay(history: int) -> int:
    """That which so many past samples serve."""
    return max(history - 2 * REACH, 0)


def from_rest(
    numerator: Inexact[Array, " nb+1"],
    values: jax.Array,
    delay: Float[Array, ""],
    u: Inexact[Array, " samples"],
    length: jax.Array | None,
    *,
    na: int,
    reading: Reading | None,
) -> Inexact[Array, " samples"]:
    """The delay comes last, so that it can be negative. It must find no padding ahead."""
    reach = REACH * (reading == "centred")
    longer = jnp.pad(without_padding(u, length), (0, reach))
    rest = _rest(numerator, values, u, na)
    y = with_doubles(functools.partial(_run, na), numerator, values, longer, rest, None)[0]
    if reading is None:
        return y
    y = without_padding(y, None if length is None else length + reach)
    return delayed(y, delay[None], 0, len(u), reading)[0]


def impulse_response(
    numerator: jax.Array,
    values: jax.Array,
    delay: jax.Array,
    length: jax.Array | None,
    *,
    size: int,
    na: int,
    reading: Reading | None,
) -> jax.Array:
    impulse = jnp.zeros(size, delay.dtype).at[0].set(1)
    return from_rest(numerator, values, delay, impulse, length, na=na, reading=reading)


def in_turns(
    numerator: Inexact[Array, "frames nb+1"],
    values: jax.Array,
    delay: Float[Array, " frames"],
    u: Inexact[Array, " samples"],
    length: jax.Array | None,
    *,
    na: int,
    reading: Reading | None,
    hop: int,
) -> Inexact[Array, " samples"]:
    """A filter for each frame, from rest. The delay comes first, so filters change on time."""
    u, state = without_padding(u, length), _rest(numerator[0], values[0], u, na)
    numerator, values, delay, is_sound = _sound_filters(numerator, values, delay, na, np.inf)
    if reading == "centred":  # A short delay's sinc begins before the first sample.
        early = delayed(u, delay[:1], -REACH, REACH, reading)[0]
        first = functools.partial(_run, na)
        _, state = with_doubles(first, numerator[0], values[0], early, state, None)
    run, frames = functools.partial(_run_in_turns, na), _frames(u, delay, 0, hop, reading)
    y, _ = with_doubles(run, numerator, values, frames, state, None)
    return jnp.where(is_sound[:, None], y, jnp.nan).reshape(-1)[: len(u)]


def carried(
    numerator: Inexact[Array, "frames nb+1"],
    values: jax.Array,
    delay: Float[Array, " frames"],
    u: Inexact[Array, " samples"],
    length: jax.Array | None,
    state: Inexact[Array, " states"],
    history: Inexact[Array, " past"],
    *,
    na: int,
    reading: Reading | None,
    hop: int,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The same from a state and the last inputs, which it returns anew after the output."""
    dtype = jnp.result_type(numerator, u, state)
    count = jnp.int32(len(u)) if length is None else length
    longest = longest_delay(len(history))
    numerator, values, delay, is_sound = _sound_filters(numerator, values, delay, na, longest)
    line = jnp.concatenate([history, without_padding(u, length)], dtype=dtype)
    frames = _frames(line, delay, len(history), hop, reading)
    run = functools.partial(_run_in_turns, na)
    y, state = with_doubles(run, numerator, values, frames, state.astype(dtype), count)
    y = jnp.where(is_sound[:, None], y, jnp.nan).reshape(-1)[: len(u)]
    return y, state, jax.lax.dynamic_slice_in_dim(line, count, len(history))


def _sound_filters(
    numerator: jax.Array, values: jax.Array, delay: jax.Array, na: int, longest: float
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The filters without any NaN, which the state would hand on, and which of them had none.

    A delay that cannot be served counts as NaN, since under a trace nothing can refuse it.
    """
    is_served = (delay >= 0) & (jnp.round(delay) <= longest) & jnp.isfinite(delay)
    is_sound = is_served & jnp.isfinite(numerator).all(axis=1)
    is_sound &= jnp.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    values = jnp.where(jnp.isfinite(values), values, as_sections(values, na).at_origin())
    numerator = jnp.where(jnp.isfinite(numerator), numerator, 0)
    return numerator, values, jnp.where(is_served, delay, 0), is_sound


def _frames(
    signal: jax.Array, delays: jax.Array, first: int, hop: int, reading: Reading | None
) -> jax.Array:
    if reading is not None:
        return delayed(signal, delays, first, hop, reading)
    return jnp.pad(signal[first:], (0, len(delays) * hop + first - len(signal))).reshape(-1, hop)


def _rest(numerator: jax.Array, values: jax.Array, u: jax.Array, na: int) -> jax.Array:
    return jnp.zeros(state_count(values, len(numerator) - 1, na), jnp.result_type(numerator, u))


def _run(
    na: int,
    numerator: jax.Array,
    values: jax.Array,
    u: jax.Array,
    state: jax.Array,
    length: jax.Array | None,
) -> tuple[jax.Array, jax.Array]:
    y, last = blocks.run(
        _system(na, numerator, values), u, state, len(u) if length is None else length
    )
    return y, last.astype(state.dtype)


def _run_in_turns(
    na: int,
    numerators: jax.Array,
    values: jax.Array,
    frames: jax.Array,
    state: jax.Array,
    length: jax.Array | None,
) -> tuple[jax.Array, jax.Array]:
    if len(frames) == 1:
        y, last = _run(na, numerators[0], values[0], frames[0], state, length)
        return y[None], last
    systems = jax.vmap(functools.partial(_system, na))(numerators, values)
    y, last = blocks.run_in_turns(systems, frames, state, frames.size if length is None else length)
    return y, last.astype(state.dtype)


def _system(na: int, numerator: jax.Array, values: jax.Array) -> System:
    """The states are the model's basis, so they keep their meaning when the numerator changes."""
    nb, numerator = len(numerator) - 1, doubled(numerator)
    parts = chain(as_sections(_consistent(values), na), nb)
    a, b, _, _ = in_series(delay_line(parts.delays, numerator.dtype), cascade(parts.cascade))
    # An odd degree leaves its last section's second state unused.
    system = System(a[:nb, :nb], b[:nb], numerator[1:], numerator[0])
    return system if parts.front is None else in_series(cascade(parts.front), system)


def _consistent(values: jax.Array) -> jax.Array:
    """In double precision. P + M + 2 Q = 4 restores the digits that a large margin has lost."""
    if values.dtype != np.float32:
        return doubled(values)
    plus, minus, damping = doubled(values).T
    excess = plus + minus + 2 * damping - 4
    is_plus, is_minus = plus > jnp.maximum(minus, 1), minus >= jnp.maximum(plus, 1)
    return jnp.stack([plus - is_plus * excess, minus - is_minus * excess, damping], axis=1)
