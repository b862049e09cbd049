"""What a manifest and a piece must hold. Keys and arrays that are not named are free."""

import dataclasses
import itertools
import json
import math
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxprony._concerns import Concern
from jaxprony._status import Status
from jaxprony._store.names import REPORT, SUMMARY

Manifest = dict[str, Any]
Piece = dict[str, np.ndarray]
"""Arrays with one row for each of some consecutive members."""
Listing = dict[str, list[str]]
"""For each derived file, the SHA-256 of each content that is the run's own."""

CHECKSUM = "checksum"


class ArrayForm(NamedTuple):
    words: str
    """What it holds for each member."""
    kinds: str
    """As in `np.dtype.kind`."""
    axes: tuple[int, ...]


class KeyForm(NamedTuple):
    words: str
    is_right: Callable[[Any], bool]


def is_a(kind: type) -> Callable[[Any], bool]:
    return lambda value: type(value) is kind


def list_of(is_item: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(is_item, value))


TEXT = ArrayForm("one text", "U", (1,))
FLAG = ArrayForm("true or false", "b", (1,))
COUNT = ArrayForm("one integer", "iu", (1,))
NUMBER = ArrayForm("one real number", "iuf", (1,))
REAL_ROW = ArrayForm("a row of real numbers", "f", (2,))
ROW = ArrayForm("a row of numbers", "fc", (2,))

_COMMON_ARRAYS = {"file_name": TEXT, "channel": TEXT, "status": COUNT}


def _is_input(one: Any) -> bool:
    is_named = isinstance(one, dict) and isinstance(one.get("name"), str)
    return is_named and "problem" in one and bool(one["problem"] or "description" in one)


def is_listing(files: Any) -> bool:
    return isinstance(files, dict) and all(map(list_of(is_a(str)), files.values()))


_COMMON_KEYS = {
    "shape": KeyForm("a list of sizes", list_of(lambda size: type(size) is int and size > 0)),
    "piece_starts": KeyForm("a list of integers", list_of(is_a(int))),
    "settings": KeyForm("an object", is_a(dict)),
    "versions": KeyForm("an object", is_a(dict)),
    "inputs": KeyForm(
        "a list of files, each with name, problem and description", list_of(_is_input)
    ),
}
_LATER_KEYS = {
    "job": KeyForm("text", is_a(str)),
    "id": KeyForm("text", is_a(str)),
    "files": KeyForm("an object with a list of checksums for each file", is_listing),
}


@dataclasses.dataclass(frozen=True)
class Schema:
    """All that the store knows of a job.

    Every piece also has file_name, channel and status, and may have concerns.
    """

    arrays: Mapping[str, ArrayForm]
    """The checksum covers these, so one that a later release adds must be optional."""
    optional_arrays: Mapping[str, ArrayForm] = dataclasses.field(default_factory=dict)
    keys: Mapping[str, KeyForm] = dataclasses.field(default_factory=dict)
    """Those of the manifest that say how to read a piece. The checksum covers these too."""
    files: tuple[str, ...] = (SUMMARY, REPORT)
    """The derived files that a run may have."""
    named_files: str = "(?!)"
    """A pattern for those that are named after its inputs."""

    def derives(self, name: str) -> bool:
        return name in self.files or bool(re.fullmatch(self.named_files, name))

    def manifest_fault(self, manifest: Manifest) -> str | None:
        """What is wrong with the job's own keys, if anything."""
        return _key_fault(manifest, self.keys)

    def contradiction(self, piece: Piece, manifest: Manifest) -> str | None:
        """What is wrong with a piece whose arrays each have the right form, if anything."""
        return range_fault(piece, {"status": (0, max(Status)), "concerns": (0, sum(Concern))})

    def older_manifest(self, folder: Path) -> Path | None:
        """What marks a folder that an earlier release wrote without a run.json."""
        return None

    def adopt(self, folder: Path, manifest: Manifest, overwrite: bool) -> Listing:
        """The files in such a folder, for the run of `manifest` to replace. Or else refuse."""
        return {}

    def recognise(self, folder: Any) -> Listing:
        """The derived files in a `Folder` whose manifest is too old to list them."""
        return {}


def common_fault(manifest: Manifest) -> str | None:
    """What is wrong with the keys that every job has, if anything."""
    present = {key: form for key, form in _LATER_KEYS.items() if key in manifest}
    if fault := _key_fault(manifest, _COMMON_KEYS | present):
        return fault
    bounds = piece_bounds(manifest)
    if bounds[0] != 0 or any(first >= last for first, last in itertools.pairwise(bounds)):
        return f"'piece_starts' must rise from 0 and stay below the {bounds[-1]} members of 'shape'"
    return None


def _key_fault(manifest: Manifest, forms: Mapping[str, KeyForm]) -> str | None:
    for key, (wanted, is_right) in forms.items():
        if key not in manifest:
            return f"it lacks the key {key!r}"
        if not is_right(manifest[key]):
            return f"{key!r} must be {wanted}"
    return None


def piece_bounds(manifest: Manifest) -> list[int]:
    """The first member of each piece, and then the number of members."""
    return [*manifest["piece_starts"], math.prod(manifest["shape"])]


def absence(piece: Piece, names: Iterable[str]) -> str | None:
    return next((f"it lacks the array {name!r}" for name in names if name not in piece), None)


def range_fault(piece: Piece, ranges: Mapping[str, tuple[int, int]]) -> str | None:
    for name, (low, high) in ranges.items():
        if name in piece and (piece[name].min() < low or piece[name].max() > high):
            return f"{name!r} has values outside {low} to {high:d}"
    return None


def piece_fault(schema: Schema, piece: Piece, manifest: Manifest, index: int) -> str | None:
    """What is wrong with a piece, if anything."""
    first, last = piece_bounds(manifest)[index : index + 2]
    required, is_summed = {**_COMMON_ARRAYS, **schema.arrays}, "id" in manifest
    if fault := absence(piece, [*required, *[CHECKSUM] * is_summed]):
        return fault
    optional = {"concerns": COUNT, **schema.optional_arrays}
    present = {name: form for name, form in optional.items() if name in piece}
    for name, (wanted, kinds, axes) in (required | present).items():
        array = np.asarray(piece[name])
        if array.dtype.kind not in kinds or array.ndim not in axes:
            return f"{name!r} must hold {wanted} for each member, not {array.dtype}{array.shape}"
        if len(array) != last - first:
            return f"{name!r} has {len(array)} rows, but run.json gives this piece {last - first}"
    if fault := schema.contradiction(piece, manifest):
        return fault
    if is_summed and not np.array_equal(piece[CHECKSUM], checksum(schema, piece, manifest, index)):
        return "its checksum is wrong, so it or run.json was edited, or it is from another run"
    return None


def checksum(schema: Schema, piece: Piece, manifest: Manifest, index: int) -> np.ndarray:
    """The CRC-32 of a piece's place in its run and of its arrays, once for each member."""
    place = [*(manifest[key] for key in ("id", "shape", *schema.keys)), index]
    total = zlib.crc32(json.dumps(place).encode())
    for name in sorted([*_COMMON_ARRAYS, *schema.arrays]):
        total = zlib.crc32(piece[name].tobytes(), total)
    return np.full(len(piece["status"]), total, np.uint32)
