"""Known filters and independent measures, in NumPy and SciPy, for tests to share."""

import numpy as np
from scipy import signal


def random_filter(rng, nb, na, *, is_complex=False, radius=(0.6, 0.92)):
    """A stable (b, a) whose poles are spread in angle."""
    if is_complex:
        angles = 2 * np.pi * (np.arange(na) + rng.uniform(0.2, 0.8, na)) / max(na, 1)
        poles = rng.uniform(*radius, na) * np.exp(1j * angles)
        return rng.normal(size=(nb + 1, 2)) @ [1, 1j], np.atleast_1d(np.poly(poles)) + 0j
    pairs = na // 2
    angles = np.pi * (np.arange(pairs) + rng.uniform(0.25, 0.75, pairs)) / max(pairs, 1)
    upper = rng.uniform(*radius, pairs) * np.exp(1j * angles)
    poles = np.r_[upper, upper.conj(), rng.uniform(*radius, na % 2)]
    return rng.normal(size=nb + 1), np.atleast_1d(np.poly(poles).real)


def impulse(b, a, length=64):
    return signal.lfilter(b, a, signal.unit_impulse(length))


def noisy_responses(seed, count=3, nb=4, na=4, length=64, noise=0.02):
    rng = np.random.default_rng(seed)
    clean = np.array([impulse(*random_filter(rng, nb, na), length) for _ in range(count)])
    return clean + noise * rng.normal(size=clean.shape)


def through_sections(model, length):
    """Impulse responses by SciPy, from the exported sections."""
    sos = np.asarray(model.sos())
    rows = [
        signal.sosfilt(s, signal.unit_impulse(length)) for s in sos.reshape(-1, *sos.shape[-2:])
    ]
    return np.reshape(rows, (*sos.shape[:-2], length))


def error_db(fitted, wanted, weights=1.0):
    error = np.sum(weights * abs(fitted - wanted) ** 2, axis=-1)
    return 10 * np.log10(error / np.sum(weights * abs(wanted) ** 2, axis=-1) + 1e-300)


def root_distance(found, wanted):
    """The largest distance from a wanted root to the nearest one found."""
    return abs(np.asarray(found)[:, None] - wanted).min(axis=0, initial=np.inf).max(initial=0)


def directional_difference(function, x, direction, step=1e-5):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def complex_noise(seed, shape, level):
    rng = np.random.default_rng(seed)
    return level * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def levels_db(sos, fs):
    """Frequencies from 0 to fs / 2, with those of all poles and zeros, and the levels there."""
    roots = np.concatenate([np.roots(part) for row in sos for part in (row[:3], row[3:])])
    angles = np.r_[np.linspace(0, np.pi, 8192), np.geomspace(1e-6, 1, 4096), abs(np.angle(roots))]
    return angles * fs / (2 * np.pi), 20 * np.log10(abs(signal.sosfreqz(sos, angles)[1]) + 1e-300)
