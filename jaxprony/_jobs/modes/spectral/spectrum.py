"""One member's channels over frequency, and the modes that are taken out of them."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Complex, Float

from jaxprony._jobs.modes.objectives.lines import Estimate, lines

BACKGROUND_TERMS = 4
"""Legendre polynomials, for the modes beyond a band. More absorb broad modes within it, and fewer
leave skirts to pass for modes. By trial."""
_MARGIN_SHARE = 0.04
"""Beside a band, this share of it is fitted too, so that modes near its edges are seen whole. More
spends time on modes that are not reported. By trial."""
_LEAST_MARGIN = 16
"""The same in points, for a narrow band. By trial."""
_FEWEST_POINTS = 300
"""A narrower band is searched as one of this width. Noise that a window ends within a tenth of the
record has a tenth as many independent values, and a few modes could follow fewer than 30."""
_WORTH_CUTTING = 0.5
"""A larger share of the points saves little time, and its background would absorb broad modes."""
_FADING = 4
"""The power with which weights fade over the margin. More wastes the margin, and less feels the
modes beyond it. By trial."""
_NUMBERS_AT_ONCE = 1 << 15
"""Half a megabyte of lines. More leave the cache, and fewer take more NumPy calls. By trial."""


class Spectrum(NamedTuple):
    values: Complex[np.ndarray, "channels points"]
    """Over `unit`."""
    angle: Float[np.ndarray, " points"]
    """Rising. In radians a sample, or for a frequency response, 1 at its top."""
    precision: Float[np.ndarray, " points"]
    """One over the noise's power, up to a smooth factor, as far as the user's weights tell."""
    weights: Float[np.ndarray, " points"]
    length: int
    """The record's, or 0 for a frequency response."""
    is_real: bool
    background: Float[np.ndarray, "terms points"]
    unit: float
    band: tuple[float, float]
    """The angles of the modes that are reported."""

    @classmethod
    def of_record(cls, y: np.ndarray, band: tuple[float, float] | None) -> Self:
        """`band` is in cycles a sample."""
        length, is_real, unit = y.shape[1], not np.iscomplexobj(y), float(abs(y).max() or 1)
        if is_real:
            values, f = np.fft.rfft(y / unit), np.fft.rfftfreq(length)
        else:
            values, f = (
                np.fft.fftshift(np.fft.fft(y / unit), -1),
                np.fft.fftshift(np.fft.fftfreq(length)),
            )
        # Every other point of a real signal stands for its mirror image too.
        weights = np.where(is_real & ((f == 0) | (f >= 0.5 - 0.25 / length)), 0.5, 1)
        edges = (-np.inf, np.inf) if band is None else (2 * np.pi * band[0], 2 * np.pi * band[1])
        whole = cls(
            values,
            2 * np.pi * f,
            np.ones(len(f)),
            weights,
            length,
            is_real,
            np.zeros((0, len(f))),
            unit,
            edges,
        )
        return whole._around_band(0)

    @classmethod
    def of_response(
        cls, H: np.ndarray, f: np.ndarray, weights: np.ndarray, band: tuple[float, float] | None
    ) -> Self:
        """`f` and `band` are over the highest frequency."""
        kept = np.flatnonzero(weights > 0)
        kept = kept[np.argsort(f[kept], kind="stable")]
        unit, edges = float(abs(H[:, kept]).max() or 1), band or (-np.inf, np.inf)
        own = weights[kept] / weights.max()
        return cls(
            H[:, kept] / unit, f[kept], own, own, 0, True, np.zeros(0), unit, edges
        )._around_band(2)

    def _around_band(self, fewest_terms: int) -> Self:
        first, last = np.searchsorted(self.angle, self.band)
        margin = int(max(_MARGIN_SHARE * (last - first), _LEAST_MARGIN))
        if lack := max(_FEWEST_POINTS - (last - first), 0):
            first = max(min(first - lack // 2, len(self.angle) - _FEWEST_POINTS), 0)
            last = first + _FEWEST_POINTS
        kept = slice(max(first - margin, 0), last + margin)
        if len(self.angle[kept]) > _WORTH_CUTTING * len(self.angle):
            kept = slice(0, len(self.angle))
        angle = self.angle[kept]
        terms = BACKGROUND_TERMS if len(angle) < len(self.angle) else fewest_terms
        across = 2 * (angle - angle[0]) / (np.ptp(angle) or 1) - 1
        background = np.polynomial.legendre.legvander(across, BACKGROUND_TERMS).T[:terms]
        # The weights fade towards an end that was cut, where the modes beyond it are felt most.
        index, fading = np.arange(len(self.angle))[kept], np.ones(len(angle))
        for is_cut, beyond in (
            (index[0] > 0, first - index),
            (kept.stop < len(self.angle), index + 1 - last),
        ):
            fading *= (1 - is_cut * np.maximum(beyond, 0) / (margin + 1)) ** _FADING
        own = self.values[:, kept], angle, self.precision[kept], self.weights[kept] * fading
        return type(self)(*own, self.length, self.is_real, background, self.unit, self.band)

    def spacing(self, angle: np.ndarray) -> np.ndarray:
        """That of the points there."""
        if self.length or len(self.angle) < 2:
            return np.full(np.shape(angle), 2 * np.pi / max(self.length, 1))
        steps = np.gradient(self.angle)
        return np.interp(
            angle, self.angle, np.maximum(steps, 1e-3 * self.angle + 1e-300) * (steps == 0) + steps
        )

    def rates(self, exponents: np.ndarray) -> np.ndarray:
        """Those of decay or growth, in nepers over the time that the points resolve."""
        return 2 * np.pi * abs(exponents.real) / self.spacing(exponents.imag)

    def widths(self, exponents: np.ndarray) -> np.ndarray:
        """Half of each line's, as the points show it."""
        return np.hypot(exponents.real, self.spacing(exponents.imag) / 2)

    def rows(self, exponents: np.ndarray, angle: np.ndarray) -> np.ndarray:
        """The lines of the positive frequencies alone."""
        return lines(np, exponents, angle, self.length, slopes=False)

    def response(
        self, exponents: np.ndarray, coefficients: np.ndarray, angle: np.ndarray | None = None
    ) -> np.ndarray:
        if angle is None and len(exponents) * len(self.angle) > 2 * self.length > 0:
            return self._by_transform(exponents, coefficients)
        angle = self.angle if angle is None else angle
        if self.is_real:
            exponents = np.r_[exponents, exponents.conj()]
            coefficients = np.c_[coefficients, coefficients.conj()] / 2
        if not self.length:
            poles, points, factors = exponents, 1j * angle, -1.0
        else:  # As `rows`, in a tenth of the time, unless a mode all but lies on a point.
            off = (
                exponents
                - 2j * np.pi * np.round(exponents.imag * self.length / (2 * np.pi)) / self.length
            )
            is_near = abs(off) * self.length < 1e-3
            if is_near.any():
                own = coefficients[:, is_near] @ self.rows(exponents[is_near], angle)
                others = self._replace(is_real=False)
                return own + others.response(exponents[~is_near], coefficients[:, ~is_near], angle)
            poles, points = np.expm1(exponents), np.expm1(1j * angle)
            coefficients, factors = coefficients * np.expm1(self.length * off), 1 + points
        parts = np.array_split(points, len(angle) * len(exponents) // _NUMBERS_AT_ONCE + 1)
        return factors * np.hstack(
            [coefficients @ np.reciprocal(poles[:, None] - x) for x in parts]
        )

    def _by_transform(self, exponents: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The samples are a product of two short tables."""
        width = math.isqrt(self.length - 1) + 1
        coarse = np.exp(np.outer(np.arange(0, self.length, width), exponents))
        samples = coarse * coefficients[:, None] @ np.exp(np.outer(exponents, np.arange(width)))
        samples = samples.reshape(len(samples), -1)[:, : self.length]
        points = np.round(self.angle * self.length / (2 * np.pi)).astype(int)
        return (np.fft.rfft(samples.real) if self.is_real else np.fft.fft(samples))[:, points]

    def without_background(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not len(self.background):
            return values
        rows = self.background * weights
        return (
            values
            - np.linalg.lstsq(rows @ self.background.T, rows @ values.T)[0].T @ self.background
        )


def taken(modes: Estimate[np.ndarray], index: Any) -> Estimate[np.ndarray]:
    return Estimate(*(x[..., index] for x in modes))


def joined(*parts: Estimate[np.ndarray]) -> Estimate[np.ndarray]:
    return Estimate(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))


def guessed(exponents: Any, channels: int) -> Estimate[np.ndarray]:
    """Modes that have no size yet."""
    exponents = np.asarray(exponents, complex)
    zeros = np.zeros((channels, len(exponents)), complex)
    return Estimate(exponents, zeros, np.zeros(len(exponents)), 0 * exponents, zeros.copy())
