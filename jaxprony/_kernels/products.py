"""Matrix products at full precision: recent GPUs would otherwise round their inputs to TF32."""

import jax
import jax.numpy as jnp


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def inner(left: jax.Array, right: jax.Array) -> jax.Array:
    """Real inner products Re(sum conj(left) right) over the last axes, for all pairs of rows."""
    if jnp.iscomplexobj(left) or jnp.iscomplexobj(right):
        left, right = (jnp.concatenate([x.real, x.imag], axis=-1) for x in (left, right))
    return jnp.inner(left, right, precision=jax.lax.Precision.HIGHEST)


def squared_modulus(x: jax.Array) -> jax.Array:
    """|x|^2, with a derivative at 0."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2
