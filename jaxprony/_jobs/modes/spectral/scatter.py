"""One mode whose frequency differs a little between the channels.

A roving accelerometer's mass, or a drifting temperature, shifts it from one response to the next.
Shared poles can only follow that with a cluster. Unlike true neighbours, such a cluster is a single
line in each channel alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxprony._jobs.modes.objectives.lines import Estimate
from jaxprony._jobs.modes.spectral.group_refinement import SearchState

_REACH = 10
"""In widths: a line has 94% of its energy within so many."""
_STEPS = 8
"""Of Gauss-Newton, which starts within a width and converges quadratically."""


class OwnLines(NamedTuple):
    exponent: complex
    """The mean of the channels', by their energies."""
    coefficients: Complex[np.ndarray, " channels"]
    cost: float
    """What they leave beyond what the cluster does, as `Noise.error` counts."""
    energy: float
    """The cluster's, in the same unit."""


def own_lines(state: SearchState, cluster: Estimate[np.ndarray]) -> OwnLines:
    """The best single line for each channel, in place of the cluster."""
    spectrum, levels, exponents = state.spectrum, state.noise.levels, cluster.exponents
    width, centre = np.median(spectrum.widths(exponents)), np.median(exponents.imag)
    is_near = abs(spectrum.angle - centre) < _REACH * width + np.ptp(exponents.imag)
    gains = np.sqrt(state.noise.weights(spectrum)[is_near]) / (2 if spectrum.is_real else 1)

    def lines(exponents: np.ndarray) -> np.ndarray:
        return spectrum.rows(exponents, spectrum.angle[is_near]) * gains

    shared = cluster.coefficients / levels[:, None] @ lines(exponents)
    left = (state.residual / levels[:, None] * np.sqrt(state.noise.weights(spectrum)))[:, is_near]
    data = shared + left
    starts = -width + 1j * np.linspace(
        exponents.imag.min() - width, exponents.imag.max() + width, 25
    )
    own = starts[abs(data @ lines(starts).conj().T).argmax(axis=1)]
    for _ in range(_STEPS):
        rows, shift = lines(own), 1e-4 * width
        sizes, slopes = _projection(data, rows), (lines(own + shift) - rows) / shift
        slopes -= _projection(slopes, rows) * rows
        step = _projection(data, sizes * slopes)[:, 0]
        own = own + step / np.maximum(2 * abs(step) / width, 1)
    sizes = _projection(data, lines(own))
    energies = np.sum(abs(sizes * lines(own)) ** 2, axis=1)
    cost = np.sum(abs(data) ** 2) - energies.sum() - np.sum(abs(left) ** 2)
    exponent = np.average(own, weights=energies + 1e-200)
    return OwnLines(exponent, sizes[:, 0] * levels, cost, np.sum(abs(shared) ** 2))


def _projection(data: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each channel's least-squares factor on its row."""
    squares = np.sum(abs(rows) ** 2, axis=1, keepdims=True)
    return np.sum(data * rows.conj(), axis=1, keepdims=True) / (squares + 1e-200)
