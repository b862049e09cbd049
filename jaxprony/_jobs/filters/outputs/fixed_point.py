"""A cascade ordered, scaled and rounded for direct form I in Q31, as CMSIS-DSP computes it.

A stage sums its five products exactly, truncates the sum to 32 bits, and feeds that back. It wraps
around where others saturate, so only its output must stay in range, and one overflow can set it
oscillating for good. Hence the bound is the sum of |h| up to each stage, which holds for any input.
The peak gain would not even hold for a sine, which overshoots when it is switched on.
"""

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs.biquads import levels_db

_STEP = 2.0**-31
_CEILING = 10 ** (-0.5 / 20)
"""The share of full scale that the exact filter may use. Rounding has the rest, 25 dB down."""
_MOST_SHIFT = 30
"""Beyond it, the library shifts by a whole word."""
_TIME_CONSTANTS = 24
"""Of the slowest pole, for which responses are summed. Even a fourfold pole leaves only 1e-7."""
_MOST_SAMPLES = 2**23
"""Of a response. At that length a cascade of 16 sections takes ten seconds."""
_FLOOR = 1e-150
"""Keeps a response that has died away out of subnormal numbers, which are very slow."""
_ANGLES = np.r_[0, np.geomspace(1e-4, np.pi, 48), np.linspace(0, np.pi, 17)[1:-1]]
"""For comparing orders of sections, with the poles' own angles added."""
_QUIET_DB = -96
"""The noise of 16 bits. Below it, no further order of the sections is tried."""
_LOWEST_HZ, _USUAL_RATE = 20, 48000
"""Where the sweep begins. At lower rates, which need not be sound, it is in proportion."""


class Q31Cascade(NamedTuple):
    stages: np.ndarray
    """Rows of integers: b0, b1, b2, -a1, -a2, times 2 ** (31 - post_shift)."""
    post_shift: int
    gain: float
    """The stages are the filter times this."""
    noise_db: float
    """All error over the output, for a full-scale logarithmic sweep up to half the rate."""
    exact: np.ndarray
    """The sections in their order and scale, before rounding."""


def quantize(sos: np.ndarray, fs: float) -> Q31Cascade:
    """At the highest gain that cannot overflow. A `ValueError` says why Q31 cannot hold it."""
    sos = sos.astype(float)
    if not (np.isfinite(sos).all() and _is_stable(sos)):
        raise ValueError("it is unstable")
    _rounded(sos * [0, 0, 0, 1, 1, 1])  # Of all reasons, instability is the one to give.
    found, faults = [], []
    for order in _orders(sos):
        try:
            found.append(_realized(*_scaled(sos[order]), fs))
        except ValueError as fault:
            faults.append(fault)
        if found and found[-1].noise_db < _QUIET_DB:
            break
    if not found:
        raise faults[0]
    return min(found, key=lambda one: one.noise_db)


def attenuated(cascade: Q31Cascade, gain: float, fs: float) -> Q31Cascade:
    """At a lower gain. The last stage takes the difference, so the others keep their levels."""
    if gain >= cascade.gain:
        return cascade
    exact = cascade.exact.copy()
    exact[-1, :3] *= gain / cascade.gain
    return _realized(exact, gain, fs)


def _orders(sos: np.ndarray) -> Iterator[Sequence[int]]:
    """No one rule is best: the noise of a filter differs by 10 dB and more between them."""
    angles = np.unique(np.r_[_ANGLES, abs(np.angle(_poles(sos)))])
    levels = np.maximum(levels_db(sos, angles), -300)
    yield _greedy(levels, lambda later: later.max(axis=1))
    yield _greedy(levels, lambda later: later[:, 0])
    by_offset = np.argsort(sos[:, 3:].sum(axis=1)).tolist()  # Poles nearest to 0 Hz first.
    yield from (by_offset, by_offset[::-1])


def _greedy(levels: np.ndarray, gain_of: Callable[[np.ndarray], np.ndarray]) -> list[int]:
    """Each time the section after which an error is weakest at the output. All is in dB.

    An error is raised by the peak gain so far, by which the signal has been scaled down, and by
    the `gain_of` the sections that are left.
    """
    order: list[int] = []
    left = list(range(len(levels)))
    while left:
        so_far = levels[order].sum(axis=0) + levels[left]
        costs = so_far.max(axis=1) + gain_of(levels.sum(axis=0) - so_far)
        order.append(left.pop(costs.argmin()))
    return order


def _scaled(sos: np.ndarray) -> tuple[np.ndarray, float]:
    """So that some input takes each section's output to the ceiling. And the gain of that."""
    gains = [_CEILING / abs(h).sum() for h in _outputs(sos, _impulse(sos))]
    factors = np.divide(gains, [1, *gains[:-1]])
    return np.c_[sos[:, :3] * factors[:, None], sos[:, 3:]], gains[-1]


def _realized(exact: np.ndarray, gain: float, fs: float) -> Q31Cascade:
    sos, shift = _rounded(exact)
    impulse = _impulse(np.r_[exact, sos])
    reach = np.array([abs(h).sum() for h in _outputs(sos, impulse)])
    offsets, variance = np.zeros(len(sos)), 0.0
    for first in range(len(sos)):
        # A stage's truncation, from -1 to 0 steps, passes its own poles and all later stages.
        path = np.r_[[[_STEP, 0, 0, *sos[first, 3:]]], sos[first + 1 :]]
        for stage, h in enumerate(_outputs(path, impulse), first):
            reach[stage] += abs(h).sum()
        offsets[first], variance = -h.sum() / 2, variance + h @ h / 12
    if reach.max() >= 1:
        raise ValueError("its rounding errors are so large that it could overflow")
    signs = _cancelling_signs(offsets)
    wanted, found = (np.fft.rfft(_response(x, impulse)) for x in (exact, sos))
    sweep = _sweep_power(len(wanted), fs)
    error = sweep @ abs(found - wanted) ** 2 + (signs @ offsets) ** 2 + variance
    noise_db = 10 * math.log10(error / (sweep @ abs(wanted) ** 2))
    if noise_db >= 0:
        raise ValueError("its output would be lost in the noise")
    rows = np.c_[sos[:, :3] * (signs * np.r_[1, signs[:-1]])[:, None], -sos[:, 4:]]
    return Q31Cascade(np.ldexp(rows, 31 - shift).astype(np.int64), shift, gain, noise_db, exact)


def _cancelling_signs(offsets: np.ndarray) -> np.ndarray:
    """The polarity of each stage's output. The last keeps its own.

    Truncation always errs downwards, and poles near 0 Hz make that the largest error of all. The
    offset of a stage that runs upside down counts against those of the others.
    """
    signs = np.zeros(len(offsets))
    for stage in np.argsort(-abs(offsets)):
        signs[stage] = -1 if (signs @ offsets) * offsets[stage] > 0 else 1
    return signs * signs[-1]


def _sweep_power(bins: int, fs: float) -> np.ndarray:
    """That of a full-scale logarithmic sweep in each bin from 0 Hz to half the rate."""
    lowest = 2 * _LOWEST_HZ / max(fs, _USUAL_RATE)
    edges = np.clip((np.arange(bins + 1) - 0.5) / (bins - 1), lowest, 1)
    return np.diff(np.log(edges)) / -math.log(lowest) / 2


def _rounded(sos: np.ndarray) -> tuple[np.ndarray, int]:
    """At the least postShift that leaves room for every coefficient."""
    largest = abs(np.delete(sos, 3, axis=1)).max()
    shift = max(math.frexp(largest * (1 + 4 * _STEP))[1], 0)
    if shift > _MOST_SHIFT:
        raise ValueError("its coefficients span more than 32 bits")
    exact = np.ldexp(sos, 31 - shift).reshape(-1, 3)
    whole = exact.round()
    # Roots near 0 Hz or half the rate hang on the polynomial's value there, a sum that nearly
    # cancels. The middle coefficient takes up what the other two have lost of it.
    side = np.where(exact[:, 0] * exact[:, 1] > 0, -1, 1)
    whole[:, 1] = (exact[:, 1] + side * (exact - whole)[:, ::2].sum(axis=1)).round()
    sos = np.ldexp(whole, shift - 31).reshape(-1, 6)
    if not _is_stable(sos):
        raise ValueError("rounding to Q31 makes a section unstable")
    return sos, shift


def _is_stable(sos: np.ndarray) -> bool:
    return bool(np.all((sos[:, 5] < 1) & (abs(sos[:, 4]) < 1 + sos[:, 5])))


def _poles(sos: np.ndarray) -> np.ndarray:
    root = np.sqrt(sos[:, 4] ** 2 - 4 * sos[:, 5] + 0j)
    return np.r_[root - sos[:, 4], -root - sos[:, 4]] / 2


def _impulse(sos: np.ndarray) -> np.ndarray:
    """Long enough for any response of these sections to die away."""
    decay = 1 - abs(_poles(sos)).max()
    if decay * _MOST_SAMPLES < _TIME_CONSTANTS:
        raise ValueError("it rings for too long to be scaled")
    least = 2 * len(sos) + _TIME_CONSTANTS / decay
    return np.eye(1, 2 ** math.ceil(math.log2(least)))[0]


def _outputs(sos: np.ndarray, x: np.ndarray) -> Iterator[np.ndarray]:
    from scipy.signal import lfilter

    for section in sos:
        yield (x := lfilter(section[:3], section[3:], x + _FLOOR))


def _response(sos: np.ndarray, x: np.ndarray) -> np.ndarray:
    return collections.deque(_outputs(sos, x), maxlen=1)[0]
