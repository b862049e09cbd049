"""What the course of a column's values suggests, where its name says nothing.

No judgement here turns on one value, since a table with one bad row is still the same table.
"""

import numpy as np

from jaxprony._readers.timing import is_even

_FEWEST_CONSTANT = 8
"""Fewer would drop short channels that are equal by chance, and more keep settings as channels. By
trial."""
FEWEST_JUDGED = 7
"""Among fewer values, a bad one cannot be told from the course of the others. By trial."""


def _known(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def sound(values: np.ndarray) -> np.ndarray:
    """The finite values, without the few that break an order which all others keep."""
    values = _known(values)
    if np.iscomplexobj(values) or len(values) < FEWEST_JUDGED:
        return values
    falls, climbs = values[1:] < values[:-1], values[1:] > values[:-1]
    downs, ups = np.count_nonzero(falls), np.count_nonzero(climbs)
    if not 0 < min(downs, ups) <= _most_faults(values):
        return values
    is_rising = bool(ups > downs)
    x, strays = (values if is_rising else -values), []
    for i in np.flatnonzero(falls if is_rising else climbs):
        if i and x[i - 1] <= x[i + 1]:
            strays.append(i)
        elif i + 2 == len(x) or x[i] <= x[i + 2]:
            strays.append(i + 1)
        elif i == 0 and (_is_regular(x[1:]) or _has_regular_ratios(values[1:], is_rising)):
            # A response also jumps at its start, and then dies away.
            strays.append(i)
    return np.delete(values, strays)


def _most_faults(values: np.ndarray) -> int:
    return 1 + len(values) // 50


def _is_regular(values: np.ndarray, tolerance: float = 0.01) -> bool:
    """Whether the steps are upwards and equal, but for the two that each bad row spoils."""
    if len(values) < FEWEST_JUDGED - 1:
        return False
    steps = np.diff(values)
    usual = np.partition(steps, len(steps) // 2)[len(steps) // 2]
    odd = np.count_nonzero(abs(steps - usual) > tolerance * usual)
    return bool(usual > 0 and odd <= min(2 * _most_faults(values), len(steps) // 3))


def _has_regular_ratios(values: np.ndarray, rising: bool = True) -> bool:
    positive = values[values > 0]
    logs = np.log(positive if rising else positive[::-1])
    return len(values) - len(positive) <= 1 and _is_regular(logs, tolerance=0.05)


def is_constant(values: np.ndarray) -> bool:
    """A few equal values may be chance. Among zeros, one other value is a pulse and no fault."""
    values = values[~np.isnan(values)]
    if len(values) < _FEWEST_CONSTANT:
        return False
    usual = values[0] if values[0] == values[1] else values[2]
    return bool(np.count_nonzero(values != usual) <= (usual != 0))


def rises(values: np.ndarray) -> bool:
    """Whether nearly every step is upwards, as on an axis with a few faults."""
    values = sound(values)
    if np.iscomplexobj(values) or len(values) < 2:
        return False
    steps = np.diff(values)
    if np.count_nonzero(steps < 0) > len(steps) // 50 or values[-1] <= values[0]:
        return False
    flat = np.count_nonzero(steps <= 0)
    is_one_fault = flat == 1 and len(values) >= FEWEST_JUDGED
    return bool(10 * flat < len(steps) or is_one_fault) or is_even(values)


def is_nearly_even(values: np.ndarray) -> bool:
    """Whether values rise evenly, but for a few that are wrong, lost or doubled."""
    return is_even(values) or (rises(values) and _is_regular(sound(values)))


def is_straight(values: np.ndarray) -> bool:
    """Whether values rise along a line, as those of a clock or a source that jitters."""
    values = sound(values)
    if len(values) < 8 or not rises(values):
        return False
    bends = np.diff(values, 2)
    if np.all(bends > 0) or np.all(bends < 0):
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(abs(values - line).max() < max(0.01, 0.3 / len(values)) * np.ptp(values))


def is_geometric(values: np.ndarray) -> bool:
    values = sound(values)
    if np.iscomplexobj(values) or len(values) < 2:
        return False
    if values[0] > 0 and values[-1] > 4 * values[0]:
        octaves = np.log2(values)
        if abs(octaves - np.linspace(octaves[0], octaves[-1], len(values))).max() < 0.05:
            return True
    return bool(values[-2] > 4 * values[1] > 0) and _has_regular_ratios(values)


def falls_evenly(values: np.ndarray) -> bool:
    return is_nearly_even(values[::-1]) or is_straight(values[::-1])


def falls_like_a_sweep(values: np.ndarray, others: list[np.ndarray]) -> bool:
    """A decay falls too, but then the channels beside it die away as well."""
    backwards = sound(values)[::-1]
    if not rises(backwards):
        return False
    if falls_evenly(values):
        return True
    lowest = backwards[int(backwards[0] <= 0)]
    if is_geometric(backwards) and backwards[-1] >= 1000 and lowest >= 1e-3:
        return True
    return len(backwards) >= 8 and lowest > 0 and any(map(_grows, others))


def _grows(values: np.ndarray) -> bool:
    size = abs(_known(values))
    third = max(len(size) // 3, 1)
    early, late = np.sort(size[:third]), np.sort(size[-third:])
    return any(late[:stop].sum() > 1.5 * early[:stop].sum() for stop in (None, -1))
