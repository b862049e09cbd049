"""The names of exports that are named after their input."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

_LONGEST_STEM_BYTES = 160
"""It leaves room within a file system's 255 for suffixes and a partial file's name."""


def without_suffix(file: str) -> str:
    return file.removesuffix(PurePosixPath(file).suffix)


def distinct_stems(labels: Iterable[str]) -> Iterator[str]:
    """File names that differ, in any case, and hold only letters, digits and `_.-`."""
    taken: set[str] = set()
    for label in labels:
        plain = re.sub(r"[^\w.-]+", "_", label).strip("_.-").encode()[:_LONGEST_STEM_BYTES]
        first = stem = plain.decode(errors="ignore") or "filter"
        number = 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{first}_{number}"
        taken.add(stem.casefold())
        yield stem
