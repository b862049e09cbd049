"""Which files the user means, what they are called, and whether they have changed."""

import functools
import glob
import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jaxprony._cli.cluster import Team
from jaxprony._example import KEMAR_FILE
from jaxprony._jobs import table
from jaxprony._readers import SUFFIXES
from jaxprony._store.folder import Folder
from jaxprony._store.names import MANIFEST, PIECES
from jaxprony._store.schema import Schema

EXAMPLE = "example:kemar"
_BLOCK_BYTES = 1 << 24
"""Stored checksums depend on it, so it never changes."""


def find_files(patterns: Sequence[str], side_files: Iterable[str]) -> dict[str, Path]:
    """Paths by name. A name is relative to the folder that holds all inputs, so it can move.

    The `side_files` that options name may lie among the inputs, and are none.
    """
    paths: dict[Path, Path] = {}
    for path in (path for pattern in patterns for path in _expand(pattern)):
        paths.setdefault(Path(os.path.abspath(path)), path)
    for name in side_files if len(paths) > 1 else ():
        paths.pop(Path(os.path.abspath(name)), None)
    if not paths:
        raise ValueError(f"{patterns[0]} matches no file of a kind that jaxprony reads")
    parents = list({path.parent for path in paths if path != KEMAR_FILE})
    root = os.path.commonpath(parents) if parents else ""
    return {
        EXAMPLE if path == KEMAR_FILE else path.relative_to(root).as_posix(): given
        for path, given in paths.items()
    }


def _expand(pattern: str) -> Iterator[Path]:
    if pattern == EXAMPLE:
        yield KEMAR_FILE
        return
    pattern = os.path.expanduser(pattern)
    matches = [] if os.path.lexists(pattern) else sorted(glob.glob(pattern, recursive=True))
    if matches:  # A config has no shell to expand them. Results of a run are never a match.
        paths = [Path(match) for match in matches if not _is_result(Path(match))]
    else:
        paths = [Path(pattern)]
    for path in paths:
        found = sorted(_scan(path)) if path.is_dir() else [path]
        if not found and not matches:
            raise ValueError(f"the folder {path} holds no file of a kind that jaxprony reads")
        yield from found


def _scan(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        # Excel marks an open workbook with a file of the same suffix.
        if path.name.startswith((".", "~$")) or _is_result(path):
            continue
        if path.is_dir():
            yield from () if path.is_symlink() else _scan(path)
        elif path.suffix.lower() in SUFFIXES:
            yield path


def _is_result(path: Path) -> bool:
    """Whether a run of any job wrote it, into its folder or one within."""
    if path.parent.name == PIECES:
        path = path.parent
    for folder, name in (path.parent, path.name), (path.parent.parent, "/".join(path.parts[-2:])):
        own = [one for one in _schemas() if name in (MANIFEST, PIECES) or one.derives(name)]
        # A run whose manifest is damaged still shows by its layout.
        if own and (
            all((folder / mark).exists() for mark in (MANIFEST, PIECES))
            or table.folder_at(folder).holds_results()
            or any(one.older_manifest(folder) for one in own)
        ):
            return True
    return False


@functools.cache
def _schemas() -> list[Schema]:
    return [job.results_class().schema for job in table.JOBS]


def spare_inputs(paths: Iterable[Path], folder: Folder, schema: Schema) -> None:
    """Refuse to read a file that this run would write, or would delete with the one before."""
    out = folder.path.resolve()
    if not os.path.isdir(out):  # It then holds no input, and resolving every path is slow.
        return
    older = folder.derived_names() if folder.holds_results() else []
    taken = {out / name for name in (MANIFEST, PIECES, *schema.files, *older)}
    for path in paths:
        real = path.resolve()
        if real.parent == out / PIECES or real in taken:
            raise ValueError(f"the results would replace the input {path}: choose another --out")


def checksums(paths: Sequence[Path], team: Team) -> list[str]:
    """For each file, the SHA-256 of its blocks' digests. Each process reads a share of them."""
    blocks = [
        (number, offset)
        for number, path in enumerate(paths)
        for offset in range(0, path.stat().st_size, _BLOCK_BYTES)
    ]
    own = [_digest(paths[number], offset) for number, offset in team.share(blocks)]
    totals = [hashlib.sha256() for _ in paths]
    for (number, _), digest in zip(blocks, team.gather_shares("checksums", own), strict=True):
        totals[number].update(bytes.fromhex(digest))
    return [total.hexdigest() for total in totals]


def _digest(path: Path, offset: int) -> str:
    with path.open("rb") as file:
        file.seek(offset)
        return hashlib.sha256(file.read(_BLOCK_BYTES)).hexdigest()
