"""A plant's inputs, as a problem needs them: checked, about their levels, and behind their delays.

Arrays have the axes (channels, inputs, samples), or the first two. Channels may share one row.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.convolution import shifted
from jaxprony._kernels.products import squared_modulus
from jaxprony._status import Status

_ROUNDINGS = 100
"""An input is a copy if others leave less of its energy than so many roundings. The normal
equations could not tell it from them."""


def status(u: jax.Array, delay: jax.Array, has_level: bool, is_answered: jax.Array) -> jax.Array:
    """For each channel, a fault that leaves the response to some input open, or 0."""
    # From rest, a constant other than 0 is a step.
    rest = jnp.nan_to_num(u[..., :1]) if has_level else 0
    moves = jnp.where(jnp.isfinite(u), u - rest, 0)
    is_still = jnp.all(moves == 0, axis=2).any(axis=1) & (has_level | is_answered)
    found = jnp.where(is_still, Status.CONSTANT_INPUT, 0)
    if u.shape[1] == 1:
        return found
    moves = jax.lax.stop_gradient(later(moves, delay - delay.min(axis=1, keepdims=True)))
    return jnp.where(~is_still & jax.vmap(_are_dependent)(moves), Status.DEPENDENT_INPUTS, found)


def later(rows: jax.Array, delay: jax.Array) -> jax.Array:
    return jnp.vectorize(shifted, signature="(n),()->(n)")(rows, delay)


def levels(u: jax.Array, rest: jax.Array | None) -> jax.Array:
    """Where a plant had settled, or else each input's mean."""
    is_known = jnp.isfinite(u)
    count = jnp.maximum(jnp.sum(is_known, axis=2), 1).astype(u.real.dtype)
    mean = jax.lax.stop_gradient(jnp.sum(jnp.where(is_known, u, 0), axis=2) / count)
    return mean if rest is None else jnp.where(jnp.isnan(rest), mean, rest)


def _are_dependent(rows: jax.Array) -> jax.Array:
    """By Gram and Schmidt's steps."""
    real = np.finfo(rows.real.dtype)
    rows = rows / (jnp.max(abs(rows), axis=1, keepdims=True) + real.tiny)
    whole, found = jnp.sum(squared_modulus(rows), axis=1), jnp.array(False)
    for place, energy in enumerate(whole):
        own = rows[place]
        left = jnp.sum(squared_modulus(own))
        found |= left < _ROUNDINGS * real.eps * energy
        rows -= jnp.sum(rows * own.conj(), axis=1, keepdims=True) * own / (left + real.tiny)
    return found
