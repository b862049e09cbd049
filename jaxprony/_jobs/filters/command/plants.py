"""What a run stores of a plant beside its filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxprony._jobs.filters.command.windows import Window
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.filters.outputs import models
from jaxprony._jobs.filters.outputs.stored import PLANT_COLUMNS
from jaxprony._jobs.filters.plants import check
from jaxprony._jobs.filters.plants.plant_fit import PlantFit
from jaxprony._store.schema import Piece
from jaxprony._targets import InputOutput


def summary(fit: Fit, window: Window, options: FitOptions) -> Piece:
    """Times are in seconds. Other kinds of data have NaN."""
    if window.kind != "input-output":
        return dict.fromkeys(PLANT_COLUMNS, np.full(len(window.values), np.nan))
    target = window.target(options)
    assert isinstance(target, InputOutput)
    found, fs = check.estimates(fit, target), np.reshape(fit.model.fs, (-1, 1))
    dead_time = np.where(fit.ok, fit.model.delay + window.extra_delay, np.nan)
    lags = np.stack([found.time_constants, found.time_constant_std], axis=-1)
    times = np.c_[dead_time, found.dead_time_std, lags.reshape(len(lags), -1)] / fs
    columns = _fit_percent(fit, window), found.gain, found.gain_std, *times.T
    return dict(zip(PLANT_COLUMNS, map(np.asarray, columns), strict=True))


def _fit_percent(fit: Fit, window: Window) -> np.ndarray:
    """100 (1 - |fitted - y| / |y - mean y|) over the samples that count."""
    counts: Any = True if window.weights is None else window.weights > 0
    assert window.given is not None
    with np.errstate(all="ignore"):
        fitted = fit.simulate(np.where(np.isfinite(window.given), window.given, 0))
        mean = np.mean(window.values, axis=1, keepdims=True, where=counts)
        error, spread = (
            np.sum(abs(window.values - x) ** 2, axis=1, where=counts) for x in (fitted, mean)
        )
        return np.where(fit.ok & (spread > 0), 100 * (1 - np.sqrt(error / spread)), np.nan)


def as_arrays(fits: Sequence[PlantFit]) -> Piece:
    found = {"unforced_numerator": models.pack([fit._unforced for fit in fits])["model_numerator"]}
    if fits[0]._levels is not None:
        found["levels"] = np.concatenate([np.asarray(fit._levels) for fit in fits])
        found["offset"] = np.concatenate([fit.offset.real for fit in fits])
    return found
