"""How an impulse response dies away, over times far too long to simulate."""

from typing import NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs.roots import Roots

QUIET_DB = 140
"""Ringing this far down still doubles the gain, from a pole at the default bound on the radius."""
_LEAST_SIMULATED = 2048
_STEPS_PER_OCTAVE = 4
_MOST_STEPS = 120
_SPOTS = np.arange(1, 25) * (5**0.5 - 1) / 2 % 1
"""Where a step of time is sampled: unevenly, so that no oscillation can slip between."""
_RING = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
_COINCIDENT = 1e-4
"""Poles nearer to each other than this share of their width count as one repeated pole."""
_GONE_NEPERS = 200
_ENDLESS = 1e12
"""Steps for which a mode is followed that neither decays nor grows."""


class Envelope(NamedTuple):
    t: np.ndarray
    size: np.ndarray


class Ringing(NamedTuple):
    """h(t) = sum amplitude exp(exponent t), with t in seconds if analog and else in samples."""

    exponents: np.ndarray
    amplitudes: np.ndarray

    def at(self, t: np.ndarray) -> np.ndarray:
        terms = (size * np.exp(exponent * t) for exponent, size in zip(*self, strict=True))
        return sum(terms, np.zeros(t.shape, complex))

    def duration(self, loudest: float, step: float) -> float:
        """When the last mode has fallen quiet, or the first has grown by as much."""
        rate, span = -self.exponents.real, QUIET_DB / 20 * np.log(10)
        height = np.log(abs(self.amplitudes) / loudest) + span
        if np.any(grows := (rate < 0) & (height > 0)):
            return span / -rate[grows].min()
        times = np.where(rate > 0, height / rate, _ENDLESS * step)
        return times[(height > 0) & np.isfinite(times)].max(initial=0)


def modes(factors: Roots, after: float) -> Ringing:
    """The poles' terms, without a direct term's impulse or any that is gone `after` that time."""
    poles = factors.poles
    widths = abs(poles.real if factors.is_analog else 1 - abs(poles))
    is_left = after * widths < _GONE_NEPERS
    is_left |= poles.real > 0 if factors.is_analog else abs(poles) > 1
    places, residues = [np.zeros(0, complex)], [np.zeros(0, complex)]
    while is_left.any():
        first = is_left.argmax()
        pole, gaps = poles[first], abs(poles - poles[first])
        same = gaps <= _COINCIDENT * widths[first]
        is_left &= ~same
        # A repeated pole has no residue, but a contour around it gives as good a sum of terms.
        radius = gaps[~same].min(initial=widths[first] or np.finfo(float).eps) / 2
        offsets = radius * _RING
        shares = np.exp(factors.logarithm_near(pole, offsets)) * offsets / len(offsets)
        places.append(pole + offsets if same.sum() > 1 else pole[None])
        residues.append(shares if same.sum() > 1 else shares.sum(keepdims=True))
    place, residue = np.concatenate(places), np.concatenate(residues)
    return Ringing(place, residue) if factors.is_analog else Ringing(np.log(place), residue / place)


def envelope(h: np.ndarray, fs: float) -> Envelope:
    """Of samples, the first of which lies at 1 / fs."""
    edges = np.unique(_steps(1, len(h)).round().astype(int))
    return Envelope(edges / fs, _held(np.fmax.reduceat(abs(h), edges - 1)))


def digital_envelope(sos: np.ndarray, recorded: int, fs: float) -> Envelope:
    """Simulated well past the `recorded` samples, and from the slow modes after that."""
    from scipy.signal import sosfilt, unit_impulse

    length = max(4 * recorded, _LEAST_SIMULATED)
    early = envelope(sosfilt(sos, unit_impulse(length)), fs)
    slow, loudest = modes(Roots.of(sos, False), length), np.nanmax(early.size, initial=0)
    if (end := slow.duration(loudest, 1)) > length:
        n = _steps(length, 2 * end)[1:]
        late = _sampled(slow, n, whole=True)
        return Envelope(np.r_[early.t, n / fs], np.r_[early.size, late])
    heard = early.t[early.size > loudest * 10 ** (-QUIET_DB / 20)]
    shown = early.t <= max(2 * heard.max(initial=0), 4 * recorded / fs)
    return Envelope(early.t[shown], early.size[shown])


def analog_envelope(factors: Roots, step: float) -> Envelope:
    """From `step` seconds on."""
    found = modes(factors, step)
    loudest = _sampled(found, _steps(step, _LEAST_SIMULATED * step)).max()
    t = _steps(step, max(2 * found.duration(loudest, step), 100 * step))
    return Envelope(t, _sampled(found, t))


def _steps(first: float, last: float) -> np.ndarray:
    count = min(_STEPS_PER_OCTAVE * np.log2(last / first), _MOST_STEPS)
    return np.geomspace(first, last, int(count) + 2)


def _sampled(found: Ringing, t: np.ndarray, whole: bool = False) -> np.ndarray:
    times = t[:, None] * (1 + _SPOTS * (2 ** (1 / _STEPS_PER_OCTAVE) - 1))
    return _held(abs(found.at(times.round() if whole else times)).max(axis=1))


def _held(sizes: np.ndarray) -> np.ndarray:
    """Each with the next, which bridges most zero crossings."""
    return np.fmax(sizes, np.r_[sizes[1:], np.nan])
