"""The time recursion of many small state-space sections at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel


class Cells(NamedTuple):
    """Sections x' = a x + b u, y = c x + d u of one or two states. The section axis is last."""

    a: jax.Array
    b: jax.Array
    c: jax.Array
    d: jax.Array


def run_in_series(cells: Cells, signal: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The states (section, state, time) and the output of a cascade driven by `signal`."""
    count, length = len(cells.d), len(signal)
    # Section i runs i samples late, so that one turn updates all sections side by side.
    late = _wavefront(*_promoted(cells, jnp.pad(signal, (0, count))))

    def on_time(own: jax.Array, lag: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(own, lag, length, allow_negative_indices=False).T

    return jax.vmap(on_time, (2, 0))(late[:, :-1], jnp.arange(count)), late[count:, -1, -1]


def run_in_parallel(cells: Cells, signal: jax.Array, backwards: bool = False) -> jax.Array:
    """The states (time, section, state) of sections that are each driven by `signal`."""
    return _side_by_side(*_promoted(cells, signal), backwards=backwards)


def _promoted(cells: Cells, signal: jax.Array) -> tuple[Cells, jax.Array]:
    dtype = jnp.result_type(cells.a, signal)
    return Cells(*(part.astype(dtype) for part in cells)), signal.astype(dtype)


@one_kernel
def _wavefront(cells: Cells, signal: jax.Array) -> jax.Array:
    size = len(cells.b)
    on_states = jnp.concatenate([cells.a, cells.c[None]])
    on_input = jnp.concatenate([cells.b, cells.d[None]])

    def turn(state: jax.Array, sample: jax.Array) -> tuple[jax.Array, jax.Array]:
        inputs = jnp.concatenate([sample[None], state[-1, :-1]])
        return sum((on_states[:, k] * state[k] for k in range(size)), on_input * inputs), state

    return jax.lax.scan(turn, jnp.zeros_like(on_input), signal, unroll=2)[1]


@one_kernel
def _side_by_side(cells: Cells, signal: jax.Array, *, backwards: bool) -> jax.Array:
    def turn(state: jax.Array, sample: jax.Array) -> tuple[jax.Array, jax.Array]:
        moved = sum((cells.a[:, k] * state[k] for k in range(len(state))), cells.b * sample)
        return moved, state.T

    return jax.lax.scan(turn, jnp.zeros_like(cells.b), signal, reverse=backwards, unroll=2)[1]
