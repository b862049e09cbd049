"""Columns over frequency, to complex responses or linear magnitudes."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxprony._readers.contents import Notes, listing
from jaxprony._readers.labels import is_physical, terms_of
from jaxprony._readers.options import SECONDS, ReadOptions, option
from jaxprony._readers.pairing import Pairs, UnclearPairs, pair, rank
from jaxprony._readers.trends import FEWEST_JUDGED, is_constant
from jaxprony._readers.units import Column

# Compliance, viscosity, permittivity and their like are written x' - j x'', with positive loss.
_LAGGING = re.compile(
    r"[jdcεημχ]|eps|epsilon|er|eta|mu|chi|compliance|viscosity|permittivity|permeability"
)
_LEVEL = re.compile(r"(?i)level|pegel|leq|sound|noise|mic\b")
_HIGHEST_LOGARITHM = 16
"""In decades. Under a heading with "log", larger values are taken for the magnitudes themselves.
Higher mistakes more of those, and lower misses true logarithms. By trial."""
_PARTS_BY_NAME = [("resistance", "reactance"), ("conductance", "susceptance")]


def responses(
    channels: list[Column], options: ReadOptions, notes: Notes
) -> tuple[list[str], list[np.ndarray]]:
    """Names and values of the complex responses in `channels`, or else of the magnitudes."""
    roles = _roles(channels, options)
    having = {role: [c for c in channels if roles[c] == role] for role in {*roles.values()}}
    magnitudes, chosen = having.get("magnitude", []), bool(options.columns)
    parts = pair(having.get("real", []), having.get("imag", []), chosen=chosen)
    parts |= pair(having.get("storage", []), having.get("loss", []), chosen=chosen)
    found = {column: column.values for column in having.get("complex", [])}
    found |= {one: _cartesian(one, other, notes) for one, other in parts.items()}
    if found and options.magnitude_unit in ("real-imag", "linear"):
        notes.applied.add("magnitude_unit")
    # AutoEq's curves, which are all in dB, come with one called "raw".
    autoeq = any(column.label.name.lower() == "raw" for column in channels)
    polar: Pairs = {}
    if options.kind != "magnitude":
        polar = _polar_pairs(magnitudes, having.get("phase", []), bool(found), chosen)
    elif "phase" in having:
        notes.applied.add("phase_unit")
    for one, other in polar.items():
        size = _linear(one, autoeq, options, notes)
        found[one] = size * np.exp(1j * _radians(other, options, notes))
    if not found or options.kind == "magnitude":
        varying = [column for column in magnitudes if not is_constant(column.values)]
        curves = magnitudes if chosen or not (varying or found) else varying
        for column in curves:
            rivals = [] if chosen else curves
            found[column] = _linear(column, autoeq, options, notes, rivals)
    if not found:
        raise ValueError(f"no column holds a magnitude: choose others with {option('columns')}")
    if not chosen:
        found = {c: values for c, values in found.items() if not is_constant(values)} or found
    used = {*found, *((parts | polar).get(column) for column in found)}
    _note_unused([column for column in channels if column not in used], roles, options, notes)
    notes[:] = dict.fromkeys(notes)
    ordered = [column for column in channels if column in found]
    return [column.name for column in ordered], [found[column] for column in ordered]


def join_parts(channels: list[Column], options: ReadOptions, notes: Notes) -> list[Column]:
    """Make one complex time record of each real part and imaginary part."""
    roles = {column: column.label.role or "" for column in channels}
    if options.magnitude_unit == "real-imag":
        halves = {"storage": "real", "loss": "imag"}
        roles = _as_parts({column: halves.get(role, role) for column, role in roles.items()})
        notes.applied.add("magnitude_unit")
    real, imag = ([c for c in channels if roles[c] == role] for role in ("real", "imag"))
    pairs = pair(real, imag, chosen=bool(options.columns))
    joined = {a: dataclasses.replace(a, values=_cartesian(a, b, notes)) for a, b in pairs.items()}
    imaginary = set(pairs.values())
    return [joined.get(column, column) for column in channels if column not in imaginary]


def _polar_pairs(
    magnitudes: list[Column], phases: list[Column], optional: bool, chosen: bool
) -> Pairs:
    """Beside real and imaginary parts a phase is `optional`, and needs an evident magnitude."""
    if not optional or chosen:
        return pair(magnitudes, phases, chosen=chosen)
    subjects = {column.label.subject for column in phases}
    try:
        return pair([c for c in magnitudes if rank(c) > 1 or c.label.subject in subjects], phases)
    except UnclearPairs:
        return {}


def _note_unused(
    unused: list[Column], roles: dict[Column, str], options: ReadOptions, notes: Notes
) -> None:
    wanted = [c for c in unused if not (options.kind == "magnitude" and roles[c] == "phase")]
    if wanted and options.columns:
        raise ValueError(
            f"{listing([column.name for column in wanted], 4)} would not be part of any response: "
            f"choose both halves of each with {option('columns')}, or only magnitudes"
        )
    if unused:
        notes.append(f"not used: {listing([column.name for column in unused], 4)}")


def _roles(channels: list[Column], options: ReadOptions) -> dict[Column, str]:
    parts = ["real", "imag", "phase", "aside", "storage"]
    # Without a storage modulus, a loss is an insertion loss or the like.
    parts += ["loss"] * any(column.label.role == "storage" for column in channels)
    roles = {c: str(c.label.role) if c.label.role in parts else "magnitude" for c in channels}
    has_tangent = any({"tan", "tand", "factor"} & {*terms_of(c.name)} for c in channels)
    if "loss" not in roles.values() and not has_tangent:
        roles |= {c: "magnitude" for c in channels if roles[c] == "storage"}
    if not options.columns:
        others = _other_quantities([c for c in channels if roles[c] == "magnitude"])
        roles |= dict.fromkeys(others, "aside")
    roles |= _parts_of_impedances([column for column in channels if roles[column] == "magnitude"])
    roles |= {c: "complex" for c in channels if np.iscomplexobj(c.values)}
    if options.magnitude_unit == "real-imag":
        return _as_parts(roles)
    plain = [column for column in channels if roles[column] == "magnitude"]
    if len(plain) < len(channels) or len(plain) < 2:
        return roles
    unnamed = not any(column.label.name for column in plain)
    wants_phase = options.kind in ("frequency", "analog") or options.phase_unit
    if wants_phase or (unnamed and len(plain) == 2):
        if len(plain) % 2 == 0 and not any(map(_has_unit_of_size, plain[1::2])):
            roles |= dict.fromkeys(plain[1::2], "phase")
    elif unnamed and options.kind is None:
        raise ValueError(
            f"its columns have no names: pass {option('kind', 'magnitude')} if all are magnitudes, "
            f"or choose a magnitude and a phase with {option('columns')}"
        )
    return roles


def _other_quantities(columns: list[Column]) -> list[Column]:
    """Beside a level, a time, a share or a length is no second curve."""
    has_level = any(column.label.unit == "db" for column in columns)

    def is_other(column: Column) -> bool:
        label = column.label
        is_foreign = label.unit is None and (label.written_unit == "%" or _has_unit_of_size(column))
        return label.unit in SECONDS or (has_level and is_foreign and not rank(column))

    others = list(filter(is_other, columns))
    return others if len(others) < len(columns) else []


def _has_unit_of_size(column: Column) -> bool:
    unit, written = column.label.unit, column.label.written_unit
    # Sound levels are marked with the letter of their weighting.
    is_weighting = written in ("C", "F", "S") or (written == "A" and _LEVEL.search(column.name))
    is_linear = written.lower() == "mag" or (is_physical(written) and not is_weighting)
    return unit in ("db", "linear") or is_linear


def _parts_of_impedances(columns: list[Column]) -> dict[Column, str]:
    """R and X are parts side by side or in ohms; a lock-in amplifier's X, Y and R are not."""
    ohms = [c for c in columns if re.search(r"(?i)ohm|ω", c.label.written_unit)]
    real, imag = ({c for c in columns if terms_of(c.name)[:1] in ([x], [x + "s"])} for x in "rx")
    pairs = [
        (a, b)
        for a, b in itertools.pairwise(columns)
        if a in real and b in imag and b.number == a.number + 1
    ]
    sides = [([a for a, _ in pairs], [b for _, b in pairs])]
    sides.append(([c for c in ohms if c in real], [c for c in ohms if c in imag]))
    for one, other in _PARTS_BY_NAME:
        named = [[c for c in columns if word in terms_of(c.name)] for word in (one, other)]
        sides.append((named[0], named[1]))
    roles = {}
    for ones, others in filter(all, sides):
        for role, side in (("real", ones), ("imag", others)):
            for column in side:
                roles[column] = role
                subject = [t for t in column.label.subject if not re.fullmatch("[rx]s?", t)]
                column.label = dataclasses.replace(column.label, role=role, subject=(*subject,))
    return roles


def _as_parts(roles: dict[Column, str]) -> dict[Column, str]:
    """Take columns two by two as real and imaginary parts, unless their names say which is."""
    found = {*roles.values()}
    if "complex" in found or {"real", "imag"} <= found or {"storage", "loss"} <= found:
        return roles
    if len(roles) % 2:
        raise ValueError(f"real and imaginary parts come in pairs: pass {option('columns')}")
    for column in roles:
        column.label = dataclasses.replace(column.label, role="real", subject=())
    return {column: ("real", "imag")[i % 2] for i, column in enumerate(roles)}


def _signed(column: Column) -> np.ndarray:
    """Impedance analysers tabulate -Im(Z) and -Phase."""
    return -column.values if column.label.name.startswith("-") else column.values


def _cartesian(one: Column, other: Column, notes: Notes) -> np.ndarray:
    real, imag = (c.label.base**c.values if c.label.base else _signed(c) for c in (one, other))
    lagging = any(map(_LAGGING.fullmatch, other.label.subject))
    if other.label.role == "loss" and lagging and np.nanmedian(imag) > 0:
        notes.append(f"{one.title} - j {other.title}")
        imag = -imag
    return real + 1j * imag


def _linear(
    column: Column, autoeq: bool, options: ReadOptions, notes: Notes, rivals: Sequence[Column] = ()
) -> np.ndarray:
    """`rivals` are the columns that would all be read as curves, though nobody chose them."""
    label, name = column.label, column.name.lower()
    unit, values = options.magnitude_unit or label.unit, column.values
    notes.applied.add("magnitude_unit")
    if (
        label.base
        and unit != "db"
        and np.nanmax(abs(values)) * np.log10(label.base) < _HIGHEST_LOGARITHM
    ):
        notes.append(f"{column.title} taken as a logarithm to base {label.base:.3g}")
        return label.base**values
    verb = "in" if unit == "db" else "taken as"
    if unit not in ("db", "linear"):
        if autoeq or (_looks_like_decibels(values) and not label.written_unit):
            unit = "db"
        elif _has_unit_of_size(column) or re.match(r"imped|z$|zmod|mag\(", name):
            unit = "linear"
    if unit not in ("db", "linear"):
        raise _unknown_scale(column, rivals)
    if unit == "linear" and (negative := np.count_nonzero(values < 0)):
        if negative == 1 < values.size:
            raise ValueError(
                f"{column.title} is a linear magnitude, but holds {np.nanmin(values):g}: mend or "
                "empty that cell"
            )
        raise ValueError(
            f"{column.title} has negative values, so it is no linear magnitude: pass "
            f"{option('magnitude_unit')} or {option('columns')}"
        )
    notes.append(f"magnitude {verb} dB" if unit == "db" else "linear magnitude")
    with np.errstate(over="ignore"):
        return 10 ** (values / 20) if unit == "db" else values


def _unknown_scale(column: Column, rivals: Sequence[Column]) -> ValueError:
    """A unit would be given to every column, so it is no remedy where some have their own."""
    if known := [c.name for c in rivals if _has_unit_of_size(c)]:
        return ValueError(
            f"nothing says what {column.title} holds beside {listing(known, 4)}: choose the curves "
            f"with {option('columns')}, or write its unit in its name"
        )
    may_be_part = len(rivals) != 1 and not rank(column)
    units = "db, linear or real-imag" if may_be_part else "db or linear"
    return ValueError(
        f"nothing says whether {column.title} is in dB or linear: pass "
        f"{option('magnitude_unit')} as {units}"
        + f", and {option('columns')} unless all its columns are curves"
        * (len(rivals) > 1)
    )


def _without_spike(values: np.ndarray) -> np.ndarray:
    """The finite values, without one that jumps further than all others lie apart."""
    known = values[np.isfinite(values)]
    if len(known) < FEWEST_JUDGED:
        return known
    place = abs(known - known.mean()).argmax()
    rest = np.delete(known, place)
    return rest if abs(rest - known[place]).min() > np.ptp(rest) else known


def _looks_like_decibels(values: np.ndarray) -> bool:
    """Negative somewhere, but neither as small as a real part nor wrapping as a phase does."""
    known = _without_spike(values)
    negative = np.flatnonzero(known < 0)
    if not len(negative) or (len(negative) == 1 and _is_stray(known, int(negative[0]))):
        return False
    jump = abs(np.diff(known)).max(initial=0)
    return bool(abs(known).max() > 1.1 and jump < 300)


def _is_stray(values: np.ndarray, place: int) -> bool:
    """Whether a value is a mark such as -1, or lies further from its neighbours than they span."""
    if len(values) < FEWEST_JUDGED:
        return False
    start = min(max(place - 3, 0), len(values) - FEWEST_JUDGED)
    near = np.delete(values[start : start + FEWEST_JUDGED], place - start)
    return bool(values[place] % 1 == 0 or abs(near - values[place]).min() > np.ptp(near))


def _radians(column: Column, options: ReadOptions, notes: Notes) -> np.ndarray:
    unit, phase = options.phase_unit or column.label.unit, _signed(column)
    note = "phase in"
    notes.applied.add("phase_unit")
    if unit not in ("deg", "rad"):
        known = _without_spike(phase)
        peak, jump = abs(known).max(initial=0), abs(np.diff(known)).max(initial=0)
        if peak > 40 or peak == 0:
            unit = "deg"
        elif peak < 6.3 and 5 < jump < 6.3:
            unit = "rad"
        else:
            other = f", or {option('magnitude_unit', 'real-imag')}" * (column.label.role != "phase")
            raise ValueError(
                f"nothing says whether {column.title} is a phase in degrees or in radians: pass "
                f"{option('phase_unit')}{other}"
            )
        note = f"{column.title} taken as phase in"
    notes.append(f"{note} {'degrees' if unit == 'deg' else 'radians'}")
    return np.deg2rad(phase) if unit == "deg" else phase
