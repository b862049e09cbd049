"""Whether another form of a filter still has the model's response.

A model does not know where its data lay, and a peak elsewhere may dwarf that band. So each point
is judged against the response at that point, down to a floor that rounding sets in notches and
stop bands.
"""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxprony._arrays import AnyArray
from jaxprony._checks import is_readable
from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._model.basis import combine, numerator_basis
from jaxprony._model.domains import Frequency, on_imaginary_axis, on_unit_circle
from jaxprony._model.probes import even_angles
from jaxprony._model.sections import Sections

_OFFSETS = np.array([0.1, -0.8, 1.5, -5])
"""From each pole's frequency, in widths of its peak. More points miss fewer errors, and make every
conversion dearer. By trial."""
_POINTS_PER_DECADE = 2
"""The same trade between an analog model's poles, where its response is smooth. By trial."""
_MOST_NAMED = 5
"""Members that a warning lists, so that it stays a line."""


class Limits(NamedTuple):
    promised: float
    """The error relative to the response."""
    floor: float
    """The least response that counts, relative to its terms and to the general level."""


_LIMITS = {64: Limits(1e-5, 1e-5), 32: Limits(1e-2, 3e-2)}
"""By bits of precision. Tighter limits warn of mere rounding, and looser ones pass a form that is
wrong. By trial."""
_MARGIN = 3
"""The error between two points may exceed that at either. A higher margin gives more false
warnings, and a lower one breaks the promise. By trial."""


class Reference(NamedTuple):
    """The model at points z on the unit circle, which begin with those of `even_angles`."""

    z: Complex[Array, " points"]
    s: Complex[Array, " points"]
    """(z - 1) / (z + 1), the variable of an analog model."""
    response: Complex[Array, " points"]
    allowance: Float[Array, " points"]
    """The largest error that passes."""
    surest: Int[Array, ""]
    """The index of the point that rounding affects least, at which to take a gain."""

    def is_missed_by(self, found: jax.Array) -> jax.Array:
        """A model that is itself not finite has nothing to reproduce."""
        is_close = abs(jax.lax.stop_gradient(found - self.response)) <= self.allowance
        return ~jnp.all(is_close) & ~jnp.all(jnp.isnan(self.allowance))


def reference(
    sections: Sections, numerator: jax.Array, is_analog: bool, narrowest: float = 0
) -> Reference:
    """A peak that is less than `narrowest` radians wide is seen only on its skirts."""
    nb, poles = len(numerator) - 1, jax.lax.stop_gradient(sections.roots())
    poles = jnp.where(np.arange(len(poles)) < sections.order, poles, poles[:1])
    points, frequency, source = _points(poles, nb=nb, is_analog=is_analog, narrowest=narrowest)
    rows = numerator_basis(points, sections, nb, source)
    response = combine(numerator, rows)
    size, terms = jax.lax.stop_gradient(
        (abs(response), matmul(abs(numerator), abs(rows.real) + abs(rows.imag)))
    )
    # The even grid passes over narrow peaks, and lies about the middle of an analog band.
    level = jnp.maximum(terms, jnp.max(size[: len(even_angles(nb))]))
    limits = _LIMITS[jnp.finfo(size.dtype).bits]
    allowance = limits.promised / _MARGIN * jnp.maximum(size, limits.floor * level)
    # Rounding grows where the terms cancel, and near a pole.
    clearance = jnp.min(squared_modulus(points.z - poles[:, None]), axis=0, initial=1)
    surest = jnp.argmax(jnp.where(size > 0, size / level, 0) ** 2 * clearance)
    return Reference(points.z, 1j * frequency, response, allowance, surest)


@one_kernel  # XLA would otherwise take the sines and cosines again for every row of the basis.
def _points(
    poles: jax.Array, *, nb: int, is_analog: bool, narrowest: float
) -> tuple[Frequency, jax.Array, jax.Array]:
    """The points, their s / j, and the source that drives the basis."""
    angle = _angles(poles, nb, is_analog, narrowest)
    frequency = jnp.tan(angle / 2)
    if not is_analog:
        return on_unit_circle(angle), frequency, jnp.ones(len(angle), poles.dtype)
    points, source = on_imaginary_axis(frequency, len(poles) - nb)
    return points, frequency, source


def _angles(poles: jax.Array, nb: int, is_analog: bool, narrowest: float) -> jax.Array:
    """An even grid, each pole's peak, and for an analog model every decade."""
    real, eps = poles.real.dtype, float(jnp.finfo(poles.dtype).eps)
    # Nearer to a pole than this, rounding the frequency changes the response too much.
    nearest = max(eps**0.5, narrowest)
    least: jax.Array | float = nearest
    if is_analog and not narrowest:
        # But a band of very many decades has poles this near to z = 1 or -1, and data there.
        corner = abs(1 - poles**2)[:, None] / 4
        least = jnp.where(corner > 10 * eps, jnp.minimum(corner, nearest), nearest)
    width = jnp.minimum(abs(1 - abs(poles)), 1)[:, None]
    distance = jnp.maximum(width * abs(_OFFSETS).astype(real), least)
    near = jnp.angle(poles)[:, None] + distance * np.sign(_OFFSETS).astype(real)
    count = int(-2 * np.log10(nearest) * _POINTS_PER_DECADE) * is_analog
    decades = 2 * np.arctan(np.geomspace(nearest, 1 / nearest, count))
    return jnp.concatenate([even_angles(nb).astype(real), decades.astype(real), near.reshape(-1)])


def promise(dtype: np.dtype) -> str:
    """How closely a form in this precision reproduces the model, unless it warns."""
    return f"{20 * np.log10(_LIMITS[jnp.finfo(dtype).bits].promised):.0f} dB"


def warn_of(misses: AnyArray, dtype: np.dtype, form: str, advice: str, depth: int = 4) -> None:
    """Warn the caller of a `Model` method. Under `jit` nothing is known, and nothing is said."""
    if not is_readable(misses) or not np.any(misses := np.asarray(misses)):
        return
    which = "the filter"
    if misses.ndim:
        indices = np.argwhere(misses)
        named = ", ".join(map(str, indices[:_MOST_NAMED].tolist()))
        more = ", ..." * (len(indices) > _MOST_NAMED)
        which = f"{len(indices)} of {misses.size} filters (members {named}{more})"
    message = f"the {form} do not reproduce {which} to {promise(dtype)}: {advice}"
    warnings.warn(message, RuntimeWarning, stacklevel=depth)
