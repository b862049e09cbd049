"""The folder of compiled programs: where it lies, whether it is trusted, and its size.

It only saves time, so no fault of the disk is an error. What it holds is run as code.
"""

import contextlib
import functools
import hashlib
import logging
import math
import os
import re
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

import jax

_PLACE_VARIABLE, _SIZE_VARIABLE = "JAXPRONY_CACHE_DIR", "JAXPRONY_CACHE_MB"
_DEFAULT_MB = 500
_PROGRAMS = "jaxprony-programs"
_DIGEST_BYTES = 32
_KEPT = re.compile(r"[0-9a-f]{64}\.program(\.\w+\.partial)?")
_OF_JAX = re.compile(r"(.+)-[0-9a-f]{64}-cache")
_MODULES_OF_RELEASE_0_1 = re.compile(r"jit_(jaxprony_[0-9a-f]+|_run_chunk)")


class Cache(NamedTuple):
    folder: Path
    limit: float
    """In bytes."""

    @classmethod
    def find(cls) -> Self | None:
        """The one that the environment and JAX's settings now name, or None if it is turned off."""
        limit, settings = _size_limit(), jax.config.values
        if not limit or not settings["jax_enable_compilation_cache"]:
            return None
        named = os.environ.get(_PLACE_VARIABLE) or str(settings["jax_compilation_cache_dir"] or "")
        is_local = named and "://" not in named
        folder = Path(os.path.expanduser(named)) if is_local else _own_folder()
        return None if folder is None else cls(folder, limit)

    def read(self, key: str) -> bytes | None:
        """None if the entry is missing or damaged, or if another user could have written it."""
        path = self._path(key)
        try:
            if not self._is_trusted() or not path.is_file():
                return None
            with path.open("rb") as file:
                # The open file is judged, since its name could be given to another meanwhile.
                stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
        except OSError:
            return None
        content = stored[_DIGEST_BYTES:]
        if _digest(path, content) != stored[:_DIGEST_BYTES]:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # Many disks do not note when a file is read.
        return content

    def write(self, key: str, content: bytes) -> None:
        path = self._path(key)
        partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
        with contextlib.suppress(OSError):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.parent.mkdir(mode=0o700, exist_ok=True)
            if not self._is_trusted():
                return
            try:
                with open(partial, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
                    file.write(_digest(path, content) + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            self.prune()

    def prune(self) -> None:
        """Delete the entries that were used longest ago, until the rest fit in the limit."""
        kept = [path for path in _listing(self.folder / _PROGRAMS) if _KEPT.fullmatch(path.name)]
        entries, room = [], self.limit
        for path in [*kept, *self._entries_of_jax()]:
            with contextlib.suppress(OSError):  # Another process may be pruning too.
                facts = path.stat()
                entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
        for _, size, path in sorted(entries, reverse=True):
            if (room := room - size) < 0:
                _drop(path)

    def _path(self, key: str) -> Path:
        return self.folder / _PROGRAMS / f"{key}.program"

    def _is_trusted(self) -> bool:
        for folder in self.folder, self.folder / _PROGRAMS:
            if not _is_private(folder.stat()):
                _tell_once(folder)
                return False
        return True

    def _entries_of_jax(self) -> Iterator[Path]:
        """Those that release 0.1 left. A folder that the user names serves other programs too."""
        is_shared = self.folder != _own_folder()
        for path in _listing(self.folder):
            entry = _OF_JAX.fullmatch(path.name)
            if entry and (not is_shared or _MODULES_OF_RELEASE_0_1.fullmatch(entry[1])):
                yield path


def _is_private(facts: os.stat_result) -> bool:
    """Whether only this user and the administrator can write to it. Windows has no such bits."""
    if not hasattr(os, "geteuid"):
        return True
    return facts.st_uid in (0, os.geteuid()) and not facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _tell_once(folder: Path) -> None:
    logging.getLogger("jaxprony").warning(
        "jaxprony keeps no compiled programs in %s, since other users can write to it: make it "
        "your own (chmod go-w), or name another folder in %s",
        folder,
        _PLACE_VARIABLE,
    )


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _listing(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _drop(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
        if path.name.endswith("-cache"):  # JAX adds this file if it has a size limit of its own.
            path.with_name(path.name.removesuffix("cache") + "atime").unlink()


def _size_limit() -> float:
    text = os.environ.get(_SIZE_VARIABLE) or str(_DEFAULT_MB)
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        raise ValueError(f"{_SIZE_VARIABLE} must be a number of megabytes, from 0, not {text!r}")
    return megabytes * 1e6


def _own_folder() -> Path | None:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    try:
        return (base if base.is_absolute() else Path.home() / ".cache") / "jaxprony"
    except RuntimeError:
        return None
