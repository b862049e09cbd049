"""The stored format: `run.json` and numbered `.npz` pieces, each written whole or not at all."""

import bisect
import contextlib
import functools
import json
import os
import re
import secrets
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

FORMAT = "jaxprony-results"
FORMAT_VERSION = 1

MANIFEST = "run.json"
PIECES = "pieces"
SUMMARY = "summary.csv"
REPORT = "report.html"
FIGURE = "fits.png"
EXPORTS = {"csv": "sections.csv", "json": "sections.json", "mat": "sections.mat", "c": "sections.h"}
DERIVED = (SUMMARY, REPORT, FIGURE, *EXPORTS.values())
OWN_NAMES = (MANIFEST, PIECES, *DERIVED)

Piece = dict[str, np.ndarray]
"""Arrays with one row for each of some consecutive members."""

_PIECE_NAME = re.compile(r"\d{6,}\.npz")
_PARTIAL_NAMES = ".*.jaxprony-partial"


@contextlib.contextmanager
def atomic(path: Path, *, text: bool = False) -> Iterator[IO[Any]]:
    """A file that appears under `path` only once all of it is on disk."""
    partial = path.with_name(_PARTIAL_NAMES.replace("*", f"{path.name}.{secrets.token_hex(4)}"))
    as_text: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    try:
        with open(partial, "w", **as_text) if text else open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


class Folder:
    """The folder of one run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    @functools.cached_property
    def manifest(self) -> dict[str, Any]:
        path = self.path / MANIFEST
        if not path.is_file():
            raise FileNotFoundError(f"{self.path} holds no jaxprony results: it has no {MANIFEST}")
        try:
            manifest = json.loads(path.read_bytes())
        except ValueError as error:
            raise ValueError(f"{path} is damaged: {error}") from error
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise ValueError(f"{path} was not written by jaxprony")
        if manifest.get("format_version") != FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {manifest.get('format_version')}, but this jaxprony "
                f"reads version {FORMAT_VERSION}: upgrade jaxprony"
            )
        return manifest

    def write_manifest(self, content: dict[str, Any]) -> None:
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **content}
        self.path.mkdir(parents=True, exist_ok=True)
        with atomic(self.path / MANIFEST, text=True) as file:
            json.dump(manifest, file, indent=1)
        self.manifest = manifest

    def holds_results(self) -> bool:
        try:
            return bool(self.manifest)
        except (OSError, ValueError):
            return False

    def piece_path(self, index: int) -> Path:
        return self.path / PIECES / f"{index:06d}.npz"

    def has_piece(self, index: int) -> bool:
        return zipfile.is_zipfile(self.piece_path(index))

    def write_piece(self, index: int, piece: Piece) -> None:
        (self.path / PIECES).mkdir(exist_ok=True)
        with atomic(self.piece_path(index)) as file:
            np.savez(file, **piece)  # type: ignore[arg-type]

    def read_piece(self, index: int, keys: Sequence[str] | None = None) -> Piece:
        path = self.piece_path(index)
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
                return {key: stored[key] for key in keys or stored.files}
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path} is damaged: delete it, and run the command that wrote it again"
            ) from error

    def pieces(self, keys: Sequence[str] | None = None) -> Iterator[Piece]:
        """Every piece of a finished run, in order, one in memory at a time."""
        count = len(self.manifest["piece_starts"])
        present = sum(self.piece_path(index).is_file() for index in range(count))
        if present < count:
            raise ValueError(
                f"the run in {self.path} is unfinished ({present} of {count} pieces): "
                "run the same command again to resume it"
            )
        return (self.read_piece(index, keys) for index in range(count))

    def columns(self, *keys: str) -> list[np.ndarray]:
        """The named arrays, for all members."""
        pieces = list(self.pieces(keys))
        return [np.concatenate([piece[key] for piece in pieces]) for key in keys]

    def member(self, index: int, keys: Sequence[str]) -> Piece:
        """The named values of one member."""
        starts = self.manifest["piece_starts"]
        piece = bisect.bisect_right(starts, index) - 1
        return {k: rows[index - starts[piece]] for k, rows in self.read_piece(piece, keys).items()}

    def name_of(self, index: int) -> str:
        return member_name(*map(str, self.member(index, ("file_name", "channel")).values()))

    def remove_results(self) -> None:
        """Delete what a run writes and nothing else. The manifest, which marks it, goes last."""
        for path in (self.path / PIECES).glob("*.npz"):
            if _PIECE_NAME.fullmatch(path.name):
                path.unlink()
        for name in (*DERIVED, MANIFEST):
            (self.path / name).unlink(missing_ok=True)

    def remove_partial_files(self) -> None:
        """Delete what a killed run was in the middle of writing."""
        for folder in (self.path, self.path / PIECES):
            for path in folder.glob(_PARTIAL_NAMES):
                path.unlink(missing_ok=True)


def member_name(file: str, channel: str) -> str:
    """`file:channel`, or the file alone if it holds one unnamed response."""
    return f"{file}:{channel}" if channel else file


def stack_sections(batches: Sequence[np.ndarray], analog: bool) -> np.ndarray:
    """Batches of cascades as one, the shorter lengthened by sections that change nothing."""
    unit = np.array([0, 0, 1, 0, 0, 1] if analog else [1, 0, 0, 1, 0, 0], np.float32)
    most = max(sos.shape[1] for sos in batches)
    fill = [np.broadcast_to(unit, (len(sos), most - sos.shape[1], 6)) for sos in batches]
    return np.concatenate([np.concatenate(pair, 1) for pair in zip(batches, fill, strict=True)])
