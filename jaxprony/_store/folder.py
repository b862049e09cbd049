"""The stored format: `run.json`, numbered `.npz` pieces, and the files derived from them."""

import bisect
import contextlib
import functools
import hashlib
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxprony._store import writing
from jaxprony._store.names import MANIFEST, PIECES
from jaxprony._store.schema import (
    CHECKSUM,
    Listing,
    Manifest,
    Piece,
    Schema,
    absence,
    checksum,
    common_fault,
    piece_bounds,
    piece_fault,
)
from jaxprony._version import __version__

FORMAT = "jaxprony-results"
FORMAT_VERSION = 1

_PIECE_NAME = re.compile(r"\d{6,}\.npz")


class UnreadablePiece(ValueError):
    """A piece from which no arrays can be read, as opposed to one with wrong arrays."""


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """The folder of one run."""

    def __init__(self, path: Path, schema_of: Callable[[Manifest], Schema]) -> None:
        self.path, self._schema_of = path, schema_of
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
        try:
            fault = common_fault(manifest) or self._schema_of(manifest).manifest_fault(manifest)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if fault:
            raise ValueError(f"{path} is damaged: {fault}")
        return manifest

    @property
    def schema(self) -> Schema:
        return self._schema_of(self.manifest)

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
    def settings(self) -> dict[str, Any]:
        return self.manifest["settings"]

    def derived_names(self) -> list[str]:
        """Of the files that this run may have made. A manifest cannot name any elsewhere."""
        listed = filter(self.schema.derives, self.manifest.get("files", {}))
        return list(dict.fromkeys([*self.schema.files, *listed]))

    def atomic(self, name: str, *, text: bool = False) -> AbstractContextManager[IO[Any]]:
        """A derived file, to write. It replaces only what the manifest lists."""
        return writing.whole_file(self.path / name, text=text, install=self._install)

    def _install(self, complete: Path, path: Path) -> None:
        new = digest(complete)
        self.check_replaceable([path.name])
        # Both contents are listed during the swap, so a kill leaves no file of ours unlisted.
        self._list_files({path.name: sorted({new, digest(path) if path.exists() else new})})
        os.replace(complete, path)
        self._list_files({path.name: [new]})

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """`atomic` for many files at once, which lists them all in two writings of the manifest."""
        self.check_replaceable(files)
        new = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        old = {name: digest(self.path / name) for name in files if (self.path / name).exists()}
        self._list_files({name: sorted({x, old.get(name, x)}) for name, x in new.items()})
        for name in filter(lambda name: old.get(name) != new[name], files):
            (self.path / name).parent.mkdir(exist_ok=True)
            with writing.whole_file(self.path / name) as file:
                file.write(files[name])
        self._list_files({name: [x] for name, x in new.items()})

    def _list_files(self, checksums: Listing) -> None:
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
            piece = piece | {CHECKSUM: checksum(self.schema, piece, self.manifest, index)}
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
        found = None if is_sound else piece_fault(self.schema, piece, self.manifest, index)
        if found := found or absence(piece, keys or ()):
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

    def added_column(self, key: str, absent: float | bool) -> np.ndarray:
        """An array that not every run has stored, for all members."""
        if key in next(self.pieces()):
            return self.columns(key)[0]
        return np.full(math.prod(self.manifest["shape"]), absent)

    def concerns(self) -> np.ndarray:
        """Releases before 0.3 stored none."""
        return self.added_column("concerns", 0).astype(np.int32)

    def member(self, index: int, keys: Sequence[str]) -> Piece:
        """The named values of one member."""
        starts = self.manifest["piece_starts"]
        piece = bisect.bisect_right(starts, index) - 1
        return {k: rows[index - starts[piece]] for k, rows in self.read_piece(piece, keys).items()}

    def rows(self, members: range, keys: Sequence[str]) -> Iterator[Piece]:
        """The named arrays of consecutive members, from each piece that holds some."""
        bounds = piece_bounds(self.manifest)
        for index in range(bisect.bisect_right(bounds, members.start) - 1, len(bounds) - 1):
            if (first := bounds[index]) >= members.stop:
                return
            own = slice(max(members.start - first, 0), members.stop - first)
            yield {key: rows[own] for key, rows in self.read_piece(index, keys).items()}

    def labels(self) -> Iterator[tuple[str, str]]:
        """Each member's file and channel."""
        return zip(*(x.tolist() for x in self.columns("file_name", "channel")), strict=True)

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
        within = {Path(name).parent for name in self.derived_names()}
        for folder in {Path(), Path(PIECES), *within}:
            writing.remove_partial_files(self.path / folder)


def is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def member_name(file: str, channel: str) -> str:
    """`file:channel`, or the file alone if it holds one unnamed response."""
    return f"{file}:{channel}" if channel else file
