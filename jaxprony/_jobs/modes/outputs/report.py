"""The page that `jaxprony modes` writes."""

import html
from collections.abc import Mapping, Sequence

from jaxprony._jobs.modes.outputs import tables
from jaxprony._jobs.modes.outputs.stored import MODES
from jaxprony._jobs.modes.outputs.tables import ChannelModes
from jaxprony._store.page import image, left_out, table
from jaxprony._store.schema import Manifest

_MOST_LISTED = 100
"""Channels. The tables have them all, and a longer page is slow to read."""
_MOST_SHAPES = 2000
"""Rows of shapes for each file, for the same reason."""
_CAPTION = (
    "A residual that is noise has no peak in its spectrum. In the stabilisation diagram, the poles "
    "of a true mode stay where they are as the order rises."
)


def report(
    channels: Sequence[ChannelModes], manifest: Manifest, pictures: Mapping[str, bytes]
) -> list[str]:
    """`pictures` are named by their channels' numbers."""
    usable, settings = [one for one in channels if one.modes.ok], manifest["settings"]
    parts = [
        "<h1>jaxprony modes</h1>",
        f"<p>{len(usable):,} of {len(channels):,} channels were fitted.</p>",
        left_out(manifest),
    ]
    parts.append(f"<p>{_CAPTION}</p>" * (bool(pictures) and not settings["relaxation"]))
    for number, one in enumerate(channels[:_MOST_LISTED]):
        parts += [
            f"<h2>{html.escape(one.title)}</h2>",
            f"<p>{html.escape(one.heading(settings['offset'], True))}</p>",
        ]
        if rows := one.modes.table():
            header, *lines = zip(*rows._columns(), strict=True)
            parts.append(table(header, lines))
        parts.append(image(pictures.get(str(number)), "The fit, its residual and their spectra"))
    parts.append(f"<p>{MODES} has all channels.</p>" * (len(channels) > _MOST_LISTED))
    for file, own in list(tables.by_file(channels))[: _MOST_LISTED * settings["shared_poles"]]:
        shapes = [
            (k, f"{f:.7g}", name, f"{size:.4f}", f"{phase:+.3f}")
            for k, f, name, size, phase in tables.shapes(own)
        ]
        parts += [
            f"<h2>Shapes in {html.escape(file)}</h2>",
            table(tables.SHAPE_HEADINGS, shapes[:_MOST_SHAPES]),
        ]
    return parts
