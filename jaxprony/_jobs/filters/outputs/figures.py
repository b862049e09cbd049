"""Drawing with matplotlib. Layouts are fixed, because fitting one takes longer than drawing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxprony._jobs.filters.outputs import curves, scales
from jaxprony._jobs.filters.outputs.curves import Case, DenseResponse
from jaxprony._jobs.filters.outputs.ringing import QUIET_DB
from jaxprony._store.drawing import (
    DATA,
    FIT,
    UNMEASURED,
    add_title,
    draw_line,
    label_axes,
    new_panel,
    styled,
    unit_of,
)

_GUIDE = {"color": "#9aa5b1", "linewidth": 0.8}
_NOTE = {"color": FIT["color"], "fontsize": 7}
_WIDTH, _ROW_HEIGHT, _PANEL_HEIGHT = 13.5, 2.6, 1.75
_COLUMNS = ((0.7, 1.9), (5.55, 2.9), (9.15, 1.85), (11.65, 1.75))  # Left edge and width, in inches.
_DECAY_COLUMN = (3.25, 1.65)
_LEAST_SHOWN = 512
_MOST_DOTS = 120
_DB_RANGE = 100


def draw_fits(figure: Any, cases: Sequence[Case]) -> Any:
    """A row for each case: time with its decay, magnitude, phase and the pole-zero plane."""
    height = _ROW_HEIGHT * len(cases)
    figure.set_size_inches(_WIDTH, height)
    for row, case in enumerate(cases):
        bottom = height - _ROW_HEIGHT * (row + 1) + 0.48
        time, magnitude, phase, plane = (
            new_panel(
                figure, (left / _WIDTH, bottom / height, width / _WIDTH, _PANEL_HEIGHT / height)
            )
            for left, width in _COLUMNS
        )
        add_title(figure, (_COLUMNS[0][0] / _WIDTH, (bottom + 1.92) / height), case.title)
        with np.errstate(all="ignore"):
            _draw_time(time, case)
            _draw_decay(_decay_panel(time), case)
            _draw_frequency(magnitude, phase, case)
            _draw_plane(plane, case)
    _draw_legend(figure)
    return figure


def _draw_legend(figure: Any) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    keys = [Line2D([], [], **DATA), Line2D([], [], **FIT), Patch(**UNMEASURED)]
    figure.legend(
        handles=keys, loc="upper right", ncols=3, fontsize=9, frameon=False, borderaxespad=0
    )


def _decay_panel(time: Any) -> Any:
    """It belongs to the time panel, so `figure.axes` has four for each member."""
    (start, unit), (left, width) = _COLUMNS[0], _DECAY_COLUMN
    return styled(time.inset_axes(((left - start) / unit, 0, width / unit, 1)))


def _draw_time(axes: Any, case: Case) -> None:
    t, wanted, fitted = curves.in_time(case)
    scale, unit = (1, "samples") if case.fs == 1 else unit_of(t, "s")
    shown = slice(_audible_length(wanted, fitted) if case.kind == "impulse" else None)
    for values, style in (wanted, DATA), (fitted, FIT):
        if values is not None:
            draw_line(axes, t[shown] / scale, values[shown].real, style)
    axes.margins(x=0.01)
    name = "output" if case.kind == "input-output" else "impulse response"
    label_axes(axes, f"time ({unit})", f"{name}, real part" if np.iscomplexobj(fitted) else name)


def _audible_length(wanted: Any, fitted: np.ndarray) -> int:
    """Where a long response has died away too far to see on a linear axis."""
    size = np.nan_to_num(np.fmax(abs(wanted), abs(fitted)))
    return max(_LEAST_SHOWN, 2 * np.flatnonzero(size >= size.max() / 100)[-1])


def _draw_decay(axes: Any, case: Case) -> None:
    wanted, fitted = curves.decay(case)
    loudest = np.nanmax((wanted or fitted).size, initial=0) or 1
    for envelope, style in (wanted, DATA), (fitted, FIT):
        if envelope is not None:
            level = 20 * np.log10(envelope.size / loudest)
            axes.plot(envelope.t, np.maximum(level, -2 * QUIET_DB), **style)
    first, last = fitted.t[[0, -1]]
    if case.is_timed:
        end = len(case.wanted) / case.fs if wanted is None else wanted.t[-1]
        axes.axvspan(end, last, **UNMEASURED)
    scales.use_decades(axes, first, last)
    highest = 20 * np.log10(fitted.size[np.isfinite(fitted.size)].max(initial=loudest) / loudest)
    axes.set_ylim(-QUIET_DB, min(highest, QUIET_DB) + 10)
    label_axes(axes, f"time ({'samples' if case.fs == 1 else 's'})", "envelope (dB)")


def _draw_frequency(magnitude: Any, phase: Any, case: Case) -> None:
    f, wanted, fitted = curves.in_frequency(case)
    assert wanted is not None
    is_known = np.isfinite(wanted)
    model = curves.sweep(case, f[is_known])
    known = f[is_known] if is_known.any() else model.f
    logarithmic = _suits_log_axis(case, known)
    scale, unit = (1, "cycles/sample") if case.fs == 1 else unit_of(known, "Hz")
    if logarithmic:
        scale, unit = 1, "Hz"
    # The data's phase takes the turn nearest the fit's, so noise cannot drive the two apart.
    turns = 2 * np.pi * np.round(np.interp(known[0], model.f, model.angle) / (2 * np.pi))
    angle = np.interp(f, model.f, model.angle - turns)
    measured = np.degrees(angle + np.angle(wanted / fitted))
    level = 20 * np.log10(abs(wanted))
    dots = {"marker": ".", "markersize": 4, "linewidth": 0.6} if len(f) <= _MOST_DOTS else {}
    draw_line(magnitude, f / scale, level, DATA | dots)
    draw_line(magnitude, model.f / scale, model.level_db, FIT)
    if case.kind != "magnitude":
        draw_line(phase, f / scale, measured, DATA | dots)
    draw_line(phase, model.f / scale, np.degrees(model.angle - turns), FIT)
    for axes, name in (magnitude, "magnitude (dB)"), (phase, "phase (°)"):
        scales.focus_on_band(axes, model.f / scale, known / scale, logarithmic)
        if not case.is_timed:
            _shade_gaps(axes, np.r_[model.f[0], f, model.f[-1]] / scale, is_known)
        label_axes(axes, f"frequency ({unit})", name)
    _frame_levels(magnitude, level[np.isfinite(level)], model, scale, unit)


def _shade_gaps(axes: Any, f: np.ndarray, is_known: np.ndarray) -> None:
    """`f` has the ends of the axis around the data's frequencies."""
    is_spanned = np.r_[False, is_known] & np.r_[is_known, False]
    changes = np.flatnonzero(np.diff(np.r_[True, is_spanned, True]))
    starts, ends = f[changes].reshape(-1, 2).T
    spans = list(zip(starts, ends - starts, strict=True))
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **UNMEASURED)


def _frame_levels(
    axes: Any, data_db: np.ndarray, model: DenseResponse, scale: float, unit: str
) -> None:
    """Keep the data legible under the model's highest peak, and point at one that is high."""
    drawn = np.flatnonzero(np.isfinite(model.level_db))
    if not len(data_db) or not len(drawn):
        return
    at = drawn[model.level_db[drawn].argmax()]
    top, peak = data_db.max(), model.level_db[at]
    low = max(data_db.min(), top - _DB_RANGE)
    scales.focus_on_levels(axes, low, top, model.level_db[drawn].min(), peak)
    if peak - top > curves.HIGH_PEAK_DB:
        axes.scatter(model.f[at] / scale, peak, 14, FIT["color"], marker="v", clip_on=False)
        note = f"peak at {model.f[at] / scale:.5g} {unit}"
        axes.text(1, 1.01, note, transform=axes.transAxes, ha="right", va="bottom", **_NOTE)


def _suits_log_axis(case: Case, f: np.ndarray) -> bool:
    """Long records and grids that are not even span too many octaves for a linear axis."""
    if case.fs == 1 or len(np.unique(f)) < 3 or f[0] < 0:
        return False
    if case.is_timed:
        return len(case.wanted) > 512
    return bool(np.nanmedian(f) < np.nanmax(f) / 4 or (not case.is_analog and len(f) > 1024))


def _draw_plane(axes: Any, case: Case) -> None:
    zeros, poles = case.factors.zeros, case.factors.poles
    if case.is_analog:
        scale, unit = unit_of(poles / (2 * np.pi), "Hz")
        zeros, poles = zeros / (2 * np.pi * scale), poles / (2 * np.pi * scale)
        reach = 1.2 * (abs(poles).max(initial=0) or 1)
        axes.axvline(0, **_GUIDE)
        label_axes(axes, f"real s / 2π ({unit})", "imaginary")
    else:
        reach = 1.1 * max(abs(np.r_[poles, zeros[abs(zeros) < 1.5]]).max(initial=1), 1)
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 129))
        axes.plot(circle.real, circle.imag, **_GUIDE)
        label_axes(axes, "real z", "imaginary z")
    axes.plot(zeros.real, zeros.imag, "o", markersize=4.5, fillstyle="none", color="#1d4ed8")
    axes.plot(poles.real, poles.imag, "x", markersize=4.5, color=FIT["color"])
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    if outside := np.sum(np.maximum(abs(zeros.real), abs(zeros.imag)) > reach):
        note = f"{outside} zero{'s' if outside > 1 else ''} out of view"
        axes.text(1, 1, note, transform=axes.transAxes, ha="right", fontsize=7)
