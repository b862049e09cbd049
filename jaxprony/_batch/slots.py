"""Work on a chunk a fixed number of members at a time, so that `vmap` stays within the cache.

Only the first `count` members of a chunk are real. That is data, so one program serves any number.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

SLOTS = 40
"""XLA unrolls much shorter loops into scalar code, and powers of two collide in the cache."""


class Iteration(NamedTuple):
    """A while loop for one member. Each function also takes that member's data, last."""

    begin: Callable[[Any], Any]
    advance: Callable[[Any, Any], Any]
    is_unfinished: Callable[[Any, Any], jax.Array]
    conclude: Callable[[Any, Any], Any]


def map_in_slots(function: Callable[[Any], Any], rows: Any, count: jax.Array) -> Any:
    """`function` of each member."""
    batched = jax.jit(jax.vmap(function))

    def group(start: jax.Array) -> Any:
        return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, SLOTS), rows)

    def turn(index: jax.Array, results: Any) -> Any:
        return jax.tree.map(
            lambda all_, part: jax.lax.dynamic_update_slice_in_dim(all_, part, index * SLOTS, 0),
            results,
            batched(group(index * SLOTS)),
        )

    empty = _room_for(batched.eval_shape(group(jnp.int32(0))), rows)
    return jax.lax.fori_loop(jnp.int32(0), (count + SLOTS - 1) // SLOTS, turn, empty)


def iterate_in_slots(iteration: Iteration, rows: Any, count: jax.Array) -> Any:
    """Each member's conclusion, after at least one turn.

    A member that finishes leaves its slot to the next, so none waits for the slowest.
    """
    begin, advance, is_unfinished, conclude = (jax.jit(jax.vmap(part)) for part in iteration)

    def data_of(members: jax.Array) -> Any:
        return jax.tree.map(lambda x: x[jnp.minimum(members, count - 1)], rows)

    def turn(carry: Any) -> Any:
        members, state, results = carry
        data = data_of(members)
        state = advance(state, data)
        leaves = ~is_unfinished(state, data) | (members >= count)
        results = jax.tree.map(
            lambda all_, part: all_.at[members].set(part, mode="drop"),
            results,
            conclude(state, data),
        )
        entering = jnp.max(members) + jnp.cumsum(leaves, dtype=members.dtype)
        members = jnp.where(leaves, entering, members)
        state = jax.tree.map(
            lambda new, old: jnp.where(leaves.reshape(-1, *[1] * (old.ndim - 1)), new, old),
            begin(data_of(members)),
            state,
        )
        return members, state, results

    members = jnp.arange(SLOTS, dtype=jnp.int32)
    state = begin(data_of(members))
    start = members, state, _room_for(conclude.eval_shape(state, data_of(members)), rows)
    return jax.lax.while_loop(lambda carry: jnp.min(carry[0]) < count, turn, start)[2]


def _room_for(shapes: Any, rows: Any) -> Any:
    chunk = len(jax.tree.leaves(rows)[0])
    return jax.tree.map(lambda part: jnp.zeros((chunk, *part.shape[1:]), part.dtype), shapes)
