"""MATLAB's habits with arrays: column vectors, [] for a default, and NaN for a failure."""

from types import ModuleType
from typing import Any, overload

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray


def library_of(value: Any) -> ModuleType:
    return jax.numpy if isinstance(value, jax.Array) else np


def is_omitted(value: Any) -> bool:
    """MATLAB skips an argument with []."""
    return value is None or (isinstance(value, list | tuple | np.ndarray) and np.size(value) == 0)


def as_vectors(name: str, value: Any, *, real: bool = False) -> AnyArray:
    """A row or a column as a vector. Anything larger is a batch with samples on its last axis."""
    value = checks.as_array(name, value, real=real)
    is_vector = value.ndim == 0 or (value.ndim == 2 and 1 in value.shape)
    return checks.as_samples(name, value.reshape(-1) if is_vector else value)


def as_channels(name: str, value: Any) -> AnyArray:
    """A vector as it is, or the columns of a matrix as a batch."""
    value = as_vectors(name, value)
    if value.ndim > 2:
        raise ValueError(
            f"{name} must be a vector or a matrix with a channel in each column, not of shape "
            f"{value.shape}: jaxprony.linear_prediction takes any batch"
        )
    return value.T


def as_whole(name: str, value: Any) -> int:
    """A count, which a ported script may hold as a float."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return checks.as_count(name, int(value) if is_whole else value)


def padded(value: AnyArray, length: int) -> AnyArray:
    """`value` with zeros appended to its last axis, if that is shorter than `length`."""
    widths = [(0, 0)] * (value.ndim - 1) + [(0, max(length - value.shape[-1], 0))]
    return library_of(value).pad(value, widths)


@overload
def nan_unless(ok: AnyArray, first: AnyArray, second: AnyArray, /) -> tuple[AnyArray, AnyArray]: ...
@overload
def nan_unless(ok: AnyArray, *outputs: AnyArray) -> tuple[AnyArray, ...]: ...
def nan_unless(ok: AnyArray, *outputs: AnyArray) -> tuple[AnyArray, ...]:
    """The outputs, with NaN for the members that are not `ok`."""

    def mark(x: AnyArray) -> AnyArray:
        usable = ok.reshape(ok.shape + (1,) * (x.ndim - ok.ndim))
        return library_of(x).where(usable, x, x.dtype.type(np.nan))[()]

    return tuple(map(mark, outputs))
