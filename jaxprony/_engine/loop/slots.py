"""Work on a chunk a block at a time. A member that finishes leaves its slot to the next.

Which rows need the work is data, so one program serves any number of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxprony._engine.loop.iteration import Loop, Outcome, State, choose
from jaxprony._kernels.platforms import on_accelerator


class Queue(NamedTuple):
    """The first `length` of `rows` need the work. Results come back in this order."""

    rows: jax.Array
    length: jax.Array

    def take(self, arrays: Any, places: jax.Array) -> Any:
        """Slots beyond the end repeat the last member, since rubbish could keep a block busy."""
        rows = self.rows[jnp.minimum(places, self.length - 1)]
        return jax.tree.map(lambda x: x.at[rows].get(mode="promise_in_bounds"), arrays)


def map_all(function: Callable[..., Any], block: int, arrays: tuple[Any, ...]) -> Any:
    """`function` of every row. Unlike the others, this can be differentiated."""
    size = len(jax.tree.leaves(arrays)[0])
    if size <= block:
        return _on_block(function, size)(*arrays)

    def in_blocks(x: jax.Array) -> jax.Array:
        padded = jnp.pad(x, [(0, -size % block)] + [(0, 0)] * (x.ndim - 1))
        return padded.reshape(len(padded) // block, block, *x.shape[1:])

    found = jax.lax.map(lambda x: _on_block(function, block)(*x), jax.tree.map(in_blocks, arrays))
    return jax.tree.map(lambda x: x.reshape(len(x) * block, *x.shape[2:])[:size], found)


def map_queue(
    function: Callable[..., Any], block: int, queue: Queue, arrays: tuple[Any, ...]
) -> Any:
    """`function` of each member in the queue."""
    slots, size = jnp.arange(block, dtype=jnp.int32), len(queue.rows)
    batched = jax.jit(_on_block(function, block))

    def turn(index: jax.Array, results: Any) -> Any:
        return jax.tree.map(
            lambda all_, part: jax.lax.dynamic_update_slice_in_dim(
                all_, part, index * block, 0, allow_negative_indices=False
            ),
            results,
            batched(*queue.take(arrays, index * block + slots)),
        )

    like = batched.eval_shape(*queue.take(arrays, slots))
    room = jax.tree.map(lambda x: jnp.zeros((size + -size % block, *x.shape[1:]), x.dtype), like)
    found = jax.lax.fori_loop(jnp.int32(0), (queue.length + block - 1) // block, turn, room)
    return jax.tree.map(lambda x: x[:size], found)


def iterate_queue(
    stage: Callable[..., Loop], block: int, queue: Queue, arrays: tuple[Any, ...]
) -> Outcome:
    """The outcome of the loop that `stage` sets up for each member in the queue."""
    if block == 1:
        return map_queue(lambda *data: stage(*data).run(), block, queue, arrays)

    def advance(state: State, is_new: jax.Array, data: Any) -> tuple[State, jax.Array, jax.Array]:
        loop = stage(*data)
        state = loop.advance(choose(is_new, loop.begin(), state))
        return state, loop.is_unfinished(state), _packed(state.outcome)[0]

    def turn(carry: Any) -> Any:
        places, is_busy, state, results = carry
        places = jnp.where(is_busy, places, jnp.max(places) + jnp.cumsum(~is_busy, dtype=jnp.int32))
        state, goes_on, packed = jax.vmap(advance)(state, ~is_busy, queue.take(arrays, places))
        is_member = places < queue.length
        results = _with_rows(results, places, packed, is_member & ~goes_on)
        return places, goes_on & is_member, state, results

    def has_work(carry: Any) -> jax.Array:
        return jnp.any(carry[1]) | (jnp.max(carry[0]) + 1 < queue.length)

    like = jax.eval_shape(lambda data: stage(*data).begin(), queue.take(arrays, jnp.int32(0)))
    one = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)
    packed, unpack = _packed(one.outcome)
    start = (
        jnp.full(block, -1, jnp.int32),
        jnp.zeros(block, bool),
        jax.tree.map(lambda x: jnp.broadcast_to(x, (block, *x.shape)), one),
        jnp.zeros((len(queue.rows), len(packed)), packed.dtype),
    )
    return jax.vmap(unpack)(jax.lax.while_loop(has_work, turn, start)[3])


def _with_rows(table: jax.Array, places: jax.Array, rows: jax.Array, is_due: jax.Array) -> Any:
    """At least those that are due. A CPU's scatter is a loop, so there it takes no others."""
    if on_accelerator():
        return table.at[places].set(rows, mode="drop")

    def put_next(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        slot = jnp.argmax(state[1])
        table = jax.lax.dynamic_update_index_in_dim(state[0], rows[slot], places[slot], 0)
        return table, state[1] & (jnp.arange(len(rows)) != slot)

    return jax.lax.while_loop(lambda state: jnp.any(state[1]), put_next, (table, is_due))[0]


def _packed(tree: Any) -> tuple[jax.Array, Callable[[jax.Array], Any]]:
    """As one real vector, and the way back. A GPU would scatter complex128 row by row."""
    leaves, structure = jax.tree.flatten(tree)
    flat, unravel = ravel_pytree([(x.real, x.imag) if jnp.iscomplexobj(x) else x for x in leaves])

    def unpack(flat: jax.Array) -> Any:
        parts = (jax.lax.complex(*x) if isinstance(x, tuple) else x for x in unravel(flat))
        return jax.tree.unflatten(structure, parts)

    return flat, unpack


def _on_block(function: Callable[..., Any], block: int) -> Callable[..., Any]:
    """Without `vmap`, a member that is alone keeps its branches and its own loop counts."""

    def alone(*arrays: Any) -> Any:
        return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arrays)))

    return alone if block == 1 else jax.vmap(function)
