"""Starting rates and strengths for one member, in NumPy.

Over all rates at once the problem is convex: non-negative least squares on a fine grid of rates
gives the best series of any length. Its neighbouring terms are then joined until few enough remain.
"""

import numpy as np
from scipy import optimize

from jaxprony._jobs.modes.objectives.relaxation import Modulus, terms
from jaxprony._status import Status

STARTS = 2
"""The joined terms, and rates that are evenly spread."""
_RATES_A_NEPER = 5
"""Of the grid. Fewer blur close terms into one, and more cost time. By trial."""
_MOST_RATES = 400
"""It bounds that time, and coarsens only a grid of over 80 nepers. By trial."""
_MOST_SAMPLES = 2000
"""A longer record is thinned for its starts. More cost time, and fewer blur it. By trial."""
_BEYOND = 2.5
"""In nepers: terms that far outside the samples still show in them. More adds rates that the
samples cannot tell apart. By trial."""
_STRETCHES = 8
"""Their means show whether a modulus rises. More see a shorter rise, and more noise. By trial."""
_LEAST_RISE = 0.05
"""Of the range of those means. Less refuses a modulus that drifts, and more fits one that truly
rises. By trial."""


def find(modulus: Modulus[np.ndarray], order: int) -> tuple[np.ndarray, int]:
    """Rows of parameters, and a status."""
    modulus = Modulus(*(x[modulus.gains > 0] for x in modulus))
    if not modulus.wanted.any():
        return np.zeros((STARTS, 2 * order + 1)), 0
    if _rises(modulus):
        return np.zeros((STARTS, 2 * order + 1)), Status.RISING_INPUT
    inside = modulus.logs[abs(modulus.logs) < 1e3]
    low, high = (-inside.max(), -inside.min()) if len(inside) else (0, 0)
    count = min(int((high - low + 2 * _BEYOND) * _RATES_A_NEPER), _MOST_RATES)
    modulus = _thinned(modulus)
    grid = np.linspace(low - _BEYOND, high + _BEYOND, count)
    strengths = _strengths(grid, modulus)
    # A term between two rates of the grid shows as both.
    used = np.flatnonzero(strengths[:-1] > 0)
    runs = np.flatnonzero(np.diff(used, prepend=-2) > 1)
    sums, moments = (np.add.reduceat(x[used], runs) for x in (strengths, strengths[:-1] * grid))
    joined = _joined(moments / sums, sums, modulus, order)
    even = np.linspace(low, high, 2 * order + 1)[1::2]
    rows = []
    for log_rates in joined, even:
        strengths = _strengths(log_rates, modulus)
        # A strength of exactly 0 could not leave it.
        strengths = np.maximum(
            strengths, 1e-4 * np.median(strengths[strengths > 0]) if strengths.any() else 0
        )
        spare = np.zeros(order - len(log_rates))
        rows.append(
            np.r_[log_rates, spare + high, np.sqrt(strengths[:-1]), spare, np.sqrt(strengths[-1])]
        )
    return np.array(rows), 0


def _thinned(modulus: Modulus[np.ndarray]) -> Modulus[np.ndarray]:
    """A long record as the means of stretches that are short on a logarithmic axis."""
    if len(modulus.logs) <= _MOST_SAMPLES:
        return modulus
    logs = modulus.logs.clip(*np.quantile(modulus.logs[abs(modulus.logs) < 1e3], [0, 1]))
    stretch = np.unique(
        np.round((logs - logs.min()) / np.ptp(logs) * _MOST_SAMPLES), return_inverse=True
    )[1]
    weights = np.bincount(stretch, modulus.gains**2)

    def sums(values: np.ndarray) -> np.ndarray:
        found = np.zeros(len(weights), values.dtype)
        np.add.at(found, stretch, values)
        return found

    gains = np.sqrt(weights)
    return Modulus(
        sums(modulus.wanted * modulus.gains) / gains,
        gains,
        sums(modulus.logs * modulus.gains**2) / weights,
    )


def _strengths(log_rates: np.ndarray, modulus: Modulus[np.ndarray]) -> np.ndarray:
    rows, wanted = (
        np.ascontiguousarray(x).view(float)
        for x in (terms(np, log_rates, modulus)[0], modulus.wanted)
    )
    sizes = np.linalg.norm(rows, axis=1) + 1e-150
    # The ridge tells apart columns that rounding cannot, on which the solver would cycle.
    matrix = np.r_[(rows / sizes[:, None]).T, 1e-9 * np.eye(len(rows))]
    return optimize.nnls(matrix, np.pad(wanted, (0, len(rows))), maxiter=100 * len(rows))[0] / sizes


def _joined(
    log_rates: np.ndarray, strengths: np.ndarray, modulus: Modulus[np.ndarray], order: int
) -> np.ndarray:
    """Each time, the two neighbours whose joining changes the samples least become one."""
    while len(log_rates) > order:
        sums = strengths[1:] + strengths[:-1]
        means = (strengths[1:] * log_rates[1:] + strengths[:-1] * log_rates[:-1]) / sums
        own = terms(np, log_rates, modulus)[0][:-1] * strengths[:, None]
        change = own[1:] + own[:-1] - terms(np, means, modulus)[0][:-1] * sums[:, None]
        first = np.linalg.norm(change, axis=1).argmin()
        log_rates, strengths = np.delete(log_rates, first + 1), np.delete(strengths, first + 1)
        log_rates[first], strengths[first] = means[first], sums[first]
    return log_rates


def _rises(modulus: Modulus[np.ndarray]) -> bool:
    """Whether a later stretch lies clearly above an earlier one, or the loss is negative."""
    values = (modulus.wanted / modulus.gains)[np.argsort(modulus.logs, kind="stable")]
    stretches = np.array_split(values.real, min(_STRETCHES, len(values)))
    means = np.array([x.mean() for x in stretches])
    noise = np.median(abs(np.diff(values.real, 2))) / 1.65 if len(values) > 8 else 0
    bar = max(
        5 * noise * np.sqrt(2 / len(stretches[-1])),
        _LEAST_RISE * np.ptp(means),
        1e-9 * abs(means).max(),
    )
    return bool(np.max(means - np.minimum.accumulate(means)) > bar or values.imag.mean() < -bar / 5)
