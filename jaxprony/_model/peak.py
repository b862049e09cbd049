"""The highest gain of a filter, at any frequency."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import combine, numerator_basis
from jaxprony._model.domains import on_unit_circle
from jaxprony._model.sections import Sections

_OFFSETS = np.arange(-3, 4)
_CANDIDATES = 4
_ZOOMS = 5


def basis_around(sections: Sections, nb: int, angles: jax.Array, is_analog: bool) -> jax.Array:
    """The basis up to its phase. An analog model's surplus zeros, of endless gain, are left out."""
    points, surplus = on_unit_circle(angles), max(sections.size - nb, 0) * is_analog
    return numerator_basis(points, sections, nb, jnp.cos(angles / 2) ** surplus + 0j)


def power_at(
    sections: Sections, numerator: jax.Array, angles: jax.Array, is_analog: bool
) -> jax.Array:
    """The squared gain."""
    rows = basis_around(sections, len(numerator) - 1, angles.reshape(-1), is_analog)
    return squared_modulus(combine(numerator, rows)).reshape(angles.shape)


def find_peak(
    sections: Sections, numerator: jax.Array, is_analog: bool
) -> tuple[jax.Array, jax.Array]:
    """The angle of the highest gain, and its square there.

    Short combs of points lie over each pole, as wide as its peak, and all around the circle.
    The best few then close in on their maxima.
    """
    roots = sections.roots()
    real, span = roots.real.dtype, (1 + jnp.iscomplexobj(numerator)) * np.pi
    # Conjugates would look at the same place, so one of them looks wider.
    is_mirror = (roots.imag < 0) & (not jnp.iscomplexobj(numerator))
    widths = jnp.minimum(abs(1 - abs(roots)), 0.3) * jnp.where(is_mirror, 3, 0.6).astype(real)
    count = int(span / np.pi) * (4 + max(len(numerator) - sections.size, len(numerator) // 3))
    even = (np.arange(count) + 0.5) * span / count
    centres = jnp.concatenate([jnp.angle(roots), even.astype(real)])
    steps = jnp.concatenate([widths, np.full(count, span / count / 6, real)])

    def best_of_combs(centres: jax.Array, steps: jax.Array) -> tuple[jax.Array, jax.Array]:
        angles = centres[:, None] + steps[:, None] * _OFFSETS.astype(real)
        power = power_at(sections, numerator, angles, is_analog)
        # On a pole, the gain is beyond what the precision can tell.
        power = jnp.where(jnp.isnan(power), jnp.inf, power)
        best = _OFFSETS[0] + jnp.argmax(power, axis=1).astype(real)
        return centres + steps * best, jnp.max(power, axis=1)

    def zoom(_: int, state: Any) -> Any:
        centres, _, steps = state
        return *best_of_combs(centres, steps), steps / 3

    centres, power = best_of_combs(centres, steps)
    chosen = jnp.argsort(-power)[:_CANDIDATES]
    start = centres[chosen], power[chosen], steps[chosen] / 2
    centres, power, _ = jax.lax.fori_loop(0, _ZOOMS, zoom, start)
    return centres[jnp.argmax(power)], jnp.max(power)
