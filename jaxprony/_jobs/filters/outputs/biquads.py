"""Cookbook bands as biquads, and the highest gain of any cascade. In NumPy, for the exports."""

from typing import NamedTuple

import numpy as np

_GRID = np.r_[0, np.geomspace(1e-5, np.pi, 1024), np.linspace(0, np.pi, 257)[1:-1]]
"""For broad maxima, on a logarithmic and on an even scale. Narrow ones lie at the poles."""
_TEETH = np.linspace(-1, 1, 9)
"""A comb, whose best tooth is the centre of the next, four times narrower."""
_ZOOMS = 6
"""They find a peak to 1 / 4096 of its width, far within the 0.1 dB of a preamp."""


class Bands(NamedTuple):
    """Each has the bands on its last axis."""

    kind: np.ndarray
    """Places in `BAND_KINDS`."""
    frequency: np.ndarray
    gain_db: np.ndarray
    q: np.ndarray

    def sections(self, fs: float | np.ndarray) -> np.ndarray:
        """By the bilinear map of the Audio EQ Cookbook's analog prototypes."""
        a, k = 10 ** (self.gain_db / 40), np.tan(np.pi * self.frequency / fs)
        one, width, shelf = np.ones_like(a), k / self.q, k * np.sqrt(a) / self.q
        prototypes = [
            [[one, width * a, k**2], [one, width / a, k**2]],
            [[a, a * shelf, (a * k) ** 2], [a, shelf, k**2]],
            [[a**2, a * shelf, a * k**2], [one, shelf, a * k**2]],
        ]
        s2, s1, s0 = np.choose(self.kind, np.array(prototypes, float)).swapaxes(0, 1)
        above, below = np.stack([s2 + s1 + s0, 2 * (s0 - s2), s2 - s1 + s0], axis=-1)
        return np.concatenate([above, below], axis=-1) / below[..., :1]


def levels_db(sos: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Of each section, at radians per sample."""
    powers = np.exp(-1j * np.arange(3)[:, None] * angle.ravel())
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = 20 * np.log10(abs(sos[:, :3] @ powers) / abs(sos[:, 3:] @ powers))
    return levels.reshape(len(sos), *angle.shape)


def highest_db(sos: np.ndarray) -> float:
    """Combs close in on each pole's resonance, and on the highest point of a grid."""

    def level(angle: np.ndarray) -> np.ndarray:
        return np.nan_to_num(levels_db(sos, angle).sum(axis=0), nan=-np.inf)

    poles = (np.sqrt(sos[:, 4] ** 2 - 4 * sos[:, 5] + 0j) - sos[:, 4]) / 2
    top = _GRID[level(_GRID).argmax()]
    centres = np.append(abs(np.angle(poles)), top)[:, None]
    widths = np.append(3 * abs(1 - abs(poles)), 0.02 * top)[:, None]
    for _ in range(_ZOOMS):
        places = centres + widths * _TEETH
        centres, widths = (
            np.take_along_axis(places, level(places).argmax(1)[:, None], 1),
            widths / 4,
        )
    return float(level(centres).max())
