"""A self-contained HTML page, in which users' text stays text."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxprony._store.names import MANIFEST

_MOST_INPUTS = 200
"""Rows of files. The manifest has them all, and a page with more is slow to read."""
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1f2933; background: #fff;
       max-width: 1200px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; margin-bottom: .2rem }
h2 { font-size: 1.1rem; margin: 1.6rem 0 .5rem }
p { color: #52606d; margin: .3rem 0 }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.4rem .2rem 0; border-bottom: 1px solid #e4e7eb;
         overflow-wrap: anywhere; vertical-align: top }
.beside { display: flex; flex-wrap: wrap; gap: 1rem 3rem; align-items: flex-start }
.problem { color: #b91c1c }
"""


def page(parts: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>jaxprony report</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(filter(None, parts))
        + "\n</body></html>\n"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    return "\n".join(["<table>", line("th", header), *(line("td", r) for r in rows), "</table>"])


def problem(text: str) -> str:
    return f'<p class="problem">{html.escape(text)}</p>'


def image(png: bytes | None, description: str) -> str:
    if png is None:
        return ""
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def of_manifest(manifest: Mapping[str, Any]) -> list[str]:
    """How every report ends: the files, and the settings."""
    read = [(one["name"], one["description"]) for one in manifest["inputs"] if not one["problem"]]
    unread = [(one["name"], one["problem"]) for one in manifest["inputs"] if one["problem"]]
    settings = {name: value for name, value in manifest["settings"].items() if value is not None}
    return [
        "<h2>Files left out</h2>" + table(["file", "why"], unread) if unread else "",
        "<h2>Input</h2>" + table(["file", "read as"], read[:_MOST_INPUTS]),
        f"<p>{MANIFEST} lists all {len(read):,} files.</p>" * (len(read) > _MOST_INPUTS),
        '<h2>Settings and versions</h2><div class="beside">',
        table(["setting", "value"], settings.items()),
        table(["package", "version"], manifest["versions"].items()),
        "</div>",
    ]


def left_out(manifest: Mapping[str, Any]) -> str:
    """A line for the top of a report, if any file could not be fitted."""
    count = sum(bool(one["problem"]) for one in manifest["inputs"])
    return problem(f"Files left out: {count:,}; see below.") * bool(count)
