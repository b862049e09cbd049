"""Matrix products at full precision: recent GPUs would otherwise round their inputs to TF32."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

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
def inner(left: jax.Array, right: jax.Array, weights: jax.Array | None = None) -> jax.Array:
    """Re(sum conj(left) right weights) over the last axes, for all pairs of rows.

    The real `weights` cost nothing, since `right` is copied anyway.
    """
    if jnp.iscomplexobj(left) and jnp.iscomplexobj(right):
        real, imag = stored((right.real, right.imag))
        return inner(left.real, real, weights) + inner(left.imag, imag, weights)
    left, right, length = left.real, right.real, left.shape[-1]
    right = right if weights is None else right * weights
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


def stacked(rows: Sequence[jax.Array]) -> jax.Array:
    """`concatenate`. Complex rows are copied as real ones, which is how products read them."""
    if not any(map(jnp.iscomplexobj, rows)):
        return jnp.concatenate(rows)
    parts = stored(([x.real for x in rows], [x.imag for x in rows]))
    return jax.lax.complex(*stored([jnp.concatenate(part) for part in parts]))


@jax.custom_jvp
def reciprocal(x: jax.Array) -> jax.Array:
    """1 / x, whose derivatives need no further division. XLA makes each of those a kernel."""
    return 1 / x


reciprocal.defjvps(lambda change, found, x: -(change * found) * found)


@jax.custom_jvp
def log_of_product(factors: jax.Array) -> jax.Array:
    """sum(log(factors)) over the first axis, of positive normal numbers, by a single logarithm.

    A CPU has no vector instruction for that. Each factor is split into a power of two and a
    mantissa within sqrt(2) of 1, so that even float32 holds the product of any 250 of those.
    """
    info = jnp.finfo(factors.dtype)
    whole = np.dtype(f"int{info.bits}")
    bits = jax.lax.bitcast_convert_type(factors, whole)
    exponents = (bits - np.array(0.5**0.5, factors.dtype).view(whole)) >> info.nmant
    mantissas = jax.lax.bitcast_convert_type(bits - (exponents << info.nmant), factors.dtype)
    mantissas = jnp.where(jnp.isfinite(factors), mantissas, factors)
    product, exponent = stored((jnp.prod(mantissas, axis=0), jnp.sum(exponents, axis=0)))
    return jnp.log(product) + math.log(2) * exponent.astype(factors.dtype)


log_of_product.defjvps(lambda change, _, factors: jnp.sum(change / factors, axis=0))


def squared_modulus(x: jax.Array) -> jax.Array:
    """|x|^2, with a derivative at 0."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2
