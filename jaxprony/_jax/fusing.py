"""Make loops of small steps fast on the CPU, without changing what other platforms run."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from jaxprony._jax.batching import with_derivatives_of
from jaxprony._jax.platforms import on_accelerator
from jaxprony._jax.releases import XLA_TAKES_HINTS

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_LIBRARY_OPERATIONS = ("dot_general", "conv_", "sort", "scatter", "fft", "ffi_call", "cum")
SMALLEST_LIBRARY_REDUCTION = 4096


def one_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Ask the CPU backend of JAX 0.10 to emit `function`, loops and all, as one native function.

    XLA otherwise dispatches every operation of every turn, which costs several times the
    arithmetic on arrays this small; on its own it only does this for bodies under 1 kB. The
    request changes no result. Positional arguments are arrays and keyword arguments are static.
    It is not made for a body that needs a library: a matrix product, sort, scatter, FFT or large
    reduction. Write those as elementwise operations, slices and loops.
    """

    @functools.cache
    def specialise(static: tuple[tuple[str, Any], ...]) -> tuple[Callable[..., Any], ...]:
        plain = jax.jit(functools.wraps(function)(functools.partial(function, **dict(static))))

        # The emitter cannot take an unused argument, so each is hidden from constant folding
        # on its way in, and one entry of each is kept alive on its way out.
        @jax.jit
        @functools.wraps(function)
        def using_all(*arrays: Any) -> Any:
            entries = (
                jax.lax.slice(x, [0] * x.ndim, [1] * x.ndim) for x in jax.tree.leaves(arrays)
            )
            flags = (jax.lax.reshape(jax.lax.ne(x, np.zeros((), x.dtype)), (1,)) for x in entries)
            return plain(*arrays), functools.reduce(jax.lax.bitwise_or, flags)

        def hinted(*arrays: Any) -> Any:
            is_empty = not all(leaf.size for leaf in jax.tree.leaves(arrays))
            if is_empty or _needs_library(plain.trace(*arrays).jaxpr):
                return plain(*arrays)
            results = using_all(*jax.lax.optimization_barrier(arrays))
            results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
            return jax.lax.optimization_barrier(results)[0]

        # Derivatives and other platforms get the plain function, which XLA may rewrite freely.
        # `vmap` turns the kernel into a loop.
        one_by_one = jax.custom_batching.sequential_vmap(hinted)
        return plain, jax.jit(with_derivatives_of(plain, one_by_one))

    @functools.wraps(function)
    def wrapper(*arrays: _Arguments.args, **static: _Arguments.kwargs) -> _Result:
        plain, hinted = specialise(tuple(static.items()))
        return (hinted if XLA_TAKES_HINTS and not on_accelerator() else plain)(*arrays)

    return wrapper


def one_kernel_if_alone(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """`one_kernel` for one member. Under `vmap` it is vectorised, where that would loop."""
    kernel: Callable[..., _Result] = one_kernel(function)

    @functools.cache
    def specialise(static: tuple[tuple[str, Any], ...]) -> Callable[..., _Result]:
        plain: Callable[..., _Result] = functools.partial(function, **dict(static))
        alone = jax.custom_batching.custom_vmap(lambda *arrays: kernel(*arrays, **dict(static)))

        @alone.def_vmap
        def vectorised(size: int, batched: list[Any], *arrays: Any) -> tuple[Any, Any]:
            axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
            results = jax.vmap(plain, axes)(*arrays)
            return results, jax.tree.map(lambda _: True, results)

        return with_derivatives_of(plain, alone)

    @functools.wraps(function)
    def wrapper(*arrays: _Arguments.args, **static: _Arguments.kwargs) -> _Result:
        return specialise(tuple(static.items()))(*arrays)

    return wrapper


def _needs_library(program: Any) -> bool:
    for equation in program.eqns:
        name = equation.primitive.name
        largest = max((getattr(v.aval, "size", 0) for v in equation.invars), default=0)
        if name.startswith(_LIBRARY_OPERATIONS):
            return True
        if name.startswith("reduce") and largest >= SMALLEST_LIBRARY_REDUCTION:
            return True
        parameters = jax.tree.leaves(list(equation.params.values()))
        if any(_needs_library(inner) for inner in parameters if hasattr(inner, "eqns")):
            return True
    return False
