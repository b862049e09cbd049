"""Data set 58 of the universal file format, in text or binary, through pyuff."""

import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Members, Notes, find, listing
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.timing import rate_behind

_FUNCTIONS = {4: "frequency", 1: "time", 25: "time", 5: "frequency", 12: "frequency", 0: None}
"""Those that are responses, by preference: frequency response, time response, finite impulse
response, transmissibility, spectrum, and unknown."""
_ABSCISSAS = {17: "time", 18: "frequency"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_STEP_DIGITS = 6
"""Data set 58 writes its step as E13.5."""
_PADDED = re.compile(rb"(?<![ \t])[ \t]+(?=\r?$)", re.MULTILINE)


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    sets, notes = _functions(path), Notes()
    usable = [one for one in sets if _domain(one) and options.domain in (None, _domain(one))]
    if not usable:
        what = f"response over {options.domain}" if options.domain else "time or frequency response"
        raise ValueError(f"none of its {len(sets)} data sets of type 58 is a {what}")
    best = min((one["func_type"] for one in usable), key=list(_FUNCTIONS).index)
    usable = [one for one in usable if one["func_type"] == best]
    names = _names(usable)
    picks = [find(key, names, "columns") for key in options.columns or ()] or list(
        range(len(names))
    )
    first = usable[picks[0]]
    if others := [names[k] for k in picks if not np.array_equal(usable[k]["x"], first["x"])]:
        raise ValueError(
            f"{listing(others, 4)} and {names[picks[0]]!r} have different axes: choose functions "
            f"that share one with {option('columns')}"
        )
    if len(usable) < len(sets):
        notes.append(f"{len(sets) - len(usable)} functions of other kinds are not used")
    members = Members(
        np.stack([usable[k]["data"] for k in picks]), labels=[names[k] for k in picks], squeeze=True
    )
    contents = Contents(
        members,
        f"universal file, functions {listing(members.labels or [], 4)}",
        chosen=True,
        notes=notes,
    )
    if _domain(first) == "frequency":
        contents.f, contents.analog = first["x"], True
    elif first["abscissa_spacing"] == 0:
        contents.times = first["x"]
    elif first["abscissa_inc"] > 0:
        contents.fs, contents.start = (
            rate_behind(first["abscissa_inc"], _STEP_DIGITS),
            first["abscissa_min"],
        )
    return contents


def _functions(path: Path) -> list[dict[str, Any]]:
    try:
        import pyuff
    except ImportError:
        raise limits.MissingLibrary("pyuff") from None
    limits.check_memory("the file", 4 * path.stat().st_size)
    # pyuff passes over a last data set that has no end.
    if not (content := path.read_bytes()).rstrip(b" \r\n\x1a\0").endswith(b"    -1"):
        raise ValueError("it does not end as a universal file does, with -1: it is cut short")
    with tempfile.TemporaryDirectory() as folder:
        # Nor does it see a delimiter that an editor has padded.
        if _PADDED.search(content) and b"    58b" not in content:
            (path := Path(folder, "trimmed.uff")).write_bytes(_PADDED.sub(b"", content))
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(int(k)) for k in np.flatnonzero(file.get_set_types() == 58)]
    for one in sets:
        if (held := len(one["data"])) < (count := one["num_pts"]):
            raise ValueError(f"a function has {held:,} of its {count:,} values: it is damaged")
        one["data"], one["x"] = one["data"][:count], one["x"][:count]
    return sets


def _domain(one: dict[str, Any]) -> str | None:
    if one["func_type"] not in _FUNCTIONS:
        return None
    return _FUNCTIONS[one["func_type"]] or _ABSCISSAS.get(one["abscissa_spec_data_type"])


def _names(sets: list[dict[str, Any]]) -> list[str]:
    """Such as 12+Z/1-X, for the response and its reference. Equal ones are numbered."""

    def place(one: dict[str, Any], side: str) -> str:
        node, direction = one[f"{side}_node"], one[f"{side}_dir"]
        axis = "+-"[direction < 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < 7 else ""
        return f"{node}{axis}" if node else ""

    names = [
        "/".join(filter(None, (place(one, "rsp") or one["id1"].strip(), place(one, "ref"))))
        for one in sets
    ]
    return [x if x and names.count(x) == 1 else f"{x} #{k}".strip() for k, x in enumerate(names)]
