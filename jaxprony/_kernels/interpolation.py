"""Values between samples."""

import jax
import jax.numpy as jnp


def cubic_between(points: jax.Array, known: jax.Array, values: jax.Array) -> jax.Array:
    """At `points`, the cubic through the `values` at the two nearest of the rising `known`.

    Each slope is that between a sample's neighbours (Catmull and Rom, 1974). Unlike a polynomial
    through four samples, that does not swing where two of them nearly coincide.
    """
    after = jnp.searchsorted(known, points, side="right")
    index = jnp.clip(after + jnp.arange(-2, 2)[:, None], 0, len(known) - 1)
    x, y = known[index], values[index]

    def over(above: jax.Array, below: jax.Array) -> jax.Array:
        return above / jnp.where(below > 0, below, 1)

    width, rise = x[2] - x[1], y[2] - y[1]
    share = over(points - x[1], width)
    first, second = ((y[k + 2] - y[k]) * over(width, x[k + 2] - x[k]) - rise for k in (0, 1))
    return y[1] + share * (rise + (1 - share) * ((1 - share) * first - share * second))
