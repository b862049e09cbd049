"""Weighted sums of filters that share their poles, which are sums of their numerators."""

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._batch.precision import library_of
from jaxprony._kernels.products import matmul

if TYPE_CHECKING:
    from jaxprony._model.model import Model

_NEAR_ONE = 1e-3
"""Weights that were rounded to a few digits still add up to 1."""

_Model = TypeVar("_Model", bound="Model")


def blend(model: _Model, weights: AnyArray) -> _Model:
    _check_shapes(model.shape, weights.shape)
    numpy, axis = library_of((model, weights)), len(model.shape) - 1
    numerators, delays = numpy.asarray(model._numerator), numpy.asarray(model.delay)
    is_sound = numpy.isfinite(numerators).all(axis=-1) & numpy.isfinite(delays)
    weights = numpy.asarray(weights, numerators.real.dtype)

    shape = np.broadcast_shapes(model.shape, weights.shape)[:-1]
    sections, is_shared = _shared(numpy, model._sections, is_sound, "poles")
    fs = model.fs
    if np.ndim(fs):
        fs, has_one_rate = _shared(numpy, fs, is_sound, "sample rate")
        fs, is_shared = numpy.broadcast_to(fs, shape), is_shared & has_one_rate

    is_valid = is_shared & ~((weights != 0) & ~is_sound).any(axis=-1)
    total = _sum(numpy, weights, numpy.where(is_sound[..., None], numerators, 0))
    delay = model.__dict__["delay"]
    if np.ndim(delay):
        delay = _mean(numpy, weights, numpy.where(is_sound, delays, 0).astype(weights.dtype))
    return model._of(
        numpy.array(numpy.broadcast_to(sections, shape + sections.shape[axis:])),
        numpy.where(is_valid[..., None], total, np.nan),
        model.na,
        fs,
        delay,
        model.is_analog,
    )


def _check_shapes(members: tuple[int, ...], weights: tuple[int, ...]) -> None:
    if not members or not members[-1]:
        raise ValueError(f"blend needs members on a last batch axis, but the shape is {members}")
    if weights[-1:] != members[-1:]:
        raise ValueError(
            f"weights has shape {weights}, but its last axis needs a weight for each of the "
            f"{members[-1]} members on the model's last batch axis"
        )
    checks.check_broadcast("weights", weights, "the model", members)


def _shared(numpy: Any, values: Any, is_sound: Any, name: str) -> tuple[AnyArray, AnyArray]:
    """The first sound member's values, and whether all that are sound have them too."""
    own_shape = values.shape[is_sound.ndim :]
    rows = numpy.reshape(values, (*is_sound.shape, int(np.prod(own_shape))))
    first = numpy.take_along_axis(rows, is_sound.argmax(axis=-1)[..., None, None], axis=-2)
    # Members that were converted one by one may differ by their rounding.
    is_near = abs(rows - first) <= np.finfo(rows.dtype).eps ** 0.75 * abs(first)
    is_shared = (is_near.all(axis=-1) | ~is_sound).all(axis=-1)
    if checks.is_readable(is_shared) and not is_shared.all():
        raise ValueError(
            f"blend needs members that share their {name} along the last batch axis: put the "
            "directions on that axis of the target, and fit it with shared_poles=True"
        )
    return first.reshape(is_sound.shape[:-1] + own_shape), is_shared


def _sum(numpy: Any, weights: Any, rows: Any) -> AnyArray:
    product = np.matmul if numpy is np else matmul
    return product(weights[..., None, :], rows)[..., 0, :]


def _mean(numpy: Any, weights: Any, delays: AnyArray) -> AnyArray:
    """Weights that add up to 1 may extrapolate. Others could cancel, and count by their size."""
    is_whole = abs(weights.sum(axis=-1, keepdims=True) - 1) <= _NEAR_ONE
    weights = numpy.where(is_whole | (weights >= 0), weights, -weights)
    total = weights.sum(axis=-1)
    return _sum(numpy, weights, delays[..., None])[..., 0] / numpy.where(total == 0, 1, total)
