"""The table of formats in which filters are exported, and what each can hold."""

import functools
from collections.abc import Callable
from typing import IO, Any

from jaxprony._jobs.contract import Export, Results
from jaxprony._jobs.filters.outputs import (
    c_header,
    network_exports,
    preset_files,
    section_files,
    sofa_export,
)
from jaxprony._jobs.filters.outputs.stored import PRESET_SUFFIXES, SECTION_FILES
from jaxprony._store.folder import Folder
from jaxprony._store.schema import Manifest

SECTION_WRITERS: dict[str, Callable[[Folder, IO[Any]], list[str] | None]] = {
    "csv": section_files.write_csv,
    "json": section_files.write_json,
    "mat": section_files.write_mat,
    "c": c_header.write_header,
}
"""Each writes one file for the whole run, and may return warnings."""


def _in_one_file(form: str, check: Callable[[Manifest], None] = lambda manifest: None) -> Export:
    def write(results: Results) -> list[str]:
        with results.folder.atomic(SECTION_FILES[form], text=form != "mat") as file:
            results.warnings += SECTION_WRITERS[form](results.folder, file) or []
        return [SECTION_FILES[form]]

    return Export(write, check, SECTION_FILES[form])


def _real_and_digital(
    holder: str, check: Callable[[Manifest], None] | None = None
) -> Callable[[Manifest], None]:
    def both(manifest: Manifest) -> None:
        if manifest["analog"] or manifest["complex"]:
            kind = "analog" if manifest["analog"] else "complex"
            raise ValueError(
                f"{holder} holds real digital filters, but these are {kind}: "
                "export csv, json or mat"
            )
        if check:
            check(manifest)

    return both


EXPORTS = {
    **{form: _in_one_file(form) for form in ("csv", "json", "mat")},
    "c": _in_one_file("c", _real_and_digital("a C header")),
    **{
        form: Export(
            functools.partial(preset_files.write, form),
            _real_and_digital(f"the {form} format", preset_files.check),
        )
        for form in PRESET_SUFFIXES
    },
    "sofa": Export(sofa_export.write, _real_and_digital("the sofa format", sofa_export.check)),
    **{
        form: Export(
            functools.partial(network_exports.write, form),
            functools.partial(network_exports.check, form),
        )
        for form in ("spice", "touchstone")
    },
}
