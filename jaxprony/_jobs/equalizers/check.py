"""The check of a finished equalizer against the curve that it was given.

The command also knows the measurement beyond that curve, and `surroundings.py` checks that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxprony._jobs import residuals
from jaxprony._jobs.filters.search.gains import LIMIT_DB
from jaxprony._limits import audible_range

_DB_PER_NEPER = 20 / float(np.log(10))
_LEAST_SLOPE = 4.0
"""In dB an octave. The gentlest crossover falls by more from an octave beyond its frequency on."""
_LEAST_DEPTH = 12.0
"""In dB under the curve's median. A room's mode at the edge of the range seldom asks for so deep a
cut, and a higher bar misses crossovers that are cut off early. By trial."""


class Compared(NamedTuple):
    f: Float[Array, " samples"]
    weights: Float[Array, " samples"]
    """They add up to 1."""
    wanted_db: Float[Array, " samples"]
    fitted_db: Float[Array, " samples"]


def concerns(curves: Compared, peak_db: jax.Array, fs: jax.Array) -> jax.Array:
    """An error in nepers is a relative one, so it is poor from 2.7 dB rms."""
    counts = curves.weights > 0
    left = jnp.sqrt(curves.weights) * (curves.fitted_db - curves.wanted_db) / _DB_PER_NEPER
    octaves = jnp.log2(curves.f)
    lowest, highest = (jnp.log2(x) for x in audible_range(fs, jnp.minimum))
    return residuals.flags(
        jnp,
        PEAK=peak_db > LIMIT_DB,
        POOR_FIT=residuals.is_poor(jnp, left, counts, 1),
        OUTSIDE_RANGE=_falls_on(curves, -octaves, -lowest) | _falls_on(curves, octaves, highest),
    )


def _falls_on(curves: Compared, outwards: jax.Array, audible: jax.Array) -> jax.Array:
    """Whether the curve ends on the flank of a crossover, with an `audible` octave still to come.

    No peak or shelf goes on falling. The flank is a line through the curve's last octave.
    """
    end = jnp.max(jnp.where(curves.weights > 0, outwards, -jnp.inf))
    weights = curves.weights * (outwards >= end - 1)
    weights /= jnp.sum(weights)
    place, level = jnp.sum(weights * outwards), jnp.sum(weights * curves.wanted_db)
    moment = weights * (outwards - place)
    slope = jnp.sum(moment * curves.wanted_db) / jnp.sum(moment * (outwards - place))
    at_end = level + slope * (end - place)
    is_deep = jnp.sum(curves.weights * (curves.wanted_db > at_end + _LEAST_DEPTH)) > 1 / 2
    return is_deep & (slope < -_LEAST_SLOPE) & (end + 1 <= audible)
