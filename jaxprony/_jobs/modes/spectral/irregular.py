"""The modes of a record with gaps, weights or an uneven clock, which has no spectrum of its own.

The search runs on an even clock. There the record is the modes found so far, plus their residual
as the samples show it, so each pass leaves less for the gaps and the interpolation to spoil. The
samples themselves then decide which modes stay, and give their values.
"""

import numpy as np
from scipy import interpolate

from jaxprony._jobs import residuals
from jaxprony._jobs.modes.exponentials.in_time import fit_in_time
from jaxprony._jobs.modes.fitted_modes import FittedModes
from jaxprony._jobs.modes.sampled_records import Records
from jaxprony._jobs.modes.spectral import group_refinement, results
from jaxprony._jobs.modes.spectral.mode_search import search
from jaxprony._jobs.modes.spectral.spectrum import Spectrum

_MOST_PASSES = 8
"""Each is a whole search. Fewer miss weak modes under the gaps' echoes of strong ones. By trial."""
_MOST_POINTS_A_SAMPLE = 16
"""Of the even clock. More follow a burst of short steps, and make each search dearer. By trial."""
_WIDEST_BRIDGE = 8
"""In its steps: the longest pause that is interpolated before any mode is known. More invents a
signal across gaps, and less leaves holes, which echo. By trial."""
_LEAST_ERROR = 1e-18
"""Of the energy: a floor that keeps the noise of exact data above 0. A higher one shows in the
error that is reported. By trial."""
_LEAST_WORTH = 1e-12
"""Of the energy. Text files round times and values to about six digits, and not evenly. Less takes
that for modes, and more drops faint true ones."""


def fit(records: Records) -> FittedModes:
    """One member, with an axis of channels, weights and times."""
    assert records.weights is not None
    given = np.arange(records.y.shape[1]) / records.fs if records.t is None else records.t
    given, weights = np.asarray(given), np.asarray(records.weights)
    counts = weights.any(axis=0)
    t, weights = given[counts] - given[counts][0], weights[:, counts]
    y = np.where(weights > 0, records.y[:, counts], 0)
    step = max(np.quantile(np.diff(t), 0.4), t[-1] / (_MOST_POINTS_A_SAMPLE * len(t)))
    clock = np.arange(round(t[-1] / step) + 1) * step
    sums = _AtTrueTimes(t, y, weights, records.has_offset)
    exponents, before = np.zeros(0, complex), np.inf
    for _ in range(_MOST_PASSES):
        filled = sums.on_clock(exponents, clock)
        ((state, is_shown),) = group_refinement.run(
            [search(Spectrum.of_record(filled, None), records.has_offset, None)]
        )
        found, error = sums.worthwhile(state.modes.exponents[is_shown] / step)
        if error > 0.98 * before and len(found) >= len(exponents):
            break
        exponents, before = found, error
    while len(exponents):
        both = (
            exponents
            if np.iscomplexobj(y)
            else np.array([z for x in exponents for z in dict.fromkeys([x, x.conjugate()])])
        )
        modes = fit_in_time(records, len(both), "auto", 200, both)
        polished = np.asarray(modes.exponents[0])
        polished = polished if np.iscomplexobj(y) else polished[polished.imag >= 0]
        if len(exponents := sums.worthwhile(polished)[0]) == len(polished):
            return modes
    return sums.without_modes(results.of_search(state, is_shown & False, 1 / step))


class _AtTrueTimes:
    """Linear least squares at the true times, for given exponents."""

    def __init__(self, t: np.ndarray, y: np.ndarray, weights: np.ndarray, has_offset: bool) -> None:
        self._t, self._y, self._has_offset = t, y, has_offset
        self._weights = weights / weights.max()

    def _rows(self, exponents: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the number of each row's mode, which is -1 for the offset."""
        since = t - self._t[-1] * (exponents.real > 0)[:, None]
        rows, owners = np.exp(exponents[:, None] * since), np.arange(len(exponents))
        if not np.iscomplexobj(self._y):
            is_pair = exponents.imag != 0
            rows, owners = np.r_[rows.real, rows.imag[is_pair]], np.r_[owners, owners[is_pair]]
        return np.r_[rows, np.ones((int(self._has_offset), len(t)))], np.r_[
            owners, [-1] * self._has_offset
        ].astype(int)

    def _solved(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's coefficients, and the inverse of its Gram matrix."""
        grams = np.array([rows.conj() * own @ rows.T for own in self._weights])
        inverses = np.linalg.inv(grams + (1e-13 * grams + 1e-200) * np.eye(len(rows)))
        return (inverses @ (self._weights * self._y @ rows.conj().T)[..., None])[..., 0], inverses

    def _error(self, fitted: np.ndarray) -> np.ndarray:
        return np.sum(self._weights * abs(self._y - fitted) ** 2, axis=1)

    def on_clock(self, exponents: np.ndarray, clock: np.ndarray) -> np.ndarray:
        rows = self._rows(exponents, self._t)[0]
        coefficients = self._solved(rows)[0]
        found = coefficients @ self._rows(exponents, clock)[0]
        for own, left, weights in zip(
            found, self._y - coefficients @ rows, self._weights, strict=True
        ):
            if (counts := weights > 0).sum() > 1:
                t, trust = (
                    self._t[counts],
                    np.minimum(weights[counts] / np.median(weights[counts]), 1),
                )
                after = np.searchsorted(t, clock).clip(1, len(t) - 1)
                nearest = np.minimum(abs(clock - t[after - 1]), abs(t[after] - clock))
                bridge = _WIDEST_BRIDGE * clock[1] if len(exponents) == 0 else 2.5 * clock[1]
                is_seen = (t[after] - t[after - 1] < bridge) | (nearest < clock[1] / 2)
                own += is_seen * interpolate.Akima1DInterpolator(
                    t, np.c_[(left[counts] * trust).real, (left[counts] * trust).imag]
                )(clock.clip(t[0], t[-1])).dot([1, 1j] if np.iscomplexobj(own) else [1, 0])
        return found

    def worthwhile(self, exponents: np.ndarray) -> tuple[np.ndarray, float]:
        """Those that gain more than noise would, and the error that they leave."""
        count, channels = np.count_nonzero(self._weights), len(self._y)
        bar = (2 - np.iscomplexobj(self._y)) * (np.log(len(self._t)) + 6 + 2 * (channels - 1))
        energy = self._error(0 * self._y).sum()
        while True:
            rows, owners = self._rows(exponents, self._t)
            coefficients, inverses = self._solved(rows)
            error = self._error(coefficients @ rows).sum() + _LEAST_ERROR * energy
            worth = [
                np.sum(
                    coefficients[:, own].conj()
                    * np.linalg.solve(inverses[:, own][..., own], coefficients[:, own, None])[
                        ..., 0
                    ]
                ).real
                for own in owners == np.arange(len(exponents))[:, None]
            ]
            noise = error / max(count - 2 * channels * len(rows), 1)
            if not worth or min(worth) > max(bar * noise, _LEAST_WORTH * energy):
                return exponents, float(error)
            exponents = np.delete(exponents, np.argmin(worth))

    def without_modes(self, like: FittedModes) -> FittedModes:
        """A record without a mode answers nothing."""
        rows = self._rows(np.zeros(0, complex), self._t)[0]
        coefficients, inverses = self._solved(rows)
        error, energy = self._error(coefficients @ rows), self._error(0 * self._y)
        variance = error * inverses.real.sum(axis=(1, 2)) / max(len(self._t) - 1, 1)
        ratio = np.maximum(error / np.where(energy > 0, energy, np.inf), _LEAST_ERROR)
        return like._replace(
            offset=coefficients.sum(axis=1),
            offset_std=np.sqrt(variance),
            error_db=10 * np.log10(ratio),
            concerns=residuals.flags(np, UNDETERMINED=ratio > _LEAST_ERROR),
        )
