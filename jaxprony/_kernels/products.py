"""Matrix products at full precision: recent GPUs would otherwise round their inputs to TF32."""

import jax
import jax.numpy as jnp

from jaxprony._jax.fusing import SMALLEST_LIBRARY_REDUCTION
from jaxprony._jax.storing import stored

_HIGHEST = jax.lax.Precision.HIGHEST
_LARGEST_ON_ONE_CORE = 100_000
"""In multiplications. XLA shares a larger product among cores, which costs more than it saves while
all are busy. By trial."""
_MOST_PIECES = 4
"""Each is compiled apart, so a product that would need more is left whole. By trial."""


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.matmul(left, right, precision=_HIGHEST)


@jax.jit
def inner(left: jax.Array, right: jax.Array) -> jax.Array:
    """Real inner products Re(sum conj(left) right) over the last axes, for all pairs of rows."""
    if jnp.iscomplexobj(left) and jnp.iscomplexobj(right):
        return inner(left.real, stored(right.real)) + inner(left.imag, stored(right.imag))
    left, right, length = left.real, right.real, left.shape[-1]
    if left.ndim == 1 or right.ndim != 2:
        return jnp.inner(left, right, precision=_HIGHEST)
    pieces = -(-left.size * right.size // max(length, 1) // _LARGEST_ON_ONE_CORE)
    step = -(-length // pieces) if 1 < pieces <= _MOST_PIECES else max(length, 1)
    # Given a transposed view, a CPU's product takes several times as long.
    first, *others = (
        matmul(left[..., k : k + step], stored(right[:, k : k + step].T))
        for k in range(0, max(length, 1), step)
    )
    return sum(others, first)


def small_product(left: jax.Array, right: jax.Array) -> jax.Array:
    """`matmul`, spelled out if it is small, so that it can join a kernel, also under `vmap`."""
    if right.ndim == 1:
        return small_inner(left, right)
    if left.size * right.shape[-1] >= SMALLEST_LIBRARY_REDUCTION:
        return matmul(left, right)
    return jnp.sum(left[..., None] * right, axis=-2)


def small_inner(left: jax.Array, right: jax.Array) -> jax.Array:
    """The same for `inner`, of real arrays."""
    if left.size * right.size >= SMALLEST_LIBRARY_REDUCTION * left.shape[-1]:
        return inner(left, right)
    return jnp.sum((left[..., None, :] if right.ndim == 2 else left) * right, axis=-1)


def stored_in_parts(x: jax.Array) -> jax.Array:
    """`stored`, as real arrays. A CPU has no vector instructions for complex ones."""
    return jax.lax.complex(*stored((x.real, x.imag))) if jnp.iscomplexobj(x) else stored(x)


@jax.custom_jvp
def reciprocal(x: jax.Array) -> jax.Array:
    """1 / x, whose derivatives need no further division. XLA makes each of those a kernel."""
    return 1 / x


reciprocal.defjvps(lambda change, found, x: -(change * found) * found)


def squared_modulus(x: jax.Array) -> jax.Array:
    """|x|^2, with a derivative at 0."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2
