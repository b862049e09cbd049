"""MATLAB files. SciPy trusts the sizes in version 5 files, so they are checked first."""

import contextlib
import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from jaxprony._readers import hdf5, limits
from jaxprony._readers.contents import Contents
from jaxprony._readers.options import ReadOptions
from jaxprony._readers.variables import interpret

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_STRUCT, _NUMBER_CLASSES = 2, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_DEPTH = 8
"""Of structs in structs. Deeper arrays are not found, and a damaged file cannot recurse for ever. A
round cap."""
_DAMAGED = "it is not a MATLAB file, or it is damaged"


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    order = {b"IM": "<", b"MI": ">"}.get(header[126:])
    if order and struct.unpack_from(order + "H", header, 124)[0] == 0x200:
        return hdf5.open_contents(path, options, files, matlab=True)
    limits.check_memory("the file", path.stat().st_size)
    data = memoryview(path.read_bytes())
    arrays = _version_5(data, order) if order else _version_4(data)
    return interpret(arrays, options, matlab=True)


def _version_5(data: memoryview, order: str) -> dict[str, np.ndarray]:
    """Numeric arrays, also inside structs, each passed to SciPy as a file of its own."""
    arrays, expanded = {}, 0
    for kind, body in _elements(data[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            size = 8 + struct.unpack(order + "II", zlib.decompressobj().decompress(body, 8))[1]
            expanded += size
            limits.check_expansion("its variables", expanded, len(data))
            limits.check_memory("its variables", expanded)
            inflated = zlib.decompressobj()
            whole = memoryview(inflated.decompress(body, size + 8))
            if not inflated.eof:
                raise ValueError(_DAMAGED)
            kind, body = next(_elements(whole, order))
        if kind != _MATRIX:
            raise ValueError(_DAMAGED)
        for name, matrix in _numeric_matrices(body, order):
            tag = struct.pack(order + "II", _MATRIX, len(matrix))
            loaded = _load(b"".join([data[:_HEADER_BYTES], tag, matrix]))
            arrays[name] = next(iter(loaded.values()))
            limits.check_variables(len(arrays))
    return arrays


def _load(data: bytes) -> dict[str, Any]:
    variables = scipy.io.loadmat(io.BytesIO(data))
    return {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:
            limits.check_held("a variable", kind >> 16, 4)
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            limits.check_held("a variable", size, len(data) - at - 8)
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _numeric_matrices(
    body: memoryview, order: str, path: tuple[str, ...] = ()
) -> Iterator[tuple[str, memoryview]]:
    if not len(body) or len(path) > _MAX_DEPTH:
        return
    parts = _elements(body, order)

    def take() -> tuple[int, memoryview]:
        if (part := next(parts, None)) is None:
            raise ValueError(_DAMAGED)
        return part

    flags = take()[1]
    if len(flags) != 8:
        raise ValueError(_DAMAGED)
    bits = struct.unpack_from(order + "I", flags)[0]
    if bits & 0xFF not in (_STRUCT, *_NUMBER_CLASSES) or bits & _LOGICAL:
        return
    shape = np.frombuffer(take()[1][:256], order + "u4").tolist()
    own_name = bytes(take()[1]).decode("latin-1")
    path = path or (own_name,)
    if not path[0]:
        return
    if bits & 0xFF != _STRUCT:
        for kind, values in (take() for _ in range(2 if bits & _COMPLEX else 1)):
            if kind not in _NUMBER_TYPES:
                raise ValueError(_DAMAGED)
            limits.check_held(repr(".".join(path)), math.prod(shape), len(values))
        yield ".".join(path), body
    elif math.prod(shape) == 1:
        width, names = struct.unpack(order + "I", take()[1])[0], bytes(take()[1])
        for at in range(0, len(names), max(width, 1)):
            field = names[at : at + width].partition(b"\0")[0].decode("latin-1")
            yield from _numeric_matrices(take()[1], order, (*path, field))


def _version_4(data: memoryview) -> dict[str, np.ndarray]:
    """The oldest format, which some oscilloscopes still write."""
    at = count = 0
    while at < len(data):
        if at + 20 > len(data):
            raise ValueError(_DAMAGED)
        order = "<" if struct.unpack_from("<I", data, at)[0] < 1000 else ">"
        kind, rows, columns, imaginary, name = struct.unpack_from(order + "5I", data, at)
        if kind >= 2000 or kind // 10 % 100 > 5 or kind % 10 > 1 or imaginary > 1:
            raise ValueError(_DAMAGED)
        size = name + rows * columns * (1 + imaginary) * (8, 4, 4, 2, 2, 1)[kind // 10 % 10]
        limits.check_held("a variable", size, len(data) - at - 20)
        at, count = at + 20 + size, count + 1
        limits.check_variables(count)
    return _load(bytes(data))
