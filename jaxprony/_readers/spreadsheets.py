"""Excel and OpenDocument workbooks, whose sheets are read by the rules for text."""

import contextlib
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from jaxprony._readers import limits, sheet_worker
from jaxprony._readers.contents import Contents, Notes, listing
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.text import preset_detection, table
from jaxprony._readers.text.decoding import split_lines
from jaxprony._readers.text.grid import NoTable

_FREE_CELLS = 2**22
"""What any workbook may span, with one more for each byte that it holds. These five are round caps:
higher ones let a damaged file take more, and lower ones refuse real workbooks."""
_FREE_MEMORY = 2**29
"""In bytes, for the process that parses it."""
_MEMORY_PER_BYTE = 40
"""More for each byte that it holds: a cell needs several of those."""
_FREE_SECONDS = 60
"""Enough for a busy machine to start that process."""
_BYTES_PER_SECOND = 2**19
"""The slowest parsing that is waited for."""


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    try:
        import python_calamine  # noqa: F401
    except ImportError:
        raise limits.MissingLibrary("python-calamine") from None
    size, number = _expanded_size(path), None
    if options.sheet is not None:
        number = _number(options.sheet, _read(path, size, -1, options)["names"])
    book = _read(path, size, number, options)
    sheets = {book["names"][i]: split_lines("\n".join(lines)) for i, lines in book["sheets"]}
    name = _sheet_of_data(sheets, book["names"], options)
    notes = Notes()
    notes.append(f"sheet {name!r}")
    notes.applied.add("sheet")
    try:
        return _interpret(sheets[name], options, notes)
    except ValueError as error:
        raise ValueError(f"sheet {name!r}: {error}") from None


def _expanded_size(path: Path) -> int:
    size = expanded = path.stat().st_size
    if size <= limits.MAX_TEXT_BYTES and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            expanded = sum(entry.file_size for entry in archive.infolist())
            limits.check_expansion("its sheets", expanded, size)
            if expanded <= limits.MAX_TEXT_BYTES:
                _check_sizes(archive)
    if expanded > limits.MAX_TEXT_BYTES:
        raise ValueError(
            f"it unpacks to {expanded:,} bytes, above the limit of {limits.MAX_TEXT_BYTES:,} for "
            "a spreadsheet: save the data as .npy or HDF5"
        )
    return expanded


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Python stops at the size that an entry claims, so one that holds more fails its checksum."""
    if any(
        e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in archive.filelist
    ):
        raise ValueError("its compression is not that of a spreadsheet: save it again")
    if (name := archive.testzip()) is not None:
        raise ValueError(f"it is damaged: its part {name!r} is not what its header claims")


def _read(path: Path, size: int, sheet: int | None, options: ReadOptions) -> dict[str, Any]:
    cells = min(_FREE_CELLS + size, limits.MAX_TEXT_CELLS)
    memory = min(_FREE_MEMORY + _MEMORY_PER_BYTE * size, 2 * limits.MAX_MEMORY_BYTES)
    job = {
        "path": str(path),
        "sheet": sheet,
        "without_point": options.decimal == ",",
        "limits": {"cells": cells, "memory": memory, "text": limits.MAX_TEXT_BYTES},
    }
    try:
        worker = subprocess.run(
            [sys.executable, "-P", sheet_worker.__file__],
            input=json.dumps(job).encode(),
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            timeout=_FREE_SECONDS + size / _BYTES_PER_SECOND,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError("it is damaged: reading it does not end") from None
    answer: dict[str, Any] = {} if worker.returncode else json.loads(worker.stdout)
    complaint = answer.get("problem") or worker.stderr.decode(errors="replace")
    too_large = (
        f"its cells span more than the limit of {cells:,} cells or {memory:,} bytes for a "
        f"workbook of its size: clear any far from the table, or pass {option('sheet')}"
    )
    if "too_large" in answer or "memory allocation" in complaint or "limit exceeded" in complaint:
        raise ValueError(too_large)
    if "detect file format" in complaint:
        raise ValueError(f"it is damaged or is no workbook, or else {too_large}")
    if "sheets" not in answer:
        raise ValueError(answer.get("problem") or f"its reader failed: {complaint[-200:]}")
    return answer


def _number(key: str | int, names: list[str]) -> int:
    """A name counts for more than a number, since sheets are often called 1 or 2024."""
    folded = [name.strip().casefold() for name in names]
    if isinstance(key, str) and key.strip().casefold() in folded:
        return folded.index(key.strip().casefold())
    if str(key).isdecimal() and int(key) < len(names):
        return int(key)
    raise ValueError(
        f"it has no sheet {key!r}: {option('sheet')} takes one of {listing(names)}, or a number "
        f"from 0 to {len(names) - 1}"
    )


def _sheet_of_data(sheets: dict[str, list[str]], names: list[str], options: ReadOptions) -> str:
    found = [name for name, lines in sheets.items() if any(map(str.strip, lines))]
    if len(found) > 1:
        found = [name for name in found if _holds_data(sheets[name], options)]
    if len(found) == 1 or len(sheets) == 1 == len(names) or options.sheet is not None:
        return next(iter(found or sheets))
    problem = f"{len(found)} sheets hold tables" if found else "no visible sheet holds a table"
    raise ValueError(f"{problem}: choose one of {listing(found or names)} with {option('sheet')}")


def _holds_data(lines: list[str], options: ReadOptions) -> bool:
    try:
        return not table.locate(lines, options, Notes(), _delimiter(lines)).is_list_of_settings
    except NoTable:
        return False
    except ValueError:
        # A table with a fault is still a table.
        return True


def _delimiter(lines: list[str]) -> str | None:
    """A single column may hold whole lines of a text file that was pasted into it."""
    return "tab" if any("\t" in line for line in lines) else None


def _interpret(lines: list[str], options: ReadOptions, notes: Notes) -> Contents:
    preset_detection.check_lines(lines)
    located = table.locate(lines, options, notes, _delimiter(lines))
    rows = located.grid.lines[located.body.rows]
    if len(located.body.columns) == 1 and not located.is_turned and rows[-1] - rows[0] >= len(rows):
        # The library gives an error such as #N/A as an empty cell, and no axis would show the loss.
        empty = next(row for row, held in enumerate(rows, rows[0]) if row != held)
        raise ValueError(
            f"row {empty + 1} is empty or holds an error, and may be a missing sample: write NaN "
            f"in it, delete it, or choose a part with {option('lines')}"
        )
    return table.interpret(located, options, notes)
