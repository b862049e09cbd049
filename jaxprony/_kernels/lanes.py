"""Linear algebra on the first axes of arrays whose last axes run over independent lanes."""

from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxprony._jax.platforms import unrolling

_Result = TypeVar("_Result")

_TERMS_A_TURN = 4
"""A longer sum is a loop, which compiles faster. More terms a turn stay in registers, and make more
code. By trial."""


def entry(array: jax.Array, index: jax.Array) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_entry(array: jax.Array, new: jax.Array, index: jax.Array, axis: int = 0) -> jax.Array:
    return jax.lax.dynamic_update_index_in_dim(
        array, new, index, axis, allow_negative_indices=False
    )


def span(is_used: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The range of rows that any lane uses. A loop over it skips the padding of an order."""
    index = jnp.arange(len(is_used), dtype=jnp.int32)[:, None]
    first = jnp.min(jnp.where(is_used, index, len(index)), initial=len(index))
    return first, jnp.max(jnp.where(is_used, index + 1, 0), initial=0)


def diagonal(matrix: jax.Array) -> jax.Array:
    return matrix.reshape(-1, *matrix.shape[2:])[:: len(matrix) + 1]


def transposed(matrix: jax.Array) -> jax.Array:
    return matrix.swapaxes(0, 1)


def sections_first(arrays: _Result) -> _Result:
    """With the sections, which lie before the lanes, on the first axis."""
    return jax.tree.map(lambda x: jnp.moveaxis(x, -2, 0), arrays)


def identity(like: jax.Array) -> jax.Array:
    return jnp.eye(len(like), dtype=like.dtype).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def outer(left: jax.Array, right: jax.Array) -> jax.Array:
    return left[:, None] * right


def dot(left: jax.Array, right: jax.Array) -> jax.Array:
    """The sum of left[k] * right[k], which broadcast."""
    if len(left) <= _TERMS_A_TURN:
        return sum((left[k] * right[k] for k in range(1, len(left))), left[0] * right[0])

    def add(k: jax.Array, total: jax.Array) -> jax.Array:
        return total + entry(left, k) * entry(right, k)

    zeros = jnp.zeros(jnp.broadcast_shapes(left.shape[1:], right.shape[1:]), left.dtype)
    return jax.lax.fori_loop(0, len(left), add, zeros, unroll=unrolling(len(left), _TERMS_A_TURN))


def apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return dot(transposed(matrix), vector)


def product(left: jax.Array, right: jax.Array) -> jax.Array:
    return dot(transposed(left)[:, :, None], right)
