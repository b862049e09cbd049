"""A report's pictures, drawn by a second process that loads matplotlib while the first fits."""

import contextlib
import gc
import importlib.util
import io
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self


class Drawing(NamedTuple):
    draw: Callable[..., Any]
    """draw(figure, *arguments) fills a matplotlib figure and returns it."""
    arguments: tuple[Any, ...]
    is_light: bool = False
    """Whether it needs no JAX, so that the second process draws it sooner than the first could."""
    file: str | None = None
    """Where it is also kept, outside the report."""

    def as_png(self) -> bytes:
        """In matplotlib's own style."""
        from matplotlib import style
        from matplotlib.figure import Figure

        file = io.BytesIO()
        with warnings.catch_warnings(), style.context("default"):
            warnings.simplefilter("ignore")  # Such as a glyph of a file name that the font lacks.
            figure = self.draw(Figure(), *self.arguments)
            figure.savefig(file, format="png", dpi=100, pil_kwargs={"compress_level": 3})
        return file.getvalue()


def can_paint() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


class Painter:
    """Given a light drawing to `warm_up` with, the second process loads all that such need."""

    def __init__(self, warm_up: Drawing | None) -> None:
        self._process = None
        if warm_up:
            # With a session of its own it misses Ctrl-C; it ends when its input closes.
            with contextlib.suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
                assert self._process.stdin
                pickle.dump(warm_up, self._process.stdin)
                self._process.stdin.flush()

    def paint(self, drawings: Mapping[str, Drawing]) -> dict[str, bytes]:
        """Each as a PNG file. Whatever the second process fails to draw is drawn here."""
        light = {name: one for name, one in drawings.items() if one.is_light}
        done: dict[str, bytes] = {}
        if self._process and light:
            answer, _ = self._process.communicate(pickle.dumps(light))
            done = pickle.loads(answer) if self._process.returncode == 0 else {}
        return {name: done.get(name) or one.as_png() for name, one in drawings.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process and self._process.returncode is None:
            self._process.kill()
            self._process.communicate()


def _serve() -> None:
    """Its input is a pipe from the command that started it, and never a user's file."""
    gc.disable()
    pickle.load(sys.stdin.buffer).as_png()
    drawings = pickle.load(sys.stdin.buffer)
    pickle.dump({name: one.as_png() for name, one in drawings.items()}, sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # The command is waiting, and there is nothing to tidy.


if __name__ == "__main__":
    _serve()
