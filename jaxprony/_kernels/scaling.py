"""Scale factors that keep squares from overflowing and change no digit."""

import jax
import jax.numpy as jnp


def peak(x: jax.Array, axis: int | None = None) -> jax.Array:
    """The largest real or imaginary part in size, or 1 if all are 0. It has no derivative."""
    x = jax.lax.stop_gradient(x)
    size = jnp.maximum(abs(x.real), abs(x.imag)) if jnp.iscomplexobj(x) else abs(x)
    largest = size.max(axis=axis, initial=0)
    return jnp.where(largest > 0, largest, 1)


def binary_scale(x: jax.Array, axis: int | None = None) -> jax.Array:
    """The power of two at or below `peak(x)`, kept to where its reciprocal is a normal number."""
    largest = peak(x, axis)
    info = jnp.finfo(largest.dtype)
    largest = jnp.clip(largest, info.tiny, 1 / info.tiny)
    bits = jax.lax.bitcast_convert_type(largest, jnp.dtype(f"int{info.bits}"))
    return jax.lax.bitcast_convert_type(bits >> info.nmant << info.nmant, largest.dtype)
