"""The sample rate and start that scalars beside an array state."""

import math
import re
from typing import TypeVar

from jaxprony._readers.contents import Arrays, Notes, listing, load
from jaxprony._readers.labels import words_of
from jaxprony._readers.options import HERTZ, SECONDS, ReadOptions, option

_Value = TypeVar("_Value")
_SETTINGS = {
    "rate": r"fs|sr|srate|sfreq|fsamp(le)?|rate|.*sampl(e|ing)(rate|freq|frequency)",
    "step": r"dt|ts|deltat|timestep|tinterval|xinc(rement)?|dwell(time)?"
    r"|sampl(e|ing)(time|interval|period)",
    "start": r"t0|tstart|xorg|xorigin",
}
_SETTING = re.compile(
    "(?:" + "|".join(f"(?P<{name}>{keys})" for name, keys in _SETTINGS.items()) + ")"
    r"(?P<unit>k?hz|mhz|[mun]?s)?"
)


def setting_of(name: str) -> tuple[str, float] | None:
    """Whether a scalar of this name is a "rate", "step" or "start", and its unit in Hz or s."""
    match = _SETTING.fullmatch("".join(words_of(leaf(name))))
    if match is None:
        return None
    unit = "mHz" if name.endswith("mHz") else match["unit"]
    return next(filter(match.group, _SETTINGS)), (HERTZ | SECONDS).get(unit, 1.0)


def leaf(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def stated_rate(
    numeric: Arrays, name: str, options: ReadOptions, notes: Notes, time_unit: str | None
) -> tuple[float | None, float]:
    """The rate and first time, from the scalars nearest to `name` in the file's tree.

    `time_unit` is that of a step and a start.
    """
    found: dict[str, dict[str, float]] = {"rate": {}, "start": {}}
    for key, array in numeric.items():
        if math.prod(array.shape) == 1 and (setting := setting_of(key)):
            role, unit = setting
            if time_unit and role != "rate":
                unit = SECONDS[time_unit]
                notes.applied.add("time_unit")
            # Going through text gives a single-precision 0.001 its intended value.
            value = float(str(load(array).real.ravel()[0] + 0)) * unit
            value = 1 / value if role == "step" and value else value
            found["start" if role == "start" else "rate"][key] = value
    rates, starts = (nearest(values, name) for values in found.values())
    values = list(rates.values())
    if all(
        0 < value < math.inf and math.isclose(value, values[0], rel_tol=1e-4) for value in values
    ):
        return (float(f"{values[0]:.15g}") if values else None), next(iter(starts.values()), 0.0)
    if options.fs is None:
        raise ValueError(f"{listing(list(rates))}: not one positive rate. Pass {option('fs')}")
    return None, 0.0


def nearest(values: dict[str, _Value], name: str) -> dict[str, _Value]:
    """Those in the deepest group or struct that also holds `name`."""
    folders = {key: key.removesuffix(leaf(key)) for key in values}
    depths = {k: len(f) if f"{name}/".startswith(f) else -1 for k, f in folders.items()}
    deepest = max(depths.values(), default=0)
    return {key: value for key, value in values.items() if depths[key] == deepest}
