"""Rules of our own for `vmap`, by `jax.custom_batching`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

_Result = TypeVar("_Result")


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


def in_rows(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function`, whose arrays all begin with an axis of independent rows. `vmap` adds rows."""
    on_rows = jax.custom_batching.custom_vmap(function)

    @on_rows.def_vmap
    def on_more_rows(size: int, batched: list[Any], *arrays: Any) -> tuple[Any, Any]:
        def joined(x: jax.Array, is_batched: bool) -> jax.Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(size * x.shape[1], *x.shape[2:])

        found = on_rows(*jax.tree.map(joined, arrays, tuple(batched)))
        found = jax.tree.map(lambda x: x.reshape(size, len(x) // size, *x.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return on_rows


def map_anew(function: Callable[[Any], _Result], rows: Any, at_once: int | None = None) -> _Result:
    """`lax.map`, whose gradient works each row out again.

    It would otherwise keep every intermediate array of every row, and compile two kernels for each.
    """
    return jax.lax.map(jax.checkpoint(function, prevent_cse=False), rows, batch_size=at_once)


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
