"""How far a model's highest gain passes that of its data."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.products import squared_modulus
from jaxprony._model.peak import Peak, find_peaks, power_at
from jaxprony._model.sections import Sections
from jaxprony._solver.implicit import as_result

LIMIT_DB = 6.0
"""A model that passes its data by more has a resonance that the data does not show. It is a factor
of 2 in amplitude, and is promised in docs/in_use.md."""
_OVERSAMPLING = 4
"""Of a record's spectrum. Its main lobes then have eight points or more, enough for a parabola."""
_LEAST_EXCITATION = 0.1
"""Of the input's mean power. With less, noise where the input is weak would pass for gain. With
more, a true peak there is missed. By trial."""


def peak_of_record(h: jax.Array) -> jax.Array:
    """The highest squared gain of an impulse response, by a parabola through its spectrum."""
    power = _spectral_power(h, _OVERSAMPLING << (len(h) - 1).bit_length())
    around = jnp.argmax(power) + np.arange(-1, 2)
    if not jnp.iscomplexobj(h):  # The spectrum is mirrored at both ends.
        around = len(power) - 1 - abs(len(power) - 1 - abs(around))
    before, top, after = power[around % len(power)]
    bend = 2 * top - before - after
    return top + (after - before) ** 2 / (8 * jnp.where(bend > 0, bend, 1))


def peak_of_ratio(u: jax.Array, y: jax.Array) -> jax.Array:
    """The highest squared gain from `u` to `y`. Where `u` is weak it would be all noise."""
    u, y = (x.astype(jnp.result_type(u, y)) for x in (u, y))
    given, answer = (_spectral_power(x, 2 << (len(x) - 1).bit_length()) for x in (u, y))
    given = jnp.maximum(given, _LEAST_EXCITATION * jnp.sum(squared_modulus(u)))
    return jnp.max(answer / jnp.where(given > 0, given, 1))


def in_decibels(power: jax.Array, data_power: jax.Array) -> jax.Array:
    """0 for silent data, whose model is silent too."""
    ratio = power / jnp.where(data_power > 0, data_power, 1)
    return 10 * jnp.log10(jnp.where(data_power > 0, jnp.maximum(ratio, 1e-30), 1))


def peaks_db(
    sections: Sections,
    numerators: jax.Array,
    data_power: jax.Array,
    is_analog: bool,
    known: Peak | None = None,
) -> jax.Array:
    """For each numerator. A peak's own change of place does not move its gain."""
    if is_analog and numerators.shape[1] > sections.size + 1:
        return jnp.where(data_power > 0, jnp.inf, 0).astype(data_power.dtype)
    if known is None:
        values, fixed = jax.lax.stop_gradient((sections.values, numerators))
        known = find_peaks(dataclasses.replace(sections, values=values), fixed, is_analog)
    kind, size = type(sections), sections.size

    def power(values: jax.Array, used: Any, numerators: jax.Array, angles: jax.Array) -> jax.Array:
        own = kind(values, size, *(used or [size]))
        return jax.vmap(lambda x, angle: power_at(own, x, angle, is_analog))(numerators, angles)

    used = None if isinstance(sections.order, int) else (sections.order, sections.zeros)
    found = as_result(power, known.power, (sections.values, used, numerators, known.angle))
    return in_decibels(found, data_power)


def _spectral_power(x: jax.Array, size: int) -> jax.Array:
    return squared_modulus(jnp.fft.fft(x, size) if jnp.iscomplexobj(x) else jnp.fft.rfft(x, size))
