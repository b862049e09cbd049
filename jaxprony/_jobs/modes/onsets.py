"""Where a record's ringing begins."""

import numpy as np

_LEAST_NOISE = 12
"""The samples that make a silence of noise. Fewer cannot tell its variance, and more miss a short
one. By trial."""
_SHORTEST = 2 * _LEAST_NOISE
"""A record of fewer samples has no room for a silence and a decay."""
_LEAST_CONSTANT = 2
"""The equal samples that make a silence. One is in every record, and more miss a short one. By
trial."""
_LEAST_JUMP = 3.0
"""The factor in size from a silence to what follows. Less takes a swell for an onset, and more
misses one in noise. By trial."""
_MOST_FALL = 0.03
"""How far a silence may drift, over the peak. More takes a slow wave's crest for one, and less
misses one that drifts. By trial."""
_LONG = 8
"""A silence of so many rise times is no part of the wave that follows, even if it drifts. Fewer cut
off slow waves, and more leave such silences in. By trial."""
_MOST_UNSTEADY = 3.0
"""The factor in size between the halves of a silence. More takes a swell for one, and less refuses
noise by chance. By trial."""


def find_onsets(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    if len(times) < _SHORTEST:
        return np.zeros(len(rows), int)
    return np.array([_find_onset(y, times) for y in rows])


def onset_of_counts(total: np.ndarray) -> int:
    """The first bin that is as high as any, within its noise, if the counts rise to it early."""
    peak = total.max()
    first = int(np.argmax(total >= peak - 3 * np.sqrt(abs(peak))))
    return first if total[0] < peak / 2 and first < len(total) / 2 else 0


def _find_onset(y: np.ndarray, times: np.ndarray) -> int:
    """The first sample after a silence, or 0 if the record begins at once or swells gradually."""
    # A simulator's burst of short steps would look like a silence, so time is what counts.
    step = np.ptp(times) / max(len(times) - 1, 1)
    if np.diff(times).min() > step / 2:
        return _split(y)
    held = np.searchsorted(times, times[0] + step * np.arange(len(times)), "right") - 1
    held = np.unique(held)
    return int(held[_split(y[held])])


def _split(y: np.ndarray) -> int:
    """The samples up to the peak are split where two variances explain them best.

    That is the k of least k log var(x[:k]) + (n - k) log var(x[k:]), the AIC picker (Maeda, 1985).
    """
    known = np.flatnonzero(np.isfinite(y))
    if len(known) < _SHORTEST:
        return 0
    x = y[known] - y[known[0]]
    size = abs(x - np.median(x[:_LEAST_NOISE].real) - 1j * np.median(x[:_LEAST_NOISE].imag))
    if not size.max():
        return 0
    x, size = x / size.max(), size / size.max()
    loud = int(np.argmax(size > 0.5))
    if loud < _LEAST_CONSTANT or loud > len(x) - _LEAST_NOISE:
        return 0
    if (
        (first := int(np.argmax(x != 0))) >= _LEAST_CONSTANT
        and (size[first] > 1e-2 or first >= _LEAST_NOISE)
        and loud < 2 * first + 8
    ):
        return int(known[first])
    ahead = x[: min(loud + 4, len(x))]
    count = np.arange(1, len(ahead))
    mean = np.cumsum(ahead)[:-1] / count
    before = np.maximum(np.cumsum(abs(ahead) ** 2)[:-1] / count - abs(mean) ** 2, 1e-30)
    after = np.cumsum(abs(ahead - x[: loud // 2 + 1].mean())[::-1] ** 2)[-2::-1] / count[::-1]
    cost = count * np.log(before) + count[::-1] * np.log(np.maximum(after, 1e-30))
    if len(cost) < _LEAST_NOISE:
        return 0
    onset = _LEAST_NOISE + int(np.argmin(cost[_LEAST_NOISE - 1 :]))
    quiet, (early, late) = np.std(x[:onset]), map(np.std, np.array_split(x[:onset], 2))
    level = np.sqrt(
        np.mean(abs(x[onset : onset + 2 * (loud - onset) + _LEAST_NOISE] - x[:onset].mean()) ** 2)
    )
    is_steady = late <= _MOST_UNSTEADY * early + 1e-4 and early <= _MOST_UNSTEADY * late + 1e-4
    is_sudden = loud - onset < min(onset / 2 + 4, (len(x) - onset) / 3)
    # The crest of a slow wave also begins flat, but it has begun to fall before it ends.
    scatter = np.std(np.diff(x[:onset])) / 2**0.5
    fall = abs(x[onset - onset // 4 : onset].mean() - x[: onset // 2].mean())
    is_flat = fall < _MOST_FALL + 2 * scatter / onset**0.5
    is_noise = quiet < _MOST_FALL or scatter > 0.7 * quiet
    is_long = onset > _LONG * (loud - onset + 8)
    is_clear = level > _LEAST_JUMP * quiet and onset > _LEAST_NOISE + 200 * (quiet - 0.01)
    is_silence = is_steady and is_clear and (is_long or (is_flat and is_noise))
    return int(known[onset]) if is_silence and is_sudden else 0
