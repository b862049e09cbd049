"""The state in which a plant began another record."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._model.model import Model

_START_SHARE = 10
"""The record over its start. A longer start would let a slow state make up for a wrong model."""
_SAMPLES_PER_STATE = 10
"""The fewest in the start. With fewer, its noise would carry far into the rest."""


def from_own_state(output: AnyArray, y: Any, model: Model) -> AnyArray:
    """`output`, plus the free response of `model` that brings its start closest to that of `y`.

    That response begins after the model's delay. What lies before is the state of the delay itself.
    """
    y, length = checks.as_samples("y", y), output.shape[-1]
    if y.shape[-1] > length:
        raise ValueError(f"y has {y.shape[-1]} samples, which is more than the {length} of u")
    checks.check_broadcast("y's batch", y.shape[:-1], "the output", output.shape[:-1])
    numpy: Any = jnp if any(isinstance(x, jax.Array) for x in (output, y)) else np
    widths = [(0, 0)] * (y.ndim - 1) + [(0, length - y.shape[-1])]
    is_known = numpy.pad(numpy.isfinite(y), widths)
    missed = numpy.where(is_known, numpy.pad(y, widths) - output, 0)
    since = np.arange(length) - numpy.ceil(model.delay).astype(int).clip(0)[..., None]
    output = output + missed * (since < 0)
    states = max(model.nb, model.na)
    if not states:
        return output

    each = model[..., None]._replace(delay=0)
    units = numpy.eye(states, dtype=each._numerator.dtype)
    rows = each._replace(_numerator=units + 0 * each._numerator[..., :1]).impulse_response(length)
    rows = numpy.take_along_axis(rows, since.clip(0)[..., None, :], -1) * (since >= 0)[..., None, :]
    start = max(length // _START_SHARE, _SAMPLES_PER_STATE * states)
    counts = is_known & (numpy.cumsum(is_known & (since >= 0), axis=-1) <= start)
    state = missed[..., None, :] @ numpy.linalg.pinv(rows * counts[..., None, :])
    return output + (state @ rows)[..., 0, :]
