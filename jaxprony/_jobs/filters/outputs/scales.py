"""Axes that reach everything a model does, and still leave most of their room to the data."""

from collections.abc import Callable
from typing import Any

import numpy as np

_SIDE = 0.3
"""The most room on each side of the data, as a share of the data's own."""
_BAND_KNOTS = 65
_DEEPEST_DB = 80
_FURTHER_DB = np.array([20, 50, 100, 200])
_TICK_GAP = 0.3
"""Inches between ticks that leave room for their labels."""

_Map = Callable[[Any], Any]


def focus_on_band(axes: Any, shown: np.ndarray, measured: np.ndarray, logarithmic: bool) -> None:
    """An x axis over all of `shown`, DC included. Both arrays are sorted frequencies."""
    measured = measured[measured > 0] if logarithmic else measured
    first, last = shown[[0, -1]]
    low, high = measured[[0, -1]] if measured[-1] > measured[0] else (first, last)
    # asinh(f / soft) is a logarithm of either sign that turns straight below `soft`.
    soft = min(abs(shown[shown != 0]).min() * 30, low) if logarithmic else max(-low, high)

    def warp(f: Any) -> Any:
        return np.arcsinh(np.asarray(f, float) / soft)

    band = (np.geomspace if logarithmic else np.linspace)(low, high, _BAND_KNOTS)
    before, after = np.diff(warp([first, low, high, last]))[::2] / (warp(high) - warp(low))
    places = np.r_[-min(before, _SIDE), np.linspace(0, 1, len(band)), 1 + min(after, _SIDE)]
    forward, inverse = _through(warp(np.r_[first, band, last]), places)
    axes.set_xscale("function", functions=(lambda f: forward(warp(f)), _unwarped(inverse, soft)))
    axes.set_xlim(first, last)

    inside = _decades(low, high) if logarithmic else _round_numbers(low, high)
    ticks = np.r_[first, last, inside if len(inside) > 1 else (low, high)]
    inches = axes.get_position().width * axes.figure.get_figwidth() / np.ptp(places)
    _set_ticks(axes.xaxis, _spaced(ticks, inches * forward(warp(ticks)), _TICK_GAP), logarithmic)


def focus_on_levels(axes: Any, low: float, high: float, least: float, most: float) -> None:
    """A y axis for data from `low` to `high` dB, up to the model's `most` and toward `least`."""
    span = max(high - low, 6)
    least, most = np.clip(least, low - _DEEPEST_DB, low), max(most, high)
    if most - least <= 1.6 * span:
        axes.set_ylim(least - 0.05 * span, most + 0.05 * span)
        return
    # Beyond the data the axis turns logarithmic.
    straight, bend = np.array([low, high + 0.1 * span]), span / 10
    excess = np.geomspace(bend / 10, 1e5, 100)
    beyond = bend * np.log1p(excess / bend)
    forward, inverse = _through(
        *(np.r_[low - x[::-1], straight, straight[1] + x] for x in (excess, beyond))
    )
    ends = forward([least, most]) + 0.05 * span * np.array([-1, 1])
    axes.set_yscale("function", functions=(forward, inverse))
    axes.set_ylim(*inverse(ends))
    inside = _round_numbers(*straight)
    further = 10 * np.round(np.r_[high + _FURTHER_DB, low - _FURTHER_DB] / 10)
    ticks = np.r_[[round(most)] * int(most > straight[1]), inside, further]
    ticks = ticks[(forward(ticks) >= ends[0]) & (forward(ticks) <= ends[1])]
    inches = axes.get_position().height * axes.figure.get_figheight() / np.ptp(ends)
    axes.set_yticks(_spaced(ticks, inches * forward(ticks), _TICK_GAP / 2))


def use_decades(axes: Any, first: float, last: float) -> None:
    axes.set_xscale("log")
    axes.set_xlim(first, last)
    _set_ticks(axes.xaxis, _decades(first, last), True)


def _through(values: np.ndarray, places: np.ndarray) -> tuple[_Map, _Map]:
    """The map that is straight between these points and beyond them, and its inverse."""
    kept = np.r_[True, np.diff(values) > 0]
    values, places = (
        np.r_[x[0] - 100 * (x[1] - x[0]), x, x[-1] + 100 * (x[-1] - x[-2])]
        for x in (values[kept], places[kept])
    )
    return lambda x: np.interp(x, values, places), lambda x: np.interp(x, places, values)


def _unwarped(inverse: _Map, soft: float) -> _Map:
    return lambda place: soft * np.sinh(np.clip(inverse(place), -600, 600))


def _round_numbers(low: float, high: float) -> np.ndarray:
    from matplotlib import ticker

    ticks = np.array(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)]


def _decades(low: float, high: float) -> np.ndarray:
    """Up to four powers of ten between the two."""
    powers = np.arange(np.ceil(np.log10(low)), np.floor(np.log10(high)) + 1)
    return 10.0 ** powers[powers % max(-(-len(powers) // 4), 1) == 0]


def _spaced(ticks: np.ndarray, places: np.ndarray, gap: float) -> np.ndarray:
    """Earlier ticks keep their room."""
    kept: list[int] = []
    for index, place in enumerate(places):
        if np.all(abs(place - places[kept]) >= gap):
            kept.append(index)
    return np.sort(ticks[kept])


def _set_ticks(axis: Any, ticks: np.ndarray, has_prefixes: bool) -> None:
    from matplotlib import ticker

    prefixed = ticker.EngFormatter(sep="")

    def label(value: float, _: object) -> str:
        if value and not 1e-15 <= abs(value) < (1e15 if has_prefixes else 1e4):
            return f"{value:.0e}".replace("+0", "").replace("+", "")
        return prefixed(float(f"{value:.3g}")) if has_prefixes else f"{value:.4g}"

    axis.set_major_locator(ticker.FixedLocator(ticks.tolist()))
    axis.set_major_formatter(ticker.FuncFormatter(label))
    axis.set_minor_locator(ticker.NullLocator())
