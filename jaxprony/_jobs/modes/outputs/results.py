"""A folder of modes: what is loaded, written, drawn and said of it."""

import functools
import io
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxprony._concerns import Advisory
from jaxprony._jobs.contract import Results
from jaxprony._jobs.modes.advice import MODES, RELAXATION
from jaxprony._jobs.modes.outputs import report, stored, tables
from jaxprony._jobs.modes.outputs.tables import ChannelModes
from jaxprony._store.names import MANIFEST, SUMMARY
from jaxprony._store.painter import Drawing
from jaxprony._store.schema import Manifest, Piece

if TYPE_CHECKING:
    from jaxprony._jobs.modes.command.fitter import ModeFitter
    from jaxprony._jobs.modes.fitted_modes import FittedModes

_MOST_DRAWN = 6
"""Channels. Each takes a second or more, for its stabilisation diagram."""
_MOST_TOLD = 10
"""Channels whose tables the terminal shows, if a folder has them all."""


class ModeResults(Results):
    schema = stored.SCHEMA

    @classmethod
    def planned_files(cls, manifest: Manifest, draws: bool) -> list[str]:
        has_shapes = manifest["settings"]["shared_poles"]
        return [name for name in cls.schema.files if name != stored.SHAPES or has_shapes]

    @functools.cached_property
    def _pieces(self) -> list[tuple[Piece, "FittedModes"]]:
        from jaxprony._jobs.modes.outputs.columns import as_modes

        is_series = self.folder.settings["relaxation"]
        return [(piece, as_modes(piece, is_series)) for piece in self.folder.pieces()]

    @functools.cached_property
    def channels(self) -> list[ChannelModes]:
        found, keys = [], ("file_name", "channel", "fs", "onset", "is_in_seconds")
        for piece, modes in self._pieces:
            rows = zip(modes, *(piece[key].tolist() for key in keys), strict=True)
            for own, file, name, fs, onset, in_seconds in rows:
                found.append(ChannelModes(file, name, _known(fs), own, _known(onset), in_seconds))
        return found

    def load(self) -> "FittedModes":
        from jaxprony._jobs.modes.outputs.columns import as_modes

        has_pieces = (self.folder.path / MANIFEST).is_file()
        arrays = self._arrays() if has_pieces else stored.read_arrays(self.folder.path)
        return as_modes(arrays, arrays["kind"] == "Relaxation")

    def _arrays(self) -> dict[str, Any]:
        from jaxprony._jobs.modes.outputs.columns import of_modes

        each = [modes for _, modes in self._pieces]
        return {"kind": type(each[0]).__name__, **of_modes(each)}

    def write_tables(self) -> list[str]:
        channels, settings = self.channels, self.folder.settings
        texts = {
            stored.MODES: tables.modes_csv(channels),
            SUMMARY: tables.summary_csv(channels, settings["offset"]),
            **({stored.SHAPES: tables.shapes_csv(channels)} if settings["shared_poles"] else {}),
            stored.JSON: self.as_json(),
        }
        files = {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
        np.savez(archive := io.BytesIO(), names=[one.title for one in channels], **self._arrays())
        files[stored.ARRAYS] = archive.getvalue()
        self.folder.write_all(files | {stored.LISTING: stored.listing(self.folder.manifest, files)})
        return list(files)

    def drawings(self, fitter: "ModeFitter") -> dict[str, Drawing]:
        from jaxprony._jobs.modes.outputs.figures import draw_modes

        usable, band = (
            (pair for pair in enumerate(self.channels) if pair[1].modes.ok),
            fitter.options.band,
        )
        return {
            str(number): Drawing(draw_modes, (one, *fitter.samples_of(number), band))
            for number, one in itertools.islice(usable, _MOST_DRAWN)
        }

    def report(self, pictures: Mapping[str, bytes]) -> list[str]:
        return report.report(self.channels, self.folder.manifest, pictures)

    def text(self, is_whole: bool) -> Iterator[str]:
        settings, names_files = self.folder.settings, len(self.folder.manifest["inputs"]) > 1
        for _, own in tables.by_file(self.channels if is_whole else self.channels[:_MOST_TOLD]):
            yield from tables.as_text(own, settings["offset"], names_files)
            if is_whole and settings["shared_poles"] and len(own) > 1:
                yield from tables.shapes_as_text(own)

    def as_json(self) -> str:
        return tables.as_json(self.channels, self.folder.manifest)

    def advisory(self, member: int) -> Advisory:
        return RELAXATION if self.folder.settings["relaxation"] else MODES

    def failure(self) -> str:
        causes = ", ".join(dict.fromkeys(one.heading(False, False) for one in self.channels))
        return f"no channel could be fitted: {causes}"


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
