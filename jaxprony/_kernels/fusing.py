"""Make loops of small steps fast on the CPU, without changing what other platforms run."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# XLA aborts on a request that it cannot meet, so it is only asked in releases that were tested.
XLA_IS_TESTED = jax.__version_info__[:2] == (0, 10)
_LIBRARY_OPERATIONS = ("dot_general", "conv_", "sort", "scatter", "fft", "ffi_call", "cum")
_SMALLEST_LIBRARY_REDUCTION = 4096


def one_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Ask XLA's CPU backend to emit `function`, loops and all, as one native function.

    XLA otherwise dispatches every operation of every turn, which costs several times the
    arithmetic on arrays this small; on its own it only does this for bodies under 1 kB. The
    request changes no result. Positional arguments are arrays and keyword arguments are static.
    It is not made for a body that needs a library: a matrix product, sort, scatter, FFT or large
    reduction. Write those as elementwise operations, slices and loops.
    """

    @functools.cache
    def specialise(static: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
        plain = jax.jit(functools.wraps(function)(functools.partial(function, **dict(static))))

        # The emitter cannot take an unused argument, so each is hidden from constant folding
        # on its way in, and one entry of each is kept alive on its way out.
        @jax.jit
        @functools.wraps(function)
        def using_all(*arrays: Any) -> Any:
            return plain(*arrays), jax.tree.map(lambda x: x.reshape(-1)[:1] != 0, arrays)

        def hinted(*arrays: Any) -> Any:
            is_empty = not all(leaf.size for leaf in jax.tree.leaves(arrays))
            if is_empty or _needs_library(plain.trace(*arrays).jaxpr):
                return plain(*arrays)
            results = using_all(*jax.lax.optimization_barrier(arrays))
            results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
            return jax.lax.optimization_barrier(results)[0]

        # Derivatives and other platforms get the plain function, which XLA may rewrite freely.
        def by_platform(*arrays: Any) -> Any:
            return jax.lax.platform_dependent(*arrays, cpu=one_by_one(hinted), default=plain)

        return jax.jit(_with_derivatives_of(plain, by_platform)) if XLA_IS_TESTED else plain

    @functools.wraps(function)
    def wrapper(*arrays: _Arguments.args, **static: _Arguments.kwargs) -> _Result:
        return specialise(tuple(static.items()))(*arrays)

    return wrapper


def one_by_one(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function`, which `vmap` turns into a loop. It cannot be differentiated in reverse."""
    return jax.custom_batching.sequential_vmap(function)


def one_kernel_if_alone(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`one_kernel` for one member. Under `vmap` it is vectorised, where that would loop."""
    alone = jax.custom_batching.custom_vmap(one_kernel(function))

    @alone.def_vmap
    def vectorised(size: int, batched: list[Any], *arrays: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        results = jax.vmap(function, axes)(*arrays)
        return results, jax.tree.map(lambda _: True, results)

    return _with_derivatives_of(function, alone)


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

        return jax.jit(_with_derivatives_of(plain, on_lanes))

    @functools.wraps(function)
    def wrapper(*arrays: Any, **static: Any) -> _Result:
        one_lane = jax.tree.map(lambda x: jnp.expand_dims(x, -1), arrays)
        return jax.tree.map(lambda x: x.squeeze(-1), specialise(tuple(static.items()))(*one_lane))

    return wrapper


def _with_derivatives_of(plain: Callable[..., Any], fast: Callable[..., Any]) -> Any:
    kernel = jax.custom_jvp(lambda *arrays: fast(*arrays))
    # JAX assumes that `vmap` puts the batch axis in the same place for a function and for its
    # rule, and silently mixes axes if not. So the rule takes its value from the function.
    kernel.defjvp(lambda at, along: (kernel(*at), jax.jvp(plain, at, along)[1]))
    return kernel


def _needs_library(program: Any) -> bool:
    for equation in program.eqns:
        name = equation.primitive.name
        largest = max((getattr(v.aval, "size", 0) for v in equation.invars), default=0)
        if name.startswith(_LIBRARY_OPERATIONS):
            return True
        if name.startswith("reduce") and largest >= _SMALLEST_LIBRARY_REDUCTION:
            return True
        parameters = jax.tree.leaves(list(equation.params.values()))
        if any(_needs_library(inner) for inner in parameters if hasattr(inner, "eqns")):
            return True
    return False
