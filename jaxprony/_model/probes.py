"""Points on the unit circle that see everything a filter with given poles can do."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import numerator_basis, over_reals, project
from jaxprony._model.domains import Frequency, on_unit_circle
from jaxprony._model.padding import padded_size
from jaxprony._model.sections import Sections, from_real

_PER_POLE = 6
"""More points condition the projection better where poles crowd, and make it dearer. By trial."""
_NARROWEST = 1e-4
"""The least width of a peak, and radius of a pole, that points are placed by. Nearer to a pole
rounding spoils them, and farther they miss its peak. By trial."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Its multiples modulo 1 spread evenly, and never repeat."""


def probes(sections: Sections, nb: int) -> Frequency:
    """An even grid, plus points scattered over each pole's peak. None lies on a pole."""
    roots = sections.roots()
    roots = jnp.where(abs(roots) < _NARROWEST, _NARROWEST, roots)
    real = roots.real.dtype
    # No two poles get the same offsets, so repeated poles still get distinct points.
    share = (np.arange(1, len(roots) * _PER_POLE + 1) * _GOLDEN_RATIO % 1).reshape(-1, _PER_POLE)
    offsets = np.tan(np.pi * (share - 0.5))
    offsets[:, 0] = 0.1
    width = jnp.clip(abs(1 - abs(roots)), _NARROWEST, 1)
    near = jnp.angle(roots)[:, None] + width[:, None] * offsets.astype(real)
    return on_unit_circle(jnp.concatenate([even_angles(nb).astype(real), near.reshape(-1)]))


def even_angles(nb: int) -> np.ndarray:
    """A grid around the whole circle that resolves a numerator, and avoids z = 1 and z = -1."""
    count = 4 * padded_size(nb, is_coarse=True) + 33
    return 2 * np.pi * (np.arange(count) + 0.1 * _GOLDEN_RATIO) / count


def numerator_from(
    response: Callable[[Frequency], jax.Array], sections: Sections, nb: int
) -> jax.Array:
    """The coefficients, in the basis of `sections`, of a filter that has those poles."""
    points = jax.lax.stop_gradient(probes(sections, nb))
    rows = numerator_basis(points, sections, nb, jnp.ones_like(points.z))
    # Equal energy at every point keeps the Gram matrix well conditioned.
    energy = jax.lax.stop_gradient(squared_modulus(rows))
    typical = jnp.mean(energy[:, : len(even_angles(nb))], axis=1, keepdims=True)
    weights = 1 / jnp.sum(energy / jnp.where(typical > 0, typical, 1), axis=0)
    found = project(over_reals(rows, sections), response(points), weights, corrections=2)
    return from_real(found.coefficients, jnp.iscomplexobj(sections.values))
