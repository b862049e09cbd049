"""HDF5 files, which stream: SOFA, MATLAB 7.3 and plain datasets."""

import contextlib
import functools
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxprony._readers import limits, sofa
from jaxprony._readers.contents import Arrays, Contents, Stored
from jaxprony._readers.options import ReadOptions
from jaxprony._readers.scalars import setting_of
from jaxprony._readers.variables import interpret

_CACHE_BYTES = 2**25
"""For each open dataset. A chunk that does not fit is unpacked again for every read of it. By
trial."""
_NOT_NUMBERS = ("char", "logical", "string", "cell", "function_handle")


def open_contents(
    path: Path, options: ReadOptions, files: contextlib.ExitStack, matlab: bool = False
) -> Contents:
    if not h5py.is_hdf5(path):
        raise ValueError("it is not an HDF5 file, as SOFA and MATLAB 7.3 files are")
    file = files.enter_context(h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES))
    arrays = _arrays(file, path.stat().st_size, matlab)
    is_sofa = _text(file, "Conventions") == "SOFA" or path.suffix.lower() == ".sofa"
    if is_sofa or {"Data.IR", "Data.SOS"} & set(arrays):

        def text(variable: str, key: str) -> str:
            return _text(file[variable or "/"], key) if not variable or variable in arrays else ""

        contents = sofa.interpret(arrays, text, options)
    else:
        contents = interpret(arrays, options, matlab=matlab)
    # The first read checks what a dataset claims, so make it now.
    for members in filter(None, (contents.samples, contents.u)):
        members.array[(slice(0, 0),) * len(members.array.shape)]
    return contents


def _arrays(file: h5py.File, size: int, matlab: bool) -> Arrays:
    """Every dataset, and the attributes that give a rate. Links are not followed."""
    arrays: dict[str, Stored | np.ndarray] = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if isinstance(item, h5py.Dataset) and _is_plain_array(item):
            arrays[name.replace("/", ".") if matlab else name] = _stored(item, size, matlab)
        for key in filter(setting_of, item.attrs):
            if item.attrs.get_id(key).shape in ((), (1,)):
                arrays[f"{name}/{key}".lstrip("/")] = np.asarray(item.attrs[key])
        limits.check_variables(len(arrays))

    visit("", file)
    file.visititems(visit)
    return arrays


def _stored(dataset: h5py.Dataset, size: int, matlab: bool) -> Stored:
    """MATLAB stores its axes in reverse, and complex numbers as pairs of fields."""
    dtype, order = dataset.dtype, -1 if matlab else 1
    paired = dtype.names == ("real", "imag")
    if paired:
        dtype = np.result_type(dtype["real"], np.complex64)

    check_once = functools.cache(lambda: _check_storage(dataset, size))

    def read(box: tuple[slice, ...]) -> np.ndarray:
        check_once()
        block = np.asarray(dataset[box[::order]])
        if paired:
            block = block["real"] + 1j * block["imag"]
        return block.T if matlab else block

    return Stored(dataset.shape[::order], dtype, read)


def _is_plain_array(dataset: h5py.Dataset) -> bool:
    if dataset.shape is None or _text(dataset, "MATLAB_class") in _NOT_NUMBERS:
        return False
    return "MATLAB_empty" not in dataset.attrs and "MATLAB_sparse" not in dataset.parent.attrs


def _check_storage(dataset: h5py.Dataset, size: int) -> None:
    """HDF5 makes up whatever was never written, and would follow a dataset to other files."""
    name = repr(dataset.name.lstrip("/"))
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{name} is stored in other files, which are never opened")
    claimed = math.prod(dataset.shape) * dataset.dtype.itemsize
    held = min(dataset.id.get_storage_size(), size)
    if not dataset.chunks:
        limits.check_held(name, claimed, held)
        return
    chunk = math.prod(dataset.chunks) * dataset.dtype.itemsize
    limits.check_expansion(name, max(claimed, chunk), held)
    if chunk > limits.MAX_CHUNK_BYTES:
        raise ValueError(f"{name} has chunks above the limit of {limits.MAX_CHUNK_BYTES:,} bytes")
    limits.check_held(name, claimed, chunk * dataset.id.get_num_chunks())


def _text(item: Any, key: str) -> str:
    value = item.attrs.get(key)
    if isinstance(value, np.ndarray) and value.size == 1:  # netCDF's string, as against characters.
        value = value.item()
    if isinstance(value, bytes):
        with contextlib.suppress(UnicodeDecodeError):
            return value.decode()
        return value.decode("latin-1")
    return value if isinstance(value, str) else ""
