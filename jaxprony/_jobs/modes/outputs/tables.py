"""The modes of files' channels, as text, JSON and CSV."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxprony._concerns import concern_names
from jaxprony._console import one_line
from jaxprony._jobs.modes.outputs.stored import FORMAT_VERSION
from jaxprony._store.cells import cell, status_name
from jaxprony._store.names import member_name
from jaxprony._store.schema import Manifest

if TYPE_CHECKING:
    from jaxprony._jobs.modes.fitted_modes import FittedModes

SHAPE_HEADINGS = ("mode", "frequency", "channel", "size", "phase")


class ChannelModes(NamedTuple):
    file: str
    name: str
    fs: float | None
    modes: "FittedModes"
    onset: float | None
    """On the file's clock. Time counts from there. A frequency response has none."""
    is_in_seconds: bool
    """False if its clock counts samples."""

    @property
    def title(self) -> str:
        return member_name(self.file, self.name)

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
            unit = "s" if self.is_in_seconds else "samples"
            parts.append(f"onset at {self.onset:.7g} {unit}")
        parts += ["no modes above the noise"] * bool(modes.ok and not modes.order)
        return ", ".join(
            parts + [f"concerns: {concern_names(modes.concerns)}"] * bool(modes.concerns)
        )

    def as_json(self, has_offset: bool) -> dict[str, Any]:
        head = {
            "name": self.name,
            "file": self.file,
            "fs": self.fs,
            "status": status_name(self.modes.status),
            "concerns": concern_names(int(self.modes.concerns)).split(),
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
        | {"concerns": concern_names(int(one.modes.concerns))}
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


def as_json(channels: Sequence[ChannelModes], manifest: Manifest) -> str:
    rates, settings = {one.fs for one in channels}, manifest["settings"]
    inputs = (f"{x['path']}: {x['problem'] or x['description']}" for x in manifest["inputs"])
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "description": "; ".join(map(one_line, inputs)),
        "fs": rates.pop() if len(rates) == 1 else None,
        "channels": [one.as_json(settings["offset"]) for one in channels],
    }
    if settings["shared_poles"]:
        content["shapes"] = shape_rows(channels)
    return json.dumps(content, indent=1, allow_nan=False)


def as_text(channels: Sequence[ChannelModes], has_offset: bool, names_files: bool) -> Iterator[str]:
    """A heading and a table for each, after an empty line."""
    for one in channels:
        name = one_line(one.title if names_files else one.name)
        yield ""
        yield f"{name}: {one.heading(has_offset, True)}"
        if rows := one.modes.table():
            yield from str(rows).splitlines()


def shapes_as_text(channels: Sequence[ChannelModes]) -> Iterator[str]:
    yield from ("", "shapes", "mode  frequency (Hz)    size  phase (rad)  channel")
    for number, f, name, size, phase in shapes(channels):
        yield f"{number:4}  {f:14.7g}  {size:6.4f}  {phase:+11.3f}  {one_line(name)}"


def _csv(rows: Sequence[dict[str, Any]], first: Sequence[str]) -> str:
    def text(key: str, value: Any) -> str:
        return cell(value) if key in ("file", "channel") else "" if value is None else str(value)

    keys = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    lines = [keys, *([text(key, row.get(key)) for key in keys] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)
