"""A folder of modes: what is loaded, written, drawn and said of it."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxprony._concerns import Advisory
from jaxprony._jobs.contract import Results
from jaxprony._jobs.modes.advice import MODES, RELAXATION
from jaxprony._jobs.modes.outputs import maps, report, stored, tables
from jaxprony._jobs.modes.outputs.maps import Maps, images
from jaxprony._jobs.modes.outputs.tables import ChannelModes
from jaxprony._status import is_usable
from jaxprony._store.cells import status_name
from jaxprony._store.names import MANIFEST, SUMMARY, member_name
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
        has = {stored.SHAPES: manifest["settings"]["shared_poles"], stored.MAPS: images(manifest)}
        return [name for name in cls.schema.files if has.get(name, True)]

    def _pieces(self) -> Iterator[tuple[Piece, "FittedModes"]]:
        from jaxprony._jobs.modes.outputs.columns import as_modes

        is_series = self.folder.settings["relaxation"]
        return ((piece, as_modes(piece, is_series)) for piece in self.folder.pieces())

    def channels(self, skips_images: bool = False) -> Iterator[tuple[int, ChannelModes]]:
        """With their numbers. One piece is in memory at a time."""
        starts, has_offset = self.folder.manifest["piece_starts"], self.folder.settings["offset"]
        skipped = self._maps.keys() if skips_images else set()
        for start, (piece, modes) in zip(starts, self._pieces(), strict=True):
            if set(piece["file_name"].tolist()) - skipped:
                found = enumerate(tables.channels_of(piece, modes, has_offset), start)
                yield from (pair for pair in found if pair[1].file not in skipped)

    def _all(self) -> Iterator[ChannelModes]:
        return (one for _, one in self.channels())

    def _channel(self, number: int) -> ChannelModes:
        (piece,) = self.folder.rows(range(number, number + 1), tables.FACTS)
        modes = self.load()[number : number + 1]
        return next(tables.channels_of(piece, modes, self.folder.settings["offset"]))

    @functools.cached_property
    def _arrays(self) -> dict[str, Any]:
        from jaxprony._jobs.modes.outputs.columns import of_modes

        return of_modes([modes for _, modes in self._pieces()])

    @functools.cached_property
    def _maps(self) -> dict[str, Maps]:
        return {one.name: Maps.of(one, self._arrays) for one in images(self.folder.manifest)}

    @functools.cached_property
    def _units(self) -> dict[str, str]:
        """That of time in each image. A frequency response has no onset, and is in Hz."""
        in_seconds, onsets = self.folder.columns("is_in_seconds", "onset")
        is_timed = in_seconds | np.isnan(onsets)
        found = images(self.folder.manifest)
        return {x.name: "s" if is_timed[x.members].any() else "samples" for x in found}

    def load(self) -> "FittedModes":
        from jaxprony._jobs.modes.outputs.columns import as_modes

        if (self.folder.path / MANIFEST).is_file():
            return as_modes(self._arrays, self.folder.settings["relaxation"])
        arrays = stored.read_arrays(self.folder.path)
        return as_modes(arrays, bool(arrays["kind"] == "Relaxation"))

    def write_tables(self) -> list[str]:
        folder, settings = self.folder, self.folder.settings
        modes = (row for one in self._all() for row in one.mode_rows())
        # The run's own arrays are complex, and give a column more, if any file's are.
        keys = list(self._channel(0).summary_row())
        texts = {
            stored.MODES: tables.as_csv(modes, ["file", "channel", "mode"]),
            SUMMARY: tables.as_csv(map(ChannelModes.summary_row, self._all()), keys),
        }
        if settings["shared_poles"]:
            shapes = tables.shape_rows(self._all())
            texts[stored.SHAPES] = tables.as_csv(shapes, ["file", *tables.SHAPE_HEADINGS])
        texts[stored.JSON] = self._json()
        for name, parts in texts.items():
            with folder.atomic(name) as file:
                file.writelines(part.encode(errors="backslashreplace") for part in parts)
        kind = "Relaxation" if settings["relaxation"] else "FittedModes"
        names = [member_name(*label) for label in folder.labels()]
        archives: dict[str, dict[str, Any]] = {
            stored.ARRAYS: {"names": names, "kind": kind} | self._arrays
        }
        if self._maps:
            archives[stored.MAPS] = maps.archived(self._maps)
        for name, arrays in archives.items():
            with folder.atomic(name) as file:
                np.savez(file, **arrays)
        written = [*texts, *archives]
        folder.write_all({stored.LISTING: stored.listing(folder.manifest, written)})
        return written

    def drawings(self, fitter: "ModeFitter") -> dict[str, Drawing]:
        """The first channels, and for an image its maps and a typical pixel."""
        from jaxprony._jobs.modes.outputs.figures import draw_modes
        from jaxprony._jobs.modes.outputs.map_figures import draw_maps

        def of_member(number: int) -> Drawing:
            given = *fitter.samples_of(number), fitter.options.band
            return Drawing(draw_modes, (self._channel(number), modes[number], *given))

        modes, usable = self.load(), (k for k, one in self.channels(skips_images=True) if one.ok)
        found = {str(number): of_member(number) for number in itertools.islice(usable, _MOST_DRAWN)}
        for name, _, members in images(self.folder.manifest)[:_MOST_DRAWN]:
            if not (own := self._maps[name]).is_blank.all():
                found[f"maps of {name}"] = Drawing(draw_maps, (name, own, self._units[name]))
                found[f"pixel of {name}"] = of_member(members.start + own.typical_pixel())
        return found

    def report(self, pictures: Mapping[str, bytes]) -> Iterator[str]:
        manifest, (status,) = self.folder.manifest, self.folder.columns("status")
        yield from report.heading(is_usable(status), manifest)
        for name, own in self._maps.items():
            drawn = (pictures.get(f"{kind} of {name}") for kind in ("maps", "pixel"))
            yield from report.of_image(name, own, self._units[name], *drawn)
        yield from report.of_channels(list(self.channels(skips_images=True)), manifest, pictures)

    def text(self, is_whole: bool) -> Iterator[str]:
        settings, names_files = self.folder.settings, len(self.folder.manifest["inputs"]) > 1
        if not is_whole:
            for name in list(self._maps)[:_MOST_TOLD]:
                yield from maps.as_text(name, self._maps[name], self._units[name])
        channels = (one for _, one in self.channels(skips_images=not is_whole))
        for _, own in tables.by_file(itertools.islice(channels, None if is_whole else _MOST_TOLD)):
            yield from tables.as_text(own, names_files)
            if is_whole and settings["shared_poles"] and len(own) > 1:
                yield from tables.shapes_as_text(own)

    def _json(self) -> Iterator[str]:
        (fs,) = self.folder.columns("fs")
        return tables.as_json(self._all, fs, self.folder.manifest)

    def as_json(self) -> str:
        return "".join(self._json())

    def advisory(self, member: int) -> Advisory:
        return RELAXATION if self.folder.settings["relaxation"] else MODES

    def failure(self) -> str:
        (status,) = self.folder.columns("status")
        causes = ", ".join(map(status_name, dict.fromkeys(status.tolist())))
        return f"no channel could be fitted: {causes}"
