"""Fit equalizers at the level that the command chooses, which the channels of a file share."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxprony._jobs import residuals
from jaxprony._jobs.equalizers.call import fit_bands
from jaxprony._jobs.equalizers.equalizer import Equalizer
from jaxprony._jobs.equalizers.options import EqualizerOptions
from jaxprony._jobs.equalizers.surroundings import OCTAVES_ABOVE, Surroundings
from jaxprony._jobs.equalizers.terms import Bounds
from jaxprony._jobs.filters.command.windows import Window
from jaxprony._jobs.filters.outputs import biquads

_ANCHORS = 2 ** np.linspace(1 / 3, OCTAVES_ABOVE, 12)
"""Multiples of the range's top, at which the bands are to do nothing. Otherwise a shelf or a broad
peak would move the very octaves that the level is measured by. The first leaves room for the skirt
of a narrow peak."""


def fit_in_groups(
    window: Window, around: Sequence[Surroundings], sharing: int, options: EqualizerOptions
) -> Iterator[tuple[np.ndarray, Equalizer]]:
    """Rows, and their equalizers. Each `sharing` in turn have one level and one preamp."""
    levels = _shared(np.array([_given_level(one, options.level) for one in around]), sharing)
    is_held = ~np.isnan(levels) & [one.goes_on_for(OCTAVES_ABOVE) for one in around]
    if sharing > 1 and (is_free := np.isnan(levels)).any():
        own = _fit(window.rows(is_free), None, options)
        levels[is_free] = _shared(np.where(own.ok, -own.offset_db, np.nan), sharing)
    for is_free in True, False:
        if not len(rows := np.flatnonzero(np.isnan(levels) == is_free)):
            continue
        part, offset_db = window.rows(rows), None if is_free else -levels[rows]
        found = _fit(part, offset_db, options, is_held[rows])
        bands = found._bands().sections(part.fs[:, None])
        has_step = [
            around[row].has_step(_level_db(sos, around[row].f / rate))
            for row, sos, rate in zip(rows.tolist(), bands, part.fs, strict=True)
        ]
        concerns = found.concerns | residuals.flags(np, OUTSIDE_RANGE=found.ok & np.array(has_step))
        preamp_db = np.repeat(found.preamp_db.reshape(-1, sharing).min(axis=1), sharing)
        yield rows, found._replace(concerns=concerns, preamp_db=preamp_db)


def _given_level(around: Surroundings, choice: float | str | None) -> float:
    """NaN if it is free."""
    if isinstance(choice, float | int):
        return choice
    is_set = around.goes_on_for(0) if choice == "above" else not choice and around.is_even_above()
    return around.level_above() if is_set else np.nan


def _shared(levels: np.ndarray, sharing: int) -> np.ndarray:
    """For each, the mean of those in its group that are known."""
    means = np.ma.masked_invalid(levels.reshape(-1, sharing).astype(float)).mean(axis=1)
    return np.repeat(np.ma.filled(means, np.nan), sharing)


def _fit(
    window: Window,
    offset_db: np.ndarray | None,
    options: EqualizerOptions,
    is_held: np.ndarray | np.bool_ = np.False_,
) -> Equalizer:
    assert window.given is not None and options.filters
    edges = np.c_[window.given.min(axis=1), window.given.max(axis=1)]
    bounds = Bounds(options.max_gain_db, options.max_boost_db, options.q_range, edges, offset_db)
    shown = (
        window if offset_db is None or not is_held.any() else _anchored(window, offset_db, is_held)
    )
    target = shown.target(options.for_filters())
    found = fit_bands(target, options.filters, bounds, not options.no_shelves)
    return found if shown is window else _scored(found, window)


def _anchored(window: Window, offset_db: np.ndarray, is_held: np.ndarray | np.bool_) -> Window:
    """An octave of anchors counts as much as one of the range."""
    assert window.given is not None
    low, high = window.given.min(axis=1), window.given.max(axis=1)
    weights = np.ones(window.values.shape) if window.weights is None else window.weights
    for_an_octave = weights.sum(axis=1) / np.log2(high / low)
    each = is_held * for_an_octave * np.log2(_ANCHORS[1] / _ANCHORS[0])
    ones = np.ones(len(_ANCHORS))
    return window._replace(
        values=np.c_[window.values, np.outer(10 ** (offset_db / 20), ones)],
        given=np.c_[window.given, np.minimum(np.outer(high, _ANCHORS), window.fs[:, None] / 2)],
        weights=np.c_[weights, np.outer(each, ones)],
    )


def _scored(found: Equalizer, window: Window) -> Equalizer:
    """On the range alone."""
    assert window.given is not None
    sections, rms_db, error_db = found._bands().sections(window.fs[:, None]), [], []
    for row, sos in enumerate(sections):
        fitted_db = _level_db(sos, window.given[row] / window.fs[row]) + found.offset_db[row]
        weights = np.ones(len(fitted_db)) if window.weights is None else window.weights[row]
        wanted, fitted = window.values[row], 10 ** (fitted_db / 20)
        with np.errstate(all="ignore"):
            squares = np.array([20 * np.log10(fitted / wanted), fitted - wanted, wanted]) ** 2
            in_db, error, energy = np.nansum(weights * squares, axis=1)
            rms_db.append(np.sqrt(in_db / weights.sum()))
            error_db.append(10 * np.log10(max(error / energy, np.finfo(float).tiny)))
    real = found.rms_db.dtype
    return found._replace(
        rms_db=np.where(found.ok, rms_db, found.rms_db).astype(real),
        error_db=np.where(found.ok, error_db, found.error_db).astype(real),
    )


def _level_db(sos: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    return biquads.levels_db(sos, 2 * np.pi * cycles).sum(axis=0)
