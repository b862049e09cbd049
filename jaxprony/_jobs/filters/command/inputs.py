"""Looking at each file before the run, and reading its members during it."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from jaxprony._cli import console
from jaxprony._cli.option_groups import MAX_ORDER, FitOptions
from jaxprony._cli.settings import Settings
from jaxprony._example import KEMAR_CREDITS, KEMAR_FILE, kemar, kemar_sources
from jaxprony._jobs.equalizers.command import correcting
from jaxprony._jobs.filters.command import windows
from jaxprony._jobs.networks.command import network_runs
from jaxprony._readers import ReadOptions, open_source
from jaxprony._readers.places import Places, named

MAX_MEMBERS = 10**8
MAX_FIT_NUMBERS = 2**28
"""Samples times (order + 1) in one fit, which its working memory is proportional to."""
BLOCK_SAMPLES = 1 << 21
_SURVEYED_MEMBERS = 64
_MOST_KEPT_BYTES = 1 << 27
_BYTES_AROUND_ARRAYS = 2048
_KINDS_FOR = {
    **dict.fromkeys(("prony", "shanks", "pade"), ("impulse",)),
    "levy": ("frequency",),
}


class Input(NamedTuple):
    """What a file holds, or the `problem` for which it is left out."""

    name: str
    path: str
    problem: str | None = None
    description: str = ""
    kind: str = ""
    shape: tuple[int, ...] = ()
    window: int = 0
    """How many samples of each member are fitted."""
    complex: bool = False
    """Whether its filters have complex coefficients."""
    scale: str | None = None
    has_places: bool = False
    credits: dict[str, str] | None = None
    """Those of a file that can be written as a SOFA file again."""
    network: dict[str, Any] | None = None
    caution: str | None = None

    @property
    def count(self) -> int:  # type: ignore[override]
        return math.prod(self.shape)


class _Example:
    """The shipped measurements, in the form of an open file."""

    kind, shape, count, length, numbers = "impulse", (710, 2), 1420, 512, 512
    description = (
        "710 x 2 impulse responses of 512 samples, fs = 44100 Hz; "
        "KEMAR, by Bill Gardner and Keith Martin, MIT Media Lab, 1994"
    )

    def __init__(self, options: ReadOptions) -> None:
        if options != ReadOptions():
            raise ValueError("the example takes no reading options, and is not for equalizers")
        self._whole, self.places = kemar(), Places.around_head(kemar_sources(), KEMAR_CREDITS)

    def names(self, start: int, stop: int) -> list[str]:
        names = (f"[{index // 2},{index % 2}]" for index in range(start, stop))
        return list(map(named, names, self.positions(start, stop)))

    def positions(self, start: int, stop: int) -> np.ndarray:
        return self.places.rows(np.arange(start, stop), self.shape)

    def target(self, start: int, stop: int) -> Any:
        return self._whole._replace(h=self._whole.h.reshape(-1, self.length)[start:stop])

    def extra_delay(self, start: int, stop: int) -> float:
        return 0.0

    def refuse_unused(self) -> None:
        pass

    def close(self) -> None:
        pass


class Block(NamedTuple):
    window: windows.Window
    names: list[str]
    places: np.ndarray
    """Rows of `Places.rows`, or NaN."""

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        arrays = (x for x in (*self.window, self.places) if isinstance(x, np.ndarray))
        return _BYTES_AROUND_ARRAYS + sum(x.nbytes for x in arrays) + sum(map(len, self.names))


def _stamp(path: str) -> tuple[int, ...]:
    """What changes when a file is written to or replaced."""
    found = os.stat(path)
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class Reader:
    """Keeps the latest file open, since some formats are parsed whole when opened.

    A small file that the survey has read whole is kept until the run asks for it.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self.goal = settings, correcting.goal_of(settings)
        self._path: str | None = None
        self._source: Any = None
        self._converted: Any = None
        self._kept: dict[str, tuple[tuple[int, ...], Block]] = {}
        self._room = _MOST_KEPT_BYTES

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._source:
            self._source.close()
        self._path = self._source = None

    def _open(self, path: str) -> Any:
        if path != self._path:
            self.__exit__()
            options, is_example = self._settings.read, Path(path) == KEMAR_FILE
            levels: dict[str, Any] = {
                "points": self._settings.fit.points,
                "are_audio": bool(self._settings.equalizer),
            }
            self._source = _Example(options) if is_example else open_source(path, options, **levels)
            self._converted = network_runs.converted(self._source, self._settings.fit)
            self._path = path
        return self._source

    def read(self, path: str, start: int, stop: int) -> Iterator[Block]:
        """Members in blocks of bounded size."""
        stamp, kept = self._kept.pop(path, (None, None))
        # A part of a file is read afresh, since a block's scale and weights depend on its members.
        if kept and (start, stop) == (0, len(kept.names)) and stamp == _stamp(path):
            yield kept
            return
        source, options = self._open(path), self._settings.fit
        block = max(BLOCK_SAMPLES // source.numbers, 1)
        for first in range(start, stop, block):
            span = first, min(first + block, stop)
            target, delay = source.target(*span), source.extra_delay(*span)
            names = source.names(*span)
            if self._converted is not None:
                H = self._converted.H.reshape(source.count, -1)[slice(*span)]
                target, names = target._replace(H=H), [f"S{name[1:]}" for name in names]
            if options.minimum_phase and source.kind == "magnitude":
                delay = delay + _arrivals(source.records(*span))
            window, places = windows.make_window(target, delay, options), source.positions(*span)
            if self._settings.equalizer:
                window = correcting.correction(window, self.goal)
            nowhere = np.full((span[1] - first, 8), np.nan)
            yield Block(window, names, nowhere if places is None else places)

    def survey(self, name: str, path: str, is_alone: bool) -> Input:
        """Try a file's first members as the run will read them, so that faults show now."""
        options = self._settings.fit
        try:
            stamp, source = _stamp(path), self._open(path)
            if is_alone:
                source.refuse_unused()
            samples = _fitted_samples(source, options)
            caution = (
                network_runs.check(source, self._converted, options) if options.passive else None
            )
            _check_job(source, samples, options)
            block = next(self.read(path, 0, min(source.count, _SURVEYED_MEMBERS)))
            window = block.window
            window.target(options)
        except (ValueError, OSError, MemoryError) as error:
            return Input(name, path, console.explain(error).removeprefix(f"{Path(path)}: "))
        if len(block.names) == source.count and (size := block.size) <= self._room:
            self._kept[path], self._room = (stamp, block), self._room - size
        facts = source.description, source.kind, source.shape, samples
        found = Input(name, path, None, *facts, window.is_complex, window.scale)
        found = found._replace(
            network=network_runs.describe(source, self._converted), caution=caution
        )
        if source.places is None:
            return found
        is_whole = source.shape == (len(source.places.sources), len(source.places.receivers))
        return found._replace(has_places=True, credits=source.places.credits if is_whole else None)


def _arrivals(records: Any) -> Any:
    """A curve has none, and its fit is minimum phase anyway."""
    return 0.0 if records is None else records.minimum_phase().delay


def _fitted_samples(source: Any, options: FitOptions) -> int:
    if source.kind in ("impulse", "input-output"):
        return min(options.length or source.length, source.length)
    return options.points or source.length


def _check_job(source: Any, samples: int, options: FitOptions) -> None:
    if source.kind not in _KINDS_FOR.get(options.method, (source.kind,)):
        raise ValueError(f"--method {options.method} cannot fit {source.kind} data: leave it out")
    if source.count > MAX_MEMBERS:
        raise ValueError(f"it has {source.count:,} responses, above the limit of {MAX_MEMBERS:,}")
    if (options.offset or options.initial_state) and source.kind != "input-output":
        raise ValueError(
            f"--offset and --initial-state are for a plant, but this is {source.kind} data: if it "
            "holds an input and an output, add --kind input-output"
        )
    if options.minimum_phase and source.kind not in ("impulse", "magnitude"):
        raise ValueError(f"--minimum-phase needs impulse responses, but this is {source.kind} data")
    if source.kind != "analog" and max(options.degrees) > MAX_ORDER:
        raise ValueError(f"--order and --zeros must be at most {MAX_ORDER} for a digital filter")
    check_size(samples, options)
    equations = samples * (2 if source.kind in ("frequency", "analog") else 1)
    is_open = options.order == "auto" and options.max_order is None
    if (unknowns := 3 if is_open else sum(options.degrees) + 1) > equations:
        culprit = "--max-order" if options.order == "auto" else "--order or --zeros"
        raise ValueError(
            f"{samples} samples are too few for {unknowns} coefficients: lower {culprit}, or fit "
            "more samples"
        )


def check_size(samples: int, options: FitOptions) -> None:
    if samples * options.width > MAX_FIT_NUMBERS:
        raise ValueError(
            f"a fit of {samples:,} samples is above the limit of "
            f"{MAX_FIT_NUMBERS // options.width:,} at this order: lower --length or --order"
        )
