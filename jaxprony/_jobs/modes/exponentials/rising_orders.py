"""An automatic order for fits in time: add terms while the likelihood gains more than by chance.

The search in the spectrum needs Gaussian noise, and takes plain decays for one line, since all lie
at 0 Hz. This has neither limit, and costs a fit for each order.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from jaxprony._concerns import Concern
from jaxprony._jobs.modes.exponentials.in_time import fit_with_misfit, unknowns
from jaxprony._jobs.modes.fitted_modes import OF_EACH_MODE, FittedModes
from jaxprony._jobs.modes.sampled_records import Records

_CHANCE = 0.003
"""That noise alone gives one more term."""
_MOST_DECAYS = 6
"""Even exact data in double precision seldom fixes more (Istratov and Vyvenko, 1999)."""
_MOST_TERMS = 12
"""Where they may oscillate. Each order is a program to compile."""


class _Candidates(NamedTuple):
    """A row for each order from 0, and a column for each member."""

    fits: list[tuple[np.ndarray, FittedModes]]
    """From order 1: the members that were tried, and their results."""
    misfits: np.ndarray
    """Minus twice the log likelihood in white noise, up to a constant. Infinite if not tried."""
    inflation: np.ndarray
    """By how much each member's noise, being coloured or too large, swells such differences."""


def fit(records: Records, start: str, steps: int) -> FittedModes:
    rows = records.as_rows()
    return _in_shape(_best(rows, _try_orders(rows, start, steps)), records.shape)


def with_decays_apart(records: Records, found: FittedModes, steps: int) -> FittedModes:
    """Where no mode that was `found` oscillates, real decays take over if clearly better."""
    rows = records.as_rows()._replace(has_real_decays=True)
    own = _in_shape(jax.tree.map(np.asarray, found), rows.shape)
    exponents = np.asarray(own.exponents)
    is_slow = (abs(exponents.imag) <= -exponents.real).all(axis=-1) & (own.order > 0)
    if not len(index := np.flatnonzero(_by_member(is_slow & own.ok).any(axis=1))):
        return found
    rows = rows.take(index)
    candidates = _try_orders(rows, "auto", steps)
    decays, before = _best(rows, candidates), own[index]
    gain = _gaussian_misfit(rows, before) - _gaussian_misfit(rows, decays)
    more = np.maximum(_by_member(decays.order - before.order)[:, 0], 1)
    is_better = gain > candidates.inflation * _price(rows) * more
    return _in_shape(_with_rows(own, index[is_better], decays[is_better]), records.shape)


def _try_orders(rows: Records, start: str, steps: int) -> _Candidates:
    count, most = len(rows.y), _highest_order(rows)
    misfits, inflation, fits = np.full((most + 1, count), np.inf), np.ones(count), []
    misfits[0], price = _misfit_of_none(rows), _price(rows)
    # A cosine in real data gains little until it has both its terms.
    patience = 1 if rows.has_real_decays or np.iscomplexobj(rows.y) else 2
    index = np.arange(count)
    for order in range(1, most + 1):
        own = rows.take(index)
        found, deviance, colour = fit_with_misfit(own, order, start, steps)
        deviance = _by_member(deviance).sum(axis=1)
        fits.append((index, found))
        misfits[order, index] = deviance if rows.is_counted else _gaussian_misfit(own, found)
        leaders = np.argmin(misfits[:, index] + price * np.arange(most + 1)[:, None], axis=0)
        swelling = (
            deviance / _equations(own) if rows.is_counted else _by_member(colour).mean(axis=1)
        )
        inflation[index] = np.where(leaders == order, np.maximum(swelling, 1), inflation[index])
        if not len(index := index[(order - leaders < patience) | (order == 1)]):
            break
    return _Candidates(fits, misfits, inflation)


def _best(rows: Records, candidates: _Candidates) -> FittedModes:
    fits, misfits, inflation = candidates
    prices = _price(rows) * np.arange(len(misfits))[:, None]
    orders, best = np.argmin(misfits / inflation + prices, axis=0), _without_terms(rows, fits[0][1])
    for order, (index, found) in enumerate(fits, 1):
        if order == len(misfits) - 1:
            limited = found.concerns | np.int32(Concern.ORDER_LIMIT) * found.ok
            found = found._replace(concerns=limited)
        best = _with_rows(best, index[orders[index] == order], found[orders[index] == order])
    return best


def _highest_order(rows: Records) -> int:
    """It leaves a sample to spare, without which any order would seem exact."""
    orders = range(2, (_MOST_DECAYS if rows.has_real_decays else _MOST_TERMS) + 1)
    return max([1, *(x for x in orders if unknowns(rows, x) < rows.channels * rows.y.shape[-1])])


def _price(rows: Records) -> float:
    """What one more term must gain: a quantile of chi-squared, at the best of all frequencies."""
    parts, length = 1 + np.iscomplexobj(rows.y), rows.y.shape[-1]
    if rows.has_real_decays:
        return float(special.chdtri(parts * rows.channels + 1, _CHANCE))
    return float(special.chdtri(parts * (rows.channels + 1), _CHANCE / length ** (parts / 2)))


def _samples(rows: Records) -> tuple[np.ndarray, np.ndarray]:
    """And their weights. Both are 0 where they do not count, and all through a faulty channel."""
    weights = np.broadcast_to(1.0 if rows.weights is None else rows.weights, rows.y.shape)
    is_sound = np.all((weights == 0) | ((weights > 0) & np.isfinite(rows.y * weights)), axis=-1)
    weights = np.where(is_sound[..., None], weights, 0.0)
    return np.where(weights > 0, rows.y, 0.0).astype(np.result_type(rows.y, float)), weights


def _equations(rows: Records) -> np.ndarray:
    counts = _by_member(_samples(rows)[1] > 0).sum(axis=1)
    return np.maximum(counts * (1 + np.iscomplexobj(rows.y)), 1)


def _gaussian_misfit(rows: Records, found: FittedModes) -> np.ndarray:
    rounding = (100 * np.finfo(found.error_db.dtype).eps) ** 2
    return _of_error(rows, np.maximum(10 ** (found.error_db.astype(float) / 10), rounding))


def _of_error(rows: Records, shares: np.ndarray) -> np.ndarray:
    """For the `shares` of each channel's energy that a fit leaves."""
    y, weights = _samples(rows)
    error = _by_member(shares * np.sum(weights * abs(y) ** 2, axis=-1)).sum(axis=1)
    return _equations(rows) * np.log(error + np.finfo(float).tiny)


def _level(rows: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best offset with no term, the share of the energy that it leaves, and its error."""
    y, weights = _samples(rows)
    total = np.maximum(weights.sum(axis=-1), np.finfo(float).tiny)
    level = rows.has_offset * np.sum(weights * y, axis=-1) / total
    error, energy = (np.sum(weights * abs(x) ** 2, axis=-1) for x in (y - level[..., None], y))
    variance = abs(level) if rows.is_counted else error / np.maximum((weights > 0).sum(-1) - 1, 1)
    share = np.maximum(error / np.where(energy > 0, energy, np.inf), np.finfo(float).eps ** 2)
    return level, share, rows.has_offset * np.sqrt(variance / total)


def _misfit_of_none(rows: Records) -> np.ndarray:
    (y, weights), (level, share, _) = _samples(rows), _level(rows)
    if not rows.is_counted:
        return _of_error(rows, np.maximum(share, (100 * np.finfo(float).eps) ** 2))
    return 2 * _by_member(weights * special.kl_div(abs(y), abs(level)[..., None])).sum(axis=1)


def _without_terms(rows: Records, like: FittedModes) -> FittedModes:
    level, share, std = (np.where(like.ok, x, 0) for x in _level(rows))
    return like._replace(
        **{name: getattr(like, name)[..., :0] for name in OF_EACH_MODE},
        offset=level.astype(like.offset.dtype),
        offset_std=std.astype(like.offset_std.dtype),
        error_db=(10 * np.log10(np.where(like.ok, share, 1))).astype(like.error_db.dtype),
        order=0 * like.order,
        concerns=np.int32(Concern.UNDETERMINED) * like.ok,
    )


def _with_rows(whole: FittedModes, index: np.ndarray, part: FittedModes) -> FittedModes:
    """Members with fewer terms than others get slots of zeros."""
    if not len(index):
        return whole
    slots, axes = max(x.exponents.shape[-1] for x in (whole, part)), len(whole.shape)

    def merged(*both: np.ndarray) -> np.ndarray:
        old, new = (
            np.pad(x, [(0, 0)] * axes + [(0, slots - x.shape[-1])]) if x.ndim > axes else x.copy()
            for x in both
        )
        old[index] = new
        return old

    return jax.tree.map(merged, whole, part)


def _by_member(values: Any) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


def _in_shape(found: FittedModes, shape: tuple[int, ...]) -> FittedModes:
    axes = len(found.shape)
    return jax.tree.map(lambda x: np.reshape(x, shape + np.shape(x)[axes:])[()], found)
