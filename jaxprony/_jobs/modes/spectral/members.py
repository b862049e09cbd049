"""A batch's members through the search: check each one's data, and gather the results."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxprony._jobs.modes.fitted_modes import FittedModes, can_reach_zero
from jaxprony._jobs.modes.sampled_records import FEWEST_SAMPLES, Records
from jaxprony._jobs.modes.spectral import group_refinement, irregular, results
from jaxprony._jobs.modes.spectral.group_refinement import Steps
from jaxprony._jobs.modes.spectral.mode_search import search
from jaxprony._jobs.modes.spectral.spectrum import Spectrum
from jaxprony._status import input_status

Band = tuple[float, float] | None

_NUMBERS_AT_ONCE = 1 << 22
"""The samples of the members that are searched together. More fill the solver's chunks better, and
hold more spectra in memory. By trial."""
_MEMBERS_AT_ONCE = 128
"""The same for short records. By trial."""


def fit_members(
    records: Records, order: int | None, band: Band, is_response: bool, real: np.dtype
) -> FittedModes:
    """In the precision `real`. For frequency responses, `records.t` holds the frequencies."""
    shape, length = records.shape, records.y.shape[-1]
    channels = shape[-1] if records.shares_poles else 1

    def rows(values: Any, *own: int) -> Any:
        return (
            None
            if values is None
            else np.broadcast_to(values, shape + own).reshape(-1, channels, *own)
        )

    y, weights, fs, t = (
        rows(records.y, length),
        rows(records.weights, length),
        rows(records.fs),
        rows(records.t, length),
    )
    members = (
        records._replace(
            y=y[k].astype(np.result_type(y, float)),
            weights=np.ones(y[k].shape) if weights is None else weights[k].astype(float),
            fs=float(fs[k, 0]),
            t=None if t is None else t[k, 0].astype(float),
            shares_poles=True,
        )
        for k in range(len(y))
    )
    size = int(np.clip(_NUMBERS_AT_ONCE // (channels * length), 1, _MEMBERS_AT_ONCE))
    each = [
        x
        for own in _blocks(members, size)
        for x in group_refinement.run([_fit(one, order, band, is_response) for one in own])
    ]
    return results.joined(each, shape, order or 0, real)


def _blocks(members: Iterable[Records], size: int) -> Iterable[list[Records]]:
    members = iter(members)
    return iter(lambda: list(itertools.islice(members, size)), [])


def _fit(one: Records, order: int | None, band: Band, is_response: bool) -> Steps[FittedModes]:
    assert one.weights is not None
    status = _status(one, is_response)
    is_sound = (status == 0)[:, None]
    y = np.where(is_sound & (one.weights > 0), one.y, 0)
    weights = np.where(is_sound, one.weights, one.weights[status.argmin()])
    if not y.any():
        one, y, weights = one._replace(t=None), 0 * y, np.ones(y.shape)
        is_response, order, band = False, None, None
    one = one._replace(y=y, weights=weights)
    if is_response:
        found = yield from _of_response(one, order, band)
    elif (even := _as_even(one)) is not None:
        found = yield from _of_record(*even, order, band)
    else:
        found = _within(irregular.fit(one), order, band)
    return results.failed_where(found, status)


def _status(one: Records, is_response: bool) -> np.ndarray:
    weights = np.asarray(one.weights)
    t = np.arange(one.y.shape[1]) if one.t is None else one.t
    counts = weights > 0
    is_lost = np.any(~np.isfinite(weights) | (counts & ~np.isfinite(one.y + t)), axis=1)
    is_invalid = np.any(weights < 0, axis=1) | (counts.sum(axis=1) < FEWEST_SAMPLES)
    is_unordered = not is_response and np.any(np.diff(t[counts.any(axis=0)]) <= 0)
    return input_status(is_lost, is_invalid, is_unordered)


def _of_response(one: Records, order: int | None, band: Band) -> Steps[FittedModes]:
    f, weights = np.asarray(one.t), np.asarray(one.weights)
    shapes = weights / weights.max(axis=1, keepdims=True)
    own = np.where(shapes.all(axis=0), shapes.mean(axis=0), 0)
    top = f[own > 0].max(initial=0) or 1
    spectrum = Spectrum.of_response(
        np.asarray(one.y) + 0j, f / top, own, band and (band[0] / top, band[1] / top)
    )
    return results.of_search(*(yield from search(spectrum, False, order)), 2 * np.pi * top)


def _as_even(one: Records) -> tuple[Records, float] | None:
    """Its samples and its first time, if those that count are equal in weight and evenly spaced."""
    weights = np.asarray(one.weights)
    counted = np.flatnonzero(weights.any(axis=0))
    kept = slice(counted[0], counted[-1] + 1)
    t = np.asarray(np.arange(one.y.shape[1]) / one.fs if one.t is None else one.t)[kept]
    step = np.ptp(t) / (len(t) - 1)
    off = abs(t - t[0] - step * np.arange(len(t))).max()
    if np.ptp(weights[:, kept], axis=1).any() or not off <= 1e-9 * step + 4 * np.spacing(
        abs(t).max()
    ):
        return None
    return one._replace(y=one.y[:, kept], fs=one.fs if one.t is None else 1 / step), t[0]


def _of_record(one: Records, origin: float, order: int | None, band: Band) -> Steps[FittedModes]:
    y, fs = np.asarray(one.y), float(one.fs)
    spectrum = Spectrum.of_record(y, band and (band[0] / fs, band[1] / fs))
    has_offset = one.has_offset and spectrum.angle[0] <= 0 <= spectrum.angle[-1]
    found = results.of_search(*(yield from search(spectrum, has_offset, order)), fs)
    if not origin or not can_reach_zero(np, found.exponents, origin):
        return found._replace(origin=found.origin + origin)
    # The errors of size and phase grow at most by those of the exponent, on the way back.
    change = np.exp(-found.exponents * origin)
    own, more = found._amplitude_spread, np.abs(found.amplitudes * origin) * found._exponent_spread
    spread = abs(change) * (own + more)
    return found._replace(
        amplitudes=found.amplitudes * change, _amplitude_spread=spread, amplitude_std=abs(spread)
    )


def _within(found: FittedModes, order: int | None, band: Band) -> FittedModes:
    """Those in the band, and of them the clearest `order`."""
    f, is_real = found.exponents[0].imag / (2 * np.pi), np.isrealobj(found.offset)
    f = abs(f) if is_real else f
    index = np.flatnonzero((f >= band[0]) & (f <= band[1])) if band else np.arange(len(f))
    if order is not None and order < len(index):
        clarity = np.sum(np.abs(found.amplitudes) ** 2, axis=0) / (
            np.sum(found.amplitude_std**2, axis=0) + 1e-300
        )
        index = index[clarity[index] > np.sort(clarity[index])[-order - 1] * (1 + 1e-9)]
    return results.with_modes(found, index)
