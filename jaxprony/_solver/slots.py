"""Work on a chunk a block at a time. A member that finishes leaves its slot to the next.

Which rows need the work is data, so one program serves any number of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxprony._jax.batching import map_anew
from jaxprony._jax.platforms import on_accelerator
from jaxprony._kernels.lanes import entry, with_entry
from jaxprony._solver.loop import Loop, Outcome, State, choose


class Queue(NamedTuple):
    """The first `length` of `rows` need the work. Results come back in this order."""

    rows: jax.Array
    length: jax.Array

    def take(self, arrays: Any, places: jax.Array) -> Any:
        """Slots beyond the end repeat the last member, since rubbish could keep a block busy."""
        places = jnp.minimum(places, self.length - 1)
        if places.ndim == 0:
            row = entry(self.rows, places)
            return jax.tree.map(lambda x: entry(x, row), arrays)
        rows = self.rows[places]
        return jax.tree.map(lambda x: x.at[rows].get(mode="promise_in_bounds"), arrays)


class _Slots(NamedTuple):
    places: jax.Array
    """In the queue."""
    is_busy: jax.Array
    data: Any
    """On a CPU, the members' arrays with the slot as their last axis, as lanes need them."""
    state: State
    results: jax.Array


def map_all(function: Callable[..., Any], block: int, arrays: tuple[Any, ...]) -> Any:
    """`function` of every row. Unlike the others, this can be differentiated."""
    size = len(jax.tree.leaves(arrays)[0])
    if size <= block:
        return _on_block(function, size)(*arrays)

    def in_blocks(x: jax.Array) -> jax.Array:
        padded = jnp.pad(x, [(0, -size % block)] + [(0, 0)] * (x.ndim - 1))
        return padded.reshape(len(padded) // block, block, *x.shape[1:])

    found = map_anew(lambda x: _on_block(function, block)(*x), jax.tree.map(in_blocks, arrays))
    return jax.tree.map(lambda x: x.reshape(len(x) * block, *x.shape[2:])[:size], found)


def map_queue(
    function: Callable[..., Any], block: int, queue: Queue, arrays: tuple[Any, ...]
) -> Any:
    """`function` of each member in the queue."""
    slots, size = jnp.arange(block, dtype=jnp.int32), len(queue.rows)
    # Without `vmap`, a member that is alone keeps its branches and its own loop counts.
    axis = (block,) * (block > 1)
    batched = jax.jit(jax.vmap(function) if axis else function)

    def turn(index: jax.Array, results: Any) -> Any:
        found = batched(*queue.take(arrays, index * block + slots if axis else index))
        return jax.tree.map(lambda all_, part: with_entry(all_, part, index), results, found)

    like = batched.eval_shape(
        *jax.tree.map(lambda x: jax.ShapeDtypeStruct((*axis, *x.shape[1:]), x.dtype), arrays)
    )
    room = jax.tree.map(lambda x: jax.lax.full((-(-size // block), *x.shape), 0, x.dtype), like)
    found = jax.lax.fori_loop(jnp.int32(0), (queue.length + block - 1) // block, turn, room)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:size], found) if axis else found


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

    def turn(slots: _Slots) -> _Slots:
        is_free = ~slots.is_busy
        following = jnp.max(slots.places) + jnp.cumsum(is_free, dtype=jnp.int32)
        places = jnp.where(is_free, following, slots.places)
        is_member = places < queue.length
        if on_accelerator():
            is_new, data = is_free, None
            state, goes_on, packed = jax.vmap(advance)(
                slots.state, is_new, queue.take(arrays, places)
            )
        else:
            # A first step is the dearest, so a slot that is left over goes on with what it has.
            is_new = is_free & (is_member | (slots.places < 0))
            data = _refilled(slots.data, arrays, queue, places, is_new)
            state, goes_on, packed = jax.vmap(advance, (0, 0, -1))(slots.state, is_new, data)
        results = _with_rows(slots.results, places, packed, is_member & ~goes_on)
        return _Slots(places, goes_on & is_member, data, state, results)

    def has_work(slots: _Slots) -> jax.Array:
        return jnp.any(slots.is_busy) | (jnp.max(slots.places) + 1 < queue.length)

    like = jax.eval_shape(lambda data: stage(*data).begin(), queue.take(arrays, jnp.int32(0)))
    one = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)
    packed, unpack = _packed(one.outcome)
    room = jax.tree.map(lambda x: jnp.zeros((*x.shape[1:], block), x.dtype), arrays)
    start = _Slots(
        jnp.full(block, -1, jnp.int32),
        jnp.zeros(block, bool),
        None if on_accelerator() else room,
        jax.tree.map(lambda x: jnp.broadcast_to(x, (block, *x.shape)), one),
        jnp.zeros((len(queue.rows), len(packed)), packed.dtype),
    )
    return jax.vmap(unpack)(jax.lax.while_loop(has_work, turn, start).results)


def _refilled(data: Any, arrays: Any, queue: Queue, places: jax.Array, is_due: jax.Array) -> Any:
    def put(data: Any, slot: jax.Array) -> Any:
        return jax.tree.map(
            lambda held, own: with_entry(held, own, slot, held.ndim - 1),
            data,
            queue.take(arrays, entry(places, slot)),
        )

    return _slot_by_slot(is_due, put, data)


def _with_rows(table: jax.Array, places: jax.Array, rows: jax.Array, is_due: jax.Array) -> Any:
    """At least those that are due. A CPU's scatter is a loop, so there it takes no others."""
    if on_accelerator():
        return table.at[places].set(rows, mode="drop")
    return _slot_by_slot(
        is_due, lambda table, slot: with_entry(table, entry(rows, slot), entry(places, slot)), table
    )


def _slot_by_slot(is_due: jax.Array, update: Callable[[Any, jax.Array], Any], value: Any) -> Any:
    def next_slot(state: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
        slot = jnp.argmax(state[1])
        return update(state[0], slot), state[1] & (jnp.arange(len(is_due)) != slot)

    return jax.lax.while_loop(lambda state: jnp.any(state[1]), next_slot, (value, is_due))[0]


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
