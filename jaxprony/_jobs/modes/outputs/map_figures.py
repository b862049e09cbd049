"""An image's maps, a row for each mode."""

from typing import Any

import numpy as np

from jaxprony._jobs.modes.outputs.maps import Maps
from jaxprony._store import drawing

_WIDTH, _ROW_HEIGHT, _TITLE_HEIGHT = 13.5, 3.6, 0.5
_MOST_ROWS = 4
"""The arrays have all the modes, and a taller figure is hard to take in."""
_PALE = 0.3
"""The opacity of a pixel that has a concern."""


def draw_maps(figure: Any, name: str, maps: Maps, unit: str) -> Any:
    """Of more axes than two, the longest are shown, through the middle of the others."""
    shape, rows = maps.status.shape, min(maps.rates.shape[-1], _MOST_ROWS)
    shown = sorted(np.argsort(shape, kind="stable")[-2:].tolist())
    cut = tuple(slice(None) if axis in shown else size // 2 for axis, size in enumerate(shape))
    within = ", ".join(":" if axis in shown else str(at) for axis, at in enumerate(cut))
    height = rows * _ROW_HEIGHT + _TITLE_HEIGHT
    figure.set_size_inches(_WIDTH, height)
    title = name[-100:] + f" [{within}]" * (len(shape) > 2)
    drawing.add_title(figure, (0.05, 1 - 0.6 * _TITLE_HEIGHT / height), title)
    for mode in range(rows):
        bottom = ((rows - 1 - mode) * _ROW_HEIGHT + 0.5) / height
        for column, (label, values) in enumerate(maps.quantities(mode, unit).items()):
            box = np.array([0.05 + 0.32 * column, bottom, 0.225, (_ROW_HEIGHT - 0.9) / height])
            axes = _draw_map(figure, box, values[cut], maps.is_trusted[cut])
            drawing.label_axes(axes, f"axis {shown[1]}", f"axis {shown[0]}")
            axes.set_title(f"mode {mode + 1}: {label}", fontsize=9, y=1)
    return figure


def _draw_map(figure: Any, box: np.ndarray, values: np.ndarray, is_trusted: np.ndarray) -> Any:
    """The colours span the trusted pixels, so that a wild one takes no contrast from them."""
    axes, is_known = drawing.new_panel(figure, tuple(box)), np.isfinite(values)
    spanned = values[is_known & (is_trusted | ~is_trusted[is_known].any())]
    low, high = np.quantile(spanned, [0.01, 0.99]) if spanned.size else (0, 1)
    picture = axes.imshow(
        np.where(is_known, values, np.nan),
        vmin=low,
        vmax=high,
        alpha=np.where(is_trusted, 1.0, _PALE),
        interpolation="nearest",
        aspect="auto" if max(values.shape) > 4 * min(values.shape) else "equal",
    )
    axes.locator_params(integer=True)
    bar = figure.add_axes((box[0] + box[2] + 0.008, box[1], 0.008, box[3]))
    figure.colorbar(picture, cax=bar).ax.tick_params(labelsize=8, length=2.5)
    return axes
