"""What a folder of modes holds.

Release 0.2 wrote no run.json and no pieces, only the derived files and their own `LISTING`. That is
still written, for the programs that read it.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxprony._store.folder import digest, is_plain_file
from jaxprony._store.names import REPORT, SUMMARY
from jaxprony._store.schema import (
    COUNT,
    FLAG,
    NUMBER,
    REAL_ROW,
    ROW,
    ArrayForm,
    Listing,
    Manifest,
    Schema,
    is_listing,
)

FORMAT, FORMAT_VERSION = "jaxprony-modes", 1
LISTING, ARRAYS, JSON = "modes-run.json", "modes.npz", "modes.json"
MODES, SHAPES, MAPS = "modes.csv", "shapes.csv", "maps.npz"
_ADDED_SETTINGS = {"real_decays": False, "noise": "gaussian", "instrument_response": None}
"""With the values at which they do what release 0.2 did without them."""

_OF_EACH_MODE = ("exponents", "amplitudes", "exponent_spread", "amplitude_spread")
_ARRAYS = {
    **dict.fromkeys(_OF_EACH_MODE, ROW),
    **dict.fromkeys(("exponent_std", "amplitude_std"), REAL_ROW),
    **dict.fromkeys(("offset_std", "error_db", "origin", "fs", "onset"), NUMBER),
    **dict.fromkeys(("steps", "order"), COUNT),
    "offset": ArrayForm("one number", "fc", (1,)),
    "is_paired": ArrayForm("a row of true or false", "b", (2,)),
    "is_in_seconds": FLAG,
}


class ModeSchema(Schema):
    def manifest_fault(self, manifest: Manifest) -> str | None:
        if not all(isinstance(one.get("path"), str) for one in manifest["inputs"]):
            return "each of 'inputs' must have a path"
        absent = {"offset", "shared_poles", "relaxation", "band"} - manifest["settings"].keys()
        return f"'settings' lacks {min(absent)!r}" if absent else None

    def older_manifest(self, folder: Path) -> Path | None:
        return folder / LISTING if os.path.lexists(folder / LISTING) else None

    def adopt(self, folder: Path, manifest: Manifest, overwrite: bool) -> Listing:
        """The same job may be repeated. Another needs `overwrite`."""
        old = read_listing(folder)
        files = {LISTING: [digest(folder / LISTING)]}
        for path in (folder / name for name in self.files if name not in (LISTING, MAPS)):
            if not os.path.lexists(path):
                continue
            if not (is_plain_file(path) and digest(path) in old["files"].get(path.name, [])):
                raise ValueError(
                    f"{path} was not written by jaxprony modes, or has been changed since, so it "
                    "is not replaced: move it, or choose another --out"
                )
            files[path.name] = [digest(path)]
        if old.get("job") != job_in_listing(manifest) and not overwrite:
            raise ValueError(
                f"{folder} holds the modes of another job: choose another --out, or add --overwrite"
            )
        return files


SCHEMA = ModeSchema(_ARRAYS, files=(SUMMARY, REPORT, MODES, SHAPES, JSON, ARRAYS, MAPS, LISTING))


def job_in_listing(manifest: Manifest) -> dict[str, Any]:
    """The settings, and each input's plain SHA-256."""
    digests = {one["name"]: one.get("sha256") for one in manifest["inputs"]}
    settings = {
        name: value
        for name, value in manifest["settings"].items()
        if (name, value) not in _ADDED_SETTINGS.items()
    }
    return {"settings": settings, "inputs": digests}


def listing(manifest: Manifest, names: Sequence[str]) -> bytes:
    """Of those files, which the manifest lists already."""
    checksums = {name: manifest["files"][name] for name in names}
    head = {"format": FORMAT, "format_version": FORMAT_VERSION}
    return json.dumps(
        head | {"job": job_in_listing(manifest), "files": checksums}, indent=1
    ).encode()


def read_listing(folder: Path) -> dict[str, Any]:
    path = folder / LISTING
    try:
        content = json.loads(path.read_bytes())
        is_ours = content["format"] == FORMAT and is_listing(content["files"])
    except (ValueError, RecursionError, LookupError, TypeError):
        is_ours = False
    if not is_ours:
        raise ValueError(
            f"{path} is damaged, or is not jaxprony's: choose another folder, or clear it"
        )
    if (version := content.get("format_version")) != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}: upgrade jaxprony")
    return content


def read_arrays(folder: Path) -> dict[str, np.ndarray]:
    """Those of a folder without pieces."""
    if digest(path := folder / ARRAYS) not in read_listing(folder)["files"].get(ARRAYS, []):
        raise ValueError(f"{path} is damaged: restore it, or delete it and repeat the command")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)
