"""From bytes to lines of text."""

import codecs
import re
import unicodedata
from pathlib import Path

from jaxprony._readers import limits
from jaxprony._readers.options import option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Only numbers and a few words matter, and those are the same in all legacy code pages.
_LEGACY = "cp1252"
_PLAIN = {"\r\n": "\n", "\r": "\n", "\x85": "…", "\u2028": "\n", "\u2212": "-", "\u2013": "-"}
_PLAIN |= dict.fromkeys("\0\xa0\u202f\u2009\f", " ") | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
_FULL_WIDTH = re.compile("[\uff01-\uff5e\u3000]+")


def read_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    if (size := path.stat().st_size) > limits.MAX_TEXT_BYTES:
        raise ValueError(
            f"it has {size:,} bytes, above the limit of {limits.MAX_TEXT_BYTES:,} for text: "
            "save it as .npy or HDF5"
        )
    text = _decode(path.read_bytes(), encoding, notes).rstrip("\0\x1a")
    if text.count("\0") > len(text) / 100:
        raise ValueError(
            f"it is neither text nor in a known format: if it is text, pass {option('encoding')}"
        )
    return split_lines(text)


def split_lines(text: str) -> list[str]:
    """Lines, with plain spaces, signs and digits in place of their typeset forms."""
    text = text.replace("\r\r\n", "\n")
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    if not text.isascii():
        text = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    if text.count("\n") > limits.MAX_TEXT_LINES:
        raise ValueError(
            f"it has more lines than the limit of {limits.MAX_TEXT_LINES:,}: save it as .npy"
        )
    return text.split("\n")


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or marked or _unmarked_wide(data[:4096])
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"byte {error.start} is not {encoding} text: pass another {option('encoding')}"
            ) from None
    notes.append(f"decoded as {_LEGACY}")
    return data.removeprefix(codecs.BOM_UTF8).decode(_LEGACY, errors="replace")


def _unmarked_wide(start: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
