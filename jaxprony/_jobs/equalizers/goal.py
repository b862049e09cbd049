"""The curve that measurements are corrected to."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxprony._jobs.filters.command.windows import Window
from jaxprony._limits import covers
from jaxprony._readers import ReadOptions, open_source

_ABOVE_ANY_CURVE = 1e12
"""A sample rate, in Hz, under which no frequency of the file is dropped."""


class Goal(NamedTuple):
    f: np.ndarray
    level: np.ndarray
    """The logarithm of the magnitude."""
    caution: str | None = None
    """What its reader mended or left out."""

    def at(self, f: np.ndarray) -> np.ndarray:
        """The magnitudes there."""
        return np.exp(np.interp(np.log(f), np.log(self.f), self.level))


FLAT = Goal(np.array([1e-300, 1e300]), np.zeros(2))


def read_goal(path: str, given: ReadOptions) -> Goal:
    """Units that were given for the measurements serve it too, if it does not name its own."""
    options = ReadOptions(kind="magnitude", fs=_ABOVE_ANY_CURVE)
    units: Any = {name: getattr(given, name) for name in ("magnitude_unit", "frequency_unit")}
    try:
        source = open_source(path, options)
    except ValueError:
        source = open_source(path, dataclasses.replace(options, **units))
    with source:
        if source.count > 1:
            raise ValueError(f"--target must hold one curve, but {path} holds {source.count}")
        curve: Any = source.whole()
    magnitude = curve.magnitude.ravel()
    known = (curve.f > 0) & (True if curve.weights is None else curve.weights.ravel() > 0)
    if known.sum() < 2 or not np.all(np.isfinite(magnitude[known]) & (magnitude[known] > 0)):
        raise ValueError(f"--target needs two or more finite levels above 0 Hz, which {path} lacks")
    order = np.argsort(curve.f[known])
    return Goal(curve.f[known][order], np.log(magnitude[known][order]), source.caution)


def correction(window: Window, goal: Goal) -> Window:
    """What the measurements must be multiplied by. A magnitude of 0 gives a member its status."""
    assert window.given is not None
    wanted, span = (window.given.min(), window.given.max()), (goal.f[0], goal.f[-1])
    if not covers(span, wanted):
        raise ValueError(
            f"--target covers {span[0]:g} to {span[1]:g} Hz, but this is corrected from "
            f"{wanted[0]:g} to {wanted[1]:g} Hz: extend the target, or pass --frequency-range"
        )
    with np.errstate(all="ignore"):
        needed = goal.at(window.given) / window.values
    return window._replace(values=np.where(window.values > 1e-300, needed, np.nan))
