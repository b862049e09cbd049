"""Files to targets. Formats load on first use, so that importing this package is quick."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from jaxprony._readers.formats import SUFFIXES
from jaxprony._readers.options import ReadOptions

if TYPE_CHECKING:
    from jaxprony._readers.source import Source
    from jaxprony._targets import Target

__all__ = ["SUFFIXES", "ReadOptions", "open_source", "read"]


def read(path: str | os.PathLike[str], *, fs: float | None = None, **options: Any) -> Target:
    """Read a file as a target, with the kind, sample rate and units that the file shows.

    Reads WAV, FLAC, SOFA, HDF5, .npy, .npz, MATLAB .mat, Touchstone and text tables. Nothing in
    a file is unpickled or evaluated.

    Args:
        path: the file.
        fs: the sample rate in Hz, in place of the file's. Time records with neither get 1.
        **options: what to read and how, such as `kind`, `variable`, `columns`, `axis`,
            `time_range` and `frequency_range`. docs/reading.md lists them all.

    Raises:
        ValueError: the file is damaged, too large or ambiguous. The message names the cause, and
            the option that settles it if there is one.
    """
    with open_source(path, ReadOptions.from_keywords(fs=fs, **options)) as source:
        return source.whole()


def open_source(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Source:
    """Open a file to read its members a few at a time. Use the result in a `with` block."""
    from jaxprony._readers.source import Source

    return Source(path, options or ReadOptions())
