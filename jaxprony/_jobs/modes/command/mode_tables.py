"""The modes of files' channels, as text, JSON and CSV."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs.tables import cell, status_name
from jaxprony._store import store

if TYPE_CHECKING:
    from jaxprony._jobs.modes.fitted_modes import FittedModes

FORMAT_VERSION = 1
SHAPE_HEADINGS = ("mode", "frequency", "channel", "size", "phase")


class ChannelModes(NamedTuple):
    file: str
    name: str
    fs: float | None
    modes: "FittedModes"
    onset: float | None
    """On the file's clock. Time counts from there."""
    axis: np.ndarray
    """The times or frequencies of the samples that were fitted."""
    samples: np.ndarray
    is_response: bool

    @property
    def title(self) -> str:
        return store.member_name(self.file, self.name)

    @property
    def is_series(self) -> bool:
        return hasattr(self.modes, "instantaneous")

    def numbers(self, has_offset: bool) -> dict[str, float | None]:
        modes: Any = self.modes
        found = {"error_db": modes.error_db, "offset": modes.offset.real}
        if has_offset or self.is_series:
            found["offset_std"] = modes.offset_std
        if np.iscomplexobj(modes.offset):
            found["offset_imag"] = modes.offset.imag
        if self.is_series:
            found["instantaneous"] = modes.instantaneous
        known = {k: float(x) if modes.ok and np.isfinite(x) else None for k, x in found.items()}
        return known | {"onset": self.onset}

    def heading(self, has_offset: bool, shows_onset: bool) -> str:
        """What is said of it besides its table."""
        modes: Any = self.modes
        parts = [status_name(modes.status), *[f"error {modes.error_db:.1f} dB"] * bool(modes.ok)]
        if modes.ok and self.is_series:
            parts.append(
                f"instantaneous modulus {modes.instantaneous:.7g}, long-term {modes.offset:.7g}"
            )
        elif modes.ok and has_offset:
            parts.append(f"offset {modes.offset:.7g} +- {modes.offset_std:.2g}")
        if shows_onset and self.onset is not None and not self.is_series:
            unit = "s" if self.fs or np.any(self.axis % 1) else "samples"
            parts.append(f"onset at {self.onset:.7g} {unit}")
        return ", ".join(parts + ["no modes above the noise"] * bool(modes.ok and not modes.order))

    def as_json(self, has_offset: bool) -> dict[str, Any]:
        head = {
            "name": self.name,
            "file": self.file,
            "fs": self.fs,
            "status": status_name(self.modes.status),
        }
        return head | self.numbers(has_offset) | {"modes": self.modes.table().rows()}


def shapes(channels: Sequence[ChannelModes]) -> Iterator[tuple[int, float, str, float, float]]:
    """Each shared mode's size and phase in each channel, over those in its largest."""
    usable = [one for one in channels if one.modes.ok]
    for number, rows in enumerate(zip(*(one.modes.table() for one in usable), strict=True), 1):
        top = max(rows, key=lambda row: row.amplitude or 0)
        for one, row in zip(usable, rows, strict=True):
            phase = math.remainder((row.phase or 0) - (top.phase or 0), math.tau)
            yield (
                number,
                row.frequency,
                one.name,
                (row.amplitude or 0) / (top.amplitude or 1),
                phase,
            )


def by_file(channels: Sequence[ChannelModes]) -> Iterator[tuple[str, list[ChannelModes]]]:
    return ((file, list(own)) for file, own in itertools.groupby(channels, lambda one: one.file))


def modes_csv(channels: Sequence[ChannelModes]) -> str:
    rows = [
        {"file": one.file, "channel": one.name, "mode": number} | row
        for one in channels
        for number, row in enumerate(one.modes.table().rows(), 1)
    ]
    return _csv(rows or [], ["file", "channel", "mode"])


def summary_csv(channels: Sequence[ChannelModes], has_offset: bool) -> str:
    rows = [
        {"file": one.file, "channel": one.name, "status": status_name(one.modes.status)}
        | {"modes": len(one.modes.table()), "fs": one.fs}
        | one.numbers(has_offset)
        for one in channels
    ]
    return _csv(rows, [])


def shape_rows(channels: Sequence[ChannelModes]) -> list[dict[str, Any]]:
    return [
        {"file": file} | dict(zip(SHAPE_HEADINGS, row, strict=True))
        for file, own in by_file(channels)
        for row in shapes(own)
    ]


def shapes_csv(channels: Sequence[ChannelModes]) -> str:
    return _csv(shape_rows(channels), ["file", *SHAPE_HEADINGS])


def _csv(rows: Sequence[dict[str, Any]], first: Sequence[str]) -> str:
    def text(key: str, value: Any) -> str:
        return cell(value) if key in ("file", "channel") else "" if value is None else str(value)

    keys = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    lines = [keys, *([text(key, row.get(key)) for key in keys] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)
