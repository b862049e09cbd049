"""What an equalizer does to its measurement, and what each band does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs import biquads
from jaxprony._jobs.filters.outputs.curves import Case
from jaxprony._store.drawing import add_title, label_axes, new_panel

_WIDTH, _ROW_HEIGHT, _PANEL_HEIGHT, _PANEL_WIDTH = 13.5, 3.3, 2.4, 5.9
_LEFT_EDGES = (0.7, 7.45)
_GREY, _RED, _BLUE = "#9aa5b1", "#c2410c", "#1d4ed8"


class Correction(NamedTuple):
    case: Case
    """It wants the correction. Its sections are the bands, with the offset in the first."""
    goal: np.ndarray
    """The magnitudes that it corrects to."""
    offset_db: float
    whole_f: np.ndarray
    """All of the measurement, beyond the corrected range too."""
    whole_db: np.ndarray
    whole_goal_db: np.ndarray

    def curves(self) -> np.ndarray:
        """Frequencies, and the levels of the measurement and the target."""
        f, goal_db = self.case.given, 20 * np.log10(self.goal)
        inside = np.array([f, goal_db - 20 * np.log10(self.case.wanted), goal_db])
        whole = np.array([self.whole_f, self.whole_db, self.whole_goal_db])
        return np.c_[whole[:, whole[0] < f[0]], inside, whole[:, whole[0] > f[-1]]]


def draw_equalizers(figure: Any, corrections: Sequence[Correction]) -> Any:
    """A row for each."""
    height = _ROW_HEIGHT * len(corrections)
    figure.set_size_inches(_WIDTH, height)
    for row, correction in enumerate(corrections):
        bottom = height - _ROW_HEIGHT * (row + 1) + 0.48
        size = _PANEL_WIDTH / _WIDTH, _PANEL_HEIGHT / height
        panels = [new_panel(figure, (x / _WIDTH, bottom / height, *size)) for x in _LEFT_EDGES]
        corner = _LEFT_EDGES[0] / _WIDTH, (bottom + _PANEL_HEIGHT + 0.17) / height
        add_title(figure, corner, correction.case.title)
        with np.errstate(all="ignore"):
            _draw(panels[0], panels[1], correction)
        for axes, name in zip(panels, ("level (dB)", "gain (dB)"), strict=True):
            axes.set_xscale("log")
            axes.margins(x=0)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelbottom=False)
            axes.grid(which="both", color="#e4e7eb", linewidth=0.5)
            axes.locator_params("y", nbins=6)
            axes.legend(fontsize=8, ncols=3, loc="best", framealpha=0.8)
            label_axes(axes, "frequency (Hz)", name)
    return figure


def _draw(levels: Any, gains: Any, correction: Correction) -> None:
    """The target is drawn at the level that the corrected curve has without a preamp."""
    case, offset, (f, measured, goal) = correction.case, correction.offset_db, correction.curves()
    radians, needed = 2 * np.pi / case.fs, 20 * np.log10(case.wanted) - offset
    wide = np.geomspace(f[0] / 2, min(2 * f[-1], case.fs / 2), 800)
    bands = biquads.levels_db(case.sos, radians * wide)
    bands[0] -= offset
    total = biquads.levels_db(case.sos, radians * f).sum(axis=0) - offset
    levels.plot(f, measured, color=_GREY, linewidth=2, label="measurement")
    levels.plot(f, goal - offset, color=_BLUE, linewidth=1, linestyle="--", label="target")
    levels.plot(f, measured + total, color=_RED, linewidth=1.2, label="corrected")
    gains.plot(case.given, needed, color=_GREY, linewidth=2.4, label="needed")
    for index, band in enumerate(bands[abs(bands).max(axis=1) > 1e-3]):
        gains.plot(wide, band, color=_BLUE, linewidth=0.6, label=None if index else "each band")
    gains.plot(wide, bands.sum(axis=0), color=_RED, linewidth=1.2, label="all bands")
    for span in (f[0], case.given[0]), (case.given[-1], f[-1]):
        levels.axvspan(*span, color=_GREY, alpha=0.12, linewidth=0)
