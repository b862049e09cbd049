"""What the course of a column's values suggests, where its name says nothing."""

import numpy as np

from jaxprony._readers.timing import is_even

_FEWEST_CONSTANT = 8
"""Fewer would drop short channels that are equal by chance, and more keep settings as channels. By
trial."""


def _known(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def is_constant(values: np.ndarray) -> bool:
    """A few equal values may be chance, and do not count."""
    values = values[~np.isnan(values)]
    return len(values) >= _FEWEST_CONSTANT and bool((values == values[0]).all())


def rises(values: np.ndarray) -> bool:
    """Whether nearly every step is upwards, as on an axis with a few faults."""
    values = _known(values)
    if np.iscomplexobj(values) or len(values) < 2:
        return False
    steps = np.diff(values)
    if np.count_nonzero(steps < 0) > len(steps) // 50 or values[-1] <= values[0]:
        return False
    return bool(np.count_nonzero(steps > 0) / len(steps) > 0.9) or is_even(values)


def is_straight(values: np.ndarray) -> bool:
    """Whether values rise along a line, as those of a clock or a source that jitters."""
    if len(values) < 8 or not rises(values):
        return False
    bends = np.diff(values, 2)
    if np.all(bends > 0) or np.all(bends < 0):
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(abs(values - line).max() < max(0.01, 0.3 / len(values)) * np.ptp(values))


def is_geometric(values: np.ndarray) -> bool:
    if np.iscomplexobj(values) or not (values[0] > 0 and values[-1] > 4 * values[0]):
        return False
    octaves = np.log2(values)
    return bool(abs(octaves - np.linspace(octaves[0], octaves[-1], len(values))).max() < 0.05)


def falls_like_a_sweep(values: np.ndarray, others: list[np.ndarray]) -> bool:
    """A decay falls too, but then the channels beside it die away as well."""
    backwards = _known(values)[::-1]
    if not rises(backwards):
        return False
    if is_even(backwards) or is_straight(backwards):
        return True
    if is_geometric(backwards) and backwards[-1] >= 1000 and backwards[0] >= 1e-3:
        return True
    return len(backwards) >= 8 and backwards[0] > 0 and any(map(_grows, others))


def _grows(values: np.ndarray) -> bool:
    size = abs(_known(values))
    third = max(len(size) // 3, 1)
    return bool(size[-third:].sum() > 1.5 * size[:third].sum())
