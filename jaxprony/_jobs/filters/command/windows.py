"""From what a reader gives to what is fitted: cut at the onset, resampled, weighted, padded."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxprony import _targets
from jaxprony._jobs.filters.options import FitOptions
from jaxprony._targets.time import find_onset

_RELATIVE_FLOOR = 1e-6
"""120 dB under the peak, so that a sample at 0 does not take all the weight."""


class Window(NamedTuple):
    """Responses of one kind. Every array has a row for each."""

    kind: str
    scale: str | None
    values: np.ndarray
    given: np.ndarray | None
    """The input `u`, with an axis of inputs if there are several, or the frequencies `f`."""
    weights: np.ndarray | None
    fs: np.ndarray
    start: np.ndarray
    """The sample of its record at which each row begins."""
    extra_delay: np.ndarray
    whole: np.ndarray | None = None
    """Frequencies and values of all that was measured, for a job that looks beyond what it fits."""

    @property
    def is_timed(self) -> bool:
        return self.kind in ("impulse", "input-output")

    @property
    def is_complex(self) -> bool:
        """Whether its filters have complex coefficients."""
        return self.is_timed and any(
            x is not None and x.dtype.kind == "c" for x in (self.values, self.given)
        )

    def rows(self, index: Any) -> "Window":
        return Window._make(x[index] if isinstance(x, np.ndarray) else x for x in self)

    def target(self, options: FitOptions) -> Any:
        single = options.precision == "single"
        values, given = _at_precision(self.values, single), self.given
        delay, weights, fs = options.delay or 0, self.weights, self.fs
        match self.kind:
            case "impulse":
                tail = options.tail or "auto"
                return _targets.ImpulseResponse(values, fs=fs, weights=weights, tail=tail)
            case "input-output":
                u, state = _at_precision(given, single), options.initial_state
                return _targets.InputOutput(
                    u,
                    values,
                    fs=fs,
                    weights=weights,
                    offset=options.offset,
                    initial_state=state,
                    delay=delay,
                    several_inputs=u.ndim > values.ndim,
                )
            case "magnitude":
                scale = str(self.scale)
                return _targets.MagnitudeResponse(
                    values, given, fs=fs, weights=weights, scale=scale
                )
            case "frequency":
                return _targets.FrequencyResponse(
                    values, given, fs=fs, weights=weights, delay=delay
                )
        return _targets.AnalogResponse(values, given, weights=weights, delay=delay)


def _at_precision(values: Any, single: bool) -> np.ndarray:
    real = np.dtype(np.float32 if single else np.float64)
    return values.astype(np.result_type(real, 1j) if np.iscomplexobj(values) else real, copy=False)


def make_window(target: Any, extra_delay: Any, options: FitOptions) -> Window:
    """The part of `target`, which has one batch axis, that the options ask to fit."""
    is_minimum = options.minimum_phase and isinstance(target, _targets.ImpulseResponse)
    if is_minimum and np.iscomplexobj(target.h):
        raise ValueError("--minimum-phase needs real responses, but these are complex")
    if is_minimum:
        target = target.minimum_phase()
        extra_delay = extra_delay + target.delay
    values, given = target._samples, target._input if target._is_timed else target._frequencies
    window = Window(
        kind=target._kind,
        scale=target._scale and (options.scale or target._scale),
        values=values,
        given=given if given is None or given.ndim > 2 else np.broadcast_to(given, values.shape),
        weights=None if target.weights is None else np.broadcast_to(target.weights, values.shape),
        fs=np.full(len(values), np.nan if target._is_analog else target._rate, float),
        start=np.zeros(len(values), int),
        extra_delay=np.full(len(values), extra_delay, float),
    )
    if window.kind == "impulse":
        start = _onsets(values, 0 if is_minimum else options.delay)
        window = _cut(window._replace(start=start), options.length)
    elif window.kind == "input-output":
        window = _cut(window, options.length)
    elif options.points:
        window = _resample(window, options.points)
    return _weigh(window, options.weights) if options.weights else window


def _onsets(h: np.ndarray, delay: float | str | None) -> np.ndarray:
    if delay is None or isinstance(delay, str):
        return np.asarray(find_onset(h))
    if delay != int(delay) or not 0 <= delay < h.shape[-1]:
        raise ValueError(f"--delay must be auto or whole samples from 0 to {h.shape[-1] - 1}")
    return np.full(len(h), int(delay))


def _cut(window: Window, length: int | None) -> Window:
    """`length` samples from each start. Those past the end of the record are unknown, not zero."""
    recorded = window.values.shape[-1]
    position = window.start[:, None] + np.arange(min(length or recorded, recorded))
    inside, position = position < recorded, np.minimum(position, recorded - 1)

    def take(rows: np.ndarray | None) -> Any:
        if rows is None:
            return None
        return np.take_along_axis(rows, position if rows.ndim == 2 else position[:, None], -1)

    weights = take(window.weights)
    if not inside.all():
        weights = inside * (1.0 if weights is None else weights)
    values = np.where(inside, take(window.values), 0)
    return window._replace(values=values, given=take(window.given), weights=weights)


def _resample(window: Window, points: int) -> Window:
    """Level and phase interpolated onto log-spaced frequencies, so that octaves count alike."""
    assert window.given is not None
    grid = np.ones((len(window.values), points))
    values = np.full(grid.shape, np.nan, np.result_type(window.values, float))
    weights = np.ones_like(grid)
    for row, (f, curve) in enumerate(zip(window.given, window.values, strict=True)):
        weight = np.ones(len(f)) if window.weights is None else window.weights[row]
        used = np.flatnonzero((f > 0) & (weight > 0))
        if not len(used):
            raise ValueError("--points needs frequencies above 0 Hz")
        used = used[np.argsort(f[used], kind="stable")]
        grid[row] = np.geomspace(f[used[0]], f[used[-1]], points)
        at = np.log(grid[row]), np.log(f[used])
        weights[row] = np.interp(*at, weight[used])
        if not np.isfinite(curve[used]).all():
            continue  # It stays NaN, and so gets its status.
        level = np.exp(np.interp(*at, np.log(np.maximum(abs(curve[used]), np.finfo(float).tiny))))
        phase = np.interp(grid[row], f[used], np.unwrap(np.angle(curve[used])))
        values[row] = level * (np.exp(1j * phase) if np.iscomplexobj(curve) else np.cos(phase))
    kept = None if window.weights is None else weights
    return window._replace(values=values, given=grid, weights=kept)


def _weigh(window: Window, choice: str) -> Window:
    length = window.values.shape[-1]
    if choice != "relative":
        weights = np.broadcast_to(_read_weights(choice, length), window.values.shape)
    elif window.is_timed or window.scale == "db":
        raise ValueError("--weights relative is for complex or linear curves over frequency")
    else:
        size = np.nan_to_num(abs(window.values), posinf=0)
        peak = size.max(-1, keepdims=True)
        weights = np.maximum(size / np.where(peak > 0, peak, 1), _RELATIVE_FLOOR) ** -2.0
    return window._replace(weights=weights * (1 if window.weights is None else window.weights))


def _read_weights(path: str, length: int) -> np.ndarray:
    try:
        weights = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise ValueError(f"--weights must be 'relative' or a .npy file: {path}: {error}") from None
    if weights.shape != (length,) or weights.dtype.kind not in "biuf":
        raise ValueError(
            f"--weights needs {length} real numbers, one for each fitted sample, but {path} holds "
            f"{weights.dtype} of shape {weights.shape}"
        )
    return np.array(weights, float)


def join(windows: Sequence[Window], length: int, weighted: bool) -> Window:
    """One window of `length` samples. Padding has weight 0, so `weighted` must be true for it."""

    def padded(rows: np.ndarray, mode: Any) -> np.ndarray:
        missing = length - rows.shape[-1]
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, missing)], mode) if missing else rows

    def stack(name: str, mode: str = "") -> Any:
        parts = [getattr(window, name) for window in windows]
        if parts[0] is None:
            return None
        return np.concatenate([padded(part, mode) for part in parts] if mode else parts)

    if weighted or any(window.weights is not None for window in windows):
        windows = [
            w if w.weights is not None else w._replace(weights=np.ones(w.values.shape))
            for w in windows
        ]
    return windows[0]._replace(
        values=stack("values", "edge"),
        given=stack("given", "edge"),
        weights=stack("weights", "constant"),
        **{name: stack(name) for name in ("fs", "start", "extra_delay", "whole")},
    )
