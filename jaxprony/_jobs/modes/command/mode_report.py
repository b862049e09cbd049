"""The page that `jaxprony modes` writes."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

from jaxprony._jobs.modes.command import mode_store, mode_tables
from jaxprony._jobs.modes.command.mode_tables import ChannelModes
from jaxprony._store.page import image, page, table
from jaxprony._store.painter import as_png

_MOST_LISTED, _MOST_SHAPES = 100, 2000
MOST_DRAWN = 6
_CAPTION = (
    "A residual that is noise has no peak in its spectrum. In the stabilisation diagram, the poles "
    "of a true mode stay where they are as the order rises."
)


def report(
    channels: Sequence[ChannelModes],
    inputs: Mapping[str, str],
    settings: Mapping[str, Any],
    draws: bool,
) -> str:
    """`inputs` says how each file was read, or why it was not."""
    usable = [one for one in channels if one.modes.ok]
    drawn = [id(one) for one in usable if len(one.samples) and draws]
    parts = [
        "<h1>jaxprony modes</h1>",
        f"<p>{len(usable):,} of {len(channels):,} channels were fitted.</p>",
    ]
    parts.append(f"<p>{_CAPTION}</p>" * (bool(drawn) and not settings["relaxation"]))
    for one in channels[:_MOST_LISTED]:
        parts += [
            f"<h2>{html.escape(one.title)}</h2>",
            f"<p>{html.escape(one.heading(settings['offset'], True))}</p>",
        ]
        if rows := one.modes.table():
            header, *lines = zip(*rows._columns(), strict=True)
            parts.append(table(header, lines))
        if id(one) in drawn:
            parts.append(
                image(_picture(one, settings["band"]), "The fit, its residual and their spectra")
            )
    parts.append(f"<p>{mode_store.MODES} has all channels.</p>" * (len(channels) > _MOST_LISTED))
    for file, own in list(mode_tables.by_file(channels))[: _MOST_LISTED * settings["shared_poles"]]:
        shapes = [
            (k, f"{f:.7g}", name, f"{size:.4f}", f"{phase:+.3f}")
            for k, f, name, size, phase in mode_tables.shapes(own)
        ]
        parts += [
            f"<h2>Shapes in {html.escape(file)}</h2>",
            table(mode_tables.SHAPE_HEADINGS, shapes[:_MOST_SHAPES]),
        ]
    parts += ["<h2>Input</h2>", table(["file", "read as"], inputs.items())]
    given = {name: value for name, value in settings.items() if value not in (None, False)}
    return page([*parts, "<h2>Settings</h2>", table(["setting", "value"], given.items())])


def _picture(one: ChannelModes, band: Any) -> bytes:
    from jaxprony._jobs.modes.command.mode_figures import draw_modes

    return as_png(draw_modes, one, band)
