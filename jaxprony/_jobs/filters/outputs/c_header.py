"""Sections as a C header, in single precision."""

from typing import IO, Any

import numpy as np

from jaxprony._jobs.filters.outputs.section_files import Filter, filters_of
from jaxprony._jobs.filters.outputs.stored import SECTION_FILES
from jaxprony._store.folder import Folder
from jaxprony._store.names import member_name

_SIDES = np.array([[1, -1, 0], [1, 1, -1]])
"""A section is stable if all of 1 + (a1, a2) @ _SIDES are positive."""
_ULP = 2.0**-23
"""That of float32 at 1."""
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


def write_header(folder: Folder, file: IO[Any]) -> list[str]:
    count = most = spoilt = 0
    file.write(_C_START)
    for one in filters_of(folder):
        stages = _single_stages(one)
        spoilt += one.ok and _is_spoilt(one.sos[:, 4:], -stages[:, 3:])
        rows = "".join(f"    {', '.join(map(c_float, row))},\n" for row in stages.tolist())
        file.write(f"static const float jaxprony_coeffs_{count}[] = {{\n{rows}}};\n")
        count, most = count + 1, max(most, len(stages))
    file.write(f"\n#define JAXPRONY_NUM_FILTERS {count}\n#define JAXPRONY_MAX_STAGES {most}\n")
    file.write("\nstatic const jaxprony_filter jaxprony_filters[JAXPRONY_NUM_FILTERS] = {\n")
    for index, one in enumerate(filters_of(folder)):
        name = c_string(member_name(one.file, one.channel))
        facts = f"{one.ok:d}, {len(one.sos)}, {c_float(one.fs)}, {c_float(one.delay)}"
        file.write(f"    {{{name}, {facts}, jaxprony_coeffs_{index}}},\n")
    file.write("};\n\n#endif\n")
    path = folder.path / SECTION_FILES["c"]
    warning = (
        f"{spoilt} filters in {path} have poles too near the unit circle for float32: fit with a "
        "lower --max-radius, or run them in double precision from another export"
    )
    return [warning] if spoilt else []


def _single_stages(one: Filter) -> np.ndarray:
    with np.errstate(over="ignore"):
        stages = (one.sos[:, [0, 1, 2, 4, 5]] * [1, 1, 1, -1, -1] * one.ok).astype(np.float32)
    if not np.all(np.isfinite(stages)):
        name = member_name(one.file, one.channel)
        raise ValueError(f"the gain of {name} is beyond float32: scale the input, or export csv")
    stable = np.all(1 + one.sos[:, 4:] @ _SIDES >= 0, axis=1)  # Rounding must not undo that.
    stages[stable, 4] = np.clip(stages[stable, 4], _ULP - 1, 1 - 2 * _ULP)
    room = 1 - stages[stable, 4] - _ULP
    stages[stable, 3] = np.clip(stages[stable, 3], -room, room)
    return stages.astype(float)


def _is_spoilt(exact: np.ndarray, rounded: np.ndarray) -> bool:
    """Whether rounding changes a section's margin of stability by over a tenth."""
    return bool(np.any(abs((rounded - exact) @ _SIDES) > 0.1 * abs(1 + exact @ _SIDES)))


def c_float(value: float) -> str:
    return f"{value + 0.0:.8e}f"


def c_string(text: str) -> str:
    """A literal with octal escapes for all that could end it or form a trigraph."""
    characters = (
        chr(byte) if 32 <= byte < 127 and byte not in b'"\\?*' else f"\\{byte:03o}"
        for byte in text.encode(errors="backslashreplace")
    )
    return f'"{"".join(characters)}"'
