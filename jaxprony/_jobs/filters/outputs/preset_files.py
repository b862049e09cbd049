"""A preset for each usable filter of a run."""

import collections
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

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


def write(form: str, results: Any) -> list[str]:
    """From the `presets` of a `FilterResults`. A miniDSP imports each channel on its own."""
    each = [[one] for one in results.presets]
    if results.is_pair and form != "minidsp" and len(each) == 2:
        each = [_as_pair(*results.presets)]
    files = {}
    for channels in each:
        text = "\n".join(presets.WRITERS[form](channels)) + "\n"
        files[f"{form}/{channels[0].stem}{PRESET_SUFFIXES[form]}"] = text.encode(errors="replace")
    results.folder.write_all(files)
    results.warnings += _cautions(form, each)
    return [f"{form}/"]


def _as_pair(left: presets.Preset, right: presets.Preset) -> list[presets.Preset]:
    (stem,) = distinct_stems(
        [" ".join(map(without_suffix, dict.fromkeys([left.file, right.file])))]
    )
    return [left._replace(title=f"{left.title} and {right.title}", stem=stem), right]


def _cautions(form: str, each: Sequence[Sequence[presets.Preset]]) -> Iterator[str]:
    def rates(holds: Callable[[Sequence[presets.Preset]], bool]) -> str:
        return " and ".join(f"{fs:g}" for fs in sorted({x[0].fs for x in each if holds(x)}))

    if form == "minidsp":
        if long := sum(len(one.sos) > presets.MINIDSP_BIQUADS for (one,) in each):
            yield (
                f"{long:,} presets have more than the {presets.MINIDSP_BIQUADS} biquads that one "
                "block of a miniDSP imports: fit fewer, or split them over two blocks"
            )
        if others := rates(lambda x: x[0].fs not in presets.MINIDSP_RATES):
            yield (
                f"the minidsp presets are for {others} Hz, but a miniDSP runs at 48000 or 96000 Hz "
                "whatever it plays, which would move every frequency: fit at its rate, with --fs"
            )
    if form == "pipewire" and (
        others := rates(lambda x: presets.needs_its_rate(x) and x[0].fs != presets.PIPEWIRE_RATE)
    ):
        yield (
            f"the pipewire presets are right only at {others} Hz. They ask for that with "
            "audio.rate, but some releases ignore it, and play them wrongly or not at all: set "
            "default.clock.rate to it, or fit at PipeWire's rate, which is usually 48000 Hz"
        )


def usable_members(folder: Folder, *keys: str) -> Iterator[tuple[presets.Preset, dict[str, Any]]]:
    """Each as free biquads without a preamp, and its values of those arrays."""
    keys = ("file_name", "channel", "status", "fs", "num_sections", "sos", *keys)
    members = [
        dict(zip(keys, values, strict=True))
        for piece in folder.pieces(keys)
        for values in zip(*piece.values(), strict=True)
    ]
    sizes = collections.Counter(one["file_name"] for one in members)
    labels = [
        f"{without_suffix(x['file_name'])} {x['channel'] * (sizes[x['file_name']] > 1)}"
        for x in members
    ]
    for one, stem in zip(members, distinct_stems(labels), strict=True):
        if is_usable(one["status"]):
            file = str(one["file_name"])
            title = member_name(file, str(one["channel"]))
            sos = one["sos"][: one["num_sections"]].astype(float)
            yield presets.Preset(file, title, stem, float(one["fs"]), sos, None, 0.0), one


def with_preamps(
    found: Sequence[presets.Preset], groups: Sequence[Hashable]
) -> list[presets.Preset]:
    """Those of one group share theirs, to keep their balance."""
    preamps: dict[Hashable, float] = collections.defaultdict(float)
    for preset, group in zip(found, groups, strict=True):
        preamps[group] = min(preamps[group], presets.preamp_for(preset.sos))
    return [one._replace(preamp_db=preamps[x]) for one, x in zip(found, groups, strict=True)]


def of_free_filters(folder: Folder) -> list[presets.Preset]:
    found = [preset for preset, _ in usable_members(folder)]
    return with_preamps(found, [one.file for one in found])
