"""What a search leaves, and its modes, as the check wants them."""

import numpy as np
from scipy import fft

from jaxprony._jobs import residuals
from jaxprony._jobs.modes import check
from jaxprony._jobs.modes.check import Leftover, Reported
from jaxprony._jobs.modes.objectives.lines import Estimate
from jaxprony._jobs.modes.spectral.spectrum import Spectrum


def of_spectrum(spectrum: Spectrum, weighted: np.ndarray) -> Leftover:
    """Its time is that of the transform over the points, whatever their spacing."""
    count = weighted.shape[1]
    in_time, times = abs(fft.ifft(weighted, norm="ortho")) ** 2, np.arange(count) / count
    points, counts = np.full(len(weighted), count), np.ones(in_time.shape, bool)
    return Leftover(in_time, counts, times, abs(weighted) ** 2, spectrum.angle, points, False)


def concerns(
    spectrum: Spectrum, modes: Estimate[np.ndarray], residual: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """`modes` are those that are reported, and `level` is the spectrum of any offset."""
    gains, exponents = np.sqrt(spectrum.weights), modes.exponents
    left, data = (of_spectrum(spectrum, x * gains) for x in (residual, spectrum.values - level))
    lines = abs(spectrum.rows(exponents, spectrum.angle)) ** 2 @ spectrum.weights
    is_pair = spectrum.is_real & (exponents.imag != 0)
    energies = abs(modes.coefficients) ** 2 * lines / np.where(is_pair, 4, 1)
    spacing, is_shown = spectrum.spacing(exponents.imag), np.ones(len(exponents), bool)
    noise = left.around(np, exponents, spacing)
    reported = Reported(exponents, is_shown, abs(modes.exponent_spread), energies, spacing, noise)
    # The start of a one-sided spectrum's transform leaks to its end, which is left out.
    power = data.in_time[:, (0.9 * np.arange(len(data.times))).astype(int)] * 0.9
    found = check.concerns(np, left, reported, power, is_record=bool(spectrum.length))
    # Noise may hide modes, so to find none is no answer.
    return found | residuals.flags(np, UNDETERMINED=power.any(axis=1) & (not len(exponents)))
