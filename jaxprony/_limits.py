"""Ranges and defaults that the library and the command line share. It loads without JAX."""

import math
from collections.abc import Callable
from typing import Any

MAX_ORDER = 256
"""For the commands, where a slip of the hand would cost hours: a step's work grows at least with
the order squared. Analog data may have more. A round cap."""
MAX_BANDS = 60
"""Each band adds three unknowns to every step, so more would take long. A round cap."""
MAX_NETWORK_ORDER = 1000
"""Each step solves dense equations of that size, in a time that grows with its cube. A round
cap."""
MAX_NETWORK_STATES = 5000
"""The Hamiltonian is a dense matrix of twice that size, 800 MB, and the time for its eigenvalues
grows with the cube."""
USUAL_POINTS = 256
"""Frequencies in a curve that is spaced evenly in octaves: 26 an octave from 20 Hz to 20 kHz. More
resolve narrower peaks, and a fit's work grows with them. By trial."""
USUAL_OHMS = 50.0
"""The reference impedance of ports that state none."""
BAND_KINDS = ("peak", "low_shelf", "high_shelf")
_MOST_OCTAVES = 2
"""Of smoothing. It refuses a 3 that was meant as 1/3, and admits any width in common use."""
_MOST_GAIN_DB = 60
"""Of one band: a factor of 1,000. A round cap beyond any use, which only refuses mistakes."""
_Q_LIMITS = (0.01, 100)
"""The same for a band's width: from 13 octaves to a seventieth of one."""
_SLACK = 1.03
"""Measured curves often stop a step short of a round frequency, and 1/24 octave is 2.9%. More would
let a fit claim frequencies that have no data."""


def check_band_bounds(
    max_gain_db: float,
    max_boost_db: float | None,
    q_range: tuple[float, float],
    name: Callable[[str], str] = str,
) -> None:
    """`name` gives an argument's name as the user knows it."""
    if not 0 < max_gain_db <= _MOST_GAIN_DB:
        raise ValueError(
            f"{name('max_gain_db')} bounds cuts and boosts alike, and must be above 0 and at most "
            f"{_MOST_GAIN_DB}, not {max_gain_db:g}"
        )
    if max_boost_db is not None and not 0 <= max_boost_db < math.inf:
        raise ValueError(
            f"{name('max_boost_db')} must be 0 or more, not {max_boost_db:g}: 0 allows only cuts, "
            "and away from its bands an equalizer has 0 dB"
        )
    if not _Q_LIMITS[0] <= q_range[0] <= q_range[1] <= _Q_LIMITS[1]:
        raise ValueError(
            f"{name('q_range')} must be the lowest Q and then the highest, from {_Q_LIMITS[0]} to "
            f"{_Q_LIMITS[1]}, not {q_range[0]:g} and {q_range[1]:g}"
        )


def highest_network_order(ports: int) -> int:
    return min(MAX_NETWORK_ORDER, MAX_NETWORK_STATES // ports)


def check_network_order(name: str, order: int, ports: int) -> None:
    if order > (most := highest_network_order(ports)):
        raise ValueError(
            f"{name} is {order}, above the limit of {most} for {ports} ports: a network has at "
            f"most {MAX_NETWORK_ORDER} poles, and {MAX_NETWORK_STATES} poles times ports"
        )


def check_smoothing(name: str, octaves: float) -> None:
    if not 0 <= octaves <= _MOST_OCTAVES:
        raise ValueError(
            f"{name} is a width from 0 to {_MOST_OCTAVES} octaves, not {octaves:g}: for a third of "
            "an octave give 1/3"
        )


def audible_range(fs: Any, lower: Callable[[Any, Any], Any] = min) -> tuple[Any, Any]:
    """For an array of rates, give its library's `minimum`."""
    return lower(20.0, fs / 400), lower(20000.0, fs / 2)


def covers(span: tuple[float, float], wanted: tuple[float, float]) -> bool:
    return bool(span[0] <= wanted[0] * _SLACK and wanted[1] <= span[1] * _SLACK)


def check_covered(
    name: str, wanted: tuple[float, float], fs: float, span: tuple[float, float] | None = None
) -> None:
    """Whether the frequencies that are `wanted` suit the rate, and lie in the data's `span`."""
    low, high = wanted
    if not 0 < low < high:
        raise ValueError(f"{name} must rise from above 0 Hz, not run from {low:g} to {high:g}")
    if high > fs * (0.5 + 1e-7):
        raise ValueError(
            f"{name} reaches {high:g} Hz, beyond half the rate of {fs:g} Hz: end it at "
            f"{fs / 2:g} Hz or below"
        )
    if span is not None and not covers(span, wanted):
        raise ValueError(
            f"{name} runs from {low:g} to {high:g} Hz, beyond the data: keep it within "
            f"{span[0]:g} to {span[1]:g} Hz"
        )


TIME_CONSTANTS = 4
"""Those of a plant that a run reports, slowest first. One with more is better read from its
poles."""
