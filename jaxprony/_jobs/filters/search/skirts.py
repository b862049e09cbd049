"""Whether the data shows a peak that lies between its samples, or beyond them.

A pole at the distance w from the unit circle, with the height P, has the skirt P w / d at the
distance d. If that passes the data, other poles are cancelling it there, and the peak is an
artefact. Beyond the band the data must also rise towards the peak, as an inductor's impedance does.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.peak import Peak
from jaxprony._model.sections import Sections

_SLACK = 16.0
"""The factor in power by which a skirt may pass the data: a pole's mirror image can halve it, and a
neighbour halve it again."""
_LEAST_RISE = 0.5
"""The exponent of the power's rise. A pole gives 2, and the skin effect 1."""
_MOST_ORDER = 4
"""Of a rise. The data of a steeper one is that of a resonance, and not of a slope."""
_CLEAR = 10.0
"""The factor by which a skirt must pass the mean squared error at the third nearest sample. A
resonance has four unknowns, with which it can follow any two samples."""


def are_shown(
    problem: Problem, sections: Sections, peak: Peak, misfit: Float[Array, " channels"]
) -> Bool[Array, " channels"]:
    """A plant's always are: it may integrate, and its check says if the record fixes its gain."""
    if problem.form.is_plant or not problem.form.na:
        return jnp.ones(len(misfit), bool)
    poles = sections.roots()

    def of_channel(channel: Channel, angle: Array, power: Array, misfit: Array) -> Array:
        width = jnp.min(abs(jnp.exp(1j * angle) - poles))
        count = jnp.maximum(jnp.sum(channel.counts()), 1).astype(angle.dtype)

        def skirt(distance: Array, order: Any = 1) -> Array:
            return power * (width / jnp.hypot(width, distance)) ** (2 * order)

        if channel.angles is None:  # A record resolves the inverse of its length.
            return skirt(1 / count) <= _SLACK * channel.peak
        offsets = jnp.where(channel.counts(), abs(channel.angles) - abs(angle), np.inf)
        distances = abs(offsets)
        nearest = jax.lax.top_k(-distances, min(3, len(distances)))[1]
        first, third = distances[nearest[0]], distances[nearest[-1]]
        is_between = jnp.any(offsets < 0) & jnp.any(channel.counts() & (offsets > 0))
        is_between &= third > 2 * first
        is_clear = channel.weigh(skirt(distances))[nearest[-1]] > _CLEAR * misfit / count
        rise = _rise(squared_modulus(channel.wanted), distances)
        order = jnp.where(is_between, 1, jnp.clip(jnp.round(rise / 2), 1, _MOST_ORDER))
        is_seen = jnp.where(is_between, is_clear, rise > _LEAST_RISE)
        return is_seen & (skirt(first, order) <= _SLACK * channel.peak)

    return problem.each_channel(of_channel, *peak, misfit)


def _rise(power: Array, distances: Array) -> Array:
    """The k of power ~ distance^-k, over a doubling of the distance, as far as the band has one."""
    nearest = jnp.argmin(distances)
    second = jnp.min(distances.at[nearest].set(np.inf))
    farther = jnp.argmax(jnp.where(distances <= 2 * second, distances, 0))
    found = jnp.log(power[nearest] / power[farther]) / jnp.log(
        distances[farther] / distances[nearest]
    )
    return jnp.nan_to_num(found)
