"""NumPy's .npy, which streams, and .npz."""

import contextlib
import functools
import io
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Stored
from jaxprony._readers.options import ReadOptions
from jaxprony._readers.variables import interpret

_HEADER_BYTES = 2**14
"""Enough for the 10,000 that `numpy.load` accepts by default."""
_MAPPED_BYTES = 2**24
"""Mapped pages count as the process's memory, and smaller maps take more system calls. By trial."""


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    file = files.enter_context(path.open("rb"))
    size = path.stat().st_size
    if file.peek(2)[:2] == b"PK":
        return interpret(_archived(files.enter_context(zipfile.ZipFile(file)), size), options)
    shape, fortran, dtype, offset = _header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded: save a numeric array")
    if dtype.kind not in "biufc":
        raise ValueError(f"it holds values of type {dtype}: save a plain numeric array")
    limits.check_held("the array", math.prod(shape) * dtype.itemsize, size - offset)

    def read(box: tuple[slice, ...]) -> np.ndarray:
        order = -1 if fortran else 1
        block = np.empty([part.stop - part.start for part in box[::order]], dtype)
        _copy_box(file, offset, shape[::order], box[::order], block)
        return block.T if fortran else block

    return interpret({"": Stored(shape, dtype, read)}, options)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Shape, Fortran order, type and the offset of the data."""
    start, npy = io.BytesIO(file.read(_HEADER_BYTES)), np.lib.format
    if not start.getvalue().startswith(npy.MAGIC_PREFIX):
        raise ValueError("it is not a NumPy file: write it with numpy.save or numpy.savez")
    old = npy.read_magic(start) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(start)
    if any(size < 0 for size in shape):
        raise ValueError(f"its header is damaged: it claims the shape {shape}")
    return shape, fortran, dtype, start.tell()


def _copy_box(
    file: IO[bytes], offset: int, shape: tuple[int, ...], box: tuple[slice, ...], out: np.ndarray
) -> None:
    """Copy through small maps that are dropped at once, so that resident memory stays small."""
    if not out.size:
        return
    if not shape:
        out[...] = np.memmap(file, out.dtype, "r", offset, (1,))[0]
        return
    stride = math.prod(shape[1:]) * out.itemsize
    rows = max(_MAPPED_BYTES // stride, 1)
    for first in range(0, len(out), rows):
        part, at = out[first : first + rows], offset + (box[0].start + first) * stride
        if stride > _MAPPED_BYTES:
            _copy_box(file, at, shape[1:], box[1:], part[0])
        else:
            part[...] = np.memmap(file, out.dtype, "r", at, (len(part), *shape[1:]))[:, *box[1:]]


def _archived(archive: zipfile.ZipFile, size: int) -> dict[str, Stored]:
    entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    if not entries:
        raise ValueError("it is a zip archive of neither NumPy arrays nor sheets: unpack it")
    limits.check_variables(len(entries))
    limits.check_held("its arrays", sum(entry.compress_size for entry in entries), size)
    limits.check_expansion("its arrays", sum(entry.file_size for entry in entries), size)

    @functools.lru_cache(maxsize=4)
    def whole(entry: zipfile.ZipInfo) -> np.ndarray:
        limits.check_memory(repr(entry.filename), entry.file_size)
        with archive.open(entry) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def read(entry: zipfile.ZipInfo, box: tuple[slice, ...]) -> np.ndarray:
        return whole(entry)[box]

    arrays = {}
    for entry in entries:
        # Python bounds the output of each step only when it inflates.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("its compression is not NumPy's: write it with numpy.savez")
        with archive.open(entry) as file:
            shape, _, dtype, offset = _header(file)
        name = entry.filename.removesuffix(".npy")
        if not dtype.hasobject:
            limits.check_held(
                repr(name), math.prod(shape) * dtype.itemsize + offset, entry.file_size
            )
        arrays[name] = Stored(shape, dtype, functools.partial(read, entry))
    return arrays
