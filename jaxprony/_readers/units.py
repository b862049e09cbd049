"""Columns in their own units, to seconds, Hz and linear responses."""

import dataclasses
import itertools
import math
import re

import numpy as np

from jaxprony._readers.contents import listing
from jaxprony._readers.labels import Label
from jaxprony._readers.options import HERTZ, SECONDS, ReadOptions, option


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


def seconds_per_unit(
    axis: Column, options: ReadOptions, fs: float | None, notes: list[str]
) -> float:
    if axis.clock:
        notes.append(f"clock times from {axis.title}")
        return 1.0
    unit, written = options.time_unit or axis.label.unit, axis.label.written_unit
    if unit in SECONDS:
        notes.append(f"times in {unit} from {axis.title}")
        return SECONDS[unit]
    if written:
        raise ValueError(
            f"{written!r} in {axis.title} is no known unit of time: pass {option('time_unit')}, "
            f"or {option('encoding')} if it is garbled"
        )
    first, span = abs(axis.values[0]), np.ptp(axis.values)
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


def hertz(axis: Column, options: ReadOptions, fs: float | None, notes: list[str]) -> np.ndarray:
    unit, values = options.frequency_unit or axis.label.unit, axis.values.real.astype(float)
    if unit == "rad/sample":
        if not (fs := options.fs or fs):
            raise ValueError(f"frequencies in rad/sample need {option('fs')}")
        return values * (fs / math.tau)
    if unit in HERTZ:
        if unit != "hz":
            notes.append(f"frequencies converted from {unit.replace('hz', 'Hz')}")
        return values * HERTZ[unit]
    if axis.label.written_unit or axis.label.role == "angular":
        raise ValueError(f"the unit of {axis.title} is not known: pass {option('frequency_unit')}")
    notes.append(f"frequencies from {axis.title}, taken as Hz")
    return values


def responses(
    channels: list[Column], options: ReadOptions, notes: list[str]
) -> tuple[list[str], list[np.ndarray]]:
    """Names and values of the complex responses in `channels`, or else of the magnitudes."""
    roles = _roles(channels, options)
    found = {c: c.values for c in channels if roles[c] == "complex"}
    used = set(found)
    # AutoEq's curves, which are all in dB, come with one called "raw".
    autoeq = any(column.label.name.lower() == "raw" for column in channels)
    for first, second in (("real", "imag"), ("magnitude", "phase")):
        for one, other in _pairs(channels, roles, first, second):
            if first == "real":
                found[one] = one.values + 1j * _signed(other)
            elif options.kind == "magnitude":
                found[one] = _linear(one, autoeq, options, notes)
            else:
                size = _linear(one, autoeq, options, notes)
                found[one] = size * np.exp(1j * _radians(other, options, notes))
            used |= {one, other}
    if not found or options.kind == "magnitude":
        for column in channels:
            if roles[column] == "magnitude" and column not in used:
                found[column] = _linear(column, autoeq, options, notes)
    if not found:
        raise ValueError(f"no column holds a magnitude: choose others with {option('columns')}")
    if unused := [c.name for c in channels if c not in used and c not in found]:
        notes.append(f"not used: {listing(unused, 4)}")
    notes[:] = dict.fromkeys(notes)
    ordered = [column for column in channels if column in found]
    return [column.name for column in ordered], [found[column] for column in ordered]


def join_parts(channels: list[Column]) -> list[Column]:
    """Make one complex column of each real part and imaginary part."""
    roles = {column: column.label.role or "" for column in channels}
    pairs = dict(_pairs(channels, roles, "real", "imag"))
    joined = {
        a: dataclasses.replace(a, values=a.values + 1j * _signed(b)) for a, b in pairs.items()
    }
    imaginary = set(pairs.values())
    return [joined.get(column, column) for column in channels if column not in imaginary]


def _signed(column: Column) -> np.ndarray:
    """Impedance analysers tabulate -Im(Z) and -Phase."""
    return -column.values if column.label.name.startswith("-") else column.values


def _roles(channels: list[Column], options: ReadOptions) -> dict[Column, str]:
    parts = ("real", "imag", "phase", "aside")
    roles = {c: c.label.role if c.label.role in parts else "magnitude" for c in channels}
    roles |= {c: "complex" for c in channels if np.iscomplexobj(c.values)}
    for one, other in itertools.pairwise(channels):
        if re.match(r"rs?\b", one.name.lower()) and re.match(r"xs?\b", other.name.lower()):
            roles |= {one: "real", other: "imag"}
    plain = [column for column in channels if roles[column] == "magnitude"]
    if options.magnitude_unit == "real-imag":
        if len(channels) % 2:
            raise ValueError(f"real and imaginary parts come in pairs: pass {option('columns')}")
        return {column: ("real", "imag")[i % 2] for i, column in enumerate(channels)}
    if len(plain) < len(channels) or len(plain) < 2:
        return {column: str(role) for column, role in roles.items()}
    unnamed = not any(column.label.name for column in plain)
    if (
        options.kind in ("frequency", "analog")
        or options.phase_unit
        or (unnamed and len(plain) == 2)
    ):
        if len(plain) % 2 == 0 and not any(c.label.unit == "db" for c in plain[1::2]):
            roles |= dict.fromkeys(plain[1::2], "phase")
    elif unnamed and options.kind is None:
        raise ValueError(
            f"its columns have no names: pass {option('kind', 'magnitude')} if all are magnitudes, "
            f"or choose a magnitude and a phase with {option('columns')}"
        )
    return {column: str(role) for column, role in roles.items()}


def _pairs(
    channels: list[Column], roles: dict[Column, str], first: str, second: str
) -> list[tuple[Column, Column]]:
    firsts, seconds = ([c for c in channels if roles[c] == role] for role in (first, second))
    if len(firsts) == len(seconds):
        return list(zip(firsts, seconds, strict=True))
    neighbours = itertools.pairwise(channels)
    return [(a, b) for a, b in neighbours if (roles[a], roles[b]) == (first, second)]


def _linear(column: Column, autoeq: bool, options: ReadOptions, notes: list[str]) -> np.ndarray:
    unit, name = options.magnitude_unit or column.label.unit, column.name.lower()
    verb = "in" if unit == "db" else "taken as"
    if unit not in ("db", "linear"):
        if autoeq or (_looks_like_decibels(column.values) and not column.label.written_unit):
            unit = "db"
        elif column.label.written_unit.lower() == "mag" or re.match(r"imped|z$|zmod", name):
            unit = "linear"
    if unit not in ("db", "linear"):
        raise ValueError(
            f"nothing says whether {column.title} is in dB or linear: pass "
            f"{option('magnitude_unit')} as db, linear or real-imag"
        )
    if unit == "linear" and np.any(column.values < 0):
        raise ValueError(
            f"{column.title} has negative values, so it is no linear magnitude: pass "
            f"{option('magnitude_unit')}"
        )
    notes.append(f"magnitude {verb} dB" if unit == "db" else "linear magnitude")
    with np.errstate(over="ignore"):
        return 10 ** (column.values / 20) if unit == "db" else column.values


def _looks_like_decibels(values: np.ndarray) -> bool:
    """Negative somewhere, but neither as small as a real part nor wrapping as a phase does."""
    known = values[np.isfinite(values)]
    if not np.any(known < 0):
        return False
    jump = abs(np.diff(known.reshape(-1))).max(initial=0)
    return bool(abs(known).max() > 1.1 and jump < 300)


def _radians(column: Column, options: ReadOptions, notes: list[str]) -> np.ndarray:
    unit, phase = options.phase_unit or column.label.unit, _signed(column)
    note = "phase in"
    if unit not in ("deg", "rad"):
        known = phase[np.isfinite(phase)]
        peak, jump = abs(known).max(initial=0), abs(np.diff(known)).max(initial=0)
        if peak > 40 or peak == 0:
            unit = "deg"
        elif peak < 6.3 and 5 < jump < 6.3:
            unit = "rad"
        else:
            raise ValueError(
                f"nothing says whether {column.title} is a phase in degrees or in radians: pass "
                f"{option('phase_unit')}, or {option('magnitude_unit', 'real-imag')}"
            )
        note = f"{column.title} taken as phase in"
    notes.append(f"{note} {'degrees' if unit == 'deg' else 'radians'}")
    return np.deg2rad(phase) if unit == "deg" else phase
