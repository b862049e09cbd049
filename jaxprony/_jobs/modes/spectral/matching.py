"""Matched filters over a residual: the modes that may still be in it, and how its noise fades.

Each decay rate is one filter at all frequencies, as in matching pursuit (Mallat and Zhang, 1993).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from jaxprony._jobs.modes.spectral.noise import Fading, Noise, doubt_of
from jaxprony._jobs.modes.spectral.spectrum import Spectrum

_RANGE_OF_A_ROUND = 300
"""From the best gain to the least that is added with it. More adds the skirts of strong modes, and
less takes more rounds. By trial."""
_LEAST_CELLS = 16
"""The independent frequencies of the quickest filter that measures noise. Their median is good to a
third, and fewer would be those of the modes themselves."""
_SIGMAS = 3
"""By which a median must pass that of even noise."""
_STEEPEST = 100.0
"""Noise that falls further in an eighth of the record may have met a floor there."""
_EFFICIENCY = np.log(2) ** 2
"""Of the median of exponential variables, against their mean."""


class NoiseWindow(NamedTuple):
    """The noise at an eighth and a quarter of the record, when broad modes have died."""

    earlier: float
    later: float
    scatter: float
    """Of the logarithm of each."""

    @property
    def fades(self) -> bool:
        return self.earlier > self.later * max(np.exp(_SIGMAS * 2**0.5 * self.scatter), 1.5)

    def most(self, rates: np.ndarray) -> np.ndarray:
        """The most that it can be to modes of these rates, if an exponential window shaped it."""
        fall = max(self.earlier / self.later, 1)
        at_first = self.earlier * fall * np.exp(2 * 5**0.5 * self.scatter)
        return at_first * rates / (rates + 4 * np.log(fall)) * (1 if fall < _STEEPEST else np.inf)


def noise_window(signal: np.ndarray) -> NoiseWindow:
    """A taper keeps each lasting mode to a few frequencies, which the median passes over."""
    channels, size = signal.shape
    taper, powers = np.hanning(size // 8 + 3)[1:-1], []
    for first in size // 16, 3 * size // 16:
        spectra = abs(fft.fft(signal[:, first : first + len(taper)] * taper)) ** 2
        powers.append(np.median(spectra.sum(axis=0)) / np.sum(taper**2) + 1e-200)
    earlier, later = np.array(powers) / special.gammaincinv(channels, 0.5)
    return NoiseWindow(earlier, later, (_EFFICIENCY * channels * len(taper) / 1.5) ** -0.5)


def with_fading(
    spectrum: Spectrum, residual: np.ndarray, noise: Noise, exponents: np.ndarray
) -> Noise:
    """`noise`, with what it is to a mode of each rate. A window leaves it loud only at first.

    A few modes raise a filter's gain at a few frequencies, and noise at all, so the median counts.
    """
    signal, (channels, count) = in_time(spectrum, residual, noise), residual.shape
    rates = np.geomspace(1, max(count / _LEAST_CELLS, 1), 5)
    usual = np.array([np.median(_gains(signal, rate, count, 1)) for rate in rates])
    usual /= special.gammaincinv(channels, 0.5)
    # Each unknown has taken up one sample of the time in which its mode lasts.
    own = spectrum.rates(exponents)[:, None]
    taken = (1 + 1 / channels) * np.sum(own / (own + rates), axis=0) + len(spectrum.background)
    left = np.maximum(1 - taken * 2 * rates / count, 0.25)
    cells = _EFFICIENCY * channels * left * count / rates
    if np.all(usual < 1.1 + _SIGMAS / np.sqrt(cells)):
        return noise
    window = noise_window(signal)
    factors = np.maximum.accumulate(np.maximum(np.minimum(usual / left, window.most(rates)), 1))
    # A quicker filter passes no more noise than a slower one, whose measure is far less in doubt.
    bars = rates * np.minimum.accumulate(factors * doubt_of(noise.bar / channels / cells) / rates)
    return noise._replace(fading=Fading(rates, factors, np.maximum(bars / factors, 1)))


def candidates(
    spectrum: Spectrum, residual: np.ndarray, noise: Noise, allowed: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The exponents that best match the residual, and their gains over the bar, best first.

    Of those that lie apart and gain enough, all are given, and always the best.
    """
    signal, count = in_time(spectrum, residual, noise), residual.shape[1]
    places, rates = np.arange(2 * count - 1) / 2, _rates(count)
    angle = np.interp(places, np.arange(count), spectrum.angle)
    found = [_gains(signal, rate, len(places), 2) / noise.fading.bars(rate) for rate in rates]
    gains = np.max(found, axis=0) * ((angle >= allowed[0]) & (angle <= allowed[1])) / noise.bar
    widths = rates[np.argmax(found, axis=0)] / (2 * np.pi)
    around = np.pad(gains, 1)
    peaks = np.flatnonzero((gains >= around[:-2]) & (gains >= around[2:]))
    peaks = peaks[np.argsort(-gains[peaks], kind="stable")]
    chosen = [peaks[0]]
    for peak in peaks[1:][gains[peaks[1:]] > max(1, gains[peaks[0]] / _RANGE_OF_A_ROUND)]:
        reach = widths[chosen] + widths[peak] + 0.5
        leaks = gains[chosen] / (1 + ((places[chosen] - places[peak]) / reach) ** 2)
        if np.all(abs(places[chosen] - places[peak]) > 3 * reach) and gains[peak] > 3 * leaks.max():
            chosen.append(peak)
    return -widths[chosen] * spectrum.spacing(angle[chosen]) + 1j * angle[chosen], gains[chosen]


def as_guesses(spectrum: Spectrum, exponents: np.ndarray, prefers_decays: bool) -> np.ndarray:
    """A line that covers 0 Hz is tried as a plain decay, and if that fails, as an oscillation."""
    if not spectrum.is_real:
        return exponents
    widths = spectrum.widths(exponents)
    heights = np.clip(exponents.imag, widths / 2, np.pi - np.minimum(widths, 1) / 2)
    is_decay = (
        prefers_decays
        & (exponents.imag < widths)
        & (spectrum.band[0] <= 0 or spectrum.angle[0] == 0)
    )
    return np.where(is_decay, -abs(exponents), exponents.real + 1j * heights)


def _rates(count: int) -> np.ndarray:
    """In nepers over the record. A mode between two of them loses 7% of its gain."""
    return 3.0 ** np.arange(np.log(2 * count) / np.log(3) + 1) - 0.9


def in_time(spectrum: Spectrum, residual: np.ndarray, noise: Noise) -> np.ndarray:
    white = residual / noise.levels[:, None] * np.sqrt(noise.weights(spectrum))
    signal = fft.ifft(white, fft.next_fast_len(white.shape[1]), norm="ortho")
    if not spectrum.length:  # A response has no end in time, so its second half precedes the first.
        signal[:, signal.shape[1] // 2 :] = 0
    return signal


def _gains(signal: np.ndarray, rate: float, count: int, density: int) -> np.ndarray:
    """At `count` frequencies, of which `density` lie in the spacing of the points."""
    size = signal.shape[1]
    taper = np.exp(-rate * np.arange(min(int(10 * size / rate) + 1, size)) / size)
    matched = fft.fft(signal[:, : len(taper)] * taper, density * size)[:, :count]
    return np.sum(matched.real**2 + matched.imag**2, axis=0) / np.sum(taper**2)
