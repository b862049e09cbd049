"""The noise in a residual spectrum."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, special

from jaxprony._jobs.modes.spectral.spectrum import Spectrum

_FALSE_ALARMS = 0.01
"""The chance that noise alone gives a record a mode: a test at the usual level of 1%. Less misses
more faint modes."""
_TRIES_A_POINT = 12
"""How many independent modes noise offers for each point, over all frequencies and decay rates. The
bar rises with its logarithm. By trial."""
_ROUNDING = 1e-12
"""Of the mean power. Below it lies the rounding of numbers stored to six digits, which is not
steady noise. More hides faint modes of exact data."""
_DEEPEST = 1e-4
"""The least noise, over the residual's mean power. With less, clean data far from unfitted modes
gets all the weight. More flattens coloured noise. By trial."""
_TRIM = 5.0
"""A power of so many times its block's mean is a peak, and is left out. More takes peaks for noise,
and less leaves fewer points. By trial."""
_INDEPENDENT_SHARE = 0.4
"""Of second differences, after trimming. More takes white noise for coloured, and less the reverse.
By trial."""
_BLOCKS = 64
"""In which the noise is measured. More follow its colour better, and each is less sure. By trial,
as are the next two."""
_LEAST_BLOCK = 32
"""In points. Shorter blocks raise the bar by their doubt."""
_FIRST_BLOCK = 12
"""In points, next to 0 Hz. A longer one cannot follow drift."""
_LEAKAGE = 1 / 30
"""The least noise of a record, over that of its loudest tenth. The record's ends leak about 1 / (20
d) of the noise into a quiet band d points away, smoothly, and a mode there would gain all of it."""
_CLIFF = 4.0
"""A block with a neighbour of so many times its power may hold part of that neighbour's noise."""
_LEAST_MARGIN = 2.5
"""The bar over the mean gain of noise. Chance alone allows 1.5 for 100 channels, but no measure of
their noise is that good."""
_UNEQUAL = 1.5
"""The factor on the bar where noise follows the response. At one point it is then not alike in all
channels, and its sum has a longer tail."""
_LEAST_LOUD = 24
"""Points at which noise must follow the response. Fewer may be a mode that is not yet found."""


class Fading(NamedTuple):
    """What uneven noise is to modes of some decay rates, which are in nepers over the record."""

    rates: Any = (1,)
    factors: Any = (1,)
    doubts: Any = (1,)

    def powers(self, rates: Any) -> np.ndarray:
        return self._at(rates, self.factors)

    def bars(self, rates: Any) -> np.ndarray:
        return self.powers(rates) * self._at(rates, self.doubts)

    def _at(self, rates: Any, values: Any) -> np.ndarray:
        return np.exp(np.interp(np.log(rates + 1e-9), np.log(self.rates), np.log(values)))


EVEN = Fading()


class Noise(NamedTuple):
    levels: Float[np.ndarray, " channels"]
    """Each channel's size."""
    power: Float[np.ndarray, " points"]
    """At each point, for a channel of size 1."""
    doubt: Float[np.ndarray, " points"]
    """At each point, what the power's uncertainty adds to the bar."""
    bar: float
    """The gain in squared error, over the noise, that noise alone seldom gives a mode."""
    fading: Fading = EVEN

    @classmethod
    def of(
        cls, spectrum: Spectrum, residual: np.ndarray, exponents: np.ndarray, is_bold: bool = False
    ) -> "Noise":
        """White unless the residual shows that it is not.

        Noise differs from one point to the next and a line hardly does, so second differences
        measure it even under modes that are not yet found. Where those are many, a bold estimate
        goes by the record's end or by the frequencies around, if these are much quieter.
        """
        scale = np.sqrt(spectrum.precision)
        floor = _ROUNDING * np.mean(abs(spectrum.values) ** 2) + 1e-200
        floor += _DEEPEST * np.mean(abs(residual * scale) ** 2, axis=1, keepdims=True)
        channels, count = residual.shape
        rough = (
            np.pad(np.diff(residual, 2), [(0, 0), (1, 1)], "edge") / 6**0.5
            if count > 2
            else residual
        )
        whole, powers = (abs(x * scale) ** 2 + floor for x in (residual, rough))
        levels = np.median(powers, axis=1)
        levels = np.maximum(levels, 1e-8 * levels.max())
        whole, power = (np.mean(x / levels[:, None], axis=0) for x in (whole, powers))
        shape = np.ones(count)
        if not spectrum.length:
            loudness = np.mean(
                abs((spectrum.values - residual) * scale) ** 2 / levels[:, None], axis=0
            )
            shape = _following(power, loudness, channels)
        whole, power, edges = whole / shape, power / shape, _block_edges(spectrum)
        sizes, centres = np.diff(edges), (edges[1:] + edges[:-1] - 1) / 2
        # A mode that lasts takes up the noise of about as many points as it has unknowns.
        places = np.searchsorted(spectrum.angle, exponents.imag).clip(0, count - 1)
        lasting = 1 / (1 + (exponents.real / spectrum.spacing(exponents.imag) / 2) ** 2)
        used = (1 + 1 / channels) * np.histogram(places, edges, weights=lasting)[0] + len(
            spectrum.background
        ) * sizes / count
        free = np.maximum(sizes - used, sizes / 4)
        means = _levels(power, edges, channels) * sizes / free
        if is_bold and count > _LEAST_BLOCK and np.ptp(shape) == 0:
            late = np.mean(
                (abs(_late_part(residual) * scale) ** 2 + floor) / levels[:, None], axis=0
            )
            late = np.add.reduceat(late, edges[:-1]) / free
            around = np.lib.stride_tricks.sliding_window_view(np.pad(means, 4, "edge"), 9)
            quiet = np.minimum(late, np.median(around, axis=1))
            means = np.where(means > 3 * quiet, 1.5 * quiet, means)
        if spectrum.length:
            means = np.maximum(means, _LEAKAGE * np.quantile(np.repeat(means, sizes), 0.9))
        shown = _INDEPENDENT_SHARE * channels * free
        overall = np.average(means, weights=free)
        # The likelihood ratio for equal variances, which is chi-squared if the noise is white.
        scatter = -2 * np.sum(shown * np.log(means / overall))
        bar = float(special.gammainccinv(channels, _FALSE_ALARMS / (_TRIES_A_POINT * count)))
        bar = max(bar, _LEAST_MARGIN * channels) * (_UNEQUAL if np.ptp(shape) else 1)
        if len(means) < 2 or scatter < special.chdtri(len(means) - 1, 0.002):
            plain, shown = (
                np.sum(whole) / max(count - 2 * len(places) - len(spectrum.background), count / 4),
                shown.sum(),
            )
            if plain < overall * (1 + 3 / shown**0.5):  # Nothing is left but noise.
                overall, shown = plain, channels * free.sum()
            return cls(
                np.sqrt(levels),
                overall * shape,
                np.full(count, doubt_of(bar / channels / shown)),
                bar,
            )
        smooth = np.exp(np.interp(np.arange(count), centres, np.log(means)))
        around = np.pad(means, 1, "edge")
        beside = np.maximum(around[:-2], around[2:]) / means
        beside = np.where(beside > _CLIFF, beside, np.clip(beside, 1, 2))
        doubt = np.repeat(beside * doubt_of(bar / channels / shown), sizes)
        return cls(np.sqrt(levels), np.maximum(smooth, np.repeat(means, sizes)) * shape, doubt, bar)

    @property
    def is_white(self) -> bool:
        return bool(np.ptp(self.power) == 0)

    def weights(self, spectrum: Spectrum) -> np.ndarray:
        return spectrum.weights / self.power

    def error(self, spectrum: Spectrum, residual: np.ndarray) -> float:
        return float(np.sum(abs(residual / self.levels[:, None]) ** 2 * self.weights(spectrum)))

    def bars(self, spectrum: Spectrum, exponents: np.ndarray) -> np.ndarray:
        doubt = np.interp(exponents.imag, spectrum.angle, self.doubt)
        return self.bar * doubt * self.fading.bars(spectrum.rates(exponents))


def _following(power: np.ndarray, loudness: np.ndarray, channels: int) -> np.ndarray:
    """1 + loudness / knee, if the noise grows with the response in that way, and otherwise 1.

    An uncertain force gives a measured response such noise. The fit is in logarithms, whose
    variance is the trigamma function of the number of channels.
    """
    if len(power) < 2 * _LEAST_LOUD or not loudness.all():
        return np.ones(len(power))
    knees = np.geomspace(loudness.min() / 10, np.sort(loudness)[-_LEAST_LOUD], 16)
    shapes = np.r_[[np.ones(len(power))], 1 + loudness / knees[:, None]]
    scatters = np.var(np.log(power / shapes), axis=1)
    gain = (scatters[0] - scatters.min()) * _INDEPENDENT_SHARE * len(power)
    is_clear = gain > special.chdtri(1, 1e-4) * max(scatters.min(), special.polygamma(1, channels))
    return shapes[scatters.argmin() * is_clear]


def _late_part(residual: np.ndarray) -> np.ndarray:
    """The spectrum of the second half in time, with the power of the whole if it is noise."""
    share = np.arange(residual.shape[1]) / residual.shape[1]
    taper = np.sin(2 * np.pi * share) ** 2 * (share > 0.5)
    return fft.fft(fft.ifft(residual) * taper) / np.sqrt(np.mean(taper**2))


def doubt_of(excess: Any) -> Any:
    """The bar of Fisher's F test over that for known noise: (e^x - 1) / x, for the `excess` x."""
    excess = np.minimum(excess, 2.5)
    return np.expm1(excess) / excess


def _levels(power: np.ndarray, edges: np.ndarray, channels: int) -> np.ndarray:
    """Each block's mean of gamma-distributed powers, without the few that are peaks."""
    limit, sizes = 1 + (_TRIM - 1) / channels**0.5, np.diff(edges)
    kept = np.divide(*special.gammainc([channels + 1, channels], channels * limit))
    blocks = np.full((len(sizes), sizes.max()), np.inf)
    blocks[np.arange(sizes.max()) < sizes[:, None]] = power
    levels = np.sort(blocks)[np.arange(len(sizes)), sizes // 2] / (1 - 0.31 / channels)
    for _ in range(2):
        levels = np.mean(blocks, axis=1, where=blocks <= limit * levels[:, None]) / kept
    return levels


def _block_edges(spectrum: Spectrum) -> np.ndarray:
    """Blocks are shorter near 0 Hz, where drift makes noise steep."""
    count = len(spectrum.angle)
    longest, zero = max(count // _BLOCKS, _LEAST_BLOCK), int(np.searchsorted(spectrum.angle, 0))
    is_near = (
        spectrum.is_real and abs(spectrum.angle).min() < longest * spectrum.spacing(np.zeros(1))[0]
    )
    growing: Any = np.minimum(_FIRST_BLOCK * 1.5 ** np.arange(60), longest) if is_near else []
    steps = np.r_[0, np.cumsum(np.r_[growing, np.full(count // longest, longest)])].astype(int)
    edges = np.union1d(zero - steps, zero + steps)
    inside = (edges >= _FIRST_BLOCK) & (edges <= count - _LEAST_BLOCK // 2)
    return np.r_[0, edges[inside], count]
