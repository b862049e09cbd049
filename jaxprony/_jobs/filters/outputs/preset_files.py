"""A preset for each usable filter of a run."""

import collections
import math
from collections.abc import Iterator
from typing import Any

from jaxprony._jobs.contract import Labels
from jaxprony._jobs.filters.outputs import presets
from jaxprony._jobs.filters.outputs.file_names import distinct_stems, without_suffix
from jaxprony._jobs.filters.outputs.stored import PRESET_SUFFIXES
from jaxprony._status import is_usable
from jaxprony._store.folder import Folder
from jaxprony._store.names import member_name
from jaxprony._store.schema import Manifest

_MOST_PRESETS = 100_000
"""Each is a file, and all are held in memory until they are written."""


def check(manifest: Manifest) -> None:
    if (count := math.prod(manifest["shape"])) > _MOST_PRESETS:
        raise ValueError(f"{count:,} presets are above the limit of {_MOST_PRESETS:,}: export csv")


def file_names(form: str, manifest: Manifest, labels: Labels) -> list[str]:
    members = list(labels())
    stems = _stems(members)
    if manifest["settings"].get("together"):
        stems.append(_pair_stem([file for file, _ in members]))
    return [f"{form}/{stem}{PRESET_SUFFIXES[form]}" for stem in stems]


def _stems(members: list[tuple[str, str]]) -> list[str]:
    """From each one's file and channel. A failed member keeps its own, so no fit changes any."""
    sizes = collections.Counter(file for file, _ in members)
    return list(
        distinct_stems(
            f"{without_suffix(file)} {channel * (sizes[file] > 1)}" for file, channel in members
        )
    )


def _pair_stem(files: list[str]) -> str:
    return next(distinct_stems([" ".join(map(without_suffix, dict.fromkeys(files)))]))


def write(form: str, results: Any) -> list[str]:
    """From the `presets` of a `FilterResults`."""
    files = {}
    for one in results.presets:
        text = "\n".join(presets.WRITERS[form](one)) + "\n"
        files[f"{form}/{one.stem}{PRESET_SUFFIXES[form]}"] = text.encode(errors="replace")
    results.folder.write_all(files)
    long = sum(len(one.sos) > presets.MINIDSP_BIQUADS for one in results.presets)
    if form == "minidsp" and long:
        results.warnings.append(
            f"{long:,} presets have more than the {presets.MINIDSP_BIQUADS} biquads that one "
            "block of a miniDSP imports: fit fewer, or split them over two blocks"
        )
    return [f"{form}/"]


def usable_members(folder: Folder, *keys: str) -> Iterator[tuple[presets.Preset, dict[str, Any]]]:
    """Each as free biquads without a preamp, and its values of those arrays."""
    keys = ("file_name", "channel", "status", "fs", "num_sections", "sos", *keys)
    members = [
        dict(zip(keys, values, strict=True))
        for piece in folder.pieces(keys)
        for values in zip(*piece.values(), strict=True)
    ]
    for one, stem in zip(members, _stems(list(folder.labels())), strict=True):
        if is_usable(one["status"]):
            title = member_name(str(one["file_name"]), str(one["channel"]))
            sos = one["sos"][: one["num_sections"]].astype(float)
            yield presets.Preset(title, stem, float(one["fs"]), sos, None, 0.0), one


def of_free_filters(folder: Folder) -> list[presets.Preset]:
    """Those of one file share a preamp, to keep their balance."""
    found = [(preset, one["file_name"]) for preset, one in usable_members(folder)]
    preamps: dict[str, float] = collections.defaultdict(float)
    for preset, file in found:
        preamps[file] = min(preamps[file], presets.preamp_for(preset.sos))
    return [preset._replace(preamp_db=preamps[file]) for preset, file in found]
