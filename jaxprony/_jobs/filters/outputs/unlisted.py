"""The derived files of release 0.1, whose manifest lists none: they are known by their content."""

import base64
import contextlib
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

from jaxprony._jobs.filters.outputs import exports
from jaxprony._jobs.filters.outputs.stored import FIGURE, SECTION_FILES, FilterSchema
from jaxprony._status import is_usable
from jaxprony._store import writing
from jaxprony._store.cells import cell, status_name
from jaxprony._store.folder import Folder, digest, is_plain_file
from jaxprony._store.names import REPORT, SUMMARY
from jaxprony._store.schema import Listing

_MAT_HEADER_BYTES = 116
"""Free text at the start of a .mat file, with the time of writing."""
_SUMMARY_NUMBERS = ("error_db", "rms_db", "nb", "na", "steps", "fs", "delay")
_REPORT_START = (
    b'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="viewport" '
    b'content="width=device-width, initial-scale=1"><title>jaxprony report</title>'
)


class RecognisingSchema(FilterSchema):
    def recognise(self, folder: Folder) -> Listing:
        files = {}
        for name in SUMMARY, REPORT, FIGURE, *SECTION_FILES.values():
            # Without sound pieces nothing shows whose a file is.
            with contextlib.suppress(ValueError):
                if is_plain_file(folder.path / name) and _is_derived(folder, name):
                    files[name] = [digest(folder.path / name)]
        return files


def _is_derived(folder: Folder, name: str) -> bool:
    content = (folder.path / name).read_bytes()
    if name == REPORT:
        return content.startswith(_REPORT_START) and content.endswith(_report_end(folder))
    if name == FIGURE:
        report = folder.path / REPORT
        return report.is_file() and b'base64,%b"' % base64.b64encode(content) in report.read_bytes()
    if name == SUMMARY:
        return content == "".join(_summary_lines(folder)).encode(errors="backslashreplace")
    form = next(form for form, file in SECTION_FILES.items() if file == name)
    skipped = _MAT_HEADER_BYTES * (form == "mat")
    with tempfile.TemporaryDirectory() as scratch:
        with writing.whole_file(expected := Path(scratch, name), text=form != "mat") as file:
            exports.SECTION_WRITERS[form](folder, file)
        return content[skipped:] == expected.read_bytes()[skipped:]


def _report_end(folder: Folder) -> bytes:
    versions = folder.manifest["versions"].items()
    rows = "".join(f"<tr><td>{name}</td><td>{version}</td></tr>\n" for name, version in versions)
    return f"{rows}</table>\n</div>\n</body></html>\n".encode()


def _summary_lines(folder: Folder) -> Iterator[str]:
    """The summary with the columns of release 0.1, whatever columns it has now."""
    yield f"index,file,channel,status,ok,{','.join(_SUMMARY_NUMBERS)}\n"
    pieces = folder.pieces(("file_name", "channel", "status", *_SUMMARY_NUMBERS))
    rows = (row for one in pieces for row in zip(*(x.tolist() for x in one.values()), strict=True))
    for index, (file, channel, status, *numbers) in enumerate(rows):
        if not (ok := is_usable(status)):
            numbers[:2] = math.nan, math.nan
        labels = f"{index},{cell(file)},{cell(channel)},{status_name(status)}"
        yield f"{labels},{ok:d},{','.join('' if math.isnan(x) else repr(x) for x in numbers)}\n"
