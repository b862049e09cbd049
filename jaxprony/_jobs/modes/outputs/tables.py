"""The modes of files' channels, as text, JSON and CSV."""

import collections
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxprony._concerns import concern_names
from jaxprony._console import one_line
from jaxprony._jobs.modes.outputs.stored import FORMAT_VERSION
from jaxprony._status import is_usable
from jaxprony._store.cells import cell, status_name
from jaxprony._store.names import member_name
from jaxprony._store.schema import Manifest, Piece

if TYPE_CHECKING:
    from jaxprony._jobs.modes.fitted_modes import FittedModes
    from jaxprony._model.mode_table import Table

FACTS = ("file_name", "channel", "is_in_seconds", "fs", "onset")
"""The stored arrays that are not those of the modes."""
SHAPE_HEADINGS = ("mode", "frequency", "channel", "size", "phase")


class ChannelModes(NamedTuple):
    """In plain Python, since an image has a great many."""

    file: str
    name: str
    fs: float | None
    is_in_seconds: bool
    """False if its clock counts samples."""
    status: int
    concerns: int
    numbers: dict[str, Any]
    """By the names of their columns. The onset is on the file's clock, and time counts from there.
    A frequency response has none."""
    table: "Table"

    @property
    def title(self) -> str:
        return member_name(self.file, self.name)

    @property
    def ok(self) -> bool:
        return is_usable(self.status)

    @property
    def is_series(self) -> bool:
        return "instantaneous" in self.numbers

    def heading(self) -> str:
        """What is said of it besides its table."""
        own = {key: math.inf if x is None else x for key, x in self.numbers.items()}
        parts = [status_name(self.status), *[f"error {own['error_db']:.1f} dB"] * self.ok]
        offset = (
            complex(own["offset"], own["offset_imag"]) if "offset_imag" in own else own["offset"]
        )
        if self.ok and self.is_series:
            parts.append(
                f"instantaneous modulus {own['instantaneous']:.7g}, long-term {offset:.7g}"
            )
        elif self.ok and "offset_std" in own:
            parts.append(f"offset {offset:.7g} +- {own['offset_std']:.2g}")
        if self.numbers["onset"] is not None and not self.is_series:
            parts.append(f"onset at {own['onset']:.7g} {'s' if self.is_in_seconds else 'samples'}")
        parts += ["no modes above the noise"] * (self.ok and not self.table)
        return ", ".join(
            parts + [f"concerns: {concern_names(self.concerns)}"] * bool(self.concerns)
        )

    def as_json(self) -> dict[str, Any]:
        head = {
            "name": self.name,
            "file": self.file,
            "fs": self.fs,
            "status": status_name(self.status),
            "concerns": concern_names(self.concerns).split(),
        }
        return head | self.numbers | {"modes": self.table.rows()}

    def mode_rows(self) -> Iterator[dict[str, Any]]:
        for number, row in enumerate(self.table.rows(), 1):
            yield {"file": self.file, "channel": self.name, "mode": number} | row

    def summary_row(self) -> dict[str, Any]:
        head = {"file": self.file, "channel": self.name, "status": status_name(self.status)}
        counts = {"modes": len(self.table), "fs": self.fs}
        return head | counts | self.numbers | {"concerns": concern_names(self.concerns)}


def channels_of(piece: Piece, modes: "FittedModes", has_offset: bool) -> Iterator[ChannelModes]:
    """`modes` are those of the piece."""
    numbers = {"error_db": modes.error_db, "offset": modes.offset.real}
    instantaneous = getattr(modes, "instantaneous", None)
    if has_offset or instantaneous is not None:
        numbers["offset_std"] = modes.offset_std
    if np.iscomplexobj(modes.offset):
        numbers["offset_imag"] = modes.offset.imag
    if instantaneous is not None:
        numbers["instantaneous"] = instantaneous
    columns = {key: _known(np.where(modes.ok, x, np.nan)) for key, x in numbers.items()}
    columns["onset"] = _known(piece["onset"])
    whole = modes.table()
    rows: dict[int, list[Any]] = collections.defaultdict(list)
    for row in whole:
        rows[row.member[0]].append(row._replace(member=()))
    file, name, in_seconds = (piece[key].tolist() for key in FACTS[:3])
    outcomes = modes.status.tolist(), modes.concerns.tolist()
    facts = zip(file, name, _known(piece["fs"]), in_seconds, *outcomes, strict=True)
    for index, own in enumerate(facts):
        cells = {key: column[index] for key, column in columns.items()}
        yield ChannelModes._make((*own, cells, type(whole)(rows[index])))


def _known(values: np.ndarray) -> list[float | None]:
    return [x if math.isfinite(x) else None for x in values.tolist()]


def shapes(channels: Sequence[ChannelModes]) -> Iterator[tuple[int, float, str, float, float]]:
    """Each shared mode's size and phase in each channel, over those in its largest."""
    usable = [one for one in channels if one.ok]
    for number, rows in enumerate(zip(*(one.table for one in usable), strict=True), 1):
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


def by_file(channels: Iterable[ChannelModes]) -> Iterator[tuple[str, list[ChannelModes]]]:
    return ((file, list(own)) for file, own in itertools.groupby(channels, lambda one: one.file))


def shape_rows(channels: Iterable[ChannelModes]) -> Iterator[dict[str, Any]]:
    for file, own in by_file(channels):
        yield from ({"file": file} | dict(zip(SHAPE_HEADINGS, x, strict=True)) for x in shapes(own))


def as_json(
    channels: Callable[[], Iterable[ChannelModes]], fs: np.ndarray, manifest: Manifest
) -> Iterator[str]:
    """In parts, with a line for each channel. `fs` has each one's rate, or NaN."""
    inputs = (f"{x['path']}: {x['problem'] or x['description']}" for x in manifest["inputs"])
    head = {
        "format_version": FORMAT_VERSION,
        "description": "; ".join(map(one_line, inputs)),
        "fs": float(fs[0]) if np.all(fs == fs[0]) else None,
    }
    lists = {"channels": map(ChannelModes.as_json, channels())}
    if manifest["settings"]["shared_poles"]:
        lists["shapes"] = map(dict, shape_rows(channels()))
    encode = json.JSONEncoder(allow_nan=False).encode
    yield encode(head).removesuffix("}")
    for key, entries in lists.items():
        yield f',\n "{key}": ['
        yield from (f"{',' * (index > 0)}\n  {encode(x)}" for index, x in enumerate(entries))
        yield "]"
    yield "}"


def as_text(channels: Sequence[ChannelModes], names_files: bool) -> Iterator[str]:
    """A heading and a table for each, after an empty line."""
    for one in channels:
        yield from ("", f"{one_line(one.title if names_files else one.name)}: {one.heading()}")
        if one.table:
            yield from str(one.table).splitlines()


def shapes_as_text(channels: Sequence[ChannelModes]) -> Iterator[str]:
    yield from ("", "shapes", "mode  frequency (Hz)    size  phase (rad)  channel")
    for number, f, name, size, phase in shapes(channels):
        yield f"{number:4}  {f:14.7g}  {size:6.4f}  {phase:+11.3f}  {one_line(name)}"


def as_csv(rows: Iterable[dict[str, Any]], keys: Sequence[str]) -> Iterator[str]:
    """The columns are `keys`, then any others that the first row has."""

    def text(key: str, value: Any) -> str:
        return cell(value) if key in ("file", "channel") else "" if value is None else str(value)

    rows = iter(rows)
    first = list(itertools.islice(rows, 1))
    keys = list(dict.fromkeys(itertools.chain(keys, *first)))
    yield ",".join(keys) + "\n"
    for row in itertools.chain(first, rows):
        yield ",".join([text(key, row.get(key)) for key in keys]) + "\n"
