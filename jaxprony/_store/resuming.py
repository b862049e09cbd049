"""Whether a folder may be written to: it is free, or holds this same job, or one to replace."""

import hashlib
import importlib.metadata
import json
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxprony._cli.console import complain
from jaxprony._jobs.filters.outputs import exports, unlisted
from jaxprony._store import store
from jaxprony._version import __version__

_WAYS_OUT = "choose another --out, or add --overwrite to replace it"
_LAYOUT = ("shape", "piece_starts", "analog", "complex")
_EDITED = f"whose {store.MANIFEST} has been edited"


def versions() -> dict[str, str]:
    packages = ("jax", "jaxlib", "optax", "numpy", "scipy")
    found = {name: importlib.metadata.version(name) for name in packages}
    return {"jaxprony": __version__, **found, "python": platform.python_version()}


def as_manifest(job: dict[str, Any]) -> dict[str, Any]:
    """The job as it is read back from a new run's manifest."""
    return json.loads(json.dumps(job)) | {"id": _identity(job), "files": {}}


def check_usable(path: Path) -> None:
    """What can be refused before any input is read, with or without --overwrite."""
    folder = store.Folder(path)
    if os.path.lexists(path) and not path.is_dir():
        raise ValueError(f"--out must be a folder, but {path} is a file")
    if (path / store.MANIFEST).is_file():
        try:
            folder.manifest  # noqa: B018
        except ValueError as error:
            raise ValueError(
                f"{error}; no file in {path} is known to be a run's, so --overwrite replaces "
                "none: choose another --out, or clear the folder yourself"
            ) from None
        return
    taken = [path / name for name in store.OWN_NAMES if name != store.PIECES]
    pieces = folder.named_like_pieces() if (path / store.PIECES).is_dir() else [path / store.PIECES]
    _refuse_any(filter(os.path.lexists, taken + pieces))


def _refuse_any(foreign: Iterable[Path]) -> None:
    if names := ", ".join(map(str, list(foreign)[: len(store.OWN_NAMES)])):
        raise ValueError(
            f"no jaxprony run wrote {names}, and even --overwrite replaces only a run's own "
            "files: move what is in the way, or choose another --out"
        )


def claim(path: Path, job: dict[str, Any], overwrite: bool, derived: Iterable[str]) -> None:
    """Leave the folder ready for `job` and its `derived` files, or refuse and change nothing."""
    check_usable(path)  # Again, since the inputs may have taken long to read.
    folder = store.Folder(path)
    if not folder.holds_results():
        folder.write_manifest(job)
        return
    _spare_other_release(folder, job)
    difference = _difference(folder, job)
    if difference and not overwrite:
        raise ValueError(f"{path} holds a run {difference}: {_WAYS_OUT}")
    unlisted.recognise_files(folder)
    folder.check_replaceable(derived)
    # An interrupted command resumes when it is repeated, also if it says --overwrite.
    if difference or (overwrite and (path / store.REPORT).exists()):
        _replace_run(folder, job)


def claim_exports(path: Path, forms: Sequence[str]) -> store.Folder:
    """The finished run, ready for these exports, or else refuse and change nothing."""
    folder = store.Folder(path)
    folder.check_finished()
    for form in forms:
        exports.check_exportable(form, folder.manifest)
    for _ in folder.pieces():  # A damaged piece is to blame, not the files that it cannot explain.
        pass
    was_listed = "files" in folder.manifest
    unlisted.recognise_files(folder)
    folder.check_replaceable(store.EXPORTS[form] for form in forms if form in store.EXPORTS)
    if not was_listed:
        folder.write_manifest(folder.manifest)
    folder.remove_partial_files()
    return folder


def needs_fitting(folder: store.Folder, index: int) -> bool:
    """Whether a piece is missing or unreadable. One that was edited is an error, and is kept."""
    try:
        folder.read_piece(index)
    except FileNotFoundError:
        return True
    except store.UnreadablePiece:
        complain(f"{folder.piece_path(index)} is damaged, and is fitted again", "warning")
        return True
    return False


def _replace_run(folder: store.Folder, job: dict[str, Any]) -> None:
    _refuse_any(sorted(set(folder.named_like_pieces()) - set(folder.piece_paths())))
    if folder.release != __version__:
        # After a kill, what is left must not pass for that release's unfinished work.
        folder.write_manifest(folder.manifest | {"discarded": True})
    names = folder.derived_names()
    folder.remove_results()
    folder.write_manifest(job)
    for name in names:
        if os.path.lexists(path := folder.path / name):
            complain(f"{path} is not as a run wrote it, and is left as it is", "warning")


def _spare_other_release(folder: store.Folder, job: dict[str, Any]) -> None:
    """Its fits differ, so its run cannot go on; and a repeated --overwrite means to resume."""
    old = folder.manifest
    if folder.release in (None, __version__) or old.get("discarded"):
        return
    has_report = (folder.path / store.REPORT).exists()
    known = {name: value for name, value in job["settings"].items() if name in old["settings"]}
    if known.get("max_order") is None:  # Release 0.1 stored its default.
        known.pop("max_order", None)
    is_repeated = not _other_work(old, job | {"settings": known})
    if folder.missing_pieces() or (is_repeated and not has_report):
        raise ValueError(
            f"{folder.path} holds a run that jaxprony {folder.release} left unfinished, which "
            f"{__version__} neither resumes nor overwrites: finish it with {folder.release}, "
            "choose another --out, or delete the folder to start afresh"
        )


def _identity(job: dict[str, Any]) -> str:
    """A digest of all that decides the pieces."""
    facts = [job.get(key) for key in ("settings", "weights_checksum", "target_checksum", *_LAYOUT)]
    text = json.dumps([*facts, list(_checksums(job).items())], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _checksums(job: dict[str, Any]) -> dict[str, str | None]:
    return {one["name"]: one.get("checksum") for one in job["inputs"]}


def _difference(folder: store.Folder, job: dict[str, Any]) -> str | None:
    old = folder.manifest
    if folder.release is None:
        return f"{_EDITED} ('versions' lacks 'jaxprony')"
    if folder.release != __version__:
        return f"by jaxprony {folder.release}, and this is {__version__}"
    difference = _other_work(old, job)
    if old.get("id") != (_identity(old) if difference else job["id"]):
        return f"{_EDITED}, and now tells of one {difference or 'with another id'}"
    return difference


def _other_work(old: dict[str, Any], job: dict[str, Any]) -> str | None:
    for name, value in job["settings"].items():
        if (before := old["settings"].get(name)) != value:
            then, now = ("unset" if x is None else x for x in (before, value))
            return f"with other settings (--{name.replace('_', '-')} was {then}, is now {now})"
    for name in "weights", "target":
        if old.get(f"{name}_checksum") != job.get(f"{name}_checksum"):
            return f"with other settings (the --{name} file has changed)"
    then, now = _checksums(old), _checksums(job)
    for name in then | now:
        if name not in then or name not in now:
            return f"on other input ({name} is {'new' if name in now else 'no longer given'})"
        if then[name] != now[name]:
            return f"on other input ({name} has changed)"
    if list(then) != list(now):
        return "on the same files in another order"
    for key in _LAYOUT:
        if old[key] != job[key]:
            return f"in which the files were read otherwise ({key!r} differs)"
    return None
