"""The sample rate behind times that were rounded when they were written."""

import numpy as np

from jaxprony._readers.options import option

_USUAL_RATES = [
    base * 2.0**power for base in (11025, 12000, 16000, 12800) for power in range(-3, 6)
]
_JITTER = 2e-3
"""The share of a step by which times may stray, beyond their rounding."""


def rate_of(times: np.ndarray, unit: float = 1.0, stated: float | None = None) -> float | None:
    """The simplest rate, in Hz, whose even steps round to `times`, given in `unit` seconds.

    A rate that the file states is taken if it rounds to these times too.
    """
    if len(times) < 2 or (stated and np.ptp(times) == 0):
        return stated
    if not np.isfinite(times).all():
        raise ValueError(f"some of its times are missing: pass {option('fs')} to ignore them all")
    t = times.astype(float) - float(times[0])
    step = t[-1] / (len(t) - 1)
    if step <= 0:
        raise _uneven(times, unit)
    noise = 2 * float(np.spacing(abs(times).max())) + 2 * np.spacing(t[-1])
    margin: np.ndarray | float = min(noise, 0.2 * step) if times.dtype == float else noise / 4
    if _excess(t, step, margin)[0] > 0:
        resolution = _resolution(times.astype(float), noise)
        margin = resolution / 2 + margin
        step = _best_step(t, step, margin)
        excess = _excess(t, step, margin)[0]
        # Instruments often compute their times in single precision and print more digits.
        single = 2.4e-7 * abs(times).max()
        if excess > _JITTER * step + (single if single < 0.2 * step else 0):
            raise _uneven(times, unit)
        margin = margin + 1.5 * max(excess, 0)
        known = [stated] if stated else []
        for rate in [*known, *_USUAL_RATES]:
            near = abs(rate * step * unit - 1) < 2 / len(t)
            if near and _excess(t, 1 / (rate * unit), margin)[0] <= 0:
                if rate in known or not _may_be_gaps(t, step, resolution.min(), share=0):
                    return rate
        if _may_be_gaps(t, step, resolution.min(), share=0.2):
            raise _uneven(times, unit)
    for digits in range(15):
        for rate in (_round(1 / (step * unit), digits), 1 / _round(step * unit, digits)):
            near = abs(rate * step * unit - 1) < 2 / len(t)
            if near and _excess(t, 1 / (rate * unit), margin)[0] <= 0:
                return rate
    return float(1 / (step * unit))


def is_even(values: np.ndarray) -> bool:
    """Whether `values` rise in steps that are equal but for rounding."""
    if len(values) < 3 or np.iscomplexobj(values) or not np.all(np.diff(values) >= 0):
        return False
    try:
        return rate_of(values) is not None
    except ValueError:
        return False


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}e}")


def _excess(t: np.ndarray, step: float, margin: np.ndarray | float) -> tuple[float, int]:
    """How far the best line of this slope misses the margins, and which way to turn it."""
    off = t - step * np.arange(len(t))
    low, high = off - margin, off + margin
    above, below = int(low.argmax()), int(high.argmin())
    return (low[above] - high[below]) / 2, above - below


def _best_step(t: np.ndarray, step: float, margin: np.ndarray | float) -> float:
    """The slope with the least excess, which is convex in the slope."""
    reach = 2 * (np.max(margin) + abs(t - step * np.arange(len(t))).max()) / (len(t) - 1)
    low, high = max(step - reach, step / 4), step + reach
    for _ in range(40):
        step = (low + high) / 2
        turn = _excess(t, step, margin)[1]
        if turn == 0:
            break
        low, high = (step, high) if turn > 0 else (low, step)
    return float(step)


def _resolution(times: np.ndarray, noise: float) -> np.ndarray:
    """The last printed place of each time, whether decimals or significant digits were fixed."""

    def is_multiple(place: np.ndarray | float) -> bool:
        return bool(np.all(abs(times - np.round(times / place) * place) <= noise))

    decade = 10 ** np.floor(np.log10(np.maximum(abs(times), noise)) + 1e-12)
    places = 10.0 ** -np.arange(16)
    fixed = next((p for p in decade.max() * places if is_multiple(p)), 0.0)
    floating = next((p for p in places if is_multiple(decade * p)), 0.0)
    return np.maximum(fixed, decade * floating)


def _may_be_gaps(t: np.ndarray, step: float, resolution: float, share: float) -> bool:
    """With steps of about one printed place, a lost or doubled row looks like rounding."""
    if not 0.5 * resolution < step < 1.6 * resolution:
        return False
    odd = np.count_nonzero(abs(np.diff(t) - resolution) > resolution / 2)
    return bool(odd < max(4, share * len(t)))


def _uneven(times: np.ndarray, unit: float) -> ValueError:
    steps = np.diff(times) * unit
    usual = np.median(steps)
    worst = int(abs(steps - usual).argmax())
    return ValueError(
        f"its time steps are uneven beyond rounding: {steps[worst]:.6g} s after "
        f"{times[worst] * unit:.9g} s, against a usual {usual:.6g} s. Pass {option('time_range')} "
        f"to read an even stretch, or {option('fs')} to take the samples as evenly spaced"
    )
