"""A report's pictures, drawn by a second process that loads matplotlib while the first fits."""

import contextlib
import importlib.util
import io
import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from jaxprony._jobs.equalizers.command.equalizer_figures import draw_equalizers
from jaxprony._jobs.filters.outputs import figures
from jaxprony._jobs.filters.outputs.curves import Case


def can_paint() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def paint(cases: Sequence[Case], error_db: np.ndarray) -> dict[str, bytes]:
    """The PNG files named "fits" and "errors"."""
    if len(cases[0].goal):
        errors = as_png(figures.draw_errors, error_db, "rms (dB)")
        return {"fits": as_png(draw_equalizers, cases), "errors": errors}
    return {
        "fits": as_png(figures.draw_fits, cases),
        "errors": as_png(figures.draw_errors, error_db),
    }


def as_png(draw: Callable[..., Any], *arguments: Any) -> bytes:
    """`draw(figure, *arguments)`, in matplotlib's own style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    file = io.BytesIO()
    with warnings.catch_warnings(), style.context("default"):
        warnings.simplefilter("ignore")  # Such as a glyph of a file name that the font lacks.
        figure = draw(Figure(), *arguments)
        figure.savefig(file, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return file.getvalue()


class Painter:
    """`paint`, made ready in the background if `ahead` is true."""

    def __init__(self, ahead: bool) -> None:
        self._process = None
        if ahead:
            # With a session of its own it misses Ctrl-C; it ends when its input closes.
            with contextlib.suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )

    def paint(self, cases: Sequence[Case], error_db: np.ndarray) -> dict[str, bytes]:
        if self._process:
            fields = {f"{k}.{n}": v for k, c in enumerate(cases) for n, v in c._asdict().items()}
            answer, _ = self._process.communicate(_pack(fields | {"error_db": error_db}))
            if self._process.returncode == 0:
                return {name: data.tobytes() for name, data in _unpack(answer).items()}
        return paint(cases, error_db)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process and self._process.returncode is None:
            self._process.kill()
            self._process.communicate()


def _pack(arrays: dict) -> bytes:
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def _unpack(data: bytes) -> dict[str, np.ndarray]:
    return dict(np.load(io.BytesIO(data), allow_pickle=False))


def _serve() -> None:
    import gc
    import os

    gc.disable()
    rehearsal = Case("0", "impulse", np.ones(2), np.arange(2), np.ones((1, 6)), 2.0, 0.0)
    paint([rehearsal], np.zeros(1))
    arrays = _unpack(sys.stdin.buffer.read())
    count = len(arrays) // len(Case._fields)
    cases = [Case._make(arrays[f"{k}.{name}"][()] for name in Case._fields) for k in range(count)]
    pictures = paint(cases, arrays["error_db"])
    sys.stdout.buffer.write(_pack({k: np.frombuffer(v, np.uint8) for k, v in pictures.items()}))
    sys.stdout.flush()
    os._exit(0)  # The command is waiting, and there is nothing to tidy.


if __name__ == "__main__":
    _serve()
