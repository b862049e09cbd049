"""One open file's channels, through `fit_exponentials` or `fit_relaxation`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxprony as jp
from jaxprony._cli.option_groups import ModeOptions
from jaxprony._jobs.filters.command.inputs import BLOCK_SAMPLES, MAX_FIT_NUMBERS
from jaxprony._jobs.modes.command.mode_tables import ChannelModes
from jaxprony._jobs.modes.onsets import find_onset

_MOST_TERMS = 40
"""Those of `--relaxation --order auto`. The fit leaves out those that the data has no use for."""


def fit_file(source: Any, file: str, options: ModeOptions) -> Iterator[ChannelModes]:
    _check(source, options)
    block = source.count if options.shared_poles else max(BLOCK_SAMPLES // source.length, 1)
    for start in range(0, source.count, block):
        span = start, min(start + block, source.count)
        target, names = source.target(*span), source.names(*span)
        fit = _of_records if source.kind == "impulse" else _of_responses
        found = sorted(fit(source, target, options), key=lambda one: one[0])
        for name, (_, *facts) in zip(names, found, strict=True):
            yield ChannelModes(file, name, source.fs if source.has_rate else None, *facts)


def _check(source: Any, options: ModeOptions) -> None:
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
    samples = source.length * (source.count if options.shared_poles else 1)
    is_searched = not options.relaxation and (options.band or source.kind != "impulse")
    width = options.order + 1 if isinstance(options.order, int) and not is_searched else 16
    if samples > (most := MAX_FIT_NUMBERS // width):
        raise ValueError(
            f"a fit of {samples:,} samples is above the limit of {most:,} at this order: lower "
            "--order, or choose fewer with --time-range"
        )


def _of_responses(source: Any, target: Any, options: ModeOptions) -> Iterator[tuple[Any, ...]]:
    target = jp.AnalogResponse(target.H.astype(complex), target.f, weights=target.weights)
    if options.relaxation:
        found = _relaxation(target, target.H, None, None, options)
    else:
        order: Any = options.order
        found = jp.fit_exponentials(
            target, order, shared_poles=options.shared_poles, band=options.band
        )
    for row, modes in enumerate(found):
        yield row, modes, None, target.f, target.H[row], True


def _relaxation(data: Any, values: np.ndarray, t: Any, weights: Any, options: ModeOptions) -> Any:
    if options.relative:
        size = np.nan_to_num(abs(values))
        floor = 1e-9 * size.max(axis=-1, keepdims=True) + 1e-150
        weights = (1 if weights is None else weights) / np.maximum(size, floor) ** 2
    most = max(min(_MOST_TERMS, values.shape[-1] // 3), 1)
    return jp.fit_relaxation(
        data, options.order if isinstance(options.order, int) else most, t=t, weights=weights
    )


def _of_records(source: Any, target: Any, options: ModeOptions) -> Iterator[tuple[Any, ...]]:
    y, weights = target.h.astype(np.result_type(target.h, float)), target.weights
    is_even = source.uneven_times is None
    times = source.start + np.arange(y.shape[1]) / source.fs if is_even else source.uneven_times
    onsets = _onsets(y, times, options)
    # Records that begin at once keep their own program, and the others share one.
    for rows in filter(len, (np.flatnonzero(onsets == 0), np.flatnonzero(onsets))):
        index = onsets[rows, None] + np.arange(y.shape[1] - onsets[rows].min())
        is_inside, index = index < y.shape[1], np.minimum(index, y.shape[1] - 1)
        own = np.take_along_axis(y[rows], index, 1)
        counts = None if weights is None else np.take_along_axis(weights[rows], index, 1)
        counts = counts if is_inside.all() else is_inside * (1.0 if counts is None else counts)
        t = times[index] - times[index[:, :1]]
        if options.relaxation:  # Its times count from the strain, and not from the first sample.
            t = times[index] - (
                options.onset
                if isinstance(options.onset, float)
                else times[index[:, :1]] * (onsets[rows, None] > 0)
            )
            found = _relaxation(own, own, np.maximum(t, 0) if options.onset else t, counts, options)
        else:
            clock: dict[str, Any] = (
                {"fs": source.fs} if is_even else {"t": t[:1] if options.shared_poles else t}
            )
            flags: dict[str, Any] = {
                "offset": options.offset,
                "shared_poles": options.shared_poles,
                "band": options.band,
            }
            found = jp.fit_exponentials(own, options.order, weights=counts, **clock, **flags)  # type: ignore[arg-type]
        for k, row in enumerate(rows):
            yield (
                row,
                found[k],
                float(times[onsets[row]]),
                t[k, is_inside[k]],
                own[k, is_inside[k]],
                False,
            )


def _onsets(y: np.ndarray, times: np.ndarray, options: ModeOptions) -> np.ndarray:
    if isinstance(options.onset, float):
        first = int(np.searchsorted(times, options.onset - 1e-6 * np.diff(times).min(initial=1)))
        if first > len(times) - 2:
            raise ValueError(f"--onset is {options.onset:g} s, but it ends at {times[-1]:g} s")
        return np.full(len(y), first)
    if options.relaxation and options.onset is None:
        return np.zeros(len(y), int)
    if options.shared_poles:
        return np.full(len(y), find_onset(y[np.nan_to_num(y.real).std(axis=1).argmax()], times))
    return np.array([find_onset(one, times) for one in y])
