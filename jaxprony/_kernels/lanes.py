"""Linear algebra on the first axes of arrays whose last axes run over independent lanes."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.layout import Layout, with_layout_constraint

from jaxprony._kernels.platforms import XLA_IS_TESTED, is_own_program, on_accelerator, unrolling

_Result = TypeVar("_Result")

# A longer sum is a loop, which compiles faster; each turn adds a few terms in registers.
_TERMS_A_TURN = 4
_LEAST_WORTH_STORING = 100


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


def stored(arrays: _Result) -> _Result:
    """`arrays`, worked out once. A CPU would work them out again for each entry that reads them."""
    if on_accelerator():
        return arrays
    arrays = jax.lax.optimization_barrier(arrays)
    return jax.tree.map(_by_rows, arrays) if XLA_IS_TESTED and is_own_program() else arrays


def _by_rows(x: jax.Array) -> jax.Array:
    """JAX 0.10 fuses across a barrier, but not across this, which a user could not export."""
    is_large = x.size >= _LEAST_WORTH_STORING
    return with_layout_constraint(x, Layout(tuple(range(x.ndim)))) if is_large else x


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


def in_lanes(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Call `function`, whose arrays all end in an axis of independent lanes, without that axis.

    `vmap` then fills the lanes, so that neighbours in memory are different members and every
    operation is a vector instruction. Keyword arguments are static.
    """

    @functools.cache
    def specialise(static: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
        plain = functools.partial(function, **dict(static))
        on_lanes = jax.custom_batching.custom_vmap(lambda *arrays: plain(*arrays))

        @on_lanes.def_vmap
        def fold(size: int, batched: list[Any], *arrays: Any) -> tuple[Any, Any]:
            def joined(x: jax.Array, is_batched: bool) -> jax.Array:
                x = jnp.moveaxis(x if is_batched else jnp.broadcast_to(x, (size, *x.shape)), 0, -1)
                return x.reshape(*x.shape[:-2], x.shape[-2] * size)

            def parted(x: jax.Array) -> jax.Array:
                return jnp.moveaxis(x.reshape(*x.shape[:-1], x.shape[-1] // size, size), -1, 0)

            results = on_lanes(*jax.tree.map(joined, arrays, tuple(batched)))
            return jax.tree.map(parted, results), jax.tree.map(lambda _: True, results)

        return jax.jit(with_derivatives_of(plain, on_lanes))

    @functools.wraps(function)
    def wrapper(*arrays: Any, **static: Any) -> _Result:
        one_lane = jax.tree.map(lambda x: jnp.expand_dims(x, -1), arrays)
        return jax.tree.map(lambda x: x.squeeze(-1), specialise(tuple(static.items()))(*one_lane))

    return wrapper


def with_derivatives_of(plain: Callable[..., Any], fast: Callable[..., Any]) -> Any:
    kernel = jax.custom_jvp(lambda *arrays: fast(*arrays))
    # JAX assumes that `vmap` puts the batch axis in the same place for a function and for its
    # rule, and silently mixes axes if not. So the rule takes its value from the function.
    kernel.defjvp(lambda at, along: (kernel(*at), jax.jvp(plain, at, along)[1]))
    return kernel


@jax.custom_batching.custom_vmap
def in_any_lane(flag: jax.Array) -> jax.Array:
    """`flag`, or under `vmap` whether any member has it. A `cond` on that can still skip work."""
    return flag


@in_any_lane.def_vmap
def _in_any_lane_of_batch(size: int, batched: Any, flags: jax.Array) -> tuple[jax.Array, bool]:
    return in_any_lane(jnp.any(flags)), False
