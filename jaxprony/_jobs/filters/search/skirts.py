"""Whether the data shows a peak that lies between its samples, or beyond them.

A pole at the distance w from the unit circle, with the height P, has the skirt P w / d at the
distance d. If that passes the data, other poles are cancelling it there, and the peak is an artefact.
Beyond the band the data must also rise towards the peak, as an inductor's impedance does.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.peak import Peak
from jaxprony._model.sections import Sections

_SLACK = 16.0
"""The factor in power by which a skirt may pass the data: a pole's mirror image can halve it, and a
neighbour halve it again."""
_LEAST_RISE = 1.4
"""In power, as the distance to the peak is halved. A pole gives 4, and the skin effect 2."""
_MOST_ORDER = 4
"""Of a rise. The data of a steeper one is that of a resonance, and not of a slope."""


def are_shown(problem: Problem, sections: Sections, peak: Peak) -> Bool[Array, " channels"]:
    """A plant's always are: it may integrate, and its check says if the record fixes its gain."""
    if problem.form.is_plant or not problem.form.na:
        return jnp.ones(len(peak.power), bool)
    poles = sections.roots()

    def of_channel(channel: Channel, angle: jax.Array, power: jax.Array) -> jax.Array:
        width = jnp.min(abs(jnp.exp(1j * angle) - poles))
        distance, order, is_seen = _view(channel, abs(angle))
        skirt = power * (width / jnp.hypot(width, distance)) ** (2 * order)
        return is_seen & (skirt <= _SLACK * channel.peak)

    return problem.each_channel(of_channel, *peak)


def _view(channel: Channel, angle: jax.Array) -> tuple[jax.Array, Any, Any]:
    """The distance to the nearest sample, the order of the rise, and whether there is one."""
    counts = channel.counts()
    if channel.angles is None:  # A record resolves the inverse of its length.
        return 1 / jnp.maximum(jnp.sum(counts), 1).astype(angle.dtype), 1, True
    distances = jnp.where(counts, abs(abs(channel.angles) - angle), np.inf)
    nearest, power = jnp.min(distances), squared_modulus(channel.wanted)
    is_near = distances <= 2 * nearest
    # The band may end before the distance has doubled.
    reach = jnp.max(jnp.where(is_near, distances, 0)) / (nearest + jnp.finfo(angle.dtype).tiny)
    near, far = (power[jnp.argmin(x)] for x in (distances, jnp.where(is_near, -distances, 1)))
    rise = jnp.log(near / far) / jnp.log(jnp.maximum(reach, 1.001))
    order = jnp.clip(jnp.round(jnp.nan_to_num(rise) / 2), 1, _MOST_ORDER)
    is_between = jnp.sum(is_near) <= 3
    return nearest, order, is_between | (rise > np.log2(_LEAST_RISE))
