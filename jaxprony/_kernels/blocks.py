"""A filter as matrix products over blocks of samples (Burrus, 1972).

A block's output is its own samples times a Toeplitz matrix of the impulse response, plus the free
response from the state in which it began. Only those states, one for each block, need a recursion.

The equations come in double precision whatever the signal's, and that recursion keeps it: a pole
that is off by 1e-7 is wrong by 1e-3 after 10,000 samples. The products with the samples, which are
nearly all the work, are in the signal's precision.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxprony._jax.platforms import on_accelerator
from jaxprony._kernels.convolution import delays
from jaxprony._kernels.products import matmul
from jaxprony._kernels.state_equations import System

_USUAL_SPAN = 64
"""Samples in a block. The Toeplitz product's work grows with it, and the recursion's turns fall. By
trial, on ten seconds at order 16."""
_LEAST_SIZE = 1e-150
"""A weight below this counts as 0, so that dividing by it cannot overflow."""

Length = jax.Array | int


class _BlockForm(NamedTuple):
    """What a system does in one block."""

    squares: list[Inexact[Array, "states states"]]
    """a, a^2, a^4, ..., a^span."""
    entering: Inexact[Array, "span states"]
    """What each sample adds to the state at the block's end."""
    leaving: Inexact[Array, "span states"]
    """What the state at its start adds to each sample."""
    response: Inexact[Array, " span"]


def run(
    system: System,
    signal: Inexact[Array, " samples"],
    state: Inexact[Array, " states"],
    length: Length,
) -> tuple[Inexact[Array, " samples"], Inexact[Array, " states"]]:
    """The output, and the state after `length` samples. Any others must be finite."""
    form = _block_form(system, len(signal))
    starts = _starts(form, signal, state)
    return _output(form, signal, starts), _state_after(form, signal, starts, length)


def run_in_turns(
    systems: System,
    frames: Inexact[Array, "frames hop"],
    state: Inexact[Array, " states"],
    length: Length,
) -> tuple[Inexact[Array, "frames hop"], Inexact[Array, " states"]]:
    """`run`, with a system for each frame, which takes over the state of the one before it."""
    hop = frames.shape[1]
    forms = jax.vmap(lambda system: _block_form(system, hop))(systems)

    def from_rest(form: _BlockForm, frame: jax.Array) -> tuple[jax.Array, jax.Array]:
        starts = _starts(form, frame, jnp.zeros_like(state))
        return _power(form.squares, hop), _state_after(form, frame, starts, hop)

    firsts = _recursion(*jax.vmap(from_rest)(forms, frames), state)
    starts = jax.vmap(_starts)(forms, frames, firsts)
    last = (length - 1) // hop
    form = jax.tree.map(lambda x: x[last], forms)
    state = _state_after(form, frames[last], starts[last], length - last * hop)
    return jax.vmap(_output)(forms, frames, starts), state


def _block_form(system: System, samples: int) -> _BlockForm:
    # A block shorter than the state would leave most of the work to the recursion. For a short
    # signal, the root of its length balances that against building the matrices.
    span = min(max(_USUAL_SPAN, len(system.b)), samples**0.5)
    squares, entering, leaving = [system.a], system.b[None], system.c[None]
    while len(leaving) < span:
        power = squares[-1]
        entering = jnp.concatenate([matmul(entering, power.T), entering])
        leaving = jnp.concatenate([leaving, matmul(leaving, power)])
        squares.append(matmul(power, power))
    response = jnp.concatenate([system.d[None], matmul(leaving[:-1], system.b)])
    return _BlockForm(squares, entering, leaving, response)


def _blocks(form: _BlockForm, signal: jax.Array) -> jax.Array:
    span = len(form.response)
    return jnp.pad(signal, (0, -len(signal) % span)).reshape(-1, span)


def _starts(form: _BlockForm, signal: jax.Array, state: jax.Array) -> jax.Array:
    """The state in which each block begins."""
    units = _sizes(form.entering)
    kicks = matmul(_blocks(form, signal), at_precision_of(signal, form.entering / units))
    return _recursion(form.squares[-1], kicks * units, state)


def _output(form: _BlockForm, signal: jax.Array, starts: jax.Array) -> jax.Array:
    blocks, span = _blocks(form, signal), len(form.response)
    # The Toeplitz matrix's zeros would not keep a NaN from the samples before it.
    is_finite, place = jnp.isfinite(blocks), np.arange(span, dtype=np.int32)
    spoilt_from = jnp.min(jnp.where(is_finite, span, place), axis=1, keepdims=True)
    forced = matmul(
        jnp.where(is_finite, blocks, 0), delays(at_precision_of(signal, form.response), span)
    )
    reach = _sizes(form.leaving)
    free = matmul(*(at_precision_of(signal, x) for x in (starts * reach, (form.leaving / reach).T)))
    return jnp.where(place < spoilt_from, forced + free, jnp.nan).reshape(-1)[: len(signal)]


def _state_after(
    form: _BlockForm, signal: jax.Array, starts: jax.Array, length: Length
) -> jax.Array:
    span = len(form.response)
    last = (length - 1) // span
    rest, state = length - last * span, starts[last]
    for bit, square in enumerate(form.squares):
        state = jnp.where(rest >> bit & 1, matmul(square, state), state)
    latest = jnp.pad(_blocks(form, signal)[last], (span, 0))
    return state + matmul(jax.lax.dynamic_slice_in_dim(latest, rest, span), form.entering)


def _power(squares: list[jax.Array], exponent: int) -> jax.Array:
    whole, rest = divmod(exponent, 1 << len(squares) - 1)
    with jax.default_matmul_precision("highest"):
        power = jnp.linalg.matrix_power(squares[-1], whole)
    for bit, square in enumerate(squares):
        power = matmul(power, square) if rest >> bit & 1 else power
    return power


def _recursion(leaps: jax.Array, kicks: jax.Array, first: jax.Array) -> jax.Array:
    """x[k] of x[k + 1] = leaps[k] x[k] + kicks[k], from x[0] = first. One leap may serve all."""
    dtype = jnp.result_type(leaps, kicks, first)
    kicks, first, is_constant = kicks.astype(dtype), first.astype(dtype), leaps.ndim == 2
    if on_accelerator():
        return _by_doubling(leaps, jnp.concatenate([first[None], kicks[:-1]]))

    def turn(state: jax.Array, own: Any) -> tuple[jax.Array, jax.Array]:
        kick, leap = own
        return jnp.sum((leaps if is_constant else leap) * state, axis=1) + kick, state

    return jax.lax.scan(turn, first, (kicks, None if is_constant else leaps))[1]


def _by_doubling(leaps: jax.Array, states: jax.Array) -> jax.Array:
    """Each turn adds what lies twice as far back (Kogge and Stone, 1973)."""
    reach = 1
    while reach < len(states):
        if leaps.ndim == 2:
            moved, leaps = matmul(states[:-reach], leaps.T), matmul(leaps, leaps)
        else:  # leaps[k] goes from state k to state k + reach.
            moved = jnp.sum(leaps[: len(states) - reach] * states[:-reach, None], axis=-1)
            leaps = matmul(leaps[reach:], leaps[:-reach])
        states, reach = states + jnp.pad(moved, ((reach, 0), (0, 0))), 2 * reach
    return states


def _sizes(weights: Inexact[Array, "span states"]) -> jax.Array:
    """Each state's largest. A cascade's own scales may lie beyond the range of float32."""
    sizes = jnp.max(abs(jax.lax.stop_gradient(weights)), axis=0)
    return jnp.where(sizes > _LEAST_SIZE, sizes, 1)


def at_precision_of(signal: jax.Array, values: jax.Array) -> jax.Array:
    real = signal.real.dtype
    return values.astype(np.result_type(real, np.complex64) if jnp.iscomplexobj(values) else real)
