"""A delay for each entry of a network."""

import jax
import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.methods import fit
from jaxprony._jobs.warning import quietly
from jaxprony._targets import AnalogResponse

_MOST_POLES = 12
"""Of the fit that finds an entry's delay. More can imitate the delay, and fewer cannot explain the
entry. By trial."""
_LEAST_FIT_DB = -6.0
"""The error below which that fit's delay is believed. Higher takes false delays, and lower leaves
true ones to the poles. By trial."""
_LEAST_FIT_OF_REFLECTION_DB = -20.0
"""The same for a reflection, whose delay would lose any part that comes at once. By trial."""
_SAME_TURN = 1.0
"""In cycles at the highest frequency: mirrored delays that are nearer become one. More joins those
that truly differ, and less loses reciprocity to noise. By trial."""


def entry_delays(target: AnalogResponse, order: int) -> AnyArray:
    """In seconds. With "auto", an entry gets one if a few poles behind it explain that entry.

    Those that begin at once and echo later, as most reflections do, get none.
    """
    shape = target.H.shape[-3:-1]
    if not isinstance(target.delay, str):
        library = jax.numpy if isinstance(target.delay, jax.Array) else np
        return target.delay * library.ones(shape, np.float32 if library is not np else float)
    order = min(order, _MOST_POLES, target.H.shape[-1] // 2)
    with quietly():
        found = fit(target, order, order, tolerance=1e-4)
    library = jax.numpy if isinstance(found.error_db, jax.Array) else np
    bar = np.where(np.eye(shape[0]), _LEAST_FIT_OF_REFLECTION_DB, _LEAST_FIT_DB)
    cycle = 1 / library.nanmax(target.f, axis=-1)
    delays = found.model.delay
    is_heard = library.any(target.H != 0, axis=-1)
    delays = library.where(is_heard & (found.error_db < bar) & (delays > cycle / 2), delays, 0)
    # The two ways through a reciprocal network differ only by what noise does to their fits.
    mirrored = delays.swapaxes(-1, -2)
    is_same = abs(delays - mirrored) < _SAME_TURN * cycle
    return library.where(is_same, library.minimum(delays, mirrored), delays)
