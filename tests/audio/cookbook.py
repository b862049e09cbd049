"""The Audio EQ Cookbook's formulas as it prints them, and its filters' levels by SciPy."""

import numpy as np
from scipy import signal


def biquad(kind, f, gain_db, q, fs):
    A, w = 10 ** (gain_db / 40), 2 * np.pi * f / fs
    c, alpha = np.cos(w), np.sin(w) / (2 * q)
    if kind == "peak":
        row = [1 + alpha * A, -2 * c, 1 - alpha * A, 1 + alpha / A, -2 * c, 1 - alpha / A]
    else:
        s, beta = 1 if kind == "low_shelf" else -1, 2 * np.sqrt(A) * alpha
        above, below = (A + 1) - s * (A - 1) * c, (A + 1) + s * (A - 1) * c
        row = [A * (above + beta), 2 * s * A * ((A - 1) - s * (A + 1) * c), A * (above - beta)]
        row += [below + beta, -2 * s * ((A - 1) + s * (A + 1) * c), below - beta]
    return np.array(row) / row[3]


def level(sos, f, fs):
    return 20 * np.log10(abs(signal.sosfreqz(sos, f, fs=fs)[1]))


def level_of_bands(bands, f, fs):
    return level([biquad(*band, fs) for band in bands], f, fs)


def bands_of(eq):
    return list(zip(eq.kinds, eq.frequency, eq.gain_db, eq.q, strict=True))


def bumps(seed, count, f):
    """Smooth curves in dB that no few bands match exactly."""
    rng = np.random.default_rng(seed)
    centres, widths, heights = rng.uniform([3.5, 0.1, -7], [9, 0.8, 7], (count, 7, 1, 3)).T
    return np.sum(heights * np.exp(-(((np.log(f)[:, None, None] - centres) / widths) ** 2)), 1).T


def room(seed, f):
    """A loudspeaker's level in dB: a bass that falls or booms, a room's modes, and an even top."""
    rng = np.random.default_rng(seed)
    centres, widths, heights = rng.uniform([5, 0.06, -5], [9, 0.15, 7], (12, 1, 3)).T
    modes = np.sum(heights / (1 + ((np.log2(f)[:, None] - centres) / widths) ** 2), axis=1)
    return 75 + rng.uniform(-9, 5) / (1 + (f / 80) ** 4) + modes + rng.normal(0, 0.5, len(f))
