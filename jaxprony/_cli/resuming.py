"""Whether a folder may be written to: it is empty, or holds a run of this same job."""

import importlib.metadata
import json
import platform
from typing import Any

from jaxprony._results import store
from jaxprony._version import __version__

_WAYS_OUT = "choose another --out, or add --overwrite to replace it"


def versions() -> dict[str, str]:
    packages = ("jax", "jaxlib", "optax", "numpy", "scipy")
    found = {name: importlib.metadata.version(name) for name in packages}
    return {"jaxprony": __version__, **found, "python": platform.python_version()}


def check_usable(folder: store.Folder, overwrite: bool) -> None:
    """What can be refused before any input is read."""
    if folder.path.exists() and not folder.path.is_dir():
        raise ValueError(f"--out must be a folder, but {folder.path} is a file")
    if overwrite or folder.holds_results():
        return
    if (folder.path / store.MANIFEST).exists():
        try:
            folder.manifest  # noqa: B018
        except ValueError as error:
            raise ValueError(f"{error}; or {_WAYS_OUT}") from None
    for name in store.OWN_NAMES:
        if (path := folder.path / name).is_file() or any(path.glob("*")):
            raise ValueError(f"{path} exists and belongs to no jaxprony run: {_WAYS_OUT}")


def claim(folder: store.Folder, job: dict[str, Any], overwrite: bool) -> None:
    """Leave the folder ready for the pieces of `job`, or refuse and change nothing."""
    job = json.loads(json.dumps(job))
    if folder.holds_results():
        difference = _difference(folder, job)
        if difference and not overwrite:
            raise ValueError(f"{folder.path} holds a run {difference}: {_WAYS_OUT}")
        # An interrupted command resumes when it is repeated, also if it says --overwrite.
        if not difference and not (overwrite and (folder.path / store.REPORT).exists()):
            return
    if overwrite:
        folder.remove_results()
    folder.write_manifest(job)


def _difference(folder: store.Folder, job: dict[str, Any]) -> str | None:
    old = folder.manifest
    for name, value in job["settings"].items():
        if (before := old["settings"].get(name)) != value:
            then, now = ("unset" if x is None else x for x in (before, value))
            return f"with other settings (--{name.replace('_', '-')} was {then}, is now {now})"
    if old["weights_checksum"] != job["weights_checksum"]:
        return "with other settings (the --weights file has changed)"
    then, now = ({one["name"]: one["checksum"] for one in run["inputs"]} for run in (old, job))
    for name in then | now:
        if name not in then or name not in now:
            return f"on other input ({name} is {'new' if name in now else 'no longer given'})"
        if then[name] != now[name]:
            return f"on other input ({name} has changed)"
    if list(then) != list(now):
        return "on the same files in another order"
    if old["versions"]["jaxprony"] != __version__:
        return f"by jaxprony {old['versions']['jaxprony']}, and this is {__version__}"
    if any(old[key] != job[key] for key in ("shape", "piece_starts")):
        return "in which other files could be read"
    return None
