"""Second-order sections in the formats that other programs load."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import orjson

from jaxprony._jobs.filters.outputs import named_exports, tables
from jaxprony._status import is_usable
from jaxprony._store import store

_KEYS = ("file_name", "channel", "status", "error_db", "fs", "delay", "num_sections", "sos")
_LARGEST_MAT_VARIABLE = 2**31
_SIDES = np.array([[1, -1, 0], [1, 1, -1]])
"""A section is stable if all of 1 + (a1, a2) @ _SIDES are positive."""
_ULP = 2.0**-23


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


def distinct(forms: Iterable[str]) -> list[str]:
    return [form for form in dict.fromkeys(forms) if form != "none"]


def export(
    folder: store.Folder, forms: Iterable[str], begin: Callable[[str], None] = lambda _: None
) -> tuple[list[str], list[str]]:
    """Returns the names of what was written, and warnings. `begin` is told of each format."""
    forms = distinct(forms)
    written, warnings = [], []
    for form in filter(store.EXPORTS.__contains__, forms):
        begin(form)
        with store.atomic(folder.path / store.EXPORTS[form], text=form != "mat") as file:
            warnings += WRITERS[form](folder, file) or []
        written.append(store.EXPORTS[form])
    named, more = named_exports.export(folder, forms, begin)
    return written + named, warnings + more


def check_exportable(form: str, manifest: dict[str, Any]) -> None:
    is_named = form not in (*store.EXPORTS, "none")
    is_digital = form == "c" or (is_named and form not in store.NETWORK_EXPORTS)
    if is_digital and (manifest["analog"] or manifest["complex"]):
        kind = "analog" if manifest["analog"] else "complex"
        holder = "a C header" if form == "c" else f"the {form} format"
        raise ValueError(
            f"{holder} holds real digital filters, but these are {kind}: export csv, json or mat"
        )
    if is_named:
        named_exports.check_exportable(form, manifest)


def _filters(folder: store.Folder) -> Iterator[Filter]:
    for piece in folder.pieces(_KEYS):
        columns = (piece[key].tolist() for key in _KEYS[:-1])
        for sos, (*facts, sections) in zip(piece["sos"], zip(*columns, strict=True), strict=True):
            yield Filter._make([*facts, sos[:sections]])


def _write_csv(folder: store.Folder, file: IO[Any]) -> None:
    file.write("index,file,channel,fs,delay,section,b0,b1,b2,a0,a1,a2\n")
    for index, one in enumerate(_filters(folder)):
        if one.ok:
            labels = ",".join(map(tables.cell, (one.file, one.channel)))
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


def _write_json(folder: store.Folder, file: IO[Any]) -> None:
    manifest = folder.manifest
    head = {"format": "jaxprony-sections", "format_version": 1}
    head |= {key: manifest[key] for key in ("analog", "shape")}
    file.write(json.dumps(head)[:-1] + ', "filters": [')
    for index, one in enumerate(_filters(folder)):
        entry = one._asdict() | {
            "status": tables.status_name(one.status),
            "error_db": _finite(one.error_db) if one.ok else None,
            "fs": _finite(one.fs),
            "sos": one.sos.real.tolist() if one.ok else None,
        }
        if manifest["complex"]:
            entry["sos_imag"] = one.sos.imag.tolist() if one.ok else None
        file.write((",\n" if index else "\n") + json.dumps(entry, allow_nan=False))
    file.write("\n]}\n")


def _write_mat(folder: store.Folder, file: IO[Any]) -> None:
    from scipy.io import savemat

    content = dict(zip(("file", *_KEYS[1:-1]), folder.columns(*_KEYS[:-1]), strict=True))
    ok, most = is_usable(content["status"]), int(content["num_sections"].max())
    if len(ok) * most * 6 * 16 >= _LARGEST_MAT_VARIABLE:
        raise ValueError(f"{len(ok):,} filters are too many for a .mat file: export csv or json")
    analog = folder.manifest["analog"]
    sos = store.stack_sections([piece["sos"] for piece in folder.pieces(["sos"])], analog)
    sos[~ok] = np.nan
    for key in ("file", "channel"):  # As cell arrays, which keep each label's own length.
        labels = np.char.decode(np.char.encode(content[key], "utf-8", "backslashreplace"), "utf-8")
        content[key] = labels.astype(object)
    content |= {"ok": ok, "sos": np.moveaxis(sos, 0, -1), "format_version": np.array(1)}
    savemat(file, content | {"analog": analog}, oned_as="column")


_C_START = """\
/* Biquad cascades from jaxprony (header format 1), in the layout of CMSIS-DSP.
 *
 * Each stage is {b0, b1, b2, a1, a2}, with the feedback signs opposite to SciPy's and MATLAB's:
 *     y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] + a1 y[n-1] + a2 y[n-2]
 *
 *     const jaxprony_filter *filter = &jaxprony_filters[0];
 *     float state[2 * JAXPRONY_MAX_STAGES];
 *     arm_biquad_cascade_df2T_init_f32(&biquad, filter->num_stages, filter->coeffs, state);
 */
#ifndef JAXPRONY_SECTIONS_H
#define JAXPRONY_SECTIONS_H

typedef struct {
    const char *name;
    int ok;                   /* 0 if the fit failed; the filter is then silent */
    unsigned char num_stages;
    float fs;
    float delay;              /* samples of pure delay, which the stages leave out */
    const float *coeffs;      /* 5 * num_stages values */
} jaxprony_filter;

"""


def _write_c(folder: store.Folder, file: IO[Any]) -> list[str]:
    check_exportable("c", folder.manifest)
    count = most = spoilt = 0
    file.write(_C_START)
    for one in _filters(folder):
        stages = _single_stages(one)
        spoilt += one.ok and _is_spoilt(one.sos[:, 4:], -stages[:, 3:])
        rows = "".join(f"    {', '.join(map(_c_float, row))},\n" for row in stages.tolist())
        file.write(f"static const float jaxprony_coeffs_{count}[] = {{\n{rows}}};\n")
        count, most = count + 1, max(most, len(stages))
    file.write(f"\n#define JAXPRONY_NUM_FILTERS {count}\n#define JAXPRONY_MAX_STAGES {most}\n")
    file.write("\nstatic const jaxprony_filter jaxprony_filters[JAXPRONY_NUM_FILTERS] = {\n")
    for index, one in enumerate(_filters(folder)):
        name = _c_string(store.member_name(one.file, one.channel))
        facts = f"{one.ok:d}, {len(one.sos)}, {_c_float(one.fs)}, {_c_float(one.delay)}"
        file.write(f"    {{{name}, {facts}, jaxprony_coeffs_{index}}},\n")
    file.write("};\n\n#endif\n")
    path = folder.path / store.EXPORTS["c"]
    warning = (
        f"{spoilt} filters in {path} have poles too near the unit circle for float32: fit with a "
        "lower --max-radius, or run them in double precision from another export"
    )
    return [warning] if spoilt else []


def _single_stages(one: Filter) -> np.ndarray:
    with np.errstate(over="ignore"):
        stages = (one.sos[:, [0, 1, 2, 4, 5]] * [1, 1, 1, -1, -1] * one.ok).astype(np.float32)
    if not np.all(np.isfinite(stages)):
        name = store.member_name(one.file, one.channel)
        raise ValueError(f"the gain of {name} is beyond float32: scale the input, or export csv")
    stable = np.all(1 + one.sos[:, 4:] @ _SIDES >= 0, axis=1)  # Rounding must not undo that.
    stages[stable, 4] = np.clip(stages[stable, 4], _ULP - 1, 1 - 2 * _ULP)
    room = 1 - stages[stable, 4] - _ULP
    stages[stable, 3] = np.clip(stages[stable, 3], -room, room)
    return stages.astype(float)


def _is_spoilt(exact: np.ndarray, rounded: np.ndarray) -> bool:
    """Whether rounding changes a section's margin of stability by over a tenth."""
    return bool(np.any(abs((rounded - exact) @ _SIDES) > 0.1 * abs(1 + exact @ _SIDES)))


def _c_float(value: float) -> str:
    return f"{value + 0.0:.8e}f"


def _c_string(text: str) -> str:
    """A literal with octal escapes for all that could end it or form a trigraph."""
    characters = (
        chr(byte) if 32 <= byte < 127 and byte not in b'"\\?*' else f"\\{byte:03o}"
        for byte in text.encode(errors="backslashreplace")
    )
    return f'"{"".join(characters)}"'


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


WRITERS: dict[str, Callable[[store.Folder, IO[Any]], list[str] | None]] = {
    "csv": _write_csv,
    "json": _write_json,
    "mat": _write_mat,
    "c": _write_c,
}
