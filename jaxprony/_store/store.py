"""The stored format: `run.json`, numbered `.npz` pieces, and the files derived from them."""

import bisect
import contextlib
import functools
import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxprony._store import schema, writing
from jaxprony._version import __version__

FORMAT = "jaxprony-results"
FORMAT_VERSION = 1

MANIFEST = "run.json"
PIECES = "pieces"
SUMMARY = "summary.csv"
REPORT = "report.html"
FIGURE = "fits.png"
BANDS = "bands.csv"
EXPORTS = {"csv": "sections.csv", "json": "sections.json", "mat": "sections.mat", "c": "sections.h"}
PRESETS = {"apo": ".txt", "camilladsp": ".yml", "minidsp": ".txt", "pipewire": ".conf"}
"""Each has a folder of that name, whose files have that suffix."""
NETWORK_EXPORTS = ("spice", "touchstone")
SUBFOLDERS = (*PRESETS, *NETWORK_EXPORTS)
SOFA_SUFFIX = ".sos.sofa"
DERIVED = (SUMMARY, REPORT, FIGURE, *EXPORTS.values())
OWN_NAMES = (MANIFEST, PIECES, *DERIVED)
BAND_KEYS = ("band_kind", "band_frequency", "band_gain_db", "band_q")

Piece = dict[str, np.ndarray]
"""Arrays with one row for each of some consecutive members."""

_NAMED_EXPORT = re.compile(rf"({'|'.join(SUBFOLDERS)})/\w[\w.-]*|\w[\w.-]*{re.escape(SOFA_SUFFIX)}")
_PIECE_NAME = re.compile(r"\d{6,}\.npz")


class UnreadablePiece(ValueError):
    """A piece from which no arrays can be read, as opposed to one with wrong arrays."""


def atomic(path: Path, *, text: bool = False) -> contextlib.AbstractContextManager[IO[Any]]:
    """One of a run's `DERIVED` files, to write. It replaces only what the manifest lists."""
    return writing.whole_file(path, text=text, install=_install)


def _install(complete: Path, path: Path) -> None:
    # Read afresh, since each file that is written changes the list.
    folder, new = Folder(path.parent), digest(complete)
    folder.check_replaceable([path.name])
    # Both contents are listed during the swap, so a kill leaves no file of ours unlisted.
    folder.list_files({path.name: sorted({new, digest(path) if path.exists() else new})})
    os.replace(complete, path)
    folder.list_files({path.name: [new]})


def write_all(path: Path, files: Mapping[str, bytes]) -> None:
    """`atomic` for many files at once, which lists them all in two writings of the manifest."""
    folder, new = Folder(path), {name: hashlib.sha256(x).hexdigest() for name, x in files.items()}
    folder.check_replaceable(files)
    old = {name: digest(path / name) for name in files if (path / name).exists()}
    folder.list_files({name: sorted({x, old.get(name, x)}) for name, x in new.items()})
    for name in filter(lambda name: old.get(name) != new[name], files):
        (path / name).parent.mkdir(exist_ok=True)
        with writing.whole_file(path / name) as file:
            file.write(files[name])
    folder.list_files({name: [x] for name, x in new.items()})


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """The folder of one run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._sound_pieces: set[int] = set()

    @functools.cached_property
    def manifest(self) -> dict[str, Any]:
        path = self.path / MANIFEST
        if not path.is_file():
            raise FileNotFoundError(f"{self.path} holds no jaxprony results: it has no {MANIFEST}")
        try:
            manifest = json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is damaged: it is not JSON ({error})") from error
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise ValueError(f"{path} was not written by jaxprony: its 'format' is not {FORMAT!r}")
        if type(version := manifest.get("format_version")) is not int:
            raise ValueError(f"{path} is damaged: 'format_version' must be an integer")
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, but this jaxprony "
                f"reads version {FORMAT_VERSION}: upgrade jaxprony"
            )
        if fault := schema.manifest_fault(manifest):
            raise ValueError(f"{path} is damaged: {fault}")
        return manifest

    def write_manifest(self, content: dict[str, Any]) -> None:
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **content}
        self.path.mkdir(parents=True, exist_ok=True)
        with writing.whole_file(self.path / MANIFEST, text=True) as file:
            json.dump(manifest, file, indent=1)
        self.manifest = manifest

    def holds_results(self) -> bool:
        try:
            return bool(self.manifest)
        except (OSError, ValueError):
            return False

    @property
    def release(self) -> str | None:
        """The version of jaxprony that began the run."""
        return self.manifest["versions"].get("jaxprony")

    @property
    def holds_equalizers(self) -> bool:
        return self.manifest["settings"].get("filters") is not None

    @property
    def is_passive(self) -> bool:
        return bool(self.manifest["settings"].get("passive"))

    @property
    def has_unforced(self) -> bool:
        return any(self.manifest["settings"].get(key) for key in ("offset", "initial_state"))

    def derived_names(self) -> list[str]:
        """Of the files that this run may have made. A manifest cannot name any elsewhere."""
        listed = self.manifest.get("files", {})
        return [*DERIVED, *[BANDS] * (BANDS in listed), *filter(_NAMED_EXPORT.fullmatch, listed)]

    def list_files(self, checksums: dict[str, list[str]]) -> None:
        """Record in the manifest which contents of these derived files are the run's."""
        files = self.manifest.get("files", {}) | checksums
        if files != self.manifest.get("files"):
            self.write_manifest(self.manifest | {"files": dict(sorted(files.items()))})

    def owns(self, name: str) -> bool:
        """Whether a derived file is there, just as the run wrote it."""
        path, listed = self.path / name, self.manifest.get("files", {}).get(name)
        is_inside = path.parent == self.path or not path.parent.is_symlink()
        return bool(listed) and is_inside and is_plain_file(path) and digest(path) in listed

    def check_replaceable(self, names: Iterable[str]) -> None:
        for name in names:
            path = self.path / name
            if "/" in name and os.path.lexists(path.parent) and not _is_plain_folder(path.parent):
                raise ValueError(f"{path.parent} is in the way of a folder: move it, and try again")
            if os.path.lexists(path) and not self.owns(name):
                raise ValueError(
                    f"{path} was not written by the run in {self.path}, or has been changed "
                    "since, so it is not replaced: move or delete it, and run the command again"
                )

    def piece_path(self, index: int) -> Path:
        return self.path / PIECES / f"{index:06d}.npz"

    def piece_paths(self) -> list[Path]:
        """Where the manifest says that pieces belong."""
        return list(map(self.piece_path, range(len(self.manifest["piece_starts"]))))

    def named_like_pieces(self) -> list[Path]:
        found = (self.path / PIECES).glob("*.npz")
        return sorted(path for path in found if _PIECE_NAME.fullmatch(path.name))

    def missing_pieces(self) -> list[Path]:
        return [path for path in self.piece_paths() if not path.is_file()]

    def write_piece(self, index: int, piece: Piece) -> None:
        if "id" in self.manifest:
            piece = piece | {schema.CHECKSUM: schema.checksum(piece, self.manifest, index)}
        (self.path / PIECES).mkdir(exist_ok=True)
        with writing.whole_file(self.piece_path(index)) as file:
            np.savez(file, **piece)  # type: ignore[arg-type]
        self._sound_pieces.add(index)

    def read_piece(self, index: int, keys: Sequence[str] | None = None) -> Piece:
        """The named arrays, or all. The first reading of a piece checks all of it."""
        path, is_sound = self.piece_path(index), index in self._sound_pieces
        with open(path, "rb") as file:
            try:
                with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                    wanted = keys if keys and is_sound else stored.files
                    piece = {key: stored[key] for key in wanted if key in stored}
            except MemoryError:
                raise
            except Exception as error:  # zipfile and NumPy have a dozen kinds for bad bytes.
                fault = f"its arrays cannot be read ({error})"
                raise UnreadablePiece(self._damage(path, fault)) from error
        found = None if is_sound else schema.piece_fault(piece, self.manifest, index)
        if found := found or schema.absence(piece, keys or ()):
            raise ValueError(self._damage(path, found))
        self._sound_pieces.add(index)
        return {key: piece[key] for key in keys or piece}

    def _damage(self, path: Path, fault: str) -> str:
        return f"{path} is damaged: {fault}; restore it, or delete it and {self._how_to_resume()}"

    def _how_to_resume(self) -> str:
        release = f" with jaxprony {self.release}" * (self.release not in (None, __version__))
        return f"repeat the run's command{release} to resume"

    def check_finished(self) -> None:
        if missing := self.missing_pieces():
            count = len(self.manifest["piece_starts"])
            raise ValueError(
                f"the run in {self.path} is unfinished ({count - len(missing)} of {count} pieces), "
                f"and lacks {missing[0]}: {self._how_to_resume()}"
            )

    def pieces(self, keys: Sequence[str] | None = None) -> Iterator[Piece]:
        """Every piece of a finished run, in order, one in memory at a time."""
        self.check_finished()
        return (self.read_piece(index, keys) for index in range(len(self.manifest["piece_starts"])))

    def columns(self, *keys: str) -> list[np.ndarray]:
        """The named arrays, for all members."""
        pieces = list(self.pieces(keys))
        return [np.concatenate([piece[key] for piece in pieces]) for key in keys]

    def member(self, index: int, keys: Sequence[str]) -> Piece:
        """The named values of one member."""
        starts = self.manifest["piece_starts"]
        piece = bisect.bisect_right(starts, index) - 1
        return {k: rows[index - starts[piece]] for k, rows in self.read_piece(piece, keys).items()}

    def rows(self, members: range, keys: Sequence[str]) -> Iterator[Piece]:
        """The named arrays of consecutive members, from each piece that holds some."""
        bounds = schema.piece_bounds(self.manifest)
        for index in range(bisect.bisect_right(bounds, members.start) - 1, len(bounds) - 1):
            if (first := bounds[index]) >= members.stop:
                return
            own = slice(max(members.start - first, 0), members.stop - first)
            yield {key: rows[own] for key, rows in self.read_piece(index, keys).items()}

    def name_of(self, index: int) -> str:
        return member_name(*map(str, self.member(index, ("file_name", "channel")).values()))

    def remove_results(self) -> None:
        """Delete the files that the manifest shows to be the run's. The manifest stays."""
        for name in filter(self.owns, self.derived_names()):
            (self.path / name).unlink()
            if "/" in name:
                with contextlib.suppress(OSError):  # Until its last file has gone.
                    (self.path / name).parent.rmdir()
        for path in self.piece_paths():
            path.unlink(missing_ok=True)
        self._sound_pieces.clear()

    def remove_partial_files(self) -> None:
        for folder in (self.path / name for name in ("", PIECES, *SUBFOLDERS)):
            writing.remove_partial_files(folder)


def is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def member_name(file: str, channel: str) -> str:
    """`file:channel`, or the file alone if it holds one unnamed response."""
    return f"{file}:{channel}" if channel else file


def stack_sections(batches: Sequence[np.ndarray], analog: bool) -> np.ndarray:
    """Batches of cascades as one, the shorter lengthened by sections that change nothing."""
    unit = np.array([0, 0, 1, 0, 0, 1] if analog else [1, 0, 0, 1, 0, 0], np.float32)
    most = max(sos.shape[1] for sos in batches)
    fill = [np.broadcast_to(unit, (len(sos), most - sos.shape[1], 6)) for sos in batches]
    return np.concatenate([np.concatenate(pair, 1) for pair in zip(batches, fill, strict=True)])
