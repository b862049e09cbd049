"""The part of each channel that is fitted, and the call that fits it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxprony._jobs.modes.exponentials import call as exponentials
from jaxprony._jobs.modes.fitted_modes import FittedModes
from jaxprony._jobs.modes.onsets import find_onsets
from jaxprony._jobs.modes.options import ModeOptions
from jaxprony._jobs.modes.relaxation import call as relaxation
from jaxprony._jobs.sources import MAX_FIT_NUMBERS
from jaxprony._targets.frequency import AnalogResponse

_MOST_TERMS = 40
"""Those of `--relaxation --order auto`. The fit leaves out those that the data has no use for."""


class Segment(NamedTuple):
    """Some channels of one file, from their onsets. They are fitted in one call."""

    rows: np.ndarray
    """Their places among the channels that were read."""
    samples: np.ndarray
    weights: np.ndarray | None
    axis: np.ndarray
    """For each sample, its time since the onset or its frequency."""
    is_inside: np.ndarray
    """False where a record that began late has run out."""
    onsets: np.ndarray | None
    """On the file's clock. Frequency responses have none."""
    fs: float | None
    """None unless it is an even clock."""
    instrument: np.ndarray | None = None
    """A row for each channel, or one for all."""

    def call(self, options: ModeOptions) -> Callable[[], FittedModes]:
        """Raises whatever is wrong with the options for these samples."""
        data, weights, clock = self._arguments(options)
        assert options.order is not None
        if not options.relaxation:
            shared, offset = options.shared_poles, options.offset
            return exponentials.checked_call(
                data,
                options.order,
                weights=weights,
                shared_poles=shared,
                offset=offset,
                band=options.band,
                noise=options.noise,
                real_decays=options.real_decays,
                instrument_response=self.instrument,
                is_whole=False,
                **clock,
            )
        if options.relative:
            size = np.nan_to_num(abs(self.samples))
            floor = 1e-9 * size.max(axis=-1, keepdims=True) + 1e-150
            weights = (1 if weights is None else weights) / np.maximum(size, floor) ** 2
        most = max(min(_MOST_TERMS, self.samples.shape[-1] // 3), 1)
        order = options.order if isinstance(options.order, int) else most
        return relaxation.checked_call(data, order, weights=weights, **clock)

    def _arguments(self, options: ModeOptions) -> tuple[Any, np.ndarray | None, dict[str, Any]]:
        """The data, its weights, and what says when it was sampled."""
        if self.onsets is None:
            return AnalogResponse(self.samples, self.axis[0], weights=self.weights), None, {}
        if options.relaxation:
            clock: dict[str, Any] = {"t": np.maximum(self.axis, 0) if options.onset else self.axis}
        elif self.fs is None:
            clock = {"t": self.axis[:1] if options.shared_poles else self.axis}
        else:
            clock = {"fs": self.fs}
        return self.samples, self.weights, clock


def check_source(source: Any, options: ModeOptions) -> None:
    if source.kind in ("magnitude", "input-output"):
        hint = (
            "choose the output with --kind impulse and --columns"
            if source.kind[0] == "i"
            else "it has no phase"
        )
        raise ValueError(
            f"it holds {source.kind} data, but modes needs time records or complex responses: "
            + hint
        )
    if source.kind != "impulse" and (
        options.onset is not None or (options.offset and not options.relaxation)
    ):
        raise ValueError(
            "--onset and --offset are for time records, but it holds frequency responses"
        )
    if source.kind != "impulse" and options.for_samples:
        raise ValueError(
            f"{options.for_samples} is for time records, but it holds frequency responses"
        )
    samples = source.length * (source.count if options.shared_poles else 1)
    is_searched = not options.relaxation and (options.band or source.kind != "impulse")
    width = options.order + 1 if isinstance(options.order, int) and not is_searched else 16
    if samples > (most := MAX_FIT_NUMBERS // width):
        raise ValueError(
            f"a fit of {samples:,} samples is above the limit of {most:,} at this order: lower "
            "--order, or choose fewer with --time-range"
        )


def segments(
    source: Any, start: int, stop: int, options: ModeOptions, least: int, onset: int | None
) -> list[Segment]:
    """Those of some channels. Records that begin late are filled up to at `least` that length.

    `onset` is the first sample of them all, if that is known.
    """
    target = source.target(start, stop)
    if source.kind == "impulse":
        return list(_of_records(source, target, options, least, onset))
    H = target.H.astype(complex)
    axis, is_inside = np.broadcast_to(target.f, H.shape), np.ones(H.shape, bool)
    return [Segment(np.arange(len(H)), H, target.weights, axis, is_inside, None, None)]


def _of_records(
    source: Any, target: Any, options: ModeOptions, least: int, onset: int | None
) -> Iterator[Segment]:
    y, weights = target.h.astype(np.result_type(target.h, float)), target.weights
    is_even = source.uneven_times is None
    times = source.start + np.arange(y.shape[1]) / source.fs if is_even else source.uneven_times
    onsets = _onsets(y, times, options) if onset is None else np.full(len(y), onset)
    # Records that begin at once keep their own program, and the others share one.
    for rows in filter(len, (np.flatnonzero(onsets == 0), np.flatnonzero(onsets))):
        index = onsets[rows, None] + np.arange(max(y.shape[1] - onsets[rows].min(), least))
        is_inside, index = index < y.shape[1], np.minimum(index, y.shape[1] - 1)
        own = np.take_along_axis(y[rows], index, 1)
        counts = None if weights is None else np.take_along_axis(weights[rows], index, 1)
        counts = counts if is_inside.all() else is_inside * (1.0 if counts is None else counts)
        origin = times[index[:, :1]]
        if options.relaxation:  # Its times count from the strain, and not from the first sample.
            is_given = isinstance(options.onset, float)
            origin = options.onset if is_given else origin * (onsets[rows, None] > 0)
        fs = source.fs if is_even else None
        yield Segment(rows, own, counts, times[index] - origin, is_inside, times[onsets[rows]], fs)


def _onsets(y: np.ndarray, times: np.ndarray, options: ModeOptions) -> np.ndarray:
    if isinstance(options.onset, float):
        first = int(np.searchsorted(times, options.onset - 1e-6 * np.diff(times).min(initial=1)))
        if first > len(times) - 2:
            raise ValueError(f"--onset is {options.onset:g} s, but it ends at {times[-1]:g} s")
        return np.full(len(y), first)
    if options.relaxation and options.onset is None:
        return np.zeros(len(y), int)
    if options.shared_poles:
        return find_onsets(y[None, np.nan_to_num(y.real).std(axis=1).argmax()], times).repeat(
            len(y)
        )
    return find_onsets(y, times)
