"""The highest gain of a filter, at any frequency."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.platforms import on_accelerator, unrolling
from jaxprony._jax.storing import stored
from jaxprony._kernels.products import squared_modulus
from jaxprony._kernels.recursion import Cells, in_a_row
from jaxprony._kernels.split import Split
from jaxprony._model.basis import chain, combine, numerator_basis, surplus_poles
from jaxprony._model.domains import on_unit_circle
from jaxprony._model.sections import Sections

_TEETH = np.array([2.5, 1.5, 0.5])
"""To either side of a comb's middle, in its steps. More see a peak farther from its pole, and each
costs two evaluations. By trial."""
_HALVINGS = 6
"""Each costs two evaluations, and quarters the error in a smooth peak's height. By trial."""


class Peak(NamedTuple):
    angle: jax.Array
    power: jax.Array
    """The squared gain. An analog model's surplus zeros, whose gain has no end, are left out."""


def basis_around(sections: Sections, nb: int, angles: jax.Array, is_analog: bool) -> jax.Array:
    """The basis up to its phase, without any surplus zeros of an analog model."""
    points, surplus = on_unit_circle(angles), surplus_poles(sections, nb) if is_analog else 0
    return numerator_basis(points, sections, nb, jnp.cos(angles / 2) ** surplus + 0j)


def power_at(
    sections: Sections, numerator: jax.Array, angle: jax.Array, is_analog: bool
) -> jax.Array:
    """`Peak.power`, with derivatives. Those need the peak's angle closer than its height does."""

    def at(angle: jax.Array) -> jax.Array:
        rows = basis_around(sections, len(numerator) - 1, angle[None], is_analog)
        return squared_modulus(combine(numerator, rows))[0]

    def slope_at(angle: jax.Array) -> jax.Array:
        return jax.jvp(at, (angle,), (jnp.ones_like(angle),))[1]

    slope, bend = jax.lax.stop_gradient(jax.jvp(slope_at, (angle,), (jnp.ones_like(angle),)))
    return at(angle - jnp.where(bend < 0, jnp.nan_to_num(slope / bend), 0))


def find_peaks(
    sections: Sections, numerators: Inexact[Array, "channels coefficients"], is_analog: bool
) -> Peak:
    """That of each numerator over these poles.

    Short combs of points lie over each pole, as wide as its resonance, and all around the circle.
    Each then closes in on its highest point.
    """
    roots, is_complex = sections.roots(), jnp.iscomplexobj(numerators)
    real, nb, span = roots.real.dtype, numerators.shape[1] - 1, (1 + is_complex) * np.pi
    # Conjugates would look at the same place, so one of them looks wider.
    is_mirror = (roots.imag < 0) & (not is_complex)
    widths = jnp.minimum(abs(1 - abs(roots)), 0.3) * jnp.where(is_mirror, 3, 0.6).astype(real)
    count = (1 + is_complex) * (4 + max(nb - sections.size, nb // 4))
    even = (np.arange(count) + 0.5) * span / count
    centres = jnp.concatenate([jnp.angle(roots), even.astype(real)])
    steps = jnp.concatenate([widths, np.full(count, span / count / 6, real)])

    cells, owners = _as_one_cascade(sections, nb)
    surplus = jnp.asarray(surplus_poles(sections, nb)) if is_analog and nb < sections.size else None

    def of_numerator(numerator: jax.Array) -> Peak:
        weights = jnp.append(numerator, 0)[owners]
        z, power = _close_in(
            cells, weights, Split(jnp.cos(centres), jnp.sin(centres)), steps, surplus
        )
        best = jnp.argmax(power)
        return Peak(jnp.arctan2(z.imag[best], z.real[best]), power[best])

    return (
        jax.vmap(of_numerator)(numerators)
        if on_accelerator()
        else jax.lax.map(of_numerator, numerators)
    )


def _as_one_cascade(sections: Sections, nb: int) -> tuple[Cells, Any]:
    """Cells, last first, and for each of their states its coefficient; nb + 1 if it has none."""
    parts = chain(sections, nb)
    cells, places = parts.after_front()
    if parts.front is not None:
        cells, places = in_a_row(parts.front, cells), places + parts.front.b.size
    is_own = places == np.arange(cells.b.size)[:, None]
    owners = is_own.argmax(axis=1) + (nb + 1) * ~is_own.any(axis=1)
    by_cell = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[::-1], cells)
    return by_cell, owners.reshape(-1, sections.width)[::-1]


@one_kernel
def _close_in(
    cells: Cells, weights: jax.Array, centres: Split, steps: jax.Array, surplus: jax.Array | None
) -> tuple[Split, jax.Array]:
    """Each turn tries two points, beside the comb's middle and later beside its best point."""

    def turn(state: Any, reach: Any) -> tuple[Any, None]:
        (best, highest), (distance, follows) = state, reach
        t = follows * best + np.array([[-0.5], [0.5]], steps.dtype) * (distance * steps)
        z = _turned(centres, t)
        flat = Split(z.real.reshape(-1), z.imag.reshape(-1))
        power = _response(cells, weights, flat).squared_modulus().reshape(t.shape)
        if surplus is not None:
            power *= (z.affine(0.5, 0.5).squared_modulus()) ** surplus
        # On a pole, the gain is beyond what the precision can tell.
        power = stored(jnp.where(jnp.isnan(power), jnp.inf, power))
        higher, side = jnp.maximum(*power), jnp.where(power[0] > power[1], t[0], t[1])
        return (jnp.where(higher > highest, side, best), jnp.maximum(higher, highest)), None

    distances = np.r_[_TEETH, 0.5 ** np.arange(1, _HALVINGS + 1)].astype(steps.dtype)
    follows = (np.arange(len(distances)) >= len(_TEETH)).astype(steps.dtype)
    best, highest = jax.lax.scan(turn, (jnp.zeros_like(steps),) * 2, (distances, follows))[0]
    return _turned(centres, best), highest


def _turned(z: Split, t: jax.Array) -> Split:
    """By (1 + j t) / (1 - j t), which is an angle of about 2 t and needs no sine."""
    return z.times(Split(1 - t**2, 2 * t).affine(1 / (1 + t**2), 0))


def _response(cells: Cells, weights: jax.Array, z: Split) -> Split:
    """By Horner's rule: each cell adds its weighted states to what follows its output."""

    def prepend(later: Split, part: tuple[Cells, jax.Array]) -> tuple[Split, None]:
        (a, b, c, d), weight = part
        if len(b) == 1:
            pole, source, output, direct, own = (
                Split(x.real.sum(), x.imag.sum()) for x in (a, b, c, d, weight)
            )
            state = source.times(z.minus(pole).inverse())
            return state.times(own.plus(output.times(later))).plus(direct.times(later)), None
        first, second = z.affine(1, -a[0, 0]), z.affine(1, -a[1, 1])
        inverse = first.times(second).affine(1, -a[0, 1] * a[1, 0]).inverse()
        upper = second.affine(b[0], a[0, 1] * b[1]).times(later.affine(c[0], weight[0]))
        lower = first.affine(b[1], a[1, 0] * b[0]).times(later.affine(c[1], weight[1]))
        return upper.plus(lower).times(inverse).plus(later.affine(d, 0)), None

    zeros = jnp.zeros_like(z.real)
    return jax.lax.scan(
        prepend, Split(zeros, zeros), (cells, weights), unroll=unrolling(len(weights))
    )[0]
