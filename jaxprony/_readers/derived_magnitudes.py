"""Magnitudes that are worked out from what a file holds: from its records, or smoothed."""

from typing import NamedTuple

import numpy as np

from jaxprony._batch import Operand, Padding, map_members
from jaxprony._batch.sizes import padded_grid
from jaxprony._limits import audible_range, check_covered
from jaxprony._readers.options import ReadOptions, option
from jaxprony._targets import ImpulseResponse, MagnitudeResponse, spectra


class MagnitudeRequest(NamedTuple):
    """What the command line asks of magnitudes, beyond the reading options."""

    points: int | None = None
    are_audio: bool = False
    """Whether every file must give them, in the audible range or all of the one asked for."""


def grid_for_records(recorded: float, fs: float, points: int, options: ReadOptions) -> np.ndarray:
    """`recorded` is the records' rate, and `fs` that of the filters."""
    rate = min(recorded, fs)
    wanted: tuple[float, float] = options.frequency_range or audible_range(rate)
    check_covered(option("frequency_range"), wanted, rate)
    return np.geomspace(*wanted, points)


def of_records(records: ImpulseResponse, f: np.ndarray, smoothing: float | None) -> np.ndarray:
    curves = MagnitudeResponse.from_impulse(
        records, points=len(f), frequency_range=(f[0], f[-1]), smoothing=smoothing
    )
    return np.asarray(curves.magnitude)


def smoothed(magnitude: np.ndarray, f: np.ndarray, octaves: float) -> np.ndarray:
    grid = Padding.of(f.shape[-1], (magnitude, f), padded_grid)  # Repeated samples change nothing.
    operands = {"magnitude": grid.pad(Operand(magnitude)), "f": grid.pad(Operand(f))}
    return map_members(spectra.of_curve, operands | {"octaves": Operand(octaves, 0)}, trim=grid.cut)


def audio_range(f: np.ndarray, fs: float, options: ReadOptions) -> tuple[float, float]:
    """The range that was asked for, if the curve has it, or else its audible part."""
    if options.frequency_range is None:
        return audible_range(fs)
    check_covered(option("frequency_range"), options.frequency_range, fs, (f.min(), f.max()))
    return options.frequency_range
