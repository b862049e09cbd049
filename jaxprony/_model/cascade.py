"""One member as second-order sections, and whether they miss its response."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.factored import analog_zeros
from jaxprony._model.fidelity import Reference, reference
from jaxprony._model.sections import Sections, pair_roots
from jaxprony._model.zeros import numerator_zeros

_FAR = 1e30
"""A cost above any true one, which float32 holds and which is still below a taken choice's inf."""


def digital_cascade(
    sections: Sections, numerator: Inexact[Array, " coefficients"]
) -> tuple[Inexact[Array, "rows 6"], Bool[Array, ""]]:
    """Rows [b0, b1, b2, 1, a1, a2], paired, ordered and scaled for short word lengths."""
    is_complex = jnp.iscomplexobj(numerator)
    count = max(len(numerator) // 2, (sections.size + 1) // 2, 1)
    is_used = np.arange(count) < count - (sections.size - sections.order) // 2
    zeros = _pairs(numerator_zeros(sections, numerator), sections, count)
    poles = _pad_rows(_pairs_in_order(sections.roots()), count)
    zeros = zeros[_nearest_zeros(*jax.lax.stop_gradient((zeros, poles)), is_used)]
    size = jnp.sqrt(jnp.maximum(squared_modulus(zeros), 1))
    above = _quadratics(1 / size, zeros / size)
    below = _quadratics(jnp.ones_like(poles), poles)
    if not is_complex:
        below = _pad_rows(sections.polynomials(), count).at[:, 0].set(1)
        above, below = above.real, _kept_stable(below, _pad_rows(sections.values, count))

    model = reference(sections, numerator, False)
    gains = _polynomials_at(above, model.z) / _polynomials_at(below, model.z)
    levels = _levels(gains)
    order = _quietest_order(jax.lax.stop_gradient(levels), jnp.asarray(is_used))
    return _scaled(above[order], below[order], gains[order], levels[order], model, is_used)


def analog_cascade(
    sections: Sections, numerator: Float[Array, " coefficients"], unit: Float[Array, ""]
) -> tuple[Float[Array, "rows 6"], Bool[Array, ""]]:
    """Rows [b0, b1, b2, a0, a1, a2] in descending powers of s, where `unit` rad/s maps to z = j."""
    zeros, poles = analog_zeros(sections, numerator), sections.analog_roots()  # type: ignore[union-attr]
    count = max((len(zeros) + 1) // 2, (len(poles) + 1) // 2, 1)
    model = reference(sections, numerator, True)
    largest, idle = float(jnp.finfo(unit.dtype).max) ** 0.4, sections.size - sections.order

    def rows(roots: jax.Array) -> jax.Array:
        """Monic, unless that would overflow."""
        present = np.arange(2 * count).reshape(-1, 2) < len(roots) - idle
        pairs = jnp.where(present, unit * _pairs(roots, sections, count), -1)
        size = jnp.maximum(abs(jax.lax.stop_gradient(pairs)) / largest, 1)
        return _quadratics(present / size, pairs / size).real

    above, below = rows(zeros), rows(poles)
    top, bottom = (_polynomials_at(x, unit * model.s) for x in (above, below))
    # In rad/s, a row's gain may be too large or small to square.
    ratio = jax.lax.stop_gradient(abs(bottom[:, model.surest]) / abs(top[:, model.surest]))
    gains = top * ratio[:, None] / bottom
    is_used = np.arange(count) < count - idle // 2
    return _scaled(above * ratio[:, None], below, gains, _levels(gains), model, is_used)


def _levels(gains: jax.Array) -> jax.Array:
    return jnp.log(squared_modulus(gains) + 1e-30) / 2


def _scaled(
    above: jax.Array,
    below: jax.Array,
    gains: jax.Array,
    levels: jax.Array,
    model: Reference,
    is_used: Any,
) -> tuple[jax.Array, jax.Array]:
    """Each partial cascade peaks at 1, and the last section restores the filter's own gain."""
    peaks = jnp.max(jnp.cumsum(levels, axis=0), axis=1)
    scales = jnp.exp(-jnp.diff(peaks, prepend=jnp.zeros(1, peaks.dtype)))
    response = jnp.prod(gains * scales[:, None], axis=0)
    gain = model.response[model.surest] / response[model.surest]
    gain = gain if jnp.iscomplexobj(above) else gain.real
    scales = jnp.where(np.arange(len(scales)) == is_used.sum() - 1, scales * gain, scales)
    sos = jnp.concatenate([above * scales[:, None], below], axis=1)
    return sos, model.is_missed_by(jnp.where(jnp.isfinite(sos).all(), gain * response, jnp.nan))


def _pairs(roots: jax.Array, sections: Sections, count: int) -> jax.Array:
    if jnp.iscomplexobj(sections.values):
        return _pad_rows(_pairs_in_order(roots), count)
    is_live = np.arange(len(roots)) < len(roots) - (sections.size - sections.order)
    return _pad_rows(pair_roots(roots, is_live), count)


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


def _nearest_zeros(zeros: jax.Array, poles: jax.Array, is_used: Any) -> jax.Array:
    """For each pair of poles, a pair of zeros. The sharpest resonances choose first."""
    inside = zeros / jnp.maximum(squared_modulus(zeros), 1)
    straight, crossed = (
        jnp.sum(abs(poles[:, None] - x), axis=-1) for x in (inside, inside[:, ::-1])
    )
    distance = jnp.where(is_used[:, None] == is_used, jnp.minimum(straight, crossed), _FAR)
    turns = jnp.argsort(-jnp.max(abs(poles), axis=1))

    def choose(taken: jax.Array, distances: jax.Array) -> tuple[jax.Array, jax.Array]:
        choice = jnp.argmin(jnp.where(taken, jnp.inf, distances))
        return taken | (jnp.arange(len(taken)) == choice), choice

    choices = jax.lax.scan(choose, jnp.zeros(len(zeros), bool), distance[turns])[1]
    return choices[jnp.argsort(turns)]


@one_kernel
def _quietest_order(levels: jax.Array, is_used: jax.Array) -> jax.Array:
    """Order sections so that the peak gain before each, times that after it, stays small."""
    total = jnp.sum(levels, axis=0)

    def choose(state: Any, _: None) -> tuple[Any, jax.Array]:
        taken, so_far = state
        noise = jnp.max(so_far + levels, axis=1) + jnp.max(total - so_far - levels, axis=1)
        choice = jnp.argmin(jnp.where(taken, jnp.inf, jnp.where(is_used, noise, _FAR)))
        return (taken | (jnp.arange(len(taken)) == choice), so_far + levels[choice]), choice

    start = jnp.zeros(len(levels), bool), jnp.zeros_like(total)
    return jax.lax.scan(choose, start, length=len(levels))[1]
