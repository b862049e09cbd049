"""Sections as a C header, for the fixed-point cascades of CMSIS-DSP."""

import itertools
import math
from collections.abc import Iterator, Sequence

from jaxprony._concerns import MOST_NAMED
from jaxprony._jobs.contract import Results
from jaxprony._jobs.filters.outputs import fixed_point
from jaxprony._jobs.filters.outputs.c_header import c_float, c_string
from jaxprony._jobs.filters.outputs.fixed_point import Q31Cascade
from jaxprony._jobs.filters.outputs.section_files import Filter, filters_of
from jaxprony._jobs.filters.outputs.stored import Q31_HEADER
from jaxprony._store.folder import Folder
from jaxprony._store.names import member_name

_MOST_NOISE_DB = -60
_START = """\
/* Biquad cascades from jaxprony (Q31 header format 1), for CMSIS-DSP.
 *
 * Each stage is {b0, b1, b2, a1, a2} times 2^(31 - post_shift), with the feedback signs opposite
 * to SciPy's and MATLAB's:
 *     y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] + a1 y[n-1] + a2 y[n-2]
 *
 *     const jaxprony_q31_filter *f = &jaxprony_q31_filters[0];
 *     q31_t state[4 * JAXPRONY_Q31_MAX_STAGES];
 *     arm_biquad_cascade_df1_init_q31(&biquad, f->num_stages, f->coeffs, state, f->post_shift);
 *
 * arm_biquad_cas_df1_32x64_q31 takes the same numbers, and mostly has less noise.
 *
 * The stages are the fitted filter with a gain of gain_db, which the channels of one file share.
 * With it, no input can make a stage overflow. Keep their order, and restore the level only after
 * the last, with a function that saturates, such as arm_scale_q31.
 */
#ifndef JAXPRONY_SECTIONS_Q31_H
#define JAXPRONY_SECTIONS_Q31_H

#include <stdint.h>

typedef struct {
    const char *name;
    int ok;                /* 0 if the fit failed or Q31 cannot hold it; it is then silent */
    uint8_t num_stages;
    uint8_t post_shift;
    float fs;
    float delay;           /* samples of pure delay, which the stages leave out */
    float gain_db;         /* of the stages, over the fitted filter */
    float noise_db;        /* all error over the output, for a full-scale logarithmic sweep */
    const int32_t *coeffs; /* 5 * num_stages values */
} jaxprony_q31_filter;

"""


def write(results: Results) -> list[str]:
    """A filter that Q31 cannot hold is refused alone, and keeps its place as a failed one does."""
    filters, faults = list(filters_of(results.folder)), dict[int, str]()
    cascades: dict[int, Q31Cascade] = {}
    for group, limit in _groups(results.folder, filters):
        cascades |= _with_one_gain({i: filters[i] for i in group}, limit, faults)
    names = [member_name(one.file, one.channel) for one in filters]
    path = results.folder.path / Q31_HEADER
    if faults:
        listed = _first([f"{names[i]} ({faults[i]})" for i in sorted(faults)])
        results.refusals.append(
            f"Q31 cannot hold {len(faults):,} of {len(filters):,} filters, "
            f"{f'which are silent in {path}' if cascades else f'and {path} is not written'}: "
            f"{listed}. Fit with a lower --max-radius, order or rate, scale quiet data up, or "
            "export csv"
        )
        if not cascades:
            return []
    with results.folder.atomic(Q31_HEADER, text=True) as file:
        file.writelines(_lines(filters, names, cascades, faults))
    if cascades:
        _tell(results, names, cascades)
    return [Q31_HEADER]


def _groups(folder: Folder, filters: Sequence[Filter]) -> Iterator[tuple[list[int], float]]:
    """The filters that sound and must keep their balance, and the highest gain that they may get.

    No filter is made louder, but an equalizer's offset is only the level of its measurement.
    """
    offsets_db, is_one = folder.added_column("offset_db", 0.0), folder.settings.get("together")
    sounding = (i for i, one in enumerate(filters) if one.ok and one.sos[:, :3].any(axis=1).all())
    for _, members in itertools.groupby(sounding, lambda i: is_one or filters[i].file):
        group = list(members)
        yield group, 10 ** (-float(offsets_db[group].max()) / 20)


def _with_one_gain(
    filters: dict[int, Filter], limit: float, faults: dict[int, str]
) -> dict[int, Q31Cascade]:
    """The lowest that any needs. Adds to `faults` why any is left out."""
    alone, shared = {}, {}
    for index, one in filters.items():
        try:
            alone[index] = fixed_point.quantize(one.sos, one.fs)
        except ValueError as fault:
            faults[index] = str(fault)
    gain = min([limit, *(one.gain for one in alone.values())])
    for index, cascade in alone.items():
        try:
            shared[index] = fixed_point.attenuated(cascade, gain, filters[index].fs)
        except ValueError as fault:
            faults[index] = str(fault)
    return shared


def _lines(
    filters: Sequence[Filter],
    names: Sequence[str],
    cascades: dict[int, Q31Cascade],
    faults: dict[int, str],
) -> Iterator[str]:
    yield _START
    entries, most = [], 1
    for index, (one, name) in enumerate(zip(filters, names, strict=True)):
        stages, shift, levels = [[0] * 5], 0, (0.0, 0.0)
        if found := cascades.get(index):
            stages, shift = found.stages.tolist(), found.post_shift
            levels = _gain_db(found), found.noise_db
        rows = "".join(f"    {', '.join(map(str, row))},\n" for row in stages)
        yield f"static const int32_t jaxprony_q31_coeffs_{index}[] = {{\n{rows}}};\n"
        facts = f"{one.ok and index not in faults:d}, {len(stages)}, {shift}"
        numbers = ", ".join(map(c_float, (one.fs, one.delay, *levels)))
        entries.append(
            f"    {{{c_string(name)}, {facts}, {numbers}, jaxprony_q31_coeffs_{index}}},\n"
        )
        most = max(most, len(stages))
    yield f"\n#define JAXPRONY_Q31_NUM_FILTERS {len(filters)}\n"
    yield f"#define JAXPRONY_Q31_MAX_STAGES {most}\n\n"
    yield "static const jaxprony_q31_filter jaxprony_q31_filters[JAXPRONY_Q31_NUM_FILTERS] = {\n"
    yield from entries
    yield "};\n\n#endif\n"


def _tell(results: Results, names: Sequence[str], cascades: dict[int, Q31Cascade]) -> None:
    ranked = sorted(cascades, key=lambda index: -cascades[index].noise_db)
    gains = [_gain_db(one) for one in cascades.values()]
    span = " to ".join(dict.fromkeys(f"{x:+.1f}" for x in (min(gains), max(gains))))
    results.remarks["q31"] = (
        f"noise {cascades[ranked[0]].noise_db:.1f} dB at worst, with a gain of {span} dB "
        "against overflow"
    )
    noisy = [
        f"{names[i]} ({cascades[i].noise_db:.1f} dB)"
        for i in ranked
        if cascades[i].noise_db > _MOST_NOISE_DB
    ]
    if noisy:
        results.warnings.append(
            f"{len(noisy):,} filters in {results.folder.path / Q31_HEADER} have noise less than "
            f"{-_MOST_NOISE_DB} dB down: {_first(noisy)}. Run them with "
            "arm_biquad_cas_df1_32x64_q31, fit at a lower rate or order, or scale quiet data up"
        )


def _gain_db(cascade: Q31Cascade) -> float:
    return 20 * math.log10(cascade.gain)


def _first(items: Sequence[str]) -> str:
    rest = len(items) - MOST_NAMED
    return ", ".join(items[:MOST_NAMED]) + f" and {rest:,} more" * (rest > 0)
