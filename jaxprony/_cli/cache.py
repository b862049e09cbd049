"""The compilation cache: where it lies, and the size that it keeps to."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_SIZE_VARIABLE = "JAXPRONY_CACHE_MB"
_DEFAULT_MB = 500
_PROGRAMS = "jaxprony-programs"
_KEPT = re.compile(r"[0-9a-f]{64}\.program(\.\w+\.partial)?")
_OF_JAX = re.compile(r"(.+)-[0-9a-f]{64}-cache")
_OWN_MODULES = re.compile(r"jit_(jaxprony_[0-9a-f]+|_run_chunk)")


def choose_folder() -> None:
    """Call before JAX is imported."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _own_folder()):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # Its contents are run as code.
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Keep compiled programs, and prune them at the end. This loads JAX."""
    import jax

    from jaxprony._batch import programs

    limit, settings = _size_limit(), jax.config.values
    place = settings["jax_compilation_cache_dir"]
    if not place or "://" in place or not settings["jax_enable_compilation_cache"]:
        yield
        return
    folder = Path(place)
    programs.keep_in(folder / _PROGRAMS)
    try:
        yield
    finally:
        prune(folder, limit)


def prune(folder: Path, limit: float) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `limit` bytes."""
    kept = [path for path in _listing(folder / _PROGRAMS) if _KEPT.fullmatch(path.name)]
    entries = []
    for path in [*kept, *_entries_of_jax(folder)]:
        with contextlib.suppress(OSError):  # Another command may be pruning too.
            facts = path.stat()
            entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (limit := limit - size) < 0:
            _drop(path)


def _entries_of_jax(folder: Path) -> Iterator[Path]:
    """Those that release 0.1 left. A folder that the user names serves other programs too."""
    is_shared = folder != _own_folder()
    for path in _listing(folder):
        entry = _OF_JAX.fullmatch(path.name)
        if entry and (not is_shared or _OWN_MODULES.fullmatch(entry[1])):
            yield path


def _listing(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _drop(path: Path) -> None:
    with contextlib.suppress(OSError):  # The cache only saves time.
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
