"""Compiled programs kept on disk, for a process that asks for it.

JAX's own cache saves the compiling, but must trace and lower a program to look it up, which takes
longer than a few thousand fits.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import secrets
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import optax
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

_DIGEST_BYTES = 32
_CANNOT_STORE = OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError
_HARMLESS = re.compile("cache|traceback|_log")
"""Settings of JAX that change no program."""
_folder: Path | None = None
_programs: dict[Path, "Program"] = {}
_names: dict[Callable[..., Any], str] = {}


class Program:
    """Like a jitted function of arrays of fixed shapes, which is loaded from `path` if it can."""

    def __init__(self, path: Path, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._path, self._function, self._options = path, function, options
        self._tracing, self._compiling = threading.Lock(), threading.Lock()
        self._shapes: Any = None
        self._stored: Any = None
        self._traced: Any = None
        self._compiled: Any = None

    def eval_shape(self, *arrays: Any) -> Any:
        with self._tracing:
            if self._shapes is None and (content := _read(self._path)):
                self._shapes, self._stored = pickle.loads(content)
            elif self._shapes is None:
                self._trace(arrays)
        return self._shapes

    def __call__(self, *arrays: Any) -> Any:
        structure = jax.tree.structure(self.eval_shape(*arrays))
        with self._compiling:
            if self._compiled is None:
                self._compiled = self._load() or self._compile(arrays)
                self._stored = self._traced = None
        return jax.tree.unflatten(structure, self._compiled(*jax.tree.leaves(arrays)))

    def _trace(self, arrays: tuple[Any, ...]) -> None:
        given, structure = jax.tree.flatten(arrays)

        def flat(*given: Any) -> list[Any]:
            found = self._function(*jax.tree.unflatten(structure, given))
            self._shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), found)
            return jax.tree.leaves(found)

        self._traced = jax.jit(flat, compiler_options=self._options).trace(*given)

    def _load(self) -> Any:
        if self._stored is None:
            return None
        content, given, returned = self._stored
        try:
            return serialize_executable.deserialize_and_load(
                content, given, returned, execution_devices=[_device()]
            )
        except jax.errors.JaxRuntimeError:
            return None

    def _compile(self, arrays: tuple[Any, ...]) -> Any:
        if self._traced is None:
            self._trace(arrays)
        compiled = self._traced.lower().compile()
        with contextlib.suppress(*_CANNOT_STORE):  # The cache only saves time.
            stored = serialize_executable.serialize(compiled)
            _write(self._path, pickle.dumps((self._shapes, stored)))
        return compiled


def keep_in(folder: Path) -> None:
    """From now on, keep programs there. What lies in it is run as code.

    Call it before anything compiles: a program that came from JAX's cache cannot be stored again.
    """
    global _folder
    _folder = folder
    jax.config.update("jax_enable_compilation_cache", False)


def known_as(functions: Iterable[Callable[..., Any]], name: str) -> None:
    """Let programs that use these closures be kept. The name must tell all about them."""
    _names.update((function, f"{name} {index}") for index, function in enumerate(functions))


def recall(
    function: Callable[..., Any], static: tuple[Any, ...], arrays: tuple[Any, ...], options: Any
) -> Program | None:
    """`function(*static, *arrays)` as a function of such arrays, if it can be kept."""
    if _folder is None or not can_be_kept(static):
        return None
    leaves, structure = jax.tree.flatten(arrays)
    shapes = structure, [(x.shape, x.dtype.name) for x in leaves]
    facts = _describe((function, *static)), shapes, jax.enable_x64.value, _surroundings()
    path = _folder / f"{hashlib.sha256(repr(facts).encode()).hexdigest()}.program"
    return _programs.setdefault(path, Program(path, functools.partial(function, *static), options))


def can_be_kept(value: Any) -> bool:
    """Whether `_describe` tells all about it. A user's optimizer or loss has no such name."""
    if isinstance(value, tuple | frozenset):
        return all(map(can_be_kept, value))
    if callable(value):
        module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "<")
        return (module.startswith("jaxprony.") and "<" not in name) or value in _names
    return value is None or isinstance(value, int | float | str | np.dtype | PyTreeDef)


def _describe(value: Any) -> Any:
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, tuple):
        return [_describe(part) for part in value]
    if callable(value):
        return _names.get(value) or f"{value.__module__}.{value.__qualname__}"
    return value


def _device() -> Any:
    return jax.local_devices()[0]


@functools.cache
def _surroundings() -> str:
    """All else that could change a program: the source, libraries, settings and hardware."""
    digest, device = hashlib.sha256(), _device()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    versions = [library.__version__ for library in (jax, jaxlib, optax, np)]
    settings = [item for item in jax.config.values.items() if not _HARMLESS.search(item[0])]
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    hardware = device.id, device.device_kind, device.client.platform_version, _processor()
    digest.update(repr((versions, sorted(settings), flags, hardware)).encode())
    return digest.hexdigest()


def _processor() -> str:
    """Machines that share a folder may differ in their instructions."""
    with contextlib.suppress(OSError):
        if found := re.search(r"(?m)^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text()):
            return found[0]
    return f"{platform.machine()} {platform.node()}"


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


def _write(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        partial.write_bytes(_digest(path, content) + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
