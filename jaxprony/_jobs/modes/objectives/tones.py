"""`projection` for one plain record of modes that lie well apart, at a tenth of the cost.

No basis is formed. Every sum over the samples factors into sums over two short tables, and the
normal equations give the rest. They lose the digits that close modes or exact data would need.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.storing import stored
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.projection import Projection, Sums, anchors, assembled, tables
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import matmul, small_product, squared_modulus


def project(poles: Poles, signals: Signals) -> Projection:
    channel = jax.tree.map(lambda x: x[0], signals)
    length = len(channel.samples)
    coarse, fine = tables(poles, channel.first, channel.last, length=length)
    coarse, steps = coarse * poles.units[:, None], np.arange(fine.shape[1], dtype=fine.real.dtype)
    starts = (
        np.arange(0, length, len(steps), dtype=steps.dtype)
        - anchors(poles.exponents, channel)[:, None]
    )
    folded = jnp.pad(channel.samples, (0, -length % len(steps))).reshape(-1, len(steps))
    rows = (fine.conj() * steps ** np.arange(3, dtype=steps.dtype)[:, None, None]).reshape(
        -1, len(steps)
    )
    parts = matmul(jnp.concatenate([rows.real, rows.imag]), folded.T)
    along = (parts[: len(rows)] + 1j * parts[len(rows) :]).reshape(3, len(fine), -1)
    grams, data = _sums(coarse, fine, starts, along, channel.last, is_real=poles.is_real)
    identity = jnp.eye(len(fine), dtype=steps.dtype)
    whitener = factorise(grams[0, 0], rounding_ridge(identity)).whitener
    sums, explained = _solved(whitener, grams, data, abs(1 + poles.shifts))
    value = jnp.sum(squared_modulus(channel.samples)) - explained
    return jax.tree.map(lambda x: x[None], assembled(poles, sums, value))


@one_kernel
def _sums(
    coarse: jax.Array,
    fine: jax.Array,
    starts: jax.Array,
    along: jax.Array,
    last: jax.Array,
    *,
    is_real: bool,
) -> tuple[jax.Array, jax.Array]:
    """The rows' products with each other and with the data, under powers of the time.

    The first are [a, b], with the left row's time to the power a, and the right one's to b.
    """
    steps = np.arange(fine.shape[1], dtype=starts.dtype)
    blocks, (last_block, last_step) = np.arange(coarse.shape[1]), jnp.divmod(last, len(steps))
    is_whole, is_begun = blocks < last_block, blocks <= last_block

    def products(mirror: bool) -> jax.Array:
        outer, inner = (stored((x if mirror else x.conj())[:, None] * x) for x in (coarse, fine))
        whole, part = (
            stored([jnp.sum(inner * (steps**k * mask), axis=-1, keepdims=True) for k in range(3)])
            for mask in (steps >= 0, steps <= last_step)
        )
        m0, m1, m2 = (
            jnp.where(is_whole, a, is_begun * b) for a, b in zip(whole, part, strict=True)
        )
        left = starts[:, None]
        terms = m0, left * m0 + m1, left * (left * m0 + 2 * m1) + m2
        return jnp.stack([jnp.sum((outer * x).real, axis=-1) for x in terms])

    plain, once, twice = stored(
        (products(False) + products(True)) / 2 if is_real else products(False)
    )
    shift = starts[:, 0] - starts[:, :1]
    grams = jnp.array([[plain, once + shift * plain], [once, twice + shift * once], [twice, twice]])
    terms = (
        along[0],
        starts * along[0] + along[1],
        starts * (starts * along[0] + 2 * along[1]) + along[2],
    )
    return grams, jnp.stack([jnp.sum((coarse.conj() * x).real, axis=-1) for x in terms])


@one_kernel
def _solved(
    whitener: jax.Array, grams: jax.Array, data: jax.Array, radius: jax.Array
) -> tuple[Sums, jax.Array]:
    inverse = small_product(whitener.T, whitener)
    real = small_product(data[0], inverse)
    once, twice = (data[k] - small_product(real, grams[k, 0].T) for k in (1, 2))
    inside = small_product(inverse, grams[0, 1])
    outside = (grams[1, 1] - small_product(grams[1, 0], inside)) / (radius * radius[:, None])
    sums = Sums(real, once / radius, (twice - once) / radius**2, outside, inside / radius, inverse)
    return sums, jnp.sum(real * data[0])
