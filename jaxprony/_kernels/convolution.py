"""Multiplying and dividing a sequence by a polynomial in the unit delay, from rest."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Inexact, Shaped

from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.products import matmul


def delays(x: Shaped[Array, " samples"], count: int, first: int = 0) -> Shaped[Array, "count kept"]:
    """The rows x[n - k] for k < count, over n >= first: the transposed convolution matrix."""
    padded, length = jnp.pad(x, (count, 0)), max(len(x) - first, 0)
    if count == 0 or length == 0:
        return jnp.zeros((count, length), x.dtype)
    return jax.vmap(
        lambda start: jax.lax.dynamic_slice(padded, [start], [length], allow_negative_indices=False)
    )(first + count - jnp.arange(count, dtype=jnp.int32))


def shifted(signal: jax.Array, delay: jax.Array | int) -> jax.Array:
    """`signal` moved later by whole samples (earlier if negative), with zeros moving in."""
    index = jnp.arange(len(signal), dtype=jnp.int32) - jnp.round(delay).astype(jnp.int32)
    inside = (index >= 0) & (index < len(signal))
    return jnp.where(inside, signal[jnp.clip(index, 0, len(signal) - 1)], signal.dtype.type(0))


def convolve(
    a: Inexact[Array, " taps"], x: Inexact[Array, " samples"]
) -> Inexact[Array, " samples"]:
    """The first len(x) samples of a * x."""
    return matmul(a, delays(x, len(a)))


def deconvolve(
    a: Inexact[Array, " taps"], x: Inexact[Array, " samples"], length: jax.Array | None = None
) -> tuple[Inexact[Array, " samples"], Bool[Array, ""]]:
    """`x` filtered by 1 / A with a[0] = 1, and whether that overflowed.

    A need not be stable. The output and its derivatives stay finite even after an overflow.
    It stops after `length` samples, if that is given.
    """
    x = x.astype(jnp.result_type(a, x))
    y, in_range = _recurse(a[1:].astype(x.dtype), x) if len(a) > 1 else (x, jnp.array(True))
    is_wanted = jnp.arange(len(x)) < (len(x) if length is None else length)
    return jnp.where(is_wanted, y, 0), jnp.any(is_wanted & ~in_range)


@one_kernel
def _recurse(feedback: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    limit = float(jnp.finfo(x.dtype).max) ** 0.75

    def step(carry: tuple[jax.Array, jax.Array], sample: jax.Array) -> tuple[Any, Any]:
        state, in_range = carry
        y = sample + state[0]
        in_range &= abs(y.real) + abs(y.imag) < limit
        y = jnp.where(in_range, y, 0)
        return (jnp.pad(state[1:], (0, 1)) - feedback * y, in_range), (y, in_range)

    return jax.lax.scan(step, (jnp.zeros_like(feedback), jnp.array(True)), x)[1]
