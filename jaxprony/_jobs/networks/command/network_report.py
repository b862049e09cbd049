"""The networks' part of a run's report."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxprony._jobs.filters.outputs import network_exports, tables
from jaxprony._jobs.filters.outputs.network_exports import Network
from jaxprony._status import is_usable
from jaxprony._store import store
from jaxprony._store.page import image, table
from jaxprony._store.painter import as_png

_MOST_LISTED, _MOST_DRAWN = 100, 3
_HEADER = ("network", "status", "ports", "poles", "error (dB)", "before", "highest gain", "before")

Data = Callable[[range], tuple[np.ndarray, np.ndarray]]
"""From a network's members, their frequencies and their samples, which are NaN at weight 0."""


def by_error(folder: store.Folder) -> list[Network]:
    """The run's networks, failed ones first, and then from the largest error down."""
    found = list(network_exports.of_run(folder.manifest))
    if len(found) < 2:
        return found
    (errors,) = folder.columns("network_error_db" if folder.is_passive else "error_db")
    return sorted(found, key=lambda one: -errors[one.members.start : one.members.stop].max())


def summary(folder: store.Folder) -> str:
    """One line on a passive run."""
    firsts = [one.members.start for one in network_exports.of_run(folder.manifest)]
    columns = folder.columns("status", "na", "network_error_db", "free_error_db")
    status, *facts = (column[firsts] for column in columns)
    if not (ok := is_usable(status)).any():
        return ""

    def span(values: np.ndarray, form: str) -> str:
        return " to ".join(dict.fromkeys(format(x, form) for x in (values.min(), values.max())))

    poles, error, before = (
        span(x[ok], form) for x, form in zip(facts, ("d", ".1f", ".1f"), strict=True)
    )
    return f"{ok.sum():,} passive, with {poles} poles and an error of {error} dB ({before} before)"


def section(folder: store.Folder, data: Data | None) -> str:
    """HTML. Without `data` it has no figures."""
    found = by_error(folder) if data or folder.is_passive else []
    if not found:
        return ""
    parts = ["<h2>Networks</h2>"]
    if folder.is_passive:
        parts += [
            "<p>A model is passive if its gain, the highest singular value of S, is at most 1 at "
            "every frequency. Before is the fit without that bound.</p>",
            table(_HEADER, [_row(folder, one) for one in found[:_MOST_LISTED]]),
            f"<p>These are the worst of {len(found):,}.</p>" * (len(found) > _MOST_LISTED),
        ]
    for one in [x for x in found[:_MOST_LISTED] if data and x.is_usable(folder)][:_MOST_DRAWN]:
        assert data
        parts.append(
            image(_picture(folder, one, data), "The ports, and the highest singular value")
        )
    return "\n".join(parts)


def _row(folder: store.Folder, one: Network) -> tuple[Any, ...]:
    from jaxprony._jobs.filters.outputs.network_figures import scan

    keys = ("status", "na", "network_error_db", "free_error_db")
    status, order, *errors = folder.member(one.members.start, keys).values()
    if not one.is_usable(folder):
        return one.name, tables.status_name(int(status)), one.size, *[""] * 5
    gains = (f"{scan(one.ports(folder, is_free)).gains.max():.7g}" for is_free in (False, True))
    return one.name, "passive", one.size, order, *(f"{x:.1f}" for x in errors), *gains


def _picture(folder: store.Folder, one: Network, data: Data) -> bytes:
    from jaxprony._jobs.filters.outputs.network_figures import Shown, draw_network

    f, wanted = data(one.members)
    free = one.ports(folder, is_free=True) if folder.is_passive else None
    shown = Shown(
        one.name[-100:], f, wanted.reshape(one.size, one.size, -1), one.ports(folder), free
    )
    return as_png(draw_network, shown)
