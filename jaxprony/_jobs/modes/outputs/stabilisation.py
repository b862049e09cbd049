"""The poles of a spectrum at rising orders. Those of true modes stay, and the rest wander."""

from typing import NamedTuple

import numpy as np

from jaxprony._jobs.modes.spectral.spectrum import Spectrum

_MOST_ORDERS = 25
"""Each costs an eigenvalue problem. With fewer, a column of stable poles is hard to see. By
trial."""
_MOST_ROWS = 600
"""Of the Hankel matrix. More resolve more modes, at a cost that grows as their cube. By trial."""
_MOST_COLUMNS = 6000
"""More see further into a slow decay, at a cost in proportion. By trial."""


class Diagram(NamedTuple):
    """For each pole of each order."""

    order: np.ndarray
    angle: np.ndarray
    is_stable: np.ndarray
    """Whether the order before had one of nearly that frequency and damping."""


def diagram(spectrum: Spectrum, modes: int) -> Diagram:
    """By the matrix pencil of the spectrum's inverse transform, which has a pole for each mode."""
    signal = np.fft.ifft(spectrum.without_background(spectrum.values, spectrum.weights)[0])
    count = len(signal)
    height = min(count // 2, max(150, 4 * modes), _MOST_ROWS)
    hankel = np.lib.stride_tricks.sliding_window_view(signal, height)[
        : min(_MOST_COLUMNS, count // 2 + 1)
    ]
    vectors = np.linalg.eigh(hankel.T @ hankel.conj())[1][:, ::-1]
    highest = max(min(modes + max(modes // 2, 15), 2 * height // 3), 1)
    found, before = [], np.zeros(0, complex)
    for order in np.unique(np.linspace(1, highest, _MOST_ORDERS).astype(int)):
        shift = np.linalg.lstsq(vectors[:-1, :order], vectors[1:, :order])[0]
        poles = np.log(np.linalg.eigvals(shift) + 1e-300) * count / (2 * np.pi)
        gaps = abs(poles[:, None] - before).min(axis=1, initial=np.inf)
        is_stable = gaps < 0.05 * abs(poles.real) + 0.05
        angle = np.interp((poles.imag + 0.5) % count - 0.5, np.arange(count), spectrum.angle)
        found.append((np.full(order, order), angle, is_stable))
        before = poles
    return Diagram(*map(np.concatenate, zip(*found, strict=True)))
