"""The sample rate behind times that were rounded when they were written."""

from collections.abc import Iterable

import numpy as np

from jaxprony._readers.options import option
from jaxprony._readers.remembering import remembered

_USUAL_RATES = [
    base * 2.0**power for base in (11025, 12000, 16000, 12800) for power in range(-3, 6)
]
"""The audio families, and the 2.56 times a round span of analysers. They are preferred where
rounded times allow, so each more may displace a true rate."""
_SINGLE = 2 * float(np.finfo(np.float32).eps)
"""Relative to the latest time: what a few roundings in float32 leave."""
_JITTER = 2e-3
"""The share of a step by which times may stray, beyond their rounding. Higher takes uneven times as
even, which is an error in phase, and lower refuses real clocks. By trial."""
_MOST_REPEATS = 0.1
"""The share of rows that may repeat a time. Higher drops samples under a coarse clock, and lower
refuses logs with many events. By trial."""
_GROWTH = 3
"""Steps that grow so much from each third of a record to the next are logarithmic: that is over 1.4
decades. At their median rate, the first third would keep under a third of its samples."""
_PAUSE = 8
"""A step so much longer than those around it is a pause, which a spline would fill with invented
samples. Higher suggests that more often, and lower not even for a few lost rows. By trial."""


class UnevenTimes(ValueError):
    """The times may be sound, but have no one rate."""


def rate_of(times: np.ndarray, unit: float = 1.0, stated: float | None = None) -> float | None:
    """The simplest rate, in Hz, whose even steps round to `times`, given in `unit` seconds.

    A rate that the file states is taken if it rounds to these times too.
    """
    return _rate_of(times.tobytes(), times.dtype, unit, stated)


@remembered(64)
def _rate_of(content: bytes, dtype: np.dtype, unit: float, stated: float | None) -> float | None:
    times = np.frombuffer(content, dtype)
    if len(times) < 2 or (stated and np.ptp(times) == 0):
        return stated
    if not np.isfinite(times).all():
        raise ValueError(f"many of its times are missing: pass {option('fs')} to ignore them all")
    t = times.astype(float) - float(times[0])
    step = t[-1] / (len(t) - 1)
    if step <= 0:
        raise _uneven(times, unit)
    noise = 2 * float(np.spacing(abs(times).max())) + 2 * np.spacing(t[-1])
    margin: np.ndarray | float = min(noise, 0.2 * step) if times.dtype == float else noise / 4
    if _excess(t, step, margin)[0] <= 0:
        return _simplest(t, step, unit, margin)
    resolution = _resolution(times.astype(float), noise)
    margin = resolution / 2 + margin
    step = _best_step(t, step, margin)
    excess = _excess(t, step, margin)[0]
    # Instruments often compute their times in single precision and print more digits.
    single = _SINGLE * abs(times).max()
    if excess > _JITTER * step + (single if single < 0.2 * step else 0):
        wobble = np.ptp(np.diff(t))
        if len(t) > 64 and wobble < min(single + 2 * resolution.max(), 0.01 * step):
            # Steps that were added up in single precision are truest near time 0.
            nearest = min(int(abs(times).argmin()), len(t) - 64)
            t = t[nearest : nearest + 64] - t[nearest]
            margin = 16 * _SINGLE * t[-1] + resolution[nearest : nearest + 64] / 2
            step = t[-1] / 63
            rate = _first_fitting([stated] if stated else [], t, step, unit, margin)
            return rate or _simplest(t, step, unit, margin)
        raise _uneven(times, unit)
    margin = margin + 1.5 * max(excess, 0)
    rate = _first_fitting([stated] if stated else [], t, step, unit, margin)
    if rate is None and not _may_be_gaps(t, step, resolution.min(), share=0):
        rate = _first_fitting(_USUAL_RATES, t, step, unit, margin)
    if rate is None and _may_be_gaps(t, step, resolution.min(), share=0.2):
        raise _uneven(times, unit)
    return rate or _simplest(t, step, unit, margin)


def _first_fitting(
    rates: Iterable[float], t: np.ndarray, step: float, unit: float, margin: np.ndarray | float
) -> float | None:
    near = (rate for rate in rates if abs(rate * step * unit - 1) < 2 / len(t))
    return next((r for r in near if _excess(t, 1 / (r * unit), margin)[0] <= 0), None)


def _simplest(t: np.ndarray, step: float, unit: float, margin: np.ndarray | float) -> float:
    """The rate that fits with the fewest digits, in itself or in its step."""
    seconds = float(step * unit)
    pairs = ((_round(1 / seconds, n), _round(1 / _round(seconds, n), 14)) for n in range(15))
    rates = (rate for pair in pairs for rate in pair)
    return _first_fitting(rates, t, step, unit, margin) or 1 / seconds


def rate_behind(step: float, digits: int) -> float:
    """The simplest rate whose step, written with that many digits, is `step`."""
    powers = [size * 2.0**power for size in (1, 10, 100, 1000) for power in range(6, 24)]
    rounded = [_round(1 / step, n) for n in range(digits)]
    rates = [*rounded[:3], *_USUAL_RATES, *powers, *rounded[3:]]
    return next(
        (x for x in rates if _round(1 / x, digits - 1) == _round(step, digits - 1)), 1 / step
    )


def check_rising(seconds: np.ndarray) -> None:
    if len(early := np.flatnonzero(np.diff(seconds) <= 0)):
        before, own = seconds[early[0] : early[0] + 2]
        fault = (
            f"{own:.9g} s repeats"
            if own == before
            else f"they run backwards from {before:.9g} to {own:.9g} s"
        )
        raise ValueError(f"its times must rise, but {fault}: {_remedy(seconds)}")


def has_few_repeats(times: np.ndarray) -> bool:
    """More are the mark of a clock that ticks more slowly than the samples come."""
    return bool(np.count_nonzero(np.diff(times) == 0) <= 1 + _MOST_REPEATS * len(times))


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
    steps = np.diff(t)
    usual = np.median(steps)
    odd = np.count_nonzero(abs(steps - usual) > 0.75 * usual)
    coarse = 0.5 * resolution < step < 1.6 * resolution
    return bool(usual > 0 and 0 < odd < max(4, coarse * share * len(t)))


def _uneven(times: np.ndarray, unit: float) -> ValueError:
    steps = np.diff(times) * unit
    usual = np.median(steps)
    worst = int(abs(steps - usual).argmax())
    return UnevenTimes(
        f"its time steps are uneven beyond rounding: {steps[worst]:.6g} s after "
        f"{times[worst] * unit:.9g} s, against a usual {usual:.6g} s: {_remedy(times * unit)}"
    )


def _remedy(seconds: np.ndarray) -> str:
    """Only those options that would read these times rightly."""
    steps, stretch = np.diff(seconds), f"choose a stretch with {option('time_range')}"
    if np.any(steps < 0) or not np.isfinite(steps).all():
        return f"mend that row, or {stretch}"
    if not steps.any():
        return f"pass the rate as {option('fs')}"
    usual, mean = np.median(steps[steps > 0]), steps.mean()
    stray = np.ptp(seconds - mean * np.arange(len(seconds)))
    evenly = f"{option('fs', _round(1 / mean, 5))} to take the samples as evenly spaced"
    if not has_few_repeats(seconds):
        return f"pass {evenly}" if stray < 2 * usual else f"mend those rows, or {stretch}"
    early, _, late = (np.median(part) for part in np.array_split(np.r_[steps, steps[-2:]], 3))
    if _GROWTH * early < usual < late / _GROWTH:
        return "no one rate suits them, but the command `modes` takes them as they are"
    around = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
    if np.any(steps > _PAUSE * np.maximum(around, usual)):
        return stretch
    interpolate = f"pass {option('resample')} to interpolate"
    if not steps.all():
        # If the clock has a tick for every row, it is the time that is wrong.
        if abs(mean - usual) * len(steps) < usual / 2:
            return f"mend that row, or {stretch}"
        return f"{interpolate} and let the later row count, or {stretch}"
    # After a lost row, every sample would be a whole step early.
    is_jitter = stray < mean and steps.max() < 1.5 * usual
    return f"{interpolate}, or {evenly if is_jitter else stretch}"
