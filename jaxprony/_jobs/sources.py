"""What spares a fitter from reading a file twice, once for the survey and once for the run."""

import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from jaxprony._jobs.piece_plan import Span

Work = TypeVar("Work")

BLOCK_SAMPLES = 1 << 21
"""Those that are read at once: 16 MB, which bounds memory and makes the cost of a read small."""
MAX_FIT_NUMBERS = 2**28
"""Samples times (order + 1) in one fit, which its working memory is proportional to."""
SURVEYED_MEMBERS = 64
"""A fault that a file's first members do not show is a member's own, and becomes its status."""
_MOST_KEPT_BYTES = 1 << 27
"""Some 40,000 small files. Beyond it they are read again, which costs only time."""
_BYTES_AROUND_ARRAYS = 2048
"""An allowance for Python's objects, so that tiny files count too."""


class LatestSource:
    """Keeps one file open, since some formats are parsed whole when opened."""

    def __init__(self, open_source: Callable[[str], Any]) -> None:
        self._open = open_source
        self._path: str | None = None
        self._source: Any = None

    def __call__(self, path: str) -> Any:
        if path != self._path:
            self.close()
            self._source, self._path = self._open(path), path
        return self._source

    def close(self) -> None:
        if self._source:
            self._source.close()
        self._path = self._source = None


def stamp(path: str) -> tuple[int, ...]:
    """What changes when a file is written to or replaced."""
    found = os.stat(path)
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class SmallFiles(Generic[Work]):
    """What the survey has read whole, until the run asks for it."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[tuple[int, ...], Work]] = {}
        self._room = _MOST_KEPT_BYTES

    def keep(self, path: str, before: tuple[int, ...], work: Work, size: int) -> None:
        """`before` is the file's `stamp` from before it was opened, and `size` is in bytes."""
        if (size := size + _BYTES_AROUND_ARRAYS) <= self._room:
            self._kept[path], self._room = (before, work), self._room - size

    def take(self, span: Span) -> Work | None:
        """A part of a file is read afresh, since a block's weights depend on its members."""
        before, work = self._kept.pop(span.input.path, (None, None))
        is_whole = (span.start, span.stop) == (0, span.input.members)
        return work if before and is_whole and before == stamp(span.input.path) else None
