"""A band specification, sampled on a grid."""

from collections.abc import Sequence

import numpy as np

from jaxprony._arrays import AnyArray


def sample_bands(
    bands: Sequence[Sequence[float]], fs: AnyArray | float, points: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, gains and weights for rows of (low, high, gain[, ripple])."""
    if not len(bands) or any(np.ndim(band) != 1 or len(band) not in (3, 4) for band in bands):
        raise ValueError("bands must be rows of (low, high, gain) or (low, high, gain, ripple)")
    table = np.array(sorted([*band, 1.0][:4] for band in bands), dtype=float)
    low, high, gain, ripple = table.T
    if not np.all((low >= 0) & (low < high) & (high <= fs / 2)):
        raise ValueError(f"bands need 0 <= low < high <= fs / 2 = {fs / 2:g} in every row")
    if np.any(low[1:] < high[:-1]):
        raise ValueError("bands overlap: each must end before the next begins")
    if not np.all(np.isfinite(table).all(axis=1) & (gain >= 0) & (ripple > 0)):
        raise ValueError("bands need a finite linear gain >= 0 and a ripple > 0 in every row")
    # Ripples crowd towards band edges, so the points do too.
    count = max(points // len(table), 2)
    position = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    f = low[:, None] + (high - low)[:, None] * position
    return f.ravel(), np.repeat(gain, count), np.repeat(ripple**-2.0, count)
