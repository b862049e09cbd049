"""The bound on pole radius."""

import numbers
from typing import Any

import numpy as np

DEFAULT_MAX_RADIUS = 1 - 1e-7
"""It only keeps a filter stable, and allows a time constant of 10^7 samples. Much nearer to 1,
rounding could move a double pole across the circle: by sqrt(eps) = 1.5e-8 in float64."""


def as_max_radius(max_radius: Any, is_analog: bool) -> float | None:
    """The checked bound. For an analog model it is 1, the image of the left half-plane."""
    if max_radius is None:
        return None
    if isinstance(max_radius, bool) or not isinstance(max_radius, numbers.Real):
        raise TypeError(f"max_radius must be a plain number or None, not {max_radius!r}")
    if not 0 < float(max_radius) <= 1:
        raise ValueError(
            f"max_radius must lie in (0, 1], not {max_radius}; None lifts the stability bound"
        )
    if not is_analog:
        return float(max_radius)
    if float(max_radius) < DEFAULT_MAX_RADIUS:
        raise ValueError("max_radius has no meaning for an analog model: leave it out")
    return 1.0


def inner_radius(max_radius: float | None, dtype: Any, is_analog: bool) -> float | None:
    """A little less than `max_radius`, so that the bound still holds after rounding."""
    if max_radius is None or is_analog:
        return max_radius
    eps = float(np.finfo(dtype).eps)
    return max_radius * (1 - min(2 * eps**0.5, max((1 - max_radius) / 100, 8 * eps)))
