"""One member as zeros, poles and gain, as residues, and as second-order sections."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import respond
from jaxprony._model.probes import probes
from jaxprony._model.sections import Sections, pair_roots
from jaxprony._model.zeros import numerator_zeros

Factors = tuple[jax.Array, jax.Array, jax.Array]


def digital_factors(sections: Sections, numerator: jax.Array) -> Factors:
    """Zeros, poles and k of H = k prod(1 - zero / z) / prod(1 - pole / z)."""
    zeros, poles = numerator_zeros(sections, numerator), sections.roots()
    z, response = _loudest(sections, numerator)
    gain = response * _ratio_of_products(1 - poles / z, 1 - zeros / z)
    return zeros, poles, gain if jnp.iscomplexobj(numerator) else gain.real


def analog_factors(sections: Sections, numerator: jax.Array) -> Factors:
    """The same for H = k prod(s - zero) / prod(s - pole), with s = (z - 1) / (z + 1)."""
    images = numerator_zeros(sections, numerator)
    eps = jnp.finfo(images.dtype).eps
    zeros = (images - 1) / jnp.where(abs(images + 1) < eps, eps, images + 1)
    poles = sections.analog_roots()  # type: ignore[union-attr]
    z, response = _loudest(sections, numerator)
    s = (z - 1) / (z + 1)
    gain = response * _ratio_of_products((s - poles) / (1 + s), (s - zeros) / (1 + s))
    return zeros, poles, gain.real


def residues(factors: Factors, is_analog: bool) -> jax.Array:
    """r of the terms r / (s - pole), or r / (1 - pole / z); 0 for a pole that has no such term."""
    zeros, poles, gain = factors
    gaps = jnp.where(np.eye(len(poles), dtype=bool), 1, poles[:, None] - poles)
    simple = jnp.all(gaps != 0, axis=1) & (is_analog | (poles != 0))
    gaps = jnp.where(simple[:, None], gaps, 1)
    found = gain * jax.vmap(_ratio_of_products)(poles[:, None] - zeros, gaps)
    if not is_analog:
        found *= jnp.where(simple, poles, 1) ** (len(poles) - len(zeros) - 1)
    return jnp.where(simple, found, 0)


def digital_cascade(sections: Sections, numerator: jax.Array) -> jax.Array:
    """Rows [b0, b1, b2, 1, a1, a2], paired, ordered and scaled for short word lengths."""
    is_complex = jnp.iscomplexobj(numerator)
    count = max(len(numerator) // 2, (sections.size + 1) // 2, 1)
    zeros = _pairs(numerator_zeros(sections, numerator), count, is_complex)
    poles = _pad_rows(_pairs_in_order(sections.roots()), count)
    zeros = zeros[_nearest_zeros(*jax.lax.stop_gradient((zeros, poles)))]
    size = jnp.sqrt(jnp.maximum(squared_modulus(zeros), 1))
    above = _quadratics(1 / size, zeros / size)
    below = _quadratics(jnp.ones_like(poles), poles)
    if not is_complex:
        below = _pad_rows(sections.polynomials(), count).at[:, 0].set(1)
        above, below = above.real, _kept_stable(below, _pad_rows(sections.values, count))

    def gains(z: jax.Array) -> jax.Array:
        return _polynomials_at(above, z) / _polynomials_at(below, z)

    points = probes(sections, len(numerator) - 1)
    levels = jnp.log(squared_modulus(gains(points.z)) + 1e-30) / 2
    order = _quietest_order(jax.lax.stop_gradient(levels))
    # Each partial cascade peaks at 1, and the last section restores the filter's own gain.
    peaks = jnp.max(jnp.cumsum(levels[order], axis=0), axis=1)
    scales = jnp.exp(-jnp.diff(peaks, prepend=jnp.zeros(1, peaks.dtype)))
    z, response = _loudest(sections, numerator)
    gain = response / jnp.prod(gains(z[None])[order, 0] * scales)
    gain = gain if is_complex else gain.real
    scales = jnp.where(np.arange(count) == count - 1, scales * gain, scales)
    return jnp.concatenate([above[order] * scales[:, None], below[order]], axis=1)


def analog_cascade(factors: Factors) -> jax.Array:
    """Rows [b0, b1, b2, a0, a1, a2] in descending powers of s, with the gain in the first."""
    zeros, poles, gain = factors
    count = max((len(zeros) + 1) // 2, (len(poles) + 1) // 2, 1)

    def rows(roots: jax.Array) -> jax.Array:
        present = np.arange(2 * count).reshape(-1, 2) < len(roots)
        pairs = _pairs(roots, count, False)
        return _quadratics(present.astype(gain.dtype), jnp.where(present, pairs, -1)).real

    return jnp.concatenate([rows(zeros).at[0].multiply(gain), rows(poles)], axis=1)


def _loudest(sections: Sections, numerator: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The point where the response is largest, and so known best, and the response there."""
    points = jax.lax.stop_gradient(probes(sections, len(numerator) - 1))
    response = respond(points, sections, numerator, jnp.ones_like(points.z))
    best = jnp.argmax(abs(jax.lax.stop_gradient(response)))
    return points.z[best], response[best]


def _ratio_of_products(above: jax.Array, below: jax.Array) -> jax.Array:
    """prod(above) / prod(below), term by term so that neither product overflows."""
    size = max(len(above), len(below), 1)
    above, below = (jnp.pad(x, (0, size - len(x)), constant_values=1) for x in (above, below))
    return jnp.prod(above / below)


def _pairs(roots: jax.Array, count: int, is_complex: bool) -> jax.Array:
    return _pad_rows(_pairs_in_order(roots) if is_complex else pair_roots(roots), count)


def _pairs_in_order(roots: jax.Array) -> jax.Array:
    return jnp.pad(roots, (0, len(roots) % 2)).reshape(-1, 2)


def _pad_rows(rows: jax.Array, count: int) -> jax.Array:
    return jnp.pad(rows, ((0, count - len(rows)), (0, 0)))


def _quadratics(lead: jax.Array | np.ndarray, root: jax.Array) -> jax.Array:
    """The coefficients of (lead0 x - root0)(lead1 x - root1), for each row."""
    middle = -lead[:, 0] * root[:, 1] - lead[:, 1] * root[:, 0]
    return jnp.stack([lead[:, 0] * lead[:, 1], middle, root[:, 0] * root[:, 1]], axis=1)


def _polynomials_at(rows: jax.Array, z: jax.Array) -> jax.Array:
    return (rows[:, :1] * z + rows[:, 1:2]) * z + rows[:, 2:]


def _kept_stable(rows: jax.Array, margins: jax.Array) -> jax.Array:
    """Keep stable sections strictly inside the stability triangle after rounding."""
    slack = 4 * jnp.finfo(rows.dtype).eps
    a2 = jnp.clip(rows[:, 2], slack - 1, 1 - slack)
    a1 = jnp.clip(rows[:, 1], slack - 1 - a2, 1 + a2 - slack)
    stable = jnp.all(margins > 0, axis=1, keepdims=True)
    return jnp.where(stable, jnp.stack([rows[:, 0], a1, a2], axis=1), rows)


def _nearest_zeros(zeros: jax.Array, poles: jax.Array) -> jax.Array:
    """For each pair of poles, a pair of zeros. The sharpest resonances choose first."""
    inside = zeros / jnp.maximum(squared_modulus(zeros), 1)
    straight, crossed = (
        jnp.sum(abs(poles[:, None] - x), axis=-1) for x in (inside, inside[:, ::-1])
    )
    distance = jnp.minimum(straight, crossed)
    turns = jnp.argsort(-jnp.max(abs(poles), axis=1))

    def choose(taken: jax.Array, distances: jax.Array) -> tuple[jax.Array, jax.Array]:
        choice = jnp.argmin(jnp.where(taken, jnp.inf, distances))
        return taken | (jnp.arange(len(taken)) == choice), choice

    choices = jax.lax.scan(choose, jnp.zeros(len(zeros), bool), distance[turns])[1]
    return choices[jnp.argsort(turns)]


@one_kernel
def _quietest_order(levels: jax.Array) -> jax.Array:
    """Order sections so that the peak gain before each, times that after it, stays small."""
    total = jnp.sum(levels, axis=0)

    def choose(state: Any, _: None) -> tuple[Any, jax.Array]:
        taken, so_far = state
        noise = jnp.max(so_far + levels, axis=1) + jnp.max(total - so_far - levels, axis=1)
        choice = jnp.argmin(jnp.where(taken, jnp.inf, noise))
        return (taken | (jnp.arange(len(taken)) == choice), so_far + levels[choice]), choice

    start = jnp.zeros(len(levels), bool), jnp.zeros_like(total)
    return jax.lax.scan(choose, start, length=len(levels))[1]
