"""A given number of exponentials, fitted to the samples themselves."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch import Operand, Padding, map_chunks
from jaxprony._batch.sizes import padded_channels
from jaxprony._jobs.modes.exponentials.schedule import RecordInputs, RecordPlan, fit_chunk
from jaxprony._jobs.modes.fitted_modes import FittedModes
from jaxprony._jobs.modes.sampled_records import Records


def unknowns(records: Records, order: int) -> int:
    return order + records.channels * (order + records.has_offset)


def check_determined(records: Records, order: int) -> None:
    if unknowns(records, order) > (samples := records.channels * records.y.shape[-1]):
        raise ValueError(
            f"order={order} makes {unknowns(records, order)} unknowns, but y has only {samples} "
            "samples: lower order, or give more samples"
        )


def fit_in_time(
    records: Records, order: int, start: str, steps: int, exponents: Any = None
) -> FittedModes:
    """From the given `exponents`, if there are any."""
    return fit_with_misfit(records, order, start, steps, exponents)[0]


def fit_with_misfit(
    records: Records, order: int, start: str, steps: int, exponents: Any = None
) -> tuple[FittedModes, Any, Any]:
    """Also each deviance, if it is of counts, and each residual's `correlation_factor`."""
    check_determined(records, order)
    y, weights, fs, t, shares_poles = records[:5]
    channels, length = records.channels, y.shape[-1]
    arrays = records, exponents
    in_time, across = Padding.of(length, arrays), Padding.of(channels, arrays, padded_channels)

    def operand(value: Any, ndim: int) -> Operand:
        found = Operand(value, min(np.ndim(value), ndim + shares_poles))
        found = in_time.pad(found) if ndim else found
        return across.pad(found, 0) if found.ndim > ndim else found

    numpy: Any = jnp if isinstance(t, jax.Array) else np
    origin = None
    if t is not None:  # In the times' own precision, which may be higher than that of the samples.
        origin = numpy.min(numpy.where(numpy.isfinite(t), t, np.inf), axis=-1)
        origin = numpy.where(numpy.isfinite(origin), origin, 0)
        t = t - origin[..., None]
    size = 16 * (order + 1) * across.size * in_time.size
    inputs = operand(y, 1), operand(weights, 1), operand(fs, 0), operand(t, 1), operand(origin, 0)
    unpadded = in_time.unpadded, across.unpadded if shares_poles else None
    plan = RecordPlan.of(records, order, start if exponents is None else "prony", steps)
    fields = map_chunks(
        fit_chunk,
        RecordInputs(*inputs, Operand(exponents), *unpadded, operand(records.instrument, 1)),
        size,
        cpu_chunk=16384 if plan.is_tiny else 1024 if plan.tries_decays else 256,
        trim=functools.partial(across.cut, axis=1) if shares_poles else None,
        size=size,
        plan=plan,
    )
    if isinstance(origin, np.ndarray) and isinstance(fields["origin"], np.ndarray | np.generic):
        fields["origin"] = np.where(fields["origin"] != 0, origin, 0)[()]
    deviance, colour = fields.pop("deviance"), fields.pop("colour")
    return FittedModes._of(fields), deviance, colour
