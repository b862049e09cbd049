"""What a manifest and a piece must hold. Keys and arrays that are not named here are free."""

import itertools
import json
import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from jaxprony._limits import BAND_KINDS
from jaxprony._status import Status

CHECKSUM = "checksum"

_Form = tuple[str, str, tuple[int, ...]]
"""What an array holds in words, its NumPy kinds, and its numbers of axes."""
_TEXT: _Form = "one text", "U", (1,)
_COUNT: _Form = "one integer", "iu", (1,)
_NUMBER: _Form = "one real number", "iuf", (1,)
# The checksum covers these, so a later array must not join them.
ARRAYS: dict[str, _Form] = {
    **dict.fromkeys(("file_name", "channel"), _TEXT),
    **dict.fromkeys(("status", "steps", "nb", "na", "num_sections", "model_na"), _COUNT),
    **dict.fromkeys(("error_db", "rms_db", "fs", "delay", "model_fs", "model_delay"), _NUMBER),
    "sos": ("a table of numbers", "fc", (3,)),
    "model_sections": ("a row or table of numbers", "fc", (2, 3)),
    "model_numerator": ("a row of numbers", "fc", (2,)),
    "model_is_analog": ("true or false", "b", (1,)),
}
_ROW: _Form = "a row of real numbers", "f", (2,)
_OPTIONAL_ARRAYS: dict[str, _Form] = {
    **dict.fromkeys(("place", "band_frequency", "band_gain_db", "band_q"), _ROW),
    **dict.fromkeys(("offset_db", "preamp_db", "network_error_db", "free_error_db"), _NUMBER),
    **dict.fromkeys(("fit_percent", "offset"), _NUMBER),
    **dict.fromkeys(("unforced_numerator", "levels"), ARRAYS["model_numerator"]),
    "free_sections": ARRAYS["model_sections"],
    "free_numerator": ARRAYS["model_numerator"],
    "band_kind": ("a row of integers", "iu", (2,)),
}


def _is(kind: type) -> Callable[[Any], bool]:
    return lambda value: type(value) is kind


def _list_of(is_item: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(is_item, value))


def _is_input(one: Any) -> bool:
    return (
        isinstance(one, dict)
        and isinstance(one.get("name"), str)
        and "problem" in one
        and bool(one["problem"] or "description" in one)
        and ("network" not in one or _is_network(one["network"], one.get("shape")))
    )


def _is_network(facts: Any, shape: Any) -> bool:
    if not (isinstance(facts, dict) and _list_of(_is(int))(shape) and len(shape) > 1):
        return False
    z0 = facts.get("z0", 0)
    has_references = z0 is None or (_list_of(_is(float))(z0) and len(z0) == shape[-1])
    return has_references and _is(int)(facts.get("grid")) and _is(str)(facts.get("parameter"))


def _is_listing(files: Any) -> bool:
    return isinstance(files, dict) and all(map(_list_of(_is(str)), files.values()))


_KEYS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "shape": ("a list of sizes", _list_of(lambda size: type(size) is int and size > 0)),
    "piece_starts": ("a list of integers", _list_of(_is(int))),
    **dict.fromkeys(("analog", "complex"), ("true or false", _is(bool))),
    **dict.fromkeys(("settings", "versions"), ("an object", _is(dict))),
    "inputs": ("a list of files, each with name, problem and description", _list_of(_is_input)),
    "id": ("text", _is(str)),
    "files": ("an object with a list of checksums for each file", _is_listing),
    "grids": ("a list of lists of frequencies", _list_of(_list_of(_is(float)))),
}
_OPTIONAL_KEYS = ("id", "files", "grids")


def manifest_fault(manifest: Mapping[str, Any]) -> str | None:
    """What is wrong with the manifest, if anything."""
    for key, (wanted, is_right) in _KEYS.items():
        if key not in manifest and key not in _OPTIONAL_KEYS:
            return f"it lacks the key {key!r}"
        if key in manifest and not is_right(manifest[key]):
            return f"{key!r} must be {wanted}"
    grids = range(len(manifest.get("grids", [])))
    if any(one["network"]["grid"] not in grids for one in manifest["inputs"] if "network" in one):
        return "'grids' lacks the frequencies of a network"
    bounds = piece_bounds(manifest)
    if bounds[0] != 0 or any(first >= last for first, last in itertools.pairwise(bounds)):
        return f"'piece_starts' must rise from 0 and stay below the {bounds[-1]} members of 'shape'"
    return None


def piece_bounds(manifest: Mapping[str, Any]) -> list[int]:
    """The first member of each piece, and then the number of members."""
    return [*manifest["piece_starts"], math.prod(manifest["shape"])]


def absence(piece: Mapping[str, Any], names: Iterable[str]) -> str | None:
    return next((f"it lacks the array {name!r}" for name in names if name not in piece), None)


def piece_fault(piece: Mapping[str, Any], manifest: Mapping[str, Any], index: int) -> str | None:
    """What is wrong with a piece, if anything."""
    first, last = piece_bounds(manifest)[index : index + 2]
    if fault := absence(piece, [*ARRAYS, *[CHECKSUM] * ("id" in manifest)]):
        return fault
    present = {name: form for name, form in _OPTIONAL_ARRAYS.items() if name in piece}
    for name, (wanted, kinds, axes) in (ARRAYS | present).items():
        array = np.asarray(piece[name])
        if array.dtype.kind not in kinds or array.ndim not in axes:
            return f"{name!r} must hold {wanted} for each member, not {array.dtype}{array.shape}"
        if len(array) != last - first:
            return f"{name!r} has {len(array)} rows, but run.json gives this piece {last - first}"
    if fault := _contradiction(piece, manifest):
        return fault
    if "id" in manifest and not np.array_equal(piece[CHECKSUM], checksum(piece, manifest, index)):
        return "its checksum is wrong, so it or run.json was edited, or it is from another run"
    return None


def _contradiction(piece: Mapping[str, np.ndarray], manifest: Mapping[str, Any]) -> str | None:
    sos, sections, numerator = piece["sos"], piece["model_sections"], piece["model_numerator"]
    is_complex = np.iscomplexobj(numerator)
    if sos.shape[2] != 6:
        return f"a section of 'sos' has {sos.shape[2]} numbers, not 6"
    if np.iscomplexobj(sections) != is_complex or sections.shape[2:] != (3,) * (not is_complex):
        return "'model_sections' and 'model_numerator' are not of one kind of filter"
    if np.any(piece["model_is_analog"] != manifest["analog"]):
        return "it disagrees with 'analog' in run.json"
    if np.iscomplexobj(sos) and not manifest["complex"]:
        return "it disagrees with 'complex' in run.json"
    ranges = {
        "status": (0, max(Status)),
        "num_sections": (1, sos.shape[1]),
        "nb": (0, numerator.shape[1] - 1),
        "model_na": (0, sections.shape[1] * (1 if is_complex else 2)),
    }
    ranges |= {"band_kind": (0, len(BAND_KINDS) - 1)} if "band_kind" in piece else {}
    for name, (low, high) in ranges.items():
        if piece[name].min() < low or piece[name].max() > high:
            return f"{name!r} has values outside {low} to {high:d}"
    return None


def checksum(piece: Mapping[str, Any], manifest: Mapping[str, Any], index: int) -> np.ndarray:
    """The CRC-32 of a piece's place in its run and of its arrays, once for each member."""
    place = [*(manifest[key] for key in ("id", "shape", "analog", "complex")), index]
    total = zlib.crc32(json.dumps(place).encode())
    for name in sorted(ARRAYS):
        total = zlib.crc32(piece[name].tobytes(), total)
    return np.full(len(piece["status"]), total, np.uint32)
