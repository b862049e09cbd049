"""An open file with the user's options applied: targets, a few members at a time."""

import contextlib
import dataclasses
import importlib
import os
import stat
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxprony import _targets as targets
from jaxprony._limits import USUAL_POINTS
from jaxprony._readers import clocks, derived_magnitudes, limits, mending, selection
from jaxprony._readers.contents import Contents, counted
from jaxprony._readers.derived_magnitudes import MagnitudeRequest
from jaxprony._readers.formats import module_for
from jaxprony._readers.options import TIME_KINDS, ReadOptions
from jaxprony._readers.places import named
from jaxprony._readers.sofa_delays import delayed
from jaxprony._readers.timing import UnevenTimes, check_rising, rate_of
from jaxprony._readers.unused import unused_options

_NOUNS = {
    "impulse": "impulse response",
    "input-output": "input-output record",
    "frequency": "frequency response",
    "magnitude": "magnitude response",
    "analog": "analog response",
}


class Source:
    """The responses in one file. Members are numbered along the flattened batch shape.

    Attributes:
        kind: "impulse", "input-output", "frequency", "magnitude" or "analog".
        shape: the batch shape, and `count` the number of members.
        length: the samples in each member.
        fs: the sample rate, which is 1 if `has_rate` is false.
        start: the time of the first sample, and `uneven_times` those of all if there is no rate.
        description: one line on what was understood.
        caution: the part of it that tells of rows left out, put in order or filled in, or None.
        places: where the sources and receivers are, if the file says so.
        unused: the options that had nothing to apply to, which the description names too.
    """

    def __init__(
        self, path: str | os.PathLike[str], options: ReadOptions, levels: MagnitudeRequest
    ) -> None:
        self.path, self._levels = Path(path), levels
        mode = self.path.stat().st_mode
        with contextlib.ExitStack() as files, self._naming_file():
            if not stat.S_ISREG(mode):
                raise ValueError("it is a folder" if stat.S_ISDIR(mode) else "it is not a file")
            module = importlib.import_module(f"jaxprony._readers.{module_for(self.path)}")
            self._apply(module.open_contents(self.path, options, files), options)
            self._files = files.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._files.close()

    def refuse_unused(self) -> None:
        """For options that were given for this file alone, and not for a mix of formats."""
        if mistakes := [one.message for one in self.unused if not one.is_harmless]:
            raise ValueError(f"{self.path}: {'; '.join(mistakes)}")

    def names(self, start: int, stop: int) -> list[str]:
        """The channel names of members start:stop, with any direction and ear."""
        names, rows = self._contents.samples.names(start, stop), self.positions(start, stop)
        return names if rows is None else list(map(named, names, rows))

    @property
    def input_names(self) -> list[str]:
        """Those of a plant's inputs."""
        u = self._contents.u
        return [] if u is None else u.names(0, self._contents.inputs)

    def positions(self, start: int, stop: int) -> np.ndarray | None:
        """`Places.rows` for members start:stop."""
        samples = self._contents.samples
        indices = np.array(samples.indices(start, stop), int)
        return None if self.places is None else self.places.rows(indices, samples.batch)

    def network(self) -> tuple[str | None, np.ndarray | None, np.ndarray, str | None] | None:
        """The parameters' letter, references, frequencies and modes, if members are matrices."""
        if self.kind != "analog" or len(self.shape) < 2 or self.shape[-1] != self.shape[-2]:
            return None
        return self._contents.parameter, self._contents.z0, self._f, self._contents.mode_order

    def records(self, start: int, stop: int) -> targets.ImpulseResponse | None:
        """The impulse responses that magnitudes come from, if they do."""
        with self._naming_file():
            return None if self._recorded_fs is None else self._records(start, stop, (-1,))

    def extra_delay(self, start: int, stop: int) -> np.ndarray:
        """The delay of members start:stop, in samples, that their responses leave out."""
        indices = np.array(self._contents.samples.indices(start, stop), int)
        delay = self._contents.delay
        return np.zeros(len(indices)) if delay is None else delay.flat[indices]

    def target(self, start: int, stop: int) -> targets.Target:
        """Members start:stop, as stored, with one batch axis. Missing samples have weight 0."""
        with self._naming_file():
            return self._target(start, stop, (-1,))

    def whole(self) -> targets.Target:
        """Every member, in the batch shape, with whole samples of extra delay put in front."""
        with self._naming_file():
            size = self.count * self._stored * self._contents.samples.dtype.itemsize
            limits.check_memory("the data", size)
            target = self._target(0, self.count, self.shape)
            delay = self.extra_delay(0, self.count).reshape(self.shape)
            lost: list[str] = []
            if isinstance(target, targets.ImpulseResponse) and delay.any():
                target, lost = delayed(target, delay)
        if lost:
            warnings.warn(f"{self.path}: {'; '.join(lost)}", stacklevel=3)
        return target._from_directions(self._directions())

    def _directions(self) -> np.ndarray | None:
        """Along the first batch axis. A plant's outputs have none, nor has a lone member."""
        if self.kind == "input-output" or not self.shape:
            return None
        rows = self.positions(0, self.count)
        return None if rows is None else rows[:: self.count // self.shape[0], :2].copy()

    def _stored_rows(self, start: int, stop: int) -> np.ndarray:
        return self._contents.samples.rows(start, stop, self._window)[:, self._kept]

    def _rows(self, start: int, stop: int, shape: tuple[int, ...]) -> tuple[np.ndarray, Any]:
        """The stored samples, and their weights."""
        rows = self._stored_rows(start, stop).reshape(*shape, self._stored)
        missing = np.isnan(rows) if self._contents.gaps else np.False_
        return rows, (~missing).astype(rows.real.dtype) if missing.any() else None

    def _records(self, start: int, stop: int, shape: tuple[int, ...]) -> targets.ImpulseResponse:
        rows, weights = self._rows(start, stop, shape)
        return targets.ImpulseResponse(rows, fs=self._recorded_fs or self.fs, weights=weights)

    def _target(self, start: int, stop: int, shape: tuple[int, ...]) -> targets.Target:
        contents, fs = self._contents, self.fs
        if self.kind == "impulse":
            return self._records(start, stop, shape)
        if self._recorded_fs is not None:
            found = derived_magnitudes.of_records(
                self._records(start, stop, shape), self._f, self._octaves
            )
            return targets.MagnitudeResponse(found, self._f, fs=fs)
        rows, weights = self._rows(start, stop, shape)
        if contents.u is not None:
            count, is_several = contents.inputs, contents.inputs > 1
            span = (start * count, stop * count) if contents.has_own_inputs else (0, count)
            u = contents.u.rows(*span, self._window).reshape(-1, count, self.length)
            u = np.broadcast_to(u, (rows.size // self.length, count, self.length)).copy()
            u = u.reshape(*rows.shape[:-1], *[count] * is_several, self.length)
            return targets.InputOutput(u, rows, fs=fs, weights=weights, several_inputs=is_several)
        if self.kind == "magnitude":
            rows = abs(rows)
            rows = (
                derived_magnitudes.smoothed(rows, self._f, self._octaves) if self._octaves else rows
            )
            scale = "linear" if np.any(rows == 0) else "db"
            return targets.MagnitudeResponse(rows, self._f, fs=fs, weights=weights, scale=scale)
        if self.kind == "frequency":
            return targets.FrequencyResponse(rows, self._f, fs=fs, weights=weights)
        z0 = contents.z0 if shape == contents.samples.batch else None
        if z0 is None and contents.z0 is not None and np.ptp(contents.z0) == 0:
            z0 = contents.z0[0]
        modes = contents.mode_order if shape == contents.samples.batch else None
        return targets.AnalogResponse(
            rows, self._f, weights=weights, z0=z0, parameter=contents.parameter, mode_order=modes
        )

    def _apply(self, contents: Contents, options: ReadOptions) -> None:
        if not contents.samples.count or not contents.samples.length:
            raise ValueError(f"it holds no samples: its shape is {contents.samples.array.shape}")
        selection.choose_channels(contents, options)
        mending.mend(contents, options)
        contents.analog |= options.for_modes
        self.uneven_times: np.ndarray | None = None
        self._contents, self.kind = (
            contents,
            selection.kind_of(contents, options, self._levels.are_audio),
        )
        self.shape, self.count = contents.samples.shape, contents.samples.count
        self.places, self._octaves = contents.places, options.smoothing
        self._kept: slice | np.ndarray = slice(None)
        self._recorded_fs: float | None = None
        self._window: slice
        if contents.f is None and self.kind == "magnitude":
            fs = self._take_from_records(contents, options)
        elif contents.f is None:
            fs = self._take_times(contents, options)
            self.length = self._stored = self._window.stop - self._window.start
        else:
            fs = None if self.kind == "analog" else options.fs or contents.fs
            kept = selection.frequencies_kept(
                contents.f, self.kind, fs, options, self._levels.are_audio
            )
            self._window, self._kept = slice(int(kept[0]), int(kept[-1]) + 1), kept - kept[0]
            self._f, self.length, self._stored = contents.f[kept], len(kept), len(kept)
        limits.check_length(self._stored)
        extent = f"{self.length} samples"
        if self.kind not in TIME_KINDS:
            extent = f"{self.length} frequencies from {self._f.min():g} to {self._f.max():g} Hz"
        if self.kind == "magnitude" and options.smoothing is not None:
            contents.notes.applied.add("smoothing")
            contents.notes.append(f"smoothed over {options.smoothing:.3g} octaves")
        self.has_rate, self.fs = fs is not None, float(fs or 1.0)
        rate = f", fs = {self.fs:.10g} Hz" if self.has_rate else ""
        if not self.has_rate and self.kind != "analog" and self.uneven_times is None:
            contents.notes.append("no sample rate: frequencies are in cycles per sample")
        if self.has_rate and contents.fs and abs(self.fs / contents.fs - 1) > 1e-4:
            contents.notes.append(f"the file states {contents.fs:.10g} Hz")
        if contents.gaps and (missing := np.isnan(self._stored_rows(0, self.count)).sum()):
            contents.notes.append(f"weight 0 for {counted(missing, 'missing value')}")
        self.unused = unused_options(contents, self.kind, options)
        contents.notes.extend(one.message for one in self.unused)
        count = " x ".join(map(str, self.shape or (1,)))
        noun = _NOUNS[self.kind] + "s" * (self.count > 1)
        parts = [f"{count} {noun} of {extent}{rate}", contents.origin, *contents.notes]
        self.description = _one_line("; ".join(parts))
        self.caution = _one_line("; ".join(contents.notes.cautions)) or None

    def _take_times(self, contents: Contents, options: ReadOptions) -> float | None:
        """The sample rate, once the samples within `time_range` are chosen."""
        self._window, fs = selection.time_window(contents, options), options.fs or contents.fs
        self.start = contents.start + self._window.start / (fs or 1)
        if contents.times is None:
            return fs
        times = contents.times[self._window]
        seconds = times.astype(float) * contents.time_unit
        self.start = float(seconds[0])
        if options.fs and not options.resample:
            self.start = 0.0
            return fs
        try:
            rate = rate_of(times, contents.time_unit, contents.fs)
            if options.fs is None:
                return rate
        except UnevenTimes:
            if not (options.resample or options.for_modes):
                raise
        if options.resample:
            fs = clocks.resample(contents, self._window, seconds, options.fs)
            self._window = slice(0, contents.samples.length)
            return fs
        check_rising(seconds)
        self.uneven_times = seconds
        contents.notes.append(f"at uneven times from {seconds[0]:.6g} to {seconds[-1]:.6g} s")
        return None

    def _take_from_records(self, contents: Contents, options: ReadOptions) -> float | None:
        """`fs` is then the rate of the filters. It is the records' only if the file has none."""
        is_timed = contents.fs or contents.times is not None
        own = dataclasses.replace(options, fs=None) if is_timed else options
        recorded = self._take_times(contents, own)
        fs, points = options.fs or recorded, self._levels.points or USUAL_POINTS
        self._recorded_fs, self._stored = recorded or 1.0, self._window.stop - self._window.start
        self._f = derived_magnitudes.grid_for_records(self._recorded_fs, fs or 1.0, points, options)
        self.length = points
        contents.notes.append(f"from impulse responses of {self._stored} samples")
        return fs

    @property
    def numbers(self) -> int:
        """How many are read for each member."""
        return max(self.length, self._stored)

    @contextlib.contextmanager
    def _naming_file(self) -> Iterator[None]:
        """Libraries report damage with exceptions of every type; callers get one."""
        try:
            with np.errstate(all="ignore"):
                yield
        except limits.MissingLibrary as error:
            error.msg = f"{self.path}: {error}"
            error.args = (error.msg,)
            raise
        except (PermissionError, FileNotFoundError):
            raise
        except ValueError as error:
            raise ValueError(_one_line(f"{self.path}: {error}")) from error
        except Exception as error:
            cause = "it does not fit in memory" if isinstance(error, MemoryError) else error
            raise ValueError(_one_line(f"{self.path}: cannot be read: {cause}")) from error


def _one_line(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else " " for letter in text)
