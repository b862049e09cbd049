"""Traced programs kept on disk, for a process that asks for it.

JAX's own cache saves the compiling, but must trace and lower a program to look it up, which takes
longer than a few thousand fits.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import pickle
import secrets
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

_DIGEST_BYTES = 32
_folder: Path | None = None
_lock = threading.Lock()
_programs: dict[str, Callable[..., Any]] = {}


def keep_in(folder: Path | None) -> None:
    """From now on, keep programs there. What lies in it is run as code."""
    global _folder
    _folder = folder


def recall(
    function: Callable[..., Any], static: tuple[Any, ...], arrays: tuple[Any, ...], options: Any
) -> Callable[..., Any] | None:
    """`function(*static, *arrays)` as a compiled function of such arrays, if it can be kept."""
    if _folder is None or not _is_plain(static):
        return None
    leaves, structure = jax.tree.flatten(arrays)
    shapes = structure, [(x.shape, x.dtype.name) for x in leaves]
    facts = _describe((function, *static)), shapes, jax.enable_x64.value, _surroundings()
    name = hashlib.sha256(repr(facts).encode()).hexdigest()
    with _lock:
        if name not in _programs:
            path = _folder / f"{name}.program"
            content = _read(path) or _write(path, functools.partial(function, *static), arrays)
            tree, serialised = pickle.loads(content)
            call = jax.export.deserialize(serialised).call

            def program(*arrays: Any) -> Any:
                return tree.unflatten(call(*jax.tree.leaves(arrays)))

            # JAX names its cache entry so, which lets the command tell that one from all others.
            program.__name__ = f"jaxprony_{name[:16]}"
            _programs[name] = jax.jit(program, compiler_options=options)
    return _programs[name]


def _is_plain(value: Any) -> bool:
    """Whether `_describe` tells all about it. A user's optimizer or loss has no such name."""
    if isinstance(value, tuple | frozenset):
        return all(map(_is_plain, value))
    if callable(value):
        module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "<")
        return module.startswith("jaxprony.") and "<" not in name
    return value is None or isinstance(value, int | float | str | np.dtype)


def _describe(value: Any) -> Any:
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, tuple):
        return [_describe(part) for part in value]
    return f"{value.__module__}.{value.__qualname__}" if callable(value) else value


@functools.cache
def _surroundings() -> str:
    """All else that could change a program: the source, the libraries and the backend."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "optax", "numpy")]
    digest.update(repr((versions, jax.default_backend())).encode())
    return digest.hexdigest()


def _read(path: Path) -> bytes | None:
    """None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    return content if _digest(path, content) == stored[:_DIGEST_BYTES] else None


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _write(path: Path, function: Callable[..., Any], arrays: tuple[Any, ...]) -> bytes:
    trees, (given, structure) = [], jax.tree.flatten(arrays)

    def flat(*given: Any) -> list[Any]:
        leaves, tree = jax.tree.flatten(function(*jax.tree.unflatten(structure, given)))
        trees.append(tree)
        return leaves

    # It has no promise of a stable form, but a kept program only serves the JAX that wrote it.
    allowed = [jax.export.DisabledSafetyCheck.custom_call("LayoutConstraint")]
    serialised = jax.export.export(jax.jit(flat), disabled_checks=allowed)(*given).serialize()
    content = pickle.dumps((trees[0], serialised))
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    with contextlib.suppress(OSError):  # The cache only saves time.
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            partial.write_bytes(_digest(path, content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return content
