"""The time recursion of many small state-space sections at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxprony._jax.platforms import on_accelerator, side_by_side
from jaxprony._kernels.doubling import driven_states
from jaxprony._kernels.linear_scan import Weights, linear_scan


class Cells(NamedTuple):
    """Sections x' = a x + b u, y = c x + d u of `width` states each, which is 1 or 2."""

    a: Inexact[Array, "width width sections *lanes"]
    b: Inexact[Array, "width sections *lanes"]
    c: Inexact[Array, "width sections *lanes"]
    d: Inexact[Array, " sections *lanes"]


def in_a_row(*cascades: Cells) -> Cells:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *cascades)


def unit_delays(like: Cells, count: int) -> Cells:
    width = len(like.b)
    first = jnp.broadcast_to(jnp.eye(width, 1, dtype=like.b.dtype), (width, count))
    return Cells(jnp.zeros((width, width, count), first.dtype), first, first, 0 * first[0])


@jax.jit
def state_space(cells: Cells) -> tuple[Inexact[Array, "states states"], Inexact[Array, " states"]]:
    """The state matrix and input vector of the cascade."""
    count, size = len(cells.d), cells.b.size
    row, column = np.ogrid[:count, : count + 1]
    # passage[i, j]: the direct gain from the input of section j to the input of section i.
    passage = jnp.cumprod(jnp.where(row > column, jnp.roll(cells.d, 1)[:, None], 1), axis=0)
    between = jnp.where(row > column[:, :-1], passage[:, 1:], 0)
    state = cells.b.T[:, :, None, None] * between[:, None, :, None] * cells.c.T
    own = cells.a.transpose(2, 0, 1)[:, :, None, :]
    state = jnp.where((row == column[:, :-1])[:, None, :, None], own, state)
    return state.reshape(size, size), (cells.b * passage[:, 0]).T.reshape(size)


def output_weights(cells: Cells) -> tuple[Inexact[Array, "sections width"], Inexact[Array, ""]]:
    """Those of the cascade's output on its states, and on its input."""
    onwards = jnp.cumprod(jnp.append(cells.d, 1)[::-1])[::-1]
    return (cells.c * onwards[1:]).T, onwards[0]


@jax.jit
def run_in_series(
    cells: Cells, signal: Inexact[Array, " samples"]
) -> tuple[Inexact[Array, "sections width samples"], Inexact[Array, " samples"]]:
    """The states and the output of a cascade driven by `signal`."""
    count, length = len(cells.d), len(signal)
    if on_accelerator():
        return _series_by_doubling(*_promoted(cells, signal))
    cells, signal = _promoted(cells, jnp.pad(signal, (0, count)))
    weights = jnp.concatenate([cells.a, cells.c[None]]), jnp.concatenate([cells.b, cells.d[None]])
    # Section i runs i samples late, so that one turn updates all sections side by side.
    late = linear_scan(_wavefront, weights, signal)

    def on_time(own: jax.Array, lag: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(own, lag, length, allow_negative_indices=False).T

    return jax.vmap(on_time, (2, 0))(late[:, :-1], jnp.arange(count)), late[count:, -1, -1]


def run_in_parallel(
    cells: Cells, signal: Inexact[Array, " samples"], backwards: bool = False
) -> Inexact[Array, "samples sections width"]:
    """The states of sections that are each driven by `signal`."""
    cells, signal = _promoted(cells, signal)
    if not on_accelerator():
        return linear_scan(_side_by_side, (cells.a, cells.b), signal, backwards, transposed=True)
    way = -1 if backwards else 1
    return jax.vmap(driven_states, (-1, -1, None), 1)(cells.a, cells.b, signal[::way])[::way]


def run_both_ways(cells: Cells, signal: jax.Array, other: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`run_in_parallel` on `signal`, and backwards on `other`."""
    if not on_accelerator():
        return run_in_parallel(cells, signal), run_in_parallel(cells, other, backwards=True)
    forward, backward = side_by_side(lambda x: run_in_parallel(cells, x), (signal,), (other[::-1],))
    return forward, backward[::-1]


def _series_by_doubling(cells: Cells, signal: jax.Array) -> tuple[jax.Array, jax.Array]:
    a, b = state_space(cells)
    states = driven_states(a, b, signal).T.reshape(*cells.b.T.shape, len(signal))
    on_states, direct = output_weights(cells)
    return states, jnp.sum(on_states[..., None] * states, axis=(0, 1)) + direct * signal


def _promoted(cells: Cells, signal: jax.Array) -> tuple[Cells, jax.Array]:
    dtype = jnp.result_type(cells.a, signal)
    return Cells(*(part.astype(dtype) for part in cells)), signal.astype(dtype)


def _wavefront(weights: Weights, state: jax.Array, sample: jax.Array) -> jax.Array:
    """The last row of the state holds the sections' outputs."""
    return _side_by_side(weights, state, jnp.concatenate([sample[None], state[-1, :-1]]))


def _side_by_side(weights: Weights, state: jax.Array, inputs: jax.Array) -> jax.Array:
    on_states, on_input = weights
    return sum((on_states[:, k] * state[k] for k in range(on_states.shape[1])), on_input * inputs)
