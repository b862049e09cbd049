"""Modes as stored arrays, and back."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxprony._jobs.modes.fitted_modes import FittedModes
from jaxprony._jobs.modes.relaxation.series import Relaxation
from jaxprony._jobs.modes.spectral.results import joined
from jaxprony._store.schema import Piece


def of_modes(each: Sequence[FittedModes]) -> Piece:
    """Batches with one axis as one. The arrays have the names of the result's fields."""
    whole = joined(each, (sum(map(len, each)),), 0, np.dtype(float))
    return {name.lstrip("_"): getattr(whole, name) for name in whole._fields}


def as_modes(arrays: Mapping[str, np.ndarray], is_series: bool) -> FittedModes:
    kind = Relaxation if is_series else FittedModes
    arrays = {"concerns": 0 * arrays["status"], **arrays}  # Release 0.2 stored none.
    return kind._of({name: arrays[name.lstrip("_")] for name in kind._fields})
