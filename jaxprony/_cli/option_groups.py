"""Every option of a run, once. Flags and config keys are both made from these fields."""

import dataclasses
import math
import os
from collections.abc import Callable
from typing import Any

from jaxprony._limits import MAX_BANDS, MAX_NETWORK_ORDER, check_band_bounds

MAX_ORDER = 256
"""Analog data may have more."""
FORMATS = (
    *("csv", "json", "mat", "c", "apo", "camilladsp", "minidsp", "pipewire"),
    *("sofa", "spice", "touchstone"),
)
_USUAL_ORDER = 32
_METHODS = ("fit", "steiglitz-mcbride", "prony", "shanks", "pade", "levy")
_ONLY_FOR_FIT = ("optimizer", "loss", "starts")
_ONLY_FOR_ITERATIONS = (
    "offset",
    "initial_state",
    "steps",
    "tolerance",
    "max_radius",
    "shared_poles",
)
_NOT_FOR_NETWORKS = (
    *_ONLY_FOR_FIT,
    *("zeros", "method", "norm", "max_radius", "no_guard", "share_across", "steps", "tolerance"),
)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(default: Any, help: str, type: Callable[[str], Any] = str, **more: Any) -> Any:
    """A field whose metadata are keywords for argparse's `add_argument`."""
    return dataclasses.field(default=default, metadata={"help": help, "type": type, **more})


def _switch(help: str) -> Any:
    return dataclasses.field(default=False, metadata={"help": help, "action": "store_true"})


def _number_or(word: str, number: type) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        return word if text.lower() == word else number(text)

    convert.__name__ = f"{number.__name__} or '{word}'"  # argparse puts this in its message.
    return convert


def _check_range(options: Any, name: str, low: float, high: float = math.inf) -> None:
    value = getattr(options, name)
    if isinstance(value, int | float) and not low <= value <= high:
        limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:.10g}"
        raise ValueError(f"{flag(name)} must be {limits}, not {value}")


@dataclasses.dataclass(frozen=True)
class FitOptions:
    """What to fit and how. A run resumes only if all of these are unchanged."""

    order: int | str | None = _option(
        None,
        "number of poles, or auto to choose it for each response",
        _number_or("auto", int),
        metavar="N",
    )
    zeros: int | None = _option(None, "number of zeros (default: the order)", int, metavar="M")
    max_order: int | None = _option(
        None,
        "the highest order that auto tries (default: what the data calls for)",
        int,
        metavar="N",
    )
    error_db: float | None = _option(
        None, "auto takes the lowest order with at most this error", float, metavar="DB"
    )
    length: int | None = _option(
        None, "samples to fit, counted from the onset (default: all)", int, metavar="L"
    )
    delay: float | str | None = _option(
        None,
        "pure delay in samples (analog: seconds), or auto (default: auto for impulse responses)",
        _number_or("auto", float),
        metavar="N",
    )
    offset: bool = _switch("fit a plant's operating point, and with it its initial state")
    initial_state: bool = _switch("fit the state in which a plant begins")
    minimum_phase: bool = _switch("make impulse responses minimum phase, and keep their arrivals")
    tail: str | None = _option(
        None,
        "what follows an impulse response: silence, or ringing that was cut off (default: auto)",
        choices=("auto", "silent", "unknown"),
    )
    points: int | None = _option(
        None, "resample curves onto this many log-spaced frequencies", int, metavar="N"
    )
    weights: str | None = _option(
        None, "a .npy file with a weight for each fitted sample, or relative", metavar="FILE"
    )
    scale: str | None = _option(
        None,
        "of errors in magnitude (default: db, unless a curve holds 0)",
        choices=("db", "linear"),
    )
    method: str = _option("fit", "all but fit stop short of the least error", choices=_METHODS)
    norm: float = _option(2.0, "the norm of the error; inf is minimax", float, metavar="P")
    loss: str | None = _option(None, "a loss in place of the norm", choices=("log-spectral",))
    max_radius: float | str | None = _option(
        None,
        "bound on pole radius, or none to allow unstable fits",
        _number_or("none", float),
        metavar="R",
    )
    no_guard: bool = _switch("count only the given samples, and allow any peak elsewhere")
    starts: int = _option(1, "starting points to try for each response", int, metavar="N")
    shared_poles: bool = _switch("fit groups of responses with the same poles")
    passive: bool = _switch("fit each network with shared poles, and allow it no gain")
    free_dc: bool = _switch("with --passive, do not hold a sample at 0 Hz exactly")
    share_across: str | None = _option(
        None,
        "the groups that share poles (default: file for analog data, else last-axis)",
        choices=("last-axis", "file", "all"),
    )
    optimizer: str | None = _option(
        None,
        "what refines (default: levenberg-marquardt, or lbfgs for a loss)",
        choices=("levenberg-marquardt", "lbfgs", "adam"),
    )
    learning_rate: float = _option(0.01, "adam's step size", float, metavar="X")
    steps: int | None = _option(None, "the most steps to take", int, metavar="N")
    tolerance: float | None = _option(None, "when a fit has converged", float, metavar="X")
    precision: str = _option("double", "of the arithmetic", choices=("double", "single"))

    def __post_init__(self) -> None:
        if self.order is None:
            raise ValueError("--order is missing: give a number of poles, or auto")
        for name in ("order", "zeros", "max_order"):
            _check_range(self, name, name == "max_order", MAX_NETWORK_ORDER)
        for name, low in ("length", 1), ("norm", 1), ("starts", 1), ("steps", 0):
            _check_range(self, name, low)
        _check_range(self, "tolerance", 0, 0.99)
        _check_range(self, "error_db", -1000, -1e-3)
        _check_range(self, "points", 2, 2**20)
        _check_range(self, "delay", -(2**24), 2**24)
        _check_range(self, "max_radius", 1e-6, 1)
        _check_range(self, "learning_rate", 1e-12)
        self._check_combinations()

    def _check_combinations(self) -> None:
        """An option that would have no effect is a mistake to point out."""
        iterates = self.method in _METHODS[:2]
        needs = dict.fromkeys(_ONLY_FOR_FIT, ("--method fit", self.method == "fit"))
        needs |= dict.fromkeys(("max_order", "error_db"), ("--order auto", self.order == "auto"))
        if self.max_order == _USUAL_ORDER:  # Release 0.1's default, which its configs may hold.
            del needs["max_order"]
        needs["share_across"] = "--shared-poles", self.shared_poles
        needs["learning_rate"] = "--optimizer adam", self.optimizer == "adam"
        needs |= dict.fromkeys(_ONLY_FOR_ITERATIONS, ("an iterative --method", iterates))
        needs["norm"] = "--method fit and no --loss", self.method == "fit" and not self.loss
        # The other methods, and a loss, already count only the given samples.
        if self.tail != "unknown":
            needs["tail"] = needs["norm"]
        needs["delay"] = "no --minimum-phase, which finds the delay", not self.minimum_phase
        needs["zeros"] = "a number for --order", self.order != "auto"
        needs["free_dc"] = "--passive", self.passive
        if self.passive:
            needs |= dict.fromkeys(_NOT_FOR_NETWORKS, ("a run without --passive", False))
        for field in dataclasses.fields(self):
            what, is_met = needs.get(field.name, ("", True))
            if not is_met and getattr(self, field.name) != field.default:
                raise ValueError(f"{flag(field.name)} needs {what}")

    @property
    def degrees(self) -> tuple[int, int]:
        """The highest nb and na that a fit may have, or for an open search those it begins with."""
        na = self.order if isinstance(self.order, int) else self.max_order or _USUAL_ORDER
        return na if self.zeros is None else self.zeros, na

    @property
    def width(self) -> int:
        """About how many numbers a fit holds for each sample."""
        return max(self.degrees) + 1


@dataclasses.dataclass(frozen=True)
class EqualizerOptions:
    filters: int | None = _option(None, "the most bands", int, metavar="N")
    target: str | None = _option(None, "the curve to correct to (default: flat)", metavar="FILE")
    max_gain_db: float = _option(20.0, "no band cuts or boosts by more", float, metavar="DB")
    max_boost_db: float | None = _option(
        None, "no band boosts by more, nor all of them together", float, metavar="DB"
    )
    q_range: tuple[float, float] = _option(
        (0.18, 6.0), "the lowest and highest Q", float, nargs=2, metavar=("LOW", "HIGH")
    )
    no_shelves: bool = _switch("use only peaking bands")

    def __post_init__(self) -> None:
        if self.filters is None:
            raise ValueError("--filters is missing: give a number of bands")
        if len(self.q_range) != 2:
            raise ValueError("--q-range must be two numbers, the lowest Q and the highest")
        _check_range(self, "filters", 1, MAX_BANDS)
        check_band_bounds(self.max_gain_db, self.max_boost_db, self.q_range, flag)


@dataclasses.dataclass(frozen=True)
class ModeOptions:
    order: int | str | None = _option(
        None,
        "exponentials, 2 for an oscillation; or auto for those above the noise",
        _number_or("auto", int),
        metavar="N",
        required=True,
    )
    offset: bool = _switch("fit a constant as well")
    shared_poles: bool = _switch("give a file's channels the same exponents, and tell the shapes")
    onset: float | str | None = _option(
        None,
        "when the ringing begins, on the file's clock (default: auto, which finds it)",
        _number_or("auto", float),
        metavar="SECONDS",
    )
    band: tuple[float, float] | None = _option(
        None, "only the modes between these frequencies", float, nargs=2, metavar=("LOW", "HIGH")
    )
    relaxation: bool = _switch("fit a Prony series: plain decays of positive strength")
    relative: bool = _switch("with --relaxation, weigh each error by the modulus there")

    def __post_init__(self) -> None:
        _check_range(self, "order", 1, MAX_ORDER)
        if isinstance(self.onset, float) and not math.isfinite(self.onset):
            raise ValueError(f"--onset must be auto or a time in seconds, not {self.onset}")
        if self.relative and not self.relaxation:
            raise ValueError("--relative needs --relaxation")
        for name in ("band", "shared_poles"):
            if self.relaxation and getattr(self, name):
                raise ValueError(f"{flag(name)} has no meaning with --relaxation")


@dataclasses.dataclass(frozen=True)
class OutputOptions:
    out: str | None = _option(None, "the folder for the results", metavar="FOLDER")
    export: tuple[str, ...] = _option(
        ("csv",), "formats for the sections", nargs="+", choices=(*FORMATS, "none")
    )
    overwrite: bool = _switch("replace finished or different results in the folder")
    no_figures: bool = _switch("leave the figures out")

    def __post_init__(self) -> None:
        if not self.out:
            raise ValueError("--out is missing: name a folder for the results")

    @property
    def folder(self) -> str:
        return os.path.expanduser(str(self.out))


@dataclasses.dataclass(frozen=True)
class ClusterOptions:
    coordinator: str | None = _option(None, "where process 0 listens", metavar="HOST:PORT")
    num_processes: int | None = _option(None, "how many processes run", int, metavar="N")
    process_id: int | None = _option(None, "which this one is, from 0", int, metavar="I")
    peer_timeout: float = _option(60.0, "how long to wait for a peer", float, metavar="SECONDS")

    def __post_init__(self) -> None:
        _check_range(self, "num_processes", 1)
        _check_range(self, "process_id", 0)
        _check_range(self, "peer_timeout", 1, 86400)
