"""Prints a workbook's sheets as lines of text. It runs as a script, in a process of its own.

The library fills the whole rectangle between a sheet's farthest cells, and ends the process when
it runs out of memory. Here that costs neither the caller's process nor the machine's memory.
"""

import contextlib
import datetime
import json
import re
import sys
import zipfile
from typing import Any

_SEPARATORS = re.compile(r"[\t\r\n]+")
_COMMA_NUMBER = re.compile(r"\s*[-+]?[\d. ]*\d,\d")
# A compound file holds an encrypted .xlsx under this name. In an .xls, the record FilePass comes
# straight after the first, or after WriteProtect.
_ENCRYPTED = re.compile(
    "EncryptedPackage".encode("utf-16-le")
    + rb"|\x09\x08(?:\x10\0.{16}|\x08\0.{8})(?:\x86\0\0\0)?\x2f\0",
    re.DOTALL,
)


def main(
    path: str, sheet: int | None, without_point: bool, limits: dict[str, int]
) -> dict[str, Any]:
    """The names of the sheets, and the lines of `sheet`, or of each visible one."""
    _limit_memory(limits["memory"])
    import python_calamine as calamine

    with open(path, "rb") as file:
        try:
            book = calamine.CalamineWorkbook.from_filelike(file)
        except calamine.CalamineError:
            # The library tries each format in turn, and keeps none of their reasons.
            if _is_encrypted(path):
                raise ValueError("it is protected by a password: save a copy without one") from None
            raise
    sheets = [one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
    visible = [
        i for i, one in enumerate(sheets) if one.visible == calamine.SheetVisibleEnum.Visible
    ]
    wanted = [i for i in (visible if sheet is None else [sheet]) if 0 <= i < len(sheets)]
    found = []
    for number in wanted:
        cells = book.get_sheet_by_name(sheets[number].name)
        limits["cells"] -= cells.height * cells.width
        if limits["cells"] < 0:
            raise MemoryError
        lines = _lines(cells, without_point)
        found.append((number, lines))
        limits["text"] -= sum(map(len, lines))
        if limits["text"] < 0:
            raise MemoryError
    return {"names": [one.name for one in sheets], "sheets": found}


def _is_encrypted(path: str) -> bool:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            return _ENCRYPTED.search(file.read()) is not None
    with zipfile.ZipFile(path) as archive, contextlib.suppress(KeyError):
        return b"encryption-data" in archive.read("META-INF/manifest.xml")
    return False


def _limit_memory(size: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _lines(cells: Any, without_point: bool) -> list[str]:
    """A line for each row from the sheet's first, with tabs between its cells."""
    if cells.start is None:
        return []
    rows = cells.to_python()
    # Beside text with decimal commas, numbers are written without any mark, to suit both.
    texts = (cell for row in rows for cell in row if isinstance(cell, str) and "," in cell)
    without_point = without_point or any(map(_COMMA_NUMBER.match, texts))
    lines = ["\t".join([_text(cell, without_point) for cell in row]) for row in rows]
    return [""] * cells.start[0] + lines


def _text(cell: Any, without_point: bool) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        if not (without_point and "." in text):
            return text
        digits, _, exponent = text.partition("e")
        return f"{digits.replace('.', '')}e{int(exponent or 0) - len(digits.partition('.')[2])}"
    if isinstance(cell, datetime.timedelta):
        return f"{cell.days} days {cell - datetime.timedelta(cell.days)}"
    return _SEPARATORS.sub(" ", str(cell))


if __name__ == "__main__":
    try:
        answer = json.dumps(main(**json.load(sys.stdin)))
    except MemoryError:
        answer = json.dumps({"too_large": True})
    except BaseException as error:  # The library's panics are no Exception.
        own = type(error) is ValueError
        answer = json.dumps({"problem": str(error) if own else f"it is damaged: {error}"})
    sys.stdout.write(answer)
