"""What `Model`'s methods compute for one member."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jaxprony._kernels.products import squared_modulus
from jaxprony._model import cascade, factored, polynomials
from jaxprony._model.basis import respond
from jaxprony._model.domains import on_imaginary_axis, on_unit_circle
from jaxprony._model.fidelity import Reference, reference
from jaxprony._model.probes import numerator_from
from jaxprony._model.sections import Sections, as_sections, from_real, sections_type, to_real


class Member(NamedTuple):
    sections: Sections
    numerator: Inexact[Array, " nb+1"]
    fs: Float[Array, ""]
    delay: Float[Array, ""]
    is_analog: bool


def apply(
    numerator: jax.Array,
    values: jax.Array,
    fs: jax.Array,
    delay: jax.Array,
    *,
    method: Callable[..., Any],
    na: int,
    is_analog: bool,
    **arguments: Any,
) -> Any:
    return method(Member(as_sections(values, na), numerator, fs, delay, is_analog), **arguments)


def poles(member: Member) -> jax.Array:
    if member.is_analog:
        return 2 * member.fs * member.sections.analog_roots()  # type: ignore[union-attr]
    return member.sections.roots()


# Each conversion returns its form, and whether that form misses the model's response.


def zeros(member: Member) -> tuple[jax.Array, jax.Array]:
    _, factors, misses = _factorised(member)
    return factors.zeros * (2 * member.fs if member.is_analog else 1), misses


def zpk(member: Member) -> tuple[tuple[jax.Array, ...], jax.Array]:
    model, factors, misses = _factorised(member)
    if member.is_analog:
        misses |= factored.overflows(factors, model, 2 * member.fs)
        factors = factored.in_radians(factors, 2 * member.fs)
    return tuple(factors), misses


def residues(member: Member) -> tuple[jax.Array, jax.Array]:
    model, factors, _ = _factorised(member)
    found, nb = factored.residues(factors, member.is_analog), len(factors.zeros)
    response = factored.partial_fractions_at(model, factors.poles, found, nb, member.is_analog)
    return found * (2 * member.fs if member.is_analog else 1), model.is_missed_by(response)


def pole_residue(member: Member) -> tuple[tuple[jax.Array, ...], jax.Array]:
    model, factors, _ = _factorised(member)
    (zeros, poles, gain), found, unit = factors, factored.residues(factors, True), 2 * member.fs
    slope = gain * (len(zeros) > len(poles))
    direct = gain * (len(zeros) == len(poles)) + slope * (jnp.sum(poles) - jnp.sum(zeros)).real
    response = (
        direct + slope * model.s + jnp.sum(found[:, None] / (model.s - poles[:, None]), axis=0)
    )
    return (unit * poles, unit * found, direct, slope / unit), model.is_missed_by(response)


def sos(member: Member, order: jax.Array | None = None) -> tuple[jax.Array, jax.Array]:
    """If both degrees are padded from `order`, the rows that it does not need come last."""
    sections, numerator = member.sections, member.numerator
    if order is not None:
        sections = dataclasses.replace(sections, order=order.astype(jnp.int32))
    if member.is_analog:
        return cascade.analog_cascade(sections, numerator, 2 * member.fs)
    return cascade.digital_cascade(sections, numerator)


def ba(member: Member, narrowest: float = 0) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
    if member.is_analog:
        model, factors, _ = _factorised(member, narrowest)
        b, a = polynomials.analog_polynomials(factored.in_radians(factors, 2 * member.fs))
        ratio = polynomials.analog_ratio(b, a, model, 2 * member.fs, factored.reach(factors))
        return (b, a), model.is_missed_by(ratio)
    model = reference(member.sections, member.numerator, False, narrowest)
    b, a = polynomials.digital_polynomials(member.sections, member.numerator)
    return (b, a), model.is_missed_by(polynomials.digital_ratio(b, a, model))


def _factorised(
    member: Member, narrowest: float = 0
) -> tuple[Reference, factored.Factors, jax.Array]:
    model = reference(member.sections, member.numerator, member.is_analog, narrowest)
    return model, *factored.factorised(member.sections, member.numerator, model, member.is_analog)


def frequency_response(
    member: Member, f: Float[Array, " frequencies"]
) -> Complex[Array, " frequencies"]:
    sections, numerator = member.sections, member.numerator
    if member.is_analog:
        surplus = sections.size - len(numerator) + 1
        domain, source = on_imaginary_axis(np.pi * f / member.fs, surplus)
        source *= jnp.exp(-2j * np.pi * jnp.where(member.delay == 0, 0, f) * member.delay)
    else:
        angle = 2 * np.pi * f / member.fs
        domain, source = on_unit_circle(angle), jnp.exp(-1j * angle * member.delay)
    return respond(domain, sections, numerator, source)


def group_delay(member: Member, f: Float[Array, " frequencies"]) -> Float[Array, " frequencies"]:
    """-Im(H' / H), with the derivative along the angular frequency, and 0 where H is."""
    response, slope = jax.jvp(lambda f: frequency_response(member, f), (f,), (jnp.ones_like(f),))
    size = abs(jax.lax.stop_gradient(response))
    audible = size > 0
    size = jnp.where(audible, size, 1)
    unit = jnp.where(audible, response / size, 1)
    seconds = -(slope / size * unit.conj()).imag / (2 * np.pi * squared_modulus(unit))
    return jnp.where(audible, seconds if member.is_analog else seconds * member.fs, 0)


def parameters(member: Member, radius: float | None) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The free numbers of the poles and the numerator, and the largest pole radius."""
    largest = jnp.max(abs(jax.lax.stop_gradient(member.sections.roots())), initial=0)
    return member.sections.parameters(radius), to_real(member.numerator), largest


def from_parameters(
    numerator: jax.Array, poles: jax.Array, *, na: int, is_complex: bool, radius: float | None
) -> tuple[jax.Array, jax.Array]:
    sections = sections_type(is_complex).from_parameters(poles, na, radius)
    return sections.values, from_real(numerator, is_complex)


def padded(member: Member, nb: int, na_new: int, is_complex: bool) -> tuple[jax.Array, jax.Array]:
    """The same filter at higher degrees, with the added poles at the origin."""
    old, numerator = member.sections, member.numerator
    roots = jnp.pad(old.roots(), (0, na_new - old.size))
    sections = sections_type(is_complex).from_roots(roots, na_new)
    lost = (old.size - len(numerator) + 1) - (na_new - nb) if member.is_analog else 0

    def response(points: Any) -> jax.Array:
        return respond(points, old, numerator, ((1 + points.z.conj()) / 2) ** lost)

    return sections.values, numerator_from(response, sections, nb)
