"""Touchstone 1 and 2, through scikit-rf's parser. Its `Network` class would unpickle."""

import contextlib
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Members, Notes
from jaxprony._readers.options import HERTZ, ReadOptions, option
from jaxprony._readers.text.decoding import read_lines
from jaxprony._targets.mixed_mode import ModeOrder

_NOISE_VALUES = 5
_DEFAULTS = {"unit": "ghz", "parameter": "s", "form": "ma"}
_CHOICES = {"unit": tuple(HERTZ), "parameter": tuple("syzgh"), "form": ("ma", "db", "ri")}
# The reference is real by the standard, but scikit-rf writes it as a complex number.
_IMPEDANCE = r"\([^()]*\)|\+?[\d.,]+(?:e[-+]?\d+)?(?:[-+][\d.,]+(?:e[-+]?\d+)?[ij])?"
_REFERENCE = re.compile(rf"\br(?![a-z])((?:\s*(?:{_IMPEDANCE}))*)")
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_PORT_IMPEDANCE = re.compile(r"(?im)^\s*! ?port impedance([-+.\de \t]+(?:\n![-+.\de \t]+$)*)")


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise limits.MissingLibrary("scikit-rf") from None
    notes = Notes()
    notes.applied |= {"encoding", "decimal", "frequency_unit", "magnitude_unit", "phase_unit"}
    lines = read_lines(path, options.encoding, [])
    keywords, rows = _sections(lines, options.decimal)
    said, ohms = _option_line(keywords.get("#", ""), options)
    ports, old = _ports(path, keywords), "version" not in keywords
    layout = keywords.get("matrix format", "full")
    if old and ports == 2:
        while rows and len(rows[-1].split()) == _NOISE_VALUES:
            rows.pop()
    _check_count(rows, ports, layout, keywords)

    # The parser gets only the data, and as S parameters, which it returns unconverted.
    by_column = layout == "full" and keywords.get("two-port data order", "21_12") == "21_12"
    header = [
        "[Version] 2.0",
        f"# Hz S {said['form']} R 50",
        f"[Number of Ports] {ports}",
        f"[Two-Port Data Order] {'21_12' if by_column else '12_21'}",
        f"[Matrix Format] {layout}",
    ]
    stream = io.StringIO("\n".join([*header, *rows]))
    stream.name = "network.ts"
    f, H = Touchstone(stream).get_sparameter_arrays()
    if not options.frequency_range and np.any(np.diff(f) < 0):
        raise ValueError(f"its frequencies do not rise: does it really have {ports} ports?")
    if old:
        H = H * _denormalising(said["parameter"], ohms[0])
    letter = said["parameter"].upper()
    modes = ModeOrder.of(keywords.get("mixed-mode order"), ports)
    sides, is_mixed = modes.names(), modes.is_whole()
    joint = "_" if is_mixed or ports > 9 else ""
    labels = [f"{letter}{to}{joint}{source}" for to in sides for source in sides]
    members = Members(np.moveaxis(H, 0, -1), labels=labels)
    origin = f"Touchstone {letter} parameters of {ports} port{'s' * (ports > 1)}"
    if is_mixed:
        notes.append(f"mixed-mode order {' '.join(sides[:8])}{' ...' * (ports > 8)}")
    z0 = _references(ohms, keywords, lines, modes, notes) if letter == "S" else None
    network: dict[str, Any] = {"analog": True, "parameter": said["parameter"], "z0": z0}
    network["mode_order"] = " ".join(sides) if is_mixed else None
    return Contents(members, origin, f=f * HERTZ[said["unit"]], notes=notes, **network)


def _references(
    ohms: list[complex], keywords: dict[str, str], lines: list[str], modes: ModeOrder, notes: Notes
) -> np.ndarray | None:
    """From the option line, [Reference], or the port impedances that field solvers note."""
    ports = len(modes.pins)
    values = np.array([_impedance(x) for x in keywords.get("reference", "").split()] or ohms)
    if noted := _port_impedances(lines, ports):
        values = np.array(noted[0] if np.allclose(noted, noted[0], rtol=1e-6) else [np.nan])
    if len(values) not in (1, ports) or not np.all(
        (values.real > 0) & (abs(values.imag) <= 1e-6 * values.real)
    ):
        notes.append("its references are not one resistance for each port")
        return None
    of_pins = np.where(modes.voltages(), values.real, np.nan)
    z0 = np.nanmax(of_pins, axis=1) * modes.factors()
    if not np.allclose(np.nanmin(of_pins, axis=1) * modes.factors(), z0, rtol=1e-6):
        notes.append("the two ports of a pair have different references, which Touchstone forbids")
        return None
    shown = z0[: 1 if np.ptp(z0) == 0 else 8]
    notes.append(
        f"reference {', '.join(f'{x:g}' for x in shown)}{', ...' * (8 == len(shown) < ports)} ohms"
    )
    return z0


def _port_impedances(lines: list[str], ports: int) -> list[np.ndarray]:
    """Each frequency's, from comments that go on over lines. Some hold a whole matrix."""
    comments = "\n".join(line if line.lstrip().startswith("!") else "." for line in lines)
    found = []
    for text in _PORT_IMPEDANCE.findall(comments):
        numbers = np.array(re.findall(_NUMBER, text), float)
        if len(numbers) in (2 * ports, 2 * ports**2):
            found.append(numbers.view(complex)[:: 1 if len(numbers) == 2 * ports else ports + 1])
    return found


def _sections(lines: list[str], decimal: str | None) -> tuple[dict[str, str], list[str]]:
    """The keywords with their values, and the rows of network data."""
    keywords: dict[str, str] = {}
    rows: list[str] = []
    in_data, key = True, ""
    for number, line in enumerate(lines, 1):
        line = line.partition("!")[0].strip().lower()
        if line.startswith("#"):
            keywords.setdefault("#", line[1:])
        elif line.startswith("["):
            key, _, value = line[1:].partition("]")
            key = " ".join(key.split())
            keywords[key], in_data = value.strip(), key == "network data"
            if in_data:
                rows.clear()
        elif line and in_data:
            if not re.fullmatch(r"[-+.,\deinfa\s]+", line):
                raise ValueError(f"line {number} is not Touchstone data: {line[:40]!r}")
            rows.append(line)
        elif line and "network data" not in keywords:
            if _goes_on(key, keywords, line):
                keywords[key] += f" {line}"
            else:  # Drafts of version 2 had no keyword before the data.
                rows.append(line)
    # Some analysers follow their locale's decimal comma.
    has_points = any("." in row for row in rows)
    if has_points and decimal == ",":
        raise ValueError(f"its numbers have decimal points: leave out {option('decimal')}")
    mark = " " if has_points or decimal == "." else "."
    return keywords, [row.replace(",", mark) for row in rows]


def _goes_on(key: str, keywords: dict[str, str], line: str) -> bool:
    """Whether the line belongs to the keyword above it."""
    if key == "mixed-mode order":
        return line[0] in "sdc," or keywords[key].endswith(",")
    ports = keywords.get("number of ports", "")
    return key == "reference" and ports.isdecimal() and len(keywords[key].split()) < int(ports)


def _option_line(line: str, options: ReadOptions) -> tuple[dict[str, str], list[complex]]:
    """Its words may come in any order, or be left out."""
    said, ohms = dict(_DEFAULTS), [50 + 0j]
    if reference := _REFERENCE.search(line):
        values = [_impedance(text) for text in re.findall(_IMPEDANCE, reference[1])]
        line, ohms = line.replace(reference[0], " "), values or ohms
    for word in line.split():
        if keys := [key for key, choices in _CHOICES.items() if word in choices]:
            said[keys[0]] = word
        elif not re.fullmatch(r"[\d.]+", word) or said["parameter"] != "s":
            raise ValueError(f"its option line has the unknown word {word[:20]!r}")
    if reference and said["parameter"] != "s" and len(set(values)) > 1:
        raise ValueError("only S parameters can have a reference impedance for each port")
    if options.frequency_unit not in (None, *HERTZ):
        raise ValueError(f"{option('frequency_unit')} must be a multiple of Hz for Touchstone")
    said["unit"] = options.frequency_unit or said["unit"]
    if options.magnitude_unit:
        said["form"] = {"db": "db", "linear": "ma", "real-imag": "ri"}[options.magnitude_unit]
    if options.phase_unit == "rad":
        raise ValueError(f"Touchstone's angles are in degrees: leave out {option('phase_unit')}")
    return said, ohms


def _impedance(text: str) -> complex:
    try:
        return complex(text.replace(" ", "").replace(",", ".").replace("i", "j"))
    except ValueError:
        raise ValueError(f"it has the unknown reference impedance {text[:20]!r}") from None


def _ports(path: Path, keywords: dict[str, str]) -> int:
    ports = keywords.get("number of ports", path.suffix[2:-1])
    if not ports.isdecimal() or int(ports) == 0:
        raise ValueError("it has neither [Number of Ports] nor an extension such as .s2p")
    return int(ports)


def _check_count(rows: list[str], ports: int, layout: str, keywords: dict[str, str]) -> None:
    if layout not in ("full", "lower", "upper"):
        raise ValueError(f"its [Matrix Format] is the unknown {layout[:20]!r}")
    each = 1 + (2 * ports**2 if layout == "full" else ports * (ports + 1))
    ends = np.cumsum([len(row.split()) for row in rows], dtype=int)
    held = int(ends[-1]) if rows else 0
    stated = keywords.get("number of frequencies", "")
    count = int(stated) if stated.isdecimal() else max(math.ceil(held / each), 1)
    if held != count * each or not held:
        raise ValueError(
            f"{ports} ports at {count:,} frequencies need {count * each:,} numbers, but it holds "
            f"{held:,}: it is cut short, or its header or extension is wrong"
        )
    if not np.isin(each * np.arange(1, count + 1), ends).all():
        raise ValueError(f"its rows do not fit {ports} ports: its header or extension is wrong")


def _denormalising(parameter: str, ohms: complex) -> np.ndarray | complex:
    """Version 1 divides impedances by the reference resistance, and multiplies admittances."""
    hybrid = np.array([[ohms, 1], [1, 1 / ohms]])
    scales: dict[str, np.ndarray | complex] = {
        "z": ohms,
        "y": 1 / ohms,
        "h": hybrid,
        "g": 1 / hybrid,
    }
    return scales.get(parameter, 1.0)
