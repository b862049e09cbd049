"""The folder that `jaxprony modes` writes. Its manifest lists the files that it may replace."""

import hashlib
import io
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxprony._store import store, writing

if TYPE_CHECKING:
    from jaxprony._jobs.modes.fitted_modes import FittedModes

FORMAT, FORMAT_VERSION = "jaxprony-modes", 1
MANIFEST, ARRAYS, JSON, MODES, SHAPES = (
    "modes-run.json",
    "modes.npz",
    "modes.json",
    "modes.csv",
    "shapes.csv",
)
NAMES = (ARRAYS, JSON, MODES, SHAPES, store.SUMMARY, store.REPORT)


def holds_modes(folder: str | os.PathLike[str]) -> bool:
    return Path(folder, MANIFEST).is_file()


def _manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        is_ours = manifest["format"] == FORMAT and all(
            isinstance(x, list) for x in manifest["files"].values()
        )
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError):
        is_ours = False
    if not is_ours:
        raise ValueError(
            f"{path} is damaged, or is not jaxprony's: choose another folder, or clear it"
        )
    if (version := manifest.get("format_version")) != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}: upgrade jaxprony")
    return manifest


def check_replaceable(folder: Path, job: Mapping[str, Any], overwrite: bool) -> None:
    """The same job may be repeated. Another needs `overwrite`, which spares what is not a run's."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {folder} is a file")
    if os.path.lexists(folder / store.MANIFEST):
        raise ValueError(f"{folder} holds a run of filters: choose another --out")
    old = _manifest(folder) if os.path.lexists(folder / MANIFEST) else {"files": {}, "job": job}
    for path in filter(os.path.lexists, (folder / name for name in NAMES)):
        if not (
            store.is_plain_file(path) and store.digest(path) in old["files"].get(path.name, [])
        ):
            raise ValueError(
                f"{path} was not written by jaxprony modes, or has been changed since, so it is "
                "not replaced: move it, or choose another --out"
            )
    if old.get("job") != job and not overwrite:
        raise ValueError(
            f"{folder} holds the modes of another job: choose another --out, or add --overwrite"
        )


def write(folder: Path, job: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
    def list_files(checksums: Mapping[str, list[str]]) -> None:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "job": job,
            "files": checksums,
        }
        with writing.whole_file(folder / MANIFEST, text=True) as file:
            json.dump(manifest, file, indent=1)

    writing.remove_partial_files(folder)
    new = {name: [hashlib.sha256(content).hexdigest()] for name, content in files.items()}
    old = {name: [store.digest(folder / name)] for name in NAMES if (folder / name).exists()}
    # Both contents are listed during the swap, so a kill leaves no file of ours unlisted.
    list_files({name: old.get(name, []) + new.get(name, []) for name in old | new})
    for name, content in files.items():
        with writing.whole_file(folder / name) as file:
            file.write(content)
    for name in old.keys() - new.keys():
        (folder / name).unlink()
    list_files(new)


def packed(each: Sequence["FittedModes"], names: Sequence[str]) -> bytes:
    from jaxprony._jobs.modes.spectral.results import joined

    whole = joined([one[None] for one in each], (len(each),), 0, np.dtype(float))
    file = io.BytesIO()
    np.savez(
        file,
        names=names,
        kind=type(whole).__name__,
        **{x.lstrip("_"): getattr(whole, x) for x in whole._fields},
    )
    return file.getvalue()


def load(folder: str | os.PathLike[str]) -> "FittedModes":
    from jaxprony._jobs.modes.fitted_modes import FittedModes
    from jaxprony._jobs.modes.relaxation.series import Relaxation

    path = Path(folder, ARRAYS)
    if store.digest(path) not in _manifest(path.parent)["files"].get(ARRAYS, []):
        raise ValueError(f"{path} is damaged: restore it, or delete it and repeat the command")
    with np.load(path, allow_pickle=False) as arrays:
        kind = Relaxation if arrays["kind"] == "Relaxation" else FittedModes
        return kind._of({name: arrays[name.lstrip("_")] for name in kind._fields})
