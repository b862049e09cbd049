"""One member to and from polynomial coefficients."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.products import matmul
from jaxprony._model.basis import respond
from jaxprony._model.domains import Frequency, Time
from jaxprony._model.factored import Factors
from jaxprony._model.fidelity import Reference
from jaxprony._model.probes import numerator_from
from jaxprony._model.sections import Sections, sections_type
from jaxprony._model.zeros import numerator_zeros


def digital_polynomials(sections: Sections, numerator: jax.Array) -> tuple[jax.Array, jax.Array]:
    a = _multiply_out(sections.polynomials(), sections.size)
    impulse = jnp.zeros_like(numerator).at[0].set(1)
    h = respond(Time(), sections, numerator, impulse)
    return matmul(a, Time().delays(h, sections.size)), a


def analog_polynomials(factors: Factors) -> tuple[jax.Array, jax.Array]:
    """Descending powers of s."""
    b, a = (
        _multiply_out(jnp.stack([jnp.ones_like(roots), -roots], axis=1), len(roots)).real
        for roots in factors[:2]
    )
    return factors[2] * b, a


def digital_ratio(b: jax.Array, a: jax.Array, model: Reference) -> jax.Array:
    return _at(b, Frequency(model.z)) / _at(a, Frequency(model.z))


def analog_ratio(
    b: jax.Array, a: jax.Array, model: Reference, unit: jax.Array, reach: jax.Array
) -> jax.Array:
    """b(s) / a(s), where overflow beyond `reach` is no fault."""
    above, below = (jnp.polyval(x, unit * model.s) for x in (b, a))
    is_excused = ~jnp.isfinite(abs(above) + abs(below)) & (abs(model.s) > reach)
    return jnp.where(is_excused, model.response, above / below)


def from_polynomials(b: jax.Array, a: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The sections' values and the numerator of b / a."""
    dtype = jnp.result_type(b, a)
    sections = _sections_of((a / a[0]).astype(dtype))

    def response(points: Frequency) -> jax.Array:
        return _at(b / a[0], points) / _product_at(sections.polynomials(), points)

    return sections.values, numerator_from(response, sections, len(b) - 1)


def from_cascade(sos: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The sections' values and the numerator of a cascade of biquads."""
    sos, size = sos / sos[:, 3:4], 2 * len(sos)
    a1, a2 = sos[:, 4], sos[:, 5]
    kind = sections_type(jnp.iscomplexobj(sos))
    if jnp.iscomplexobj(sos):
        roots = jax.vmap(lambda row: _sections_of(row).values)(sos[:, 3:])
        sections = kind.from_roots(roots.reshape(-1), size)
    else:
        sections = kind(jnp.stack([1 + a1 + a2, 1 - a1 + a2, 1 - a2], axis=1), size, size)

    def response(points: Frequency) -> jax.Array:
        return jnp.prod(jax.vmap(lambda r: _at(r[:3], points) / _at(r[3:], points))(sos), axis=0)

    return sections.values, numerator_from(response, sections, size)


def _sections_of(monic: jax.Array) -> Sections:
    size, kind = len(monic) - 1, sections_type(jnp.iscomplexobj(monic))
    nowhere = kind.from_roots(jnp.zeros(0, jnp.result_type(monic, 1j)), 0)
    return kind.from_roots(numerator_zeros(nowhere, monic), size)


def _multiply_out(factors: jax.Array, degree: int) -> jax.Array:
    def multiply(product: jax.Array, factor: jax.Array) -> tuple[jax.Array, None]:
        return jnp.sum(factor[:, None] * Time().delays(product, len(factor) - 1), axis=0), None

    one = jnp.asarray(np.arange(degree + 1) == 0, factors.dtype)
    return jax.lax.scan(multiply, one, factors)[0]


def _at(ascending: jax.Array, points: Frequency) -> jax.Array:
    return jnp.polyval(ascending[::-1], points.z.conj())


def _product_at(factors: jax.Array, points: Frequency) -> jax.Array:
    return jnp.prod(jax.vmap(_at, (0, None))(factors, points), axis=0)
