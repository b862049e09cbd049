"""A column, and an axis in its own units to seconds or Hz."""

import dataclasses
import math
import re

import numpy as np

from jaxprony._readers.contents import Notes
from jaxprony._readers.labels import Label
from jaxprony._readers.options import HERTZ, LOGARITHMS, SECONDS, ReadOptions, option
from jaxprony._readers.trends import sound

_HIGHEST_LOGARITHM = 40
"""Under a heading with "log", larger values are the frequencies themselves. 2^40 Hz is 1 THz, so
this admits any base, and sweeps in Hz seldom end lower."""
_SHOWN = {"uhz": "µHz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "thz": "THz"}


@dataclasses.dataclass(eq=False)
class Column:
    """A column of a table, or a variable that plays the part of one."""

    values: np.ndarray
    label: Label
    number: int = 0
    clock: bool = False
    """Whether the values are seconds that were written as times of day."""

    @property
    def name(self) -> str:
        return self.label.name or f"column {self.number}"

    @property
    def title(self) -> str:
        return repr(self.label.name) if self.label.name else self.name


def seconds_per_unit(axis: Column, options: ReadOptions, fs: float | None, notes: Notes) -> float:
    if axis.clock:
        notes.append(f"clock times from {axis.title}")
        return 1.0
    if axis.label.base:
        raise ValueError(f"{axis.title} is a logarithm of time: write the times themselves")
    unit, written = options.time_unit or axis.label.unit, axis.label.written_unit
    if unit in SECONDS:
        notes.append(f"times in {unit} from {axis.title}")
        return SECONDS[unit]
    if written:
        raise ValueError(
            f"{written!r} in {axis.title} is no known unit of time: pass {option('time_unit')}, "
            f"or {option('encoding')} if it is garbled"
        )
    known = sound(axis.values)
    first, span = (abs(known[0]), np.ptp(known)) if len(known) else (0, 0)
    if math.inf > first > 1e11 or (25_000 < first < 75_000 and span < 0.05 * len(axis.values)):
        raise ValueError(
            f"{axis.title} starts at {first:.12g}, which may be a date in days or in fractions "
            f"of a second: pass {option('time_unit')}"
        )
    step = span / max(len(axis.values) - 1, 1)
    if fs and step > 1e-4 and abs(step * fs - 1) > 0.1:
        ratios = [fs, 1e3, 1e6, 1e9]
        if any(math.isclose(step * fs, ratio, rel_tol=0.02) for ratio in ratios):
            raise ValueError(
                f"{axis.title} has no unit, and as seconds it contradicts the stated rate of "
                f"{fs:g} Hz: pass {option('time_unit')} or {option('fs')}"
            )
    notes.append(f"times from {axis.title}, taken as seconds")
    return 1.0


def hertz(axis: Column, options: ReadOptions, fs: float | None, notes: Notes) -> np.ndarray:
    unit, values = options.frequency_unit or axis.label.unit, axis.values.real.astype(float)
    notes.applied.add("frequency_unit")
    if np.any(axis.values.imag):
        raise ValueError(
            f"{axis.title} is complex, so it holds no frequencies: pass {option('frequency_from')}"
        )
    if unit in LOGARITHMS:
        return LOGARITHMS[unit] ** values
    if axis.label.base and sound(values).max(initial=0) < _HIGHEST_LOGARITHM:
        values = _from_logarithms(axis, options, notes)
    if unit == "rad/sample":
        if not (fs := options.fs or fs):
            raise ValueError(f"frequencies in rad/sample need {option('fs')}")
        notes.applied.add("fs")
        return values * (fs / math.tau)
    if unit in HERTZ:
        has_lost_case = unit == "mhz" and "MHz" not in axis.label.written_unit
        if has_lost_case and not options.frequency_unit and np.any(sound(values) > 1e6):
            raise ValueError(
                f"{axis.title} could be in mHz or in MHz: pass {option('frequency_unit')}"
            )
        if unit != "hz":
            notes.append(f"frequencies converted from {_SHOWN.get(unit, unit)}")
        return values * HERTZ[unit]
    if axis.label.written_unit or axis.label.role == "angular":
        raise ValueError(f"the unit of {axis.title} is not known: pass {option('frequency_unit')}")
    notes.append(f"frequencies from {axis.title}, taken as Hz")
    return values


def _from_logarithms(axis: Column, options: ReadOptions, notes: Notes) -> np.ndarray:
    """A bare "log" is to base 10, unless its values would also suit a natural one."""
    states_base = re.search(r"log_? ?(10|2|e)|l[gn]", axis.name.lower())
    if not (states_base or options.frequency_unit) and np.any(sound(axis.values) > 8):
        raise ValueError(
            f"{axis.title} is a logarithm, and nothing says to which base: pass "
            f"{option('frequency_unit')} as {' or '.join(LOGARITHMS)}"
        )
    notes.append(f"{axis.title} taken as a logarithm to base {axis.label.base:.3g}")
    return axis.label.base ** axis.values.real.astype(float)
