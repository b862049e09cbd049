"""Options that were given, and that nothing in the file answers to."""

from typing import NamedTuple

from jaxprony._readers.contents import Contents
from jaxprony._readers.options import ReadOptions, option

# These are applied to every format, or refused.
_ALWAYS_APPLIED = {"kind", "columns", "input_from", "time_range", "frequency_range"}
_REASONS = {
    "fs": "an analog response has no sample rate, unlike one of kind 'frequency'",
    "variable": "the file has no arrays to choose from",
    "sheet": "the file is not a spreadsheet",
    "axis": "the format fixes which way the samples run",
    "time_from": "the file has no such times",
    "frequency_from": "the file has no such frequencies",
    "smoothing": f"only magnitudes are smoothed: pass {option('kind', 'magnitude')}",
    "resample": "it has no uneven times",
    "time_unit": "no times or time step in numbers were read",
    "frequency_unit": "no frequencies were read",
    "magnitude_unit": "no magnitudes over frequency were read",
    "phase_unit": "no phases were read",
    "lines": "the file is not a table in text or in a spreadsheet",
    "encoding": "the file is not text",
    "delimiter": "the file is not a table in text",
    "decimal": "the file is not text",
}


class Unused(NamedTuple):
    message: str
    is_harmless: bool
    """Whether the result is surely the one that was meant, all the same."""


def unused_options(contents: Contents, kind: str, options: ReadOptions) -> list[Unused]:
    """Any option that no part of the reader has claimed counts as unused."""
    applied = contents.notes.applied | _ALWAYS_APPLIED
    members = contents.samples
    axes = len(members.array.shape)
    agrees = {
        "fs": kind != "analog",
        "time_from": options.time_from == "none",
        "axis": options.axis in (-1, members.axis % axes, members.axis % axes - axes),
    }
    is_timed = bool(options.fs or contents.fs) or contents.times is not None
    is_curve = contents.f is not None
    harmless = dict.fromkeys(("fs", "resample", "encoding", "delimiter", "decimal"), True) | {
        "time_unit": is_curve or options.time_unit == "s" or (is_timed and not options.time_range),
        "frequency_unit": options.frequency_unit == "hz" and is_timed,
        "phase_unit": is_curve,
    }
    return [
        Unused(f"{option(name)} does not apply: {_REASONS[name]}", harmless.get(name, False))
        for name, value in vars(options).items()
        if value is not None and name not in applied and not agrees.get(name)
    ]
