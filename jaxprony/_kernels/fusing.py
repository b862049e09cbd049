"""Compile a loop of small steps into one CPU kernel."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def one_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Ask XLA's CPU backend to emit `function`, loops and all, as one native function.

    XLA otherwise dispatches every operation of every turn, which costs several times the
    arithmetic on arrays this small; on its own it only does this for bodies under 1 kB. The
    request is a hint and changes no result. Positional arguments are arrays and keyword
    arguments are static. The body must keep to elementwise operations, slices, reductions and
    loops: no matrix product, sort, scatter, FFT or LAPACK call.
    """

    @functools.cache
    def specialise(static: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
        plain = jax.jit(functools.wraps(function)(functools.partial(function, **dict(static))))

        def hinted(*arrays: Any) -> Any:
            return set_xla_metadata(plain(*arrays), xla_cpu_small_call="true", inlineable="false")

        # Derivatives and other platforms get the plain function, which XLA may rewrite freely.
        @jax.custom_jvp
        def kernel(*arrays: Any) -> Any:
            return jax.lax.platform_dependent(*arrays, cpu=hinted, default=plain)

        kernel.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
        return kernel

    @functools.wraps(function)
    def wrapper(*arrays: _Arguments.args, **static: _Arguments.kwargs) -> _Result:
        return specialise(tuple(static.items()))(*arrays)

    return wrapper
