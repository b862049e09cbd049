"""Exports that are named after the input: presets, SOFA files, and the files of networks."""

import collections
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from jaxprony._jobs.filters.outputs import network_exports, presets, sofa_export
from jaxprony._jobs.filters.outputs.biquads import Bands
from jaxprony._status import is_usable
from jaxprony._store import store

_MOST_PRESETS = 100_000
_LONGEST_STEM_BYTES = 160
_KEYS = ("file_name", "channel", "status", "fs", "num_sections", "sos")


def check_exportable(form: str, manifest: Mapping[str, Any]) -> None:
    if form in store.NETWORK_EXPORTS:
        network_exports.check_exportable(form, manifest)
        return
    if form != "sofa":
        if (count := math.prod(manifest["shape"])) > _MOST_PRESETS:
            raise ValueError(
                f"{count:,} presets are above the limit of {_MOST_PRESETS:,}: export csv"
            )
        return
    sofa_export.check_library()
    if not _with_places(manifest):
        raise ValueError(
            "--export sofa needs the directions and ears of a SOFA file, read whole: leave out "
            "--columns, and fit again what release 0.1 has fitted"
        )


def export(
    folder: store.Folder, forms: Sequence[str], begin: Callable[[str], None]
) -> tuple[list[str], list[str]]:
    """Returns what was written, and warnings for the user."""
    files: dict[str, bytes] = {}
    written, warnings = [], []
    if chosen := [form for form in forms if form in store.PRESETS]:
        found: list[presets.Preset] = []
        for form in chosen:
            begin(form)
            found = found or _presets(folder)
            for one in found:
                text = "\n".join(presets.WRITERS[form](one)) + "\n"
                files[f"{form}/{one.stem}{store.PRESETS[form]}"] = text.encode(errors="replace")
            written.append(f"{form}/")
        if "minidsp" in chosen and (
            long := sum(len(x.sos) > presets.MINIDSP_BIQUADS for x in found)
        ):
            warnings.append(
                f"{long:,} presets have more than the {presets.MINIDSP_BIQUADS} biquads that one "
                "block of a miniDSP imports: fit fewer, or split them over two blocks"
            )
    if "sofa" in forms:
        begin("sofa")
        for name, content in _sofa_files(folder, warnings):
            files[name] = content
            written.append(name)
    for form in filter(forms.__contains__, store.NETWORK_EXPORTS):
        begin(form)
        files |= _network_files(folder, form, warnings)
        written.append(f"{form}/")
    store.write_all(folder.path, files)
    return written, warnings


def _presets(folder: store.Folder) -> list[presets.Preset]:
    """Those of the usable fits. Free biquads of one file share a preamp, to keep their balance."""
    keys = (*_KEYS, *store.BAND_KEYS * folder.holds_equalizers)
    members = [
        dict(zip(keys, values, strict=True))
        for piece in folder.pieces(keys)
        for values in zip(*piece.values(), strict=True)
    ]
    sizes = collections.Counter(one["file_name"] for one in members)
    labels = [
        f"{_bare(x['file_name'])} {x['channel'] * (sizes[x['file_name']] > 1)}" for x in members
    ]
    found = []
    preamps: dict[Any, float] = collections.defaultdict(float)
    for index, (one, stem) in enumerate(zip(members, _stems(labels), strict=True)):
        if not is_usable(one["status"]):
            continue
        fs, sos, bands = float(one["fs"]), one["sos"][: one["num_sections"]].astype(float), None
        if folder.holds_equalizers:
            bands = presets.as_written(Bands(*(one[key] for key in store.BAND_KEYS)))
            sos = bands.sections(fs)
        group = one["file_name"] if bands is None else index
        preamps[group] = min(preamps[group], presets.preamp_for(sos))
        title = store.member_name(str(one["file_name"]), str(one["channel"]))
        found.append((group, (title, stem, fs, sos, bands)))
    return [presets.Preset(*fields, preamps[group]) for group, fields in found]


def _sofa_files(folder: store.Folder, warnings: list[str]) -> Iterator[tuple[str, bytes]]:
    inputs = _with_places(folder.manifest)
    files, status, fs, delay, places = folder.columns("file_name", "status", "fs", "delay", "place")
    sos = store.stack_sections([piece["sos"] for piece in folder.pieces(["sos"])], False)
    ok = is_usable(status)
    sos[~ok], delay = [0, 0, 0, 1, 0, 0], np.where(ok, delay, 0)
    for one, stem in zip(inputs, _stems(_bare(one["name"]) for one in inputs), strict=True):
        own = np.flatnonzero(files == one["name"]).reshape(one["shape"])
        name = stem + store.SOFA_SUFFIX
        if failed := np.sum(~ok[own]):
            warnings.append(f"{failed:,} filters in {folder.path / name} failed, and are silent")
        yield (
            name,
            sofa_export.encode(sos[own], delay[own], places[own], fs[own[0, 0]], one["credits"]),
        )
    if left := sum(not one["problem"] for one in folder.manifest["inputs"]) - len(inputs):
        warnings.append(f"{left:,} files have no directions and ears, and get no SOFA file")


def _network_files(folder: store.Folder, form: str, warnings: list[str]) -> dict[str, bytes]:
    found, files = list(network_exports.of_run(folder.manifest)), {}
    for one, stem in zip(found, _stems(f"{_bare(x.file)} {x.label}" for x in found), strict=True):
        if one.z0 is None or not one.is_usable(folder):
            why = "has no real references" if one.z0 is None else "could not be fitted"
            warnings.append(f"{one.name} {why}, and gets no {form} file")
            continue
        name, text = network_exports.encode(form, folder, one, stem, warnings)
        files[f"{form}/{name}"] = text.encode()
    if left := sum(not x["problem"] for x in folder.manifest["inputs"]) - len(
        {x.file for x in found}
    ):
        warnings.append(f"{left:,} files hold no matrix of S-parameters, and get no {form} file")
    return files


def _with_places(manifest: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [one for one in manifest["inputs"] if one.get("credits") is not None]


def _bare(file: str) -> str:
    return file.removesuffix(PurePosixPath(file).suffix)


def _stems(labels: Iterable[str]) -> Iterator[str]:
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
