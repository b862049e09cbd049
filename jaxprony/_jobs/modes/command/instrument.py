"""The instrument response that `--instrument-response` names."""

import contextlib
from typing import Any

import numpy as np

from jaxprony._jobs.modes.sampled_records import EMPTY_RESPONSE
from jaxprony._readers import ReadOptions, open_source


class Instrument:
    """One response for all channels, or one for each. It is cut to `--time-range` as they are."""

    def __init__(self, path: str, given: ReadOptions) -> None:
        clock = {name: getattr(given, name) for name in ("fs", "time_range", "time_unit")}
        with contextlib.ExitStack() as files:
            source = files.enter_context(open_source(path, ReadOptions(kind="impulse", **clock)))
            if len(source.shape) > 1 and given.axis is not None:  # An image, laid out as the data.
                options = ReadOptions(kind="impulse", axis=given.axis, **clock)
                source = files.enter_context(open_source(path, options))
            first: Any = source.target(0, 1)
            if source.count == 1 and not first.h.real.sum() > 0:
                raise ValueError(f"--instrument-response {path} {EMPTY_RESPONSE}")
            self._source, self.close = source, files.pop_all().close

    def check(self, data: Any) -> None:
        """Refuse a file of data that it does not belong to."""
        own = self._source
        if own.length != data.length:
            raise ValueError(
                f"it has {data.length:,} samples, but --instrument-response {own.path} has "
                f"{own.length:,}: record both with the same bins"
            )
        if own.count not in (1, data.count):
            raise ValueError(
                f"it has {data.count:,} channels, but --instrument-response {own.path} has "
                f"{own.count:,}: give one for all, or one for each"
            )
        if own.has_rate and data.has_rate and abs(own.fs / data.fs - 1) * own.length > 0.5:
            raise ValueError(
                f"its rate is {data.fs:g} Hz, but that of --instrument-response {own.path} is "
                f"{own.fs:g} Hz: record both with the same bins"
            )

    def rows(self, start: int, stop: int) -> np.ndarray:
        """For those channels, or one row for all."""
        target: Any = self._source.target(*((start, stop) if self._source.count > 1 else (0, 1)))
        return target.h
