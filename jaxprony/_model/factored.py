"""One member as zeros, poles and gain, and as residues."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact

from jaxprony._kernels.products import matmul
from jaxprony._model.domains import Frequency
from jaxprony._model.fidelity import Reference
from jaxprony._model.probes import even_angles
from jaxprony._model.sections import Sections
from jaxprony._model.zeros import numerator_zeros

_LOG_OF_LARGEST_DOUBLE = float(np.log(np.finfo(float).max))
_FARTHEST_POLE_IN_BAND = 1e6
"""Relative to the middle of the band. Checks stop short of farther poles, where sound polynomials
would overflow. Lower leaves part of a wide band unchecked. By trial."""


class Factors(NamedTuple):
    """H = gain prod(1 - zero / z) / prod(1 - pole / z), or gain prod(s - zero) / prod(s - pole).

    Here s = (z - 1) / (z + 1).
    """

    zeros: Complex[Array, " nb"]
    poles: Complex[Array, " na"]
    gain: Inexact[Array, ""]


def factorised(
    sections: Sections, numerator: jax.Array, model: Reference, is_analog: bool
) -> tuple[Factors, jax.Array]:
    """The factors, and whether they miss the model."""
    if is_analog:
        zeros, poles = analog_zeros(sections, numerator), sections.analog_roots()  # type: ignore[union-attr]
        above, below = (model.s - x[:, None] for x in (zeros, poles))
    else:
        zeros, poles = numerator_zeros(sections, numerator), sections.roots()
        above, below = (1 - x[:, None] * model.z.conj() for x in (zeros, poles))
    shape = _ratio_of_products(above, below)
    gain = model.response[model.surest] / shape[model.surest]
    gain = gain if jnp.iscomplexobj(numerator) else gain.real
    return Factors(zeros, poles, gain), model.is_missed_by(gain * shape)


def analog_zeros(sections: Sections, numerator: jax.Array) -> jax.Array:
    images = numerator_zeros(sections, numerator)
    eps = jnp.finfo(images.dtype).eps
    return (images - 1) / jnp.where(abs(images + 1) < eps, eps, images + 1)


def in_radians(factors: Factors, unit: jax.Array) -> Factors:
    """Analog factors with s in rad/s."""
    zeros, poles, gain = factors
    # One power at a time: the whole power may overflow where the gain does not.
    surplus = len(poles) - len(zeros)
    step = unit if surplus > 0 else 1 / unit
    gain = jax.lax.fori_loop(0, abs(surplus), lambda _, gain: gain * step, gain)
    return Factors(unit * zeros, unit * poles, gain)


def reach(factors: Factors) -> jax.Array:
    """An |s| just beyond the analog poles. Far enough beyond, any polynomial overflows."""
    sizes = abs(jax.lax.stop_gradient(factors.poles))
    return 10 * jnp.max(sizes, initial=1, where=sizes < _FARTHEST_POLE_IN_BAND)


def overflows(factors: Factors, model: Reference, unit: jax.Array) -> jax.Array:
    """Whether the analog gain in rad/s, or the products that SciPy forms, leave their range."""
    zeros, poles, gain = jax.lax.stop_gradient(in_radians(factors, unit))
    s = 1j * unit * jnp.minimum(abs(model.s), reach(factors))
    above, below = (jnp.sum(jnp.log(abs(s - x[:, None])), axis=0) for x in (zeros, poles))
    logarithms = jnp.stack([above, below, above + jnp.log(abs(gain))])
    return (factors.gain != 0) & ~jnp.all(abs(logarithms) < _LOG_OF_LARGEST_DOUBLE)


def residues(factors: Factors, is_analog: bool) -> jax.Array:
    """r of the terms r / (s - pole), or r / (1 - pole / z); 0 for a pole that has no such term."""
    zeros, poles, gain = factors
    gaps = jnp.where(np.eye(len(poles), dtype=bool), 1, poles[:, None] - poles)
    simple = jnp.all(gaps != 0, axis=1) & (is_analog | ~_is_at_origin(poles))
    gaps = jnp.where(simple[:, None], gaps, 1)
    found = gain * _ratio_of_products(poles - zeros[:, None], gaps.T)
    if not is_analog:
        found *= jnp.where(simple, poles, 1) ** (len(poles) - len(zeros) - 1)
    return jnp.where(simple, found, 0)


def partial_fractions_at(
    model: Reference, poles: jax.Array, residues: jax.Array, nb: int, is_analog: bool
) -> jax.Array:
    """The sum of the poles' terms, completed by the polynomial part that suits it best."""
    degree = nb - len(poles)
    if is_analog:
        total = jnp.sum(residues[:, None] / (model.s - poles[:, None]), axis=0)
        # A polynomial in s, over (1 + s)^degree, is one in 1/z.
        growth = (1 + model.s) ** max(degree, 0)
        return total + growth * _polynomial_near(
            (model.response - total) / growth, model, nb, degree
        )
    total = jnp.sum(residues[:, None] / (1 - poles[:, None] * model.z.conj()), axis=0)
    delays = jnp.sum(_is_at_origin(poles))
    return total + _polynomial_near(model.response - total, model, nb, degree + delays)


def _polynomial_near(
    values: jax.Array, model: Reference, nb: int, degree: jax.Array | int
) -> jax.Array:
    """The nearest polynomial in 1/z of a degree up to nb. The even grid makes powers orthogonal."""
    count, powers = len(even_angles(nb)), Frequency(model.z).delays(jnp.ones_like(values), nb)
    coefficients = matmul(powers[:, :count].conj(), values[:count]) / count
    return matmul(jnp.where(np.arange(nb + 1) <= degree, coefficients, 0), powers)


def _is_at_origin(poles: jax.Array) -> jax.Array:
    """To within what rounding does to a section with two poles there."""
    return abs(jax.lax.stop_gradient(poles)) < 3 * jnp.finfo(poles.dtype).eps ** 0.5


def _ratio_of_products(above: jax.Array, below: jax.Array) -> jax.Array:
    """prod(above) / prod(below) over the rows, term by term so that neither product overflows."""
    size = max(len(above), len(below), 1)
    above, below = (
        jnp.pad(x, ((0, size - len(x)), (0, 0)), constant_values=1) for x in (above, below)
    )
    return jnp.prod(above / below, axis=0)
