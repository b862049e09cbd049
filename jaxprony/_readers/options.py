"""What a user can say about a file. Imports nothing heavy: the command line builds flags here."""

import codecs
import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, TypedDict

from jaxprony._limits import check_smoothing

KINDS = ("impulse", "input-output", "frequency", "magnitude", "analog")
TIME_KINDS = KINDS[:2]
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}
# Units are in lower case, but for the one whose prefix would then be another's.
HERTZ = {"uhz": 1e-6, "mHz": 1e-3, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
HERTZ |= {"rad/s": 1 / math.tau}
LOGARITHMS = {"log10-hz": 10.0, "ln-hz": math.e}
_FREQUENCY_UNITS = "uHz, mHz, Hz, kHz, MHz, GHz, THz, rad/s, rad/sample, log10-Hz or ln-Hz"


def _fraction(text: str) -> float:
    above, _, below = text.partition("/")
    return float(above) / (float(below or 1) or math.nan)


_fraction.__name__ = "float"  # argparse puts this in its message.


def _option(help: str, type: Any = str, **flag: Any) -> Any:
    """A field whose metadata are keywords for argparse's `add_argument`."""
    return dataclasses.field(default=None, metadata={"help": help, "type": type, **flag})


def _range(help: str, type: type = float) -> Any:
    return _option(help, type, nargs=2, metavar=("FIRST", "LAST"))


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """Overrides of what a file shows. None leaves the matter to the file."""

    for_modes: ClassVar[bool] = False

    fs: float | None = _option("sample rate, in place of the file's", float, metavar="HZ")
    kind: str | None = _option("what the file holds", choices=KINDS)
    variable: str | None = _option("the array to read from .mat, .npz or HDF5", metavar="NAME")
    sheet: str | int | None = _option(
        "the sheet to read from a spreadsheet, by name or by number from 0", metavar="NAME"
    )
    columns: tuple[str | int, ...] | None = _option(
        "the columns or channels to read, by name or by number from 0", nargs="+", metavar="NAME"
    )
    axis: int | None = _option("the axis that samples run along, from 0", int, metavar="N")
    time_from: str | int | None = _option(
        "the column or variable that holds the times, or 'none'", metavar="NAME"
    )
    frequency_from: str | int | None = _option(
        "the column or variable that holds the frequencies", metavar="NAME"
    )
    input_from: str | int | tuple[str | int, ...] | None = _option(
        "the column, channel or variable that holds the system's input, or several that all act on "
        "each output",
        nargs="+",
        metavar="NAME",
    )
    time_range: tuple[float, float] | None = _range("keep these times, in seconds")
    frequency_range: tuple[float, float] | None = _range("keep these frequencies, in Hz")
    smoothing: float | None = _option(
        "smooth magnitudes over this many octaves, such as 1/3", _fraction, metavar="OCTAVES"
    )
    resample: bool | None = dataclasses.field(
        default=None,
        metadata={
            "help": "put uneven times on an even clock, at --fs if given",
            "action": "store_true",
        },
    )
    time_unit: str | None = _option("unit of the file's times", choices=tuple(SECONDS))
    # No choices here, since those are compared in lower case.
    frequency_unit: str | None = _option(
        f"unit of the file's frequencies: {_FREQUENCY_UNITS}", metavar="UNIT"
    )
    magnitude_unit: str | None = _option(
        "unit of the file's magnitudes; real-imag for pairs of real and imaginary parts",
        choices=("db", "linear", "real-imag"),
    )
    phase_unit: str | None = _option("unit of the file's phases", choices=("deg", "rad"))
    encoding: str | None = _option("encoding of a text file, such as cp1251", metavar="NAME")
    delimiter: str | None = _option(
        "what separates a text file's columns: one character, 'tab' or 'space'", metavar="CHAR"
    )
    decimal: str | None = _option(
        "a text file's decimal mark: '.' or ','", choices=(".", ","), metavar="MARK"
    )
    lines: tuple[int, int] | None = _range("the lines of a text file that hold data, from 1", int)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, _checked(field, value))
        if len(self.inputs) == 1:  # So it stands in folders that a run may resume.
            object.__setattr__(self, "input_from", self.inputs[0])
        if self.fs is not None and not 0 < self.fs < math.inf:
            raise ValueError(f"fs must be a positive, finite sample rate, not {self.fs}")
        if self.delimiter not in (None, "tab", "space") and len(self.delimiter or "") != 1:
            raise ValueError("delimiter must be one character, 'tab' or 'space'")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding {self.encoding!r} is unknown") from None
        check_smoothing(option("smoothing"), self.smoothing or 0)
        is_gated = self.time_range and self.kind != "magnitude"
        if self.domain == "frequency" and (self.input_from is not None or is_gated):
            raise ValueError("input_from and time_range are for time records, not frequency data")
        if self.input_from is not None and self.kind == "impulse":
            raise ValueError("input_from is for kind='input-output', not 'impulse'")

    @classmethod
    def from_keywords(cls, **options: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in options:
            if name not in known:
                near = difflib.get_close_matches(name, known, 1, 0.5)
                hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"
                raise TypeError(f"unknown option {name!r}: {hint}")
        return cls(**options)

    @property
    def inputs(self) -> tuple[str | int, ...]:
        """Those that `input_from` names."""
        if self.input_from is None:
            return ()
        return self.input_from if isinstance(self.input_from, tuple) else (self.input_from,)

    @property
    def domain(self) -> str | None:
        """Whether the options call for "time" or "frequency" data, if they do."""
        if self.kind:
            return "time" if self.kind in TIME_KINDS else "frequency"
        if self.frequency_from is not None:
            return "frequency"
        return None if self.time_from is None and self.input_from is None else "time"


class ModeReadOptions(ReadOptions):
    """For `modes`, which keeps uneven times, and takes complex responses as analog."""

    for_modes = True


class ReadKeywords(TypedDict, total=False):
    """`ReadOptions` as keywords of `read`, whose result's type depends on the one left out."""

    fs: float | None
    variable: str | None
    sheet: str | int | None
    columns: str | int | Iterable[str | int] | None
    axis: int | None
    time_from: str | int | None
    frequency_from: str | int | None
    input_from: str | int | Iterable[str | int] | None
    time_range: Sequence[float] | None
    frequency_range: Sequence[float] | None
    smoothing: float | None
    resample: bool | None
    time_unit: str | None
    frequency_unit: str | None
    magnitude_unit: str | None
    phase_unit: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    lines: Sequence[int] | None


def option(name: str, value: str | float | None = None) -> str:
    """An option as messages name it, for Python and for the command line."""
    flag = "--" + name.replace("_", "-")
    if name == "resample":
        return f"{name}=True ({flag})"
    return f"{name}= ({flag})" if value is None else f"{name}={value!r} ({flag} {value})"


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    name, flag = field.name, field.metadata
    if name == "frequency_unit":
        unit = "mHz" if str(value) in ("mHz", "mHZ") else str(value).lower()
        if unit not in (*HERTZ, "rad/sample", *LOGARITHMS):
            raise ValueError(f"{name} must be one of {_FREQUENCY_UNITS}, not {value!r}")
        return unit
    if "action" in flag:
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return value or None
    if "choices" in flag:
        if not isinstance(value, str) or value.lower() not in flag["choices"]:
            choices = ", ".join(map(repr, flag["choices"]))
            raise ValueError(f"{name} must be one of {choices}, not {value!r}")
        return value.lower()
    if "nargs" not in flag:
        return _scalar(name, value, float if flag["type"] is _fraction else flag["type"])
    many = isinstance(value, Iterable) and not isinstance(value, str)
    values = tuple(_scalar(name, item, flag["type"]) for item in (value if many else [value]))
    if flag["nargs"] == 2 and not (len(values) == 2 and values[0] <= values[1]):
        raise ValueError(f"{name} must be a first and a last value, in order, not {value!r}")
    if not values:
        raise ValueError(f"{name} must not be empty")
    return values


def _scalar(name: str, value: Any, kind: type) -> Any:
    if getattr(value, "size", None) == 1:
        value = value.item()
    if kind is str and isinstance(value, str):
        return value
    if not isinstance(value, bool):
        if kind is float and isinstance(value, numbers.Real):
            return float(value)
        if isinstance(value, int) and (kind is int or name.endswith(("columns", "_from", "sheet"))):
            return value
    wanted = {str: "text", int: "an integer", float: "a number"}[kind]
    raise TypeError(f"{name} takes {wanted}, not {value!r}")
