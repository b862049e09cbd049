"""A given number of exponentials, by least squares on the samples themselves."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch import Operand, Padding, map_chunks
from jaxprony._batch.sizes import padded_channels
from jaxprony._jobs.modes.exponentials.estimates import RecordInputs, fit_chunk
from jaxprony._jobs.modes.fitted_modes import FittedModes
from jaxprony._jobs.modes.sampled_records import Records


def check_determined(records: Records, order: int) -> None:
    channels, length = records.channels, records.y.shape[-1]
    unknowns = order + channels * (order + records.has_offset)
    if unknowns > channels * length:
        raise ValueError(
            f"order={order} makes {unknowns} unknowns, but y has only {channels * length} "
            "samples: lower order, or give more samples"
        )


def fit_in_time(
    records: Records, order: int, start: str, steps: int, exponents: Any = None
) -> FittedModes:
    check_determined(records, order)
    y, weights, fs, t, shares_poles, has_offset = records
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
    fields = map_chunks(
        fit_chunk,
        RecordInputs(
            *inputs, Operand(exponents), in_time.unpadded, across.unpadded if shares_poles else None
        ),
        size,
        cpu_chunk=256,
        trim=functools.partial(across.cut, axis=1) if shares_poles else None,
        shares_poles=shares_poles,
        size=size,
        order=order,
        has_offset=has_offset,
        start=start,
        steps=steps,
    )
    if isinstance(origin, np.ndarray) and isinstance(fields["origin"], np.ndarray | np.generic):
        fields["origin"] = np.where(fields["origin"] != 0, origin, 0)[()]
    return FittedModes._of(fields)
