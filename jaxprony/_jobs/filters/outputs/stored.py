"""What a folder of filters holds."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from jaxprony._limits import TIME_CONSTANTS
from jaxprony._store.folder import Folder
from jaxprony._store.names import REPORT, SUMMARY
from jaxprony._store.schema import (
    COUNT,
    FLAG,
    NUMBER,
    REAL_ROW,
    ROW,
    ArrayForm,
    KeyForm,
    Manifest,
    Piece,
    Schema,
    is_a,
    list_of,
    range_fault,
)

FIGURE = "fits.png"
SECTION_FILES = {
    form: f"sections.{'h' if form == 'c' else form}" for form in ("csv", "json", "mat", "c")
}
Q31_HEADER = "sections_q31.h"
BANK_HEADER = "sections_bank.h"
PRESET_SUFFIXES = {"apo": ".txt", "camilladsp": ".yml", "minidsp": ".txt", "pipewire": ".conf"}
"""Each of these formats has a folder of its name, as do spice and touchstone."""
SOFA_SUFFIX = ".sos.sofa"

PLANT_ESTIMATES = ("gain", "dead_time", *(f"time_constant_{k + 1}" for k in range(TIME_CONSTANTS)))
PLANT_COLUMNS = ("fit_percent", *(x + end for x in PLANT_ESTIMATES for end in ("", "_std")))

_SECTIONS = ArrayForm("a row or table of numbers", "fc", (2, 3))
_ARRAYS = {
    **dict.fromkeys(("steps", "nb", "na", "num_sections", "model_na"), COUNT),
    **dict.fromkeys(("error_db", "rms_db", "fs", "delay", "model_fs", "model_delay"), NUMBER),
    "sos": ArrayForm("a table of numbers", "fc", (3,)),
    "model_sections": _SECTIONS,
    "model_numerator": ROW,
    "model_is_analog": FLAG,
}
_OPTIONAL_ARRAYS = {
    **dict.fromkeys((*PLANT_COLUMNS, "offset"), NUMBER),
    **dict.fromkeys(("unforced_numerator", "levels"), ROW),
    "place": REAL_ROW,
}
_FOLDERS = "|".join([*PRESET_SUFFIXES, "spice", "touchstone"])


@dataclasses.dataclass(frozen=True)
class FilterSchema(Schema):
    def extended(
        self, optional_arrays: Mapping[str, ArrayForm], files: tuple[str, ...] = ()
    ) -> Self:
        """That of a job which stores more beside its filters."""
        arrays = {**self.optional_arrays, **optional_arrays}
        return dataclasses.replace(self, optional_arrays=arrays, files=(*self.files, *files))

    def manifest_fault(self, manifest: Manifest) -> str | None:
        grids, networks = (
            manifest.get("grids", []),
            [x for x in manifest["inputs"] if "network" in x],
        )
        if not list_of(list_of(is_a(float)))(grids):
            return "'grids' must be a list of lists of frequencies"
        if not all(_is_network(one["network"], one.get("shape")) for one in networks):
            return "a 'network' in 'inputs' must have a parameter, z0 for each port, and a grid"
        if any(one["network"]["grid"] not in range(len(grids)) for one in networks):
            return "'grids' lacks the frequencies of a network"
        return super().manifest_fault(manifest)

    def contradiction(self, piece: Piece, manifest: Manifest) -> str | None:
        sos, sections, numerator = piece["sos"], piece["model_sections"], piece["model_numerator"]
        is_complex = np.iscomplexobj(numerator)
        if sos.shape[2] != 6:
            return f"a section of 'sos' has {sos.shape[2]} numbers, not 6"
        if np.iscomplexobj(sections) != is_complex or sections.shape[2:] != (3,) * (not is_complex):
            return "'model_sections' and 'model_numerator' are not of one kind of filter"
        if np.any(piece["model_is_analog"] != manifest["analog"]):
            return "it disagrees with 'analog' in run.json"
        if np.iscomplexobj(sos) and not manifest["complex"]:
            return "it disagrees with 'complex' in run.json"
        ranges = {
            "num_sections": (1, sos.shape[1]),
            "nb": (0, numerator.shape[1] - 1),
            "model_na": (0, sections.shape[1] * (1 if is_complex else 2)),
        }
        return super().contradiction(piece, manifest) or range_fault(piece, ranges)


SCHEMA = FilterSchema(
    arrays=_ARRAYS,
    optional_arrays=_OPTIONAL_ARRAYS,
    keys=dict.fromkeys(("analog", "complex"), KeyForm("true or false", is_a(bool))),
    files=(SUMMARY, REPORT, FIGURE, *SECTION_FILES.values(), Q31_HEADER, BANK_HEADER),
    named_files=rf"({_FOLDERS})/\w[\w.-]*|\w[\w.-]*{re.escape(SOFA_SUFFIX)}",
)


def _is_network(facts: Any, shape: Any) -> bool:
    if not (isinstance(facts, dict) and list_of(is_a(int))(shape) and len(shape) > 1):
        return False
    z0 = facts.get("z0", 0)
    has_references = z0 is None or (list_of(is_a(float))(z0) and len(z0) == shape[-1])
    words = facts.get("parameter"), facts.get("mode_order", "")
    return has_references and is_a(int)(facts.get("grid")) and all(map(is_a(str), words))


def has_unforced(folder: Folder) -> bool:
    """Whether its plants have an offset, an initial state or several inputs."""
    has_state = any(folder.settings.get(key) for key in ("offset", "initial_state"))
    return has_state or input_count(folder) > 1


def input_count(folder: Folder) -> int:
    """So many members in a row are the filters from each input to one output."""
    names = folder.settings.get("input_from")
    return len(names) if isinstance(names, list) else 1


def stack_sections(batches: Sequence[np.ndarray], analog: bool) -> np.ndarray:
    """Batches of cascades as one, the shorter lengthened by sections that change nothing."""
    unit = np.array([0, 0, 1, 0, 0, 1] if analog else [1, 0, 0, 1, 0, 0], np.float32)
    most = max(sos.shape[1] for sos in batches)
    fill = [np.broadcast_to(unit, (len(sos), most - sos.shape[1], 6)) for sos in batches]
    return np.concatenate([np.concatenate(pair, 1) for pair in zip(batches, fill, strict=True)])
