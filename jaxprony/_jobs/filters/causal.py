"""An analog delay that errs on the short side.

A lossy line's error hardly changes with its delay, and the least may lie beyond the true arrival.
What is left for the poles then begins too early, which only gain outside the band can imitate.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.filters import calls
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._targets import AnalogResponse

_SHORTENING = 0.05
"""In cycles at the highest frequency. More is safer from gain outside the band, and leaves the
poles more delay to imitate. By trial."""
_WORTH_DB = 1.0
"""The error that a shorter delay may add. By trial."""


def with_shorter_delay(
    found: Fit, target: AnalogResponse, plan: Plan, max_radius: float | None, shared_poles: bool
) -> Fit:
    """Each member behind a slightly shorter delay, of at least 0, if that costs little."""
    numpy: Any = jnp if isinstance(found.error_db, jax.Array) else np
    counts = numpy.isfinite(target.f) & (True if target.weights is None else target.weights > 0)
    top = numpy.max(numpy.where(counts, target.f, 0), axis=-1)
    delay = numpy.maximum(found.model.delay - _SHORTENING / numpy.where(top > 0, top, 1), 0)
    target, model = target._replace(delay=delay.astype(found.error_db.dtype)), found.model
    call = calls.describe(target, model.nb, model.na, max_radius, shared_poles, model)
    other = calls.run(call, plan._replace(relocations=None, starts=1), target)
    cost = other.error_db - found.error_db
    is_taken = (cost.mean(axis=-1, keepdims=True) if shared_poles else cost) < _WORTH_DB

    def choose(new: Any, old: Any) -> Any:
        return numpy.where(
            is_taken.reshape(is_taken.shape + (1,) * (new.ndim - is_taken.ndim)), new, old
        )[()]

    return jax.tree.map(choose, other, found)
