"""Which module reads which file."""

import re
import zipfile
from pathlib import Path

_TOUCHSTONE = [".ts", *(f".s{ports}p" for ports in range(1, 100))]
_TEXT = [".csv", ".tsv", ".txt", ".dat", ".frd", ".zma", ".lvm", ".asc", ".prn"]
_MODULE_OF = {
    **dict.fromkeys([".npy", ".npz"], "numpy_files"),
    **dict.fromkeys([".sofa", ".h5", ".hdf5"], "hdf5"),
    ".mat": "mat",
    **dict.fromkeys([".uff", ".unv"], "universal"),
    **dict.fromkeys([".wav", ".flac", ".aif", ".aiff"], "audio"),
    **dict.fromkeys([*_TOUCHSTONE, ".y1p", ".y2p", ".z1p", ".z2p"], "touchstone"),
    # A real workbook is known by its first bytes. Instruments also give these endings to text.
    **dict.fromkeys([*_TEXT, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], "text.table"),
}
_SIGNATURES = {
    rb"\x93NUMPY|PK\x03\x04": "numpy_files",
    rb"\xd0\xcf\x11\xe0": "spreadsheets",
    rb"\x89HDF": "hdf5",
    rb"    -1\r?\n    58b ": "universal",
    rb"MATLAB \d\.\d MAT-file": "mat",
    rb"(RIFF|RIFX|RF64)....WAVE|fLaC|FORM....AIF": "audio",
}
# With a password, LibreOffice may pack the whole document as one encrypted part.
_OPEN_DOCUMENT = ("content.xml", "encrypted-package")

SUFFIXES = frozenset(_MODULE_OF)
"""The lower-case extensions that are read when a folder is scanned."""


def module_for(path: Path) -> str:
    """Go by a file's first bytes, then by its extension. Anything else may be a text table."""
    with open(path, "rb", buffering=0) as file:
        start = file.read(32)
    if not start:
        raise ValueError("the file is empty")
    if start.startswith(b"PK\x03\x04") and _is_workbook(path):
        return "spreadsheets"
    for signature, module in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return module
    if re.fullmatch(r"\.[syzgh]\d+p", path.suffix.lower()):
        return "touchstone"
    return _MODULE_OF.get(path.suffix.lower(), "text.table")


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name in _OPEN_DOCUMENT or name[:3] == "xl/" for name in archive.namelist())
    except zipfile.BadZipFile:
        raise ValueError("it is a zip archive that is cut short or damaged") from None
