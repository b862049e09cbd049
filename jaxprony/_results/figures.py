"""Drawing with matplotlib. Layouts are fixed, because fitting one takes longer than drawing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxprony._results import curves
from jaxprony._results.curves import Case, Curve

_DATA = {"color": "#9aa5b1", "linewidth": 2.4, "label": "data"}
_FIT = {"color": "#c2410c", "linewidth": 1.0, "label": "fit"}
_GUIDE = {"color": "#9aa5b1", "linewidth": 0.8}
_WIDTH, _ROW_HEIGHT = 12.0, 2.6
_COLUMNS = ((0.7, 2.4), (3.8, 2.5), (7.05, 2.3), (10.1, 1.75))  # Left edge and width, in inches.
_MOST_POINTS = 4000
_LEAST_SHOWN = 512
_DB_RANGE = 100
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


def draw_fits(figure: Any, cases: Sequence[Case]) -> Any:
    """A row for each case: time, magnitude, phase and the pole-zero plane."""
    height = _ROW_HEIGHT * len(cases)
    figure.set_size_inches(_WIDTH, height)
    for row, case in enumerate(cases):
        bottom = height - _ROW_HEIGHT * (row + 1) + 0.48
        time, magnitude, phase, plane = (
            _panel(figure, (left / _WIDTH, bottom / height, width / _WIDTH, 1.75 / height))
            for left, width in _COLUMNS
        )
        title = "".join(c if c.isprintable() else "?" for c in case.title)
        place = _COLUMNS[0][0] / _WIDTH, (bottom + 1.92) / height
        figure.text(*place, title, fontsize=10, weight="bold", parse_math=False, usetex=False)
        with np.errstate(all="ignore"):
            _draw_time(time, case)
            _draw_frequency(magnitude, phase, case)
            _draw_plane(plane, case)
        if row == 0:
            lines = magnitude.get_lines()
            figure.legend(
                handles=lines,
                loc="upper right",
                ncols=2,
                fontsize=9,
                frameon=False,
                borderaxespad=0,
            )
    return figure


def draw_errors(figure: Any, error_db: np.ndarray) -> Any:
    """A histogram. Exact fits, whose error is minus infinity, fall in the first bin."""
    figure.set_size_inches(6, 2.6)
    axes = _panel(figure, (0.12, 0.18, 0.85, 0.77))
    finite = error_db[np.isfinite(error_db)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    bins = int(np.clip(2 * np.sqrt(error_db.size), 10, 60))
    counts, edges = np.histogram(np.clip(error_db, low, high), bins, (low - 0.1, high + 0.1))
    axes.stairs(counts, edges, fill=True, color=_FIT["color"], alpha=0.85)
    axes.yaxis.get_major_locator().set_params(integer=True)
    _label(axes, "error (dB)", "fits")
    return figure


def _panel(figure: Any, box: tuple[float, ...]) -> Any:
    axes = figure.add_axes(box)
    axes.tick_params(labelsize=8, length=2.5)
    axes.locator_params(nbins=4)
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.get_offset_text().set_fontsize(7)
    return axes


def _label(axes: Any, x: str, y: str) -> None:
    # Placing labels by hand spares matplotlib a measurement of every tick label.
    width, height = axes.get_position().size * axes.figure.get_size_inches()
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
    axes.xaxis.set_label_coords(0.5, -0.24 / height)
    axes.yaxis.set_label_coords(-0.47 / width, 0.5)
    axes.set_title("", y=1)


def _unit(values: np.ndarray, name: str) -> tuple[float, str]:
    """The multiple of a unit in which `values` read well, and its name."""
    peak = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    power = int(np.clip(3 * np.floor(np.log10(peak) / 3), -12, 12))
    return 10.0**power, _PREFIXES[power] + name


def _draw_time(axes: Any, case: Case) -> None:
    t, wanted, fitted = curves.in_time(case)
    scale, unit = (1, "samples") if case.fs == 1 else _unit(t, "s")
    shown = slice(_audible_length(wanted, fitted) if case.kind == "ImpulseResponse" else None)
    data = None if wanted is None else wanted[shown].real
    _lines(axes, Curve(t[shown] / scale, data, fitted[shown].real))
    name = "output" if case.kind == "InputOutput" else "impulse response"
    _label(axes, f"time ({unit})", f"{name}, real part" if np.iscomplexobj(fitted) else name)


def _audible_length(wanted: Any, fitted: np.ndarray) -> int:
    """Where a long response has died away too far to see on a linear axis."""
    size = np.nan_to_num(np.fmax(abs(wanted), abs(fitted)))
    return max(_LEAST_SHOWN, 2 * np.flatnonzero(size >= size.max() / 100)[-1])


def _draw_frequency(magnitude: Any, phase: Any, case: Case) -> None:
    f, wanted, fitted = curves.in_frequency(case)
    assert wanted is not None
    levels = Curve(f, 20 * np.log10(abs(wanted)), 20 * np.log10(abs(fitted)))
    # The data's phase takes the turn nearest the fit's, so noise cannot drive the two apart.
    angle = np.unwrap(np.angle(np.nan_to_num(fitted)))
    measured = np.degrees(angle + np.angle(wanted / fitted))
    angles = Curve(f, None if case.kind == "MagnitudeResponse" else measured, np.degrees(angle))
    logarithmic = _suits_log_axis(case, f)
    scale, unit = (1, "cycles/sample") if case.fs == 1 else _unit(f, "Hz")
    for axes, curve, name in (magnitude, levels, "magnitude (dB)"), (phase, angles, "phase (°)"):
        if logarithmic:
            _use_log_axis(axes)
        _lines(axes, curve._replace(x=f if logarithmic else f / scale))
        _label(axes, f"frequency ({'Hz' if logarithmic else unit})", name)
    low, high = magnitude.get_ylim()
    magnitude.set_ylim(max(low, high - _DB_RANGE), high)


def _suits_log_axis(case: Case, f: np.ndarray) -> bool:
    """Long records and grids that are not even span too many octaves for a linear axis."""
    if case.fs == 1 or len(f) < 3 or f[0] < 0:
        return False
    if case.is_timed:
        return len(case.wanted) > 512
    return bool(np.nanmedian(f) < np.nanmax(f) / 4 or (not case.is_analog and len(f) > 1024))


def _use_log_axis(axes: Any) -> None:
    from matplotlib import ticker

    axes.set_xscale("log", nonpositive="mask")
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _lines(axes: Any, curve: Curve) -> None:
    for values, style in (curve.wanted, _DATA), (curve.fitted, _FIT):
        if values is not None:
            shown = _extremes(values)
            axes.plot(curve.x[shown], values[shown], **style)
    axes.margins(x=0.01)


def _extremes(values: np.ndarray) -> np.ndarray:
    """Indices that keep the outline of a long curve, and all of its start."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    width = -(-4 * len(values) // _MOST_POINTS)
    blocks = np.nan_to_num(values[: len(values) // width * width]).reshape(-1, width)
    starts = width * np.arange(len(blocks))
    kept = np.arange(_MOST_POINTS // 2), starts + blocks.argmin(1), starts + blocks.argmax(1)
    return np.unique(np.concatenate([*kept, [len(values) - 1]]))


def _draw_plane(axes: Any, case: Case) -> None:
    zeros, poles = curves.roots(case.sos[:, :3]), curves.roots(case.sos[:, 3:])
    if case.is_analog:
        scale, unit = _unit(poles / (2 * np.pi), "Hz")
        zeros, poles = zeros / (2 * np.pi * scale), poles / (2 * np.pi * scale)
        reach = 1.2 * (abs(poles).max(initial=0) or 1)
        axes.axvline(0, **_GUIDE)
        _label(axes, f"real s / 2π ({unit})", "imaginary")
    else:
        reach = 1.1 * max(abs(np.r_[poles, zeros[abs(zeros) < 1.5]]).max(initial=1), 1)
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 129))
        axes.plot(circle.real, circle.imag, **_GUIDE)
        _label(axes, "real z", "imaginary z")
    axes.plot(zeros.real, zeros.imag, "o", markersize=4.5, fillstyle="none", color="#1d4ed8")
    axes.plot(poles.real, poles.imag, "x", markersize=4.5, color=_FIT["color"])
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    if outside := np.sum(np.maximum(abs(zeros.real), abs(zeros.imag)) > reach):
        note = f"{outside} zero{'s' if outside > 1 else ''} out of view"
        axes.text(1, 1, note, transform=axes.transAxes, ha="right", fontsize=7)
