"""The check of one member's finished modes, and what uneven noise does to their standard errors.

It sees only the modes that are reported and what they leave, and measures the noise for itself.
The functions take NumPy or `jax.numpy`. Exponents are in nepers and radians a sample.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs import residuals

_FAR_ABOVE = 3.0
"""A residual of so many times its noise has structure. Noise alone stays under 1.1."""
_NEGLIGIBLE = 1e-4
"""Of the data's energy. What is left below it is under 1% of the amplitude, as rounding often
is."""
_BLOCK = 32
"""Points of a spectrum whose geometric mean stands for their noise, to within a quarter."""
_LINE = 20.0
"""A point of so many times that mean is a line. Noise gives one in 75,000."""
_NEIGHBOURS = 8
"""Points to either side of a mode, at least, in which its noise is measured. The fit has taken two
of them, and more would miss the noise's colour."""
_CHANCE = 0.01 / 12
"""That of a gain that noise gives one mode: 1% for a record, with a dozen rates at each point."""
_SHAKEN = 10.0
"""The factor by which a mode of a record that does not decay must pass that gain. With less, the
peaks of a resonance that noise shakes pass for tones. By trial."""
_LOOSE = 1 / 4
"""Of a rate, or of the resolution if that is more. With a larger standard error, the 95% interval
spans a factor of three."""
_CANCELLING = 1e4
"""The modes' own energies over the data's. Two decays pass it when their rates are 2% apart."""
_UNDAMPED = 0.05
"""In nepers over the whole record."""
_DECAYED = 0.25
"""The energy of a record's last quarter over that of its first: half the amplitude."""


class Leftover(NamedTuple):
    """A weighted residual's powers, for each channel. Noise has the same mean in both domains."""

    in_time: AnyArray
    counts: AnyArray
    """Which of those are samples that count."""
    times: AnyArray
    """In samples. For a spectrum, in periods of the spacing of its points."""
    in_frequency: AnyArray
    angle: AnyArray
    points: AnyArray
    """How many of the latter powers are independent."""
    is_real: bool
    """Whether the samples in time are."""

    def steadiness(self, numpy: Any) -> AnyArray:
        count = numpy.sum(self.counts, axis=-1)
        return residuals.flatness(numpy, self.in_time, self.counts, count, self.is_real)

    def whiteness(self, numpy: Any) -> AnyArray:
        return residuals.flatness(numpy, self.in_frequency, True, self.points, False)

    def around(self, numpy: Any, exponents: AnyArray, spacing: AnyArray) -> AnyArray:
        """The mean power under each mode's line, as (channels, modes)."""
        widths = numpy.hypot(exponents.real, _NEIGHBOURS * spacing)[:, None]
        shape = 1 / (1 + ((self.angle - exponents.imag[:, None]) / widths) ** 2) ** 2
        return _means(numpy, self.in_frequency, shape)

    def during(self, numpy: Any, rates: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The mean power where each mode's exponent, and its amplitude, are decided.

        Over the mean power, these are the factors from the usual variances to those of the sandwich
        (White, 1980), for a mode that lies apart. A sample at the time t moves the exponent in
        proportion to (t - m1) exp(rate t), and the amplitude to (m2 - m1 t) exp(rate t), for the
        first two moments m of t under the mode's power.
        """
        counts, rates = self.counts.any(axis=0), rates[:, None]
        t = self.times * counts
        power = counts * numpy.exp(2 * numpy.minimum(rates * (t - (rates > 0) * t.max()), 0))
        first, second = (_means(numpy, x[None], power).T for x in (t, t**2))
        pulls = t - first, second - first * t
        exponent, amplitude = (_means(numpy, self.in_time, power * x**2) for x in pulls)
        return exponent, amplitude


class Reported(NamedTuple):
    """A conjugate pair is one mode, with the positive frequency."""

    exponents: AnyArray
    is_shown: AnyArray
    std: AnyArray
    energies: AnyArray
    """As (channels, modes). Over the noise's power, one that is fitted to noise has the mean 1."""
    spacing: AnyArray
    """That of the independent frequencies around each."""
    noise: AnyArray
    """`Leftover.around` them."""


def concerns(
    numpy: Any,
    left: Leftover,
    modes: Reported,
    data: AnyArray,
    is_record: bool = True,
    is_poor: AnyArray | None = None,
) -> AnyArray:
    """For each channel. `data` is its power at the times of `left`, without any offset.

    A caller who knows the law of the noise says where the fit `is_poor`.
    """
    is_shown, power = modes.is_shown, numpy.mean(left.in_frequency, axis=-1)
    energy = numpy.sum(data, axis=-1)
    share = numpy.sum(left.in_time, axis=-1) / numpy.where(energy > 0, energy, np.inf)
    is_heard = power > 0
    gains = numpy.sum(modes.energies / numpy.where(modes.noise > 0, modes.noise, np.inf), axis=0)
    gains = numpy.where(is_heard.any(), gains, np.inf) / _bar(numpy, left, is_heard.sum())
    is_loose = ~(modes.std <= _LOOSE * numpy.hypot(modes.exponents.real, modes.spacing / 2))
    cancels = numpy.sum(modes.energies * is_shown) > _CANCELLING * numpy.sum(energy)

    growth = 2 * np.pi * modes.exponents.real / modes.spacing
    if not is_record:
        is_growing = growth > 0
    else:
        first, _, third, last = _quarters(numpy, data.sum(axis=0), left)
        has_decayed = (last < _DECAYED * first) & (last < 2 * third)
        is_growing = has_decayed & (
            growth > numpy.where(modes.exponents.imag, -_UNDAMPED, _UNDAMPED)
        )
        is_coloured = numpy.any(_FAR_ABOVE * left.whiteness(numpy) < 1)
        is_shaken = ~has_decayed & is_coloured & (numpy.max(share) > residuals.POOR_SHARE / 10)
        is_growing |= is_shaken & (gains < _SHAKEN)
    if is_poor is None:
        structure = _structure(numpy, left, has_lines=is_record)
        is_poor = (structure > 1 - 1 / _FAR_ABOVE) & (structure * share > _NEGLIGIBLE)
    return residuals.flags(
        numpy,
        POOR_FIT=is_poor,
        UNDETERMINED=numpy.any(is_shown & ((gains < 1) | is_loose)) | cancels,
        GROWING=numpy.any(is_shown & is_growing),
    )


def _structure(numpy: Any, left: Leftover, has_lines: bool) -> AnyArray:
    """The share of each residual that a missed mode would explain.

    Noise may be coloured, or uneven in time, but a mode is both. Or else it lasts, and is a line.
    """
    found = 1 - numpy.maximum(left.steadiness(numpy), left.whiteness(numpy))
    channels, points = left.in_frequency.shape
    if not has_lines or points < _BLOCK:
        return found
    power = left.in_frequency[:, : points - points % _BLOCK].reshape(channels, -1, _BLOCK)
    tiny = np.finfo(power.dtype).tiny
    usual = numpy.exp(numpy.mean(numpy.log(power + tiny), axis=-1, keepdims=True))
    lines = numpy.sum(power * (power > _LINE * usual), axis=(1, 2))
    return numpy.maximum(found, lines / (numpy.sum(left.in_frequency, axis=-1) + tiny))


def _bar(numpy: Any, left: Leftover, channels: AnyArray) -> AnyArray:
    """What a sum of that many unit exponentials passes by `_CHANCE`, at any of the points.

    It has the form of Laurent and Massart's (2000) bound, and is exact for one channel.
    """
    rarity, others = numpy.log(numpy.max(left.points) / _CHANCE + 2), numpy.maximum(channels - 1, 0)
    return rarity + others + numpy.sqrt(others * rarity)


def _quarters(numpy: Any, power: AnyArray, left: Leftover) -> AnyArray:
    counts = left.counts.any(axis=0)
    times = left.times - numpy.min(numpy.where(counts, left.times, np.inf))
    quarter = numpy.minimum(4 * times // (numpy.max(numpy.where(counts, times, 0)) + 1e-9), 3)
    return _means(numpy, power[None], counts & (quarter == np.arange(4)[:, None]))[0]


def _means(numpy: Any, rows: AnyArray, weights: AnyArray) -> AnyArray:
    """Of each row under each row of weights."""
    total = numpy.sum(weights, axis=-1)
    exactly = {} if numpy is np else {"precision": "highest"}
    sums = numpy.matmul(rows, weights.astype(rows.dtype).T, **exactly)
    return sums / numpy.where(total > 0, total, 1).astype(rows.dtype)
