"""The table of formats in which filters are exported, and what each can hold."""

import functools
from collections.abc import Callable
from typing import IO, Any

from jaxprony._jobs.contract import Export, Labels, Results
from jaxprony._jobs.filters.outputs import (
    bank_header,
    c_header,
    network_exports,
    preset_files,
    q31_header,
    section_files,
    sofa_export,
)
from jaxprony._jobs.filters.outputs.stored import (
    BANK_HEADER,
    PRESET_SUFFIXES,
    Q31_HEADER,
    SECTION_FILES,
)
from jaxprony._store.folder import Folder
from jaxprony._store.schema import Manifest

SECTION_WRITERS: dict[str, Callable[[Folder, IO[Any]], list[str] | None]] = {
    "csv": section_files.write_csv,
    "json": section_files.write_json,
    "mat": section_files.write_mat,
    "c": c_header.write_header,
}
"""Each writes one file for the whole run, and may return warnings."""


def _always(name: str) -> Callable[[Manifest, Labels], list[str]]:
    return lambda manifest, labels: [name]


def _in_one_file(form: str, check: Callable[[Manifest], None] = lambda manifest: None) -> Export:
    def write(results: Results) -> list[str]:
        with results.folder.atomic(SECTION_FILES[form], text=form != "mat") as file:
            results.warnings += SECTION_WRITERS[form](results.folder, file) or []
        return [SECTION_FILES[form]]

    return Export(write, _always(SECTION_FILES[form]), check)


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


def _check_netlist(manifest: Manifest) -> None:
    """Also the options that give a model which no circuit has."""
    network_exports.check("spice", manifest)
    order, zeros, delay = map(manifest["settings"].get, ("order", "zeros", "delay"))
    if isinstance(order, int) and isinstance(zeros, int) and zeros > order:
        raise ValueError(
            "--export spice needs a model with no more zeros than poles: lower --zeros"
        )
    if isinstance(delay, int | float) and delay < 0:
        raise ValueError("--export spice needs a --delay of 0 or more, as every circuit has")


EXPORTS = {
    **{form: _in_one_file(form) for form in ("csv", "json")},
    "mat": _in_one_file("mat", section_files.check_mat),
    "c": _in_one_file("c", _real_and_digital("a C header")),
    "q31": Export(q31_header.write, _always(Q31_HEADER), _real_and_digital("a Q31 header")),
    "bank": Export(
        bank_header.write, _always(BANK_HEADER), _real_and_digital("a bank", bank_header.check)
    ),
    **{
        form: Export(
            functools.partial(preset_files.write, form),
            functools.partial(preset_files.file_names, form),
            _real_and_digital(f"the {form} format", preset_files.check),
        )
        for form in PRESET_SUFFIXES
    },
    "sofa": Export(
        sofa_export.write,
        lambda manifest, labels: sofa_export.file_names(manifest),
        _real_and_digital("the sofa format", sofa_export.check),
    ),
    "spice": Export(
        functools.partial(network_exports.write, "spice"),
        lambda manifest, labels: network_exports.file_names("spice", manifest),
        _check_netlist,
    ),
    "touchstone": Export(
        functools.partial(network_exports.write, "touchstone"),
        lambda manifest, labels: network_exports.file_names("touchstone", manifest),
        functools.partial(network_exports.check, "touchstone"),
    ),
}
