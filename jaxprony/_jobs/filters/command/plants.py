"""What a run stores of a plant beside its filters, of which it has one for each input."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxprony._jobs.filters.command.windows import Window
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.filters.outputs import models
from jaxprony._jobs.filters.outputs.stored import PLANT_COLUMNS
from jaxprony._jobs.filters.plants import check
from jaxprony._jobs.filters.plants.plant_fit import PlantFit
from jaxprony._store.schema import Piece


def as_members(fit: Fit, window: Window) -> Fit:
    """With one batch axis, along which the inputs of each output follow each other."""
    if window.kind != "input-output":
        return fit
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), PlantFit._from(fit)._by_input())


def summary(fit: Fit, window: Window, options: FitOptions) -> Piece:
    """A row for each of `as_members`. Times are in seconds. Other kinds of data have NaN."""
    if window.kind != "input-output":
        return dict.fromkeys(PLANT_COLUMNS, np.full(len(window.values), np.nan))
    plant = PlantFit._from(fit)
    found, fs = check.estimates(plant, window.target(options)), window.fs[:, None]
    delay = plant._filters.delay + window.extra_delay[:, None]
    lags = np.stack([found.time_constants, found.time_constant_std], axis=-1).reshape(len(fs), -1)
    times = np.where(fit.ok[:, None], delay, np.nan), found.dead_time_std, *lags.T[..., None]
    columns = (
        _fit_percent(fit, window)[:, None],
        found.gain,
        found.gain_std,
        *(x / fs for x in times),
    )
    return dict(zip(PLANT_COLUMNS, map(np.ravel, np.broadcast_arrays(*columns)), strict=True))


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


def as_arrays(fits: Sequence[PlantFit], inputs: int) -> Piece:
    """Of fits `as_members`."""
    found = {"unforced_numerator": models.pack([fit._unforced for fit in fits])["model_numerator"]}
    if fits[0]._levels is not None:
        found["levels"] = np.concatenate([np.asarray(fit._levels) for fit in fits])
        wholes = (fit[np.arange(len(fit.status)).reshape(-1, inputs)]._summed() for fit in fits)
        found["offset"] = np.concatenate([whole.offset.real for whole in wholes]).repeat(inputs)
    return found
