"""All sections of a run in one file: CSV, JSON or MATLAB."""

import json
import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import orjson

from jaxprony._jobs.filters.outputs import stored
from jaxprony._status import is_usable
from jaxprony._store.cells import cell, status_name
from jaxprony._store.folder import Folder
from jaxprony._store.schema import Manifest

_KEYS = ("file_name", "channel", "status", "error_db", "fs", "delay", "num_sections", "sos")
_LARGEST_MAT_VARIABLE = 2**31
"""In bytes: the limit of the format."""


class Filter(NamedTuple):
    file: str
    channel: str
    status: int
    error_db: float
    fs: float
    delay: float
    sos: np.ndarray

    @property
    def ok(self) -> bool:
        return is_usable(self.status)


def filters_of(folder: Folder) -> Iterator[Filter]:
    for piece in folder.pieces(_KEYS):
        columns = (piece[key].tolist() for key in _KEYS[:-1])
        for sos, (*facts, sections) in zip(piece["sos"], zip(*columns, strict=True), strict=True):
            yield Filter._make([*facts, sos[:sections]])


def write_csv(folder: Folder, file: IO[Any]) -> None:
    file.write("index,file,channel,fs,delay,section,b0,b1,b2,a0,a1,a2\n")
    for index, one in enumerate(filters_of(folder)):
        if one.ok:
            labels = ",".join(map(cell, (one.file, one.channel)))
            start = f"{index},{labels},{_finite(one.fs) or ''},{one.delay}"
            rows = enumerate(_exact_rows(one.sos))
            file.write("".join([f"{start},{k},{row}\n" for k, row in rows]))


def _exact_rows(values: np.ndarray) -> list[str]:
    """Each row's numbers between commas, in the fewest digits that give them back."""
    if np.iscomplexobj(values) or not np.isfinite(values).all():  # JSON has no such numbers.
        return [",".join(map(repr, row)) for row in values.tolist()]
    # Python's own formatting would take a tenth of a large run.
    text = orjson.dumps(np.ascontiguousarray(values, float), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].decode().split("],[")


def write_json(folder: Folder, file: IO[Any]) -> None:
    manifest = folder.manifest
    head = {"format": "jaxprony-sections", "format_version": 1}
    head |= {key: manifest[key] for key in ("analog", "shape")}
    file.write(json.dumps(head)[:-1] + ', "filters": [')
    for index, one in enumerate(filters_of(folder)):
        entry = one._asdict() | {
            "status": status_name(one.status),
            "error_db": _finite(one.error_db) if one.ok else None,
            "fs": _finite(one.fs),
            "sos": one.sos.real.tolist() if one.ok else None,
        }
        if manifest["complex"]:
            entry["sos_imag"] = one.sos.imag.tolist() if one.ok else None
        file.write((",\n" if index else "\n") + json.dumps(entry, allow_nan=False))
    file.write("\n]}\n")


def check_mat(manifest: Manifest) -> None:
    """An automatic order may come to a single section, so only its results can tell."""
    order, zeros, bands = (
        x if isinstance(x, int) else 0
        for x in map(manifest["settings"].get, ("order", "zeros", "filters"))
    )
    _check_mat_size(math.prod(manifest["shape"]), max((max(order, zeros) + 1) // 2, bands, 1))


def _check_mat_size(filters: int, sections: int) -> None:
    if filters * sections * 6 * 16 >= _LARGEST_MAT_VARIABLE:
        raise ValueError(f"{filters:,} filters are too many for a .mat file: export csv or json")


def write_mat(folder: Folder, file: IO[Any]) -> None:
    from scipy.io import savemat

    content = dict(zip(("file", *_KEYS[1:-1]), folder.columns(*_KEYS[:-1]), strict=True))
    ok = is_usable(content["status"])
    _check_mat_size(len(ok), int(content["num_sections"].max()))
    analog = folder.manifest["analog"]
    sos = stored.stack_sections([piece["sos"] for piece in folder.pieces(["sos"])], analog)
    sos[~ok] = np.nan
    for key in ("file", "channel"):  # As cell arrays, which keep each label's own length.
        labels = np.char.decode(np.char.encode(content[key], "utf-8", "backslashreplace"), "utf-8")
        content[key] = labels.astype(object)
    content |= {"ok": ok, "sos": np.moveaxis(sos, 0, -1), "format_version": np.array(1)}
    savemat(file, content | {"analog": analog}, oned_as="column")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
