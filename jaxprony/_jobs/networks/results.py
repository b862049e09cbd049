"""A folder of passive networks: that of their entries, and their models before enforcement."""

from typing import Any

import numpy as np

from jaxprony._concerns import Advisory
from jaxprony._jobs.filters.outputs import network_exports
from jaxprony._jobs.filters.outputs.network_exports import Network
from jaxprony._jobs.filters.outputs.results import FilterResults
from jaxprony._jobs.filters.outputs.stored import SCHEMA
from jaxprony._jobs.networks.advice import advisory
from jaxprony._jobs.networks.operating_point import resistances
from jaxprony._status import is_usable
from jaxprony._store.cells import status_name
from jaxprony._store.page import table
from jaxprony._store.painter import Drawing
from jaxprony._store.schema import NUMBER, ROW

_MOST_LISTED = 100
"""Networks in the report. Each row takes a scan of two models' gains."""
_HEADER = ("network", "status", "ports", "poles", "error (dB)", "before", "highest gain", "before")
_MOST_PORTS_LISTED = 400
"""Rows of the table of resistances, give or take a network. More only lengthen the page."""
_DC_HEADER = ("network", "port", "into it (ohms)", "passes most to", "in series (ohms)")
_FACTS = ("status", "na", "network_error_db", "free_error_db")


class NetworkResults(FilterResults):
    schema = SCHEMA.extended(
        {
            **dict.fromkeys(_FACTS[2:], NUMBER),
            "free_sections": SCHEMA.arrays["model_sections"],
            "free_numerator": ROW,
        }
    )
    has_peaks = False  # No entry of a passive network is above 1, however weak its own data.
    order_error_key = "network_error_db"

    def load(self) -> Any:
        from jaxprony._jobs.filters.outputs import loading, models
        from jaxprony._jobs.networks.network_fit import NetworkFit

        folder, fit = self.folder, super().load()
        if len(shape := folder.manifest["shape"]) < 2:  # The networks differ in size.
            return fit
        order, error_db, free_db = loading.shaped_columns(folder, *_FACTS[1:])
        networks = list(network_exports.of_run(folder.manifest))
        z0 = [np.full(shape[-1], np.nan) if one.z0 is None else one.z0 for one in networks]
        modes = np.repeat([one.modes().pins for one in networks], shape[-1], axis=1)
        free = models.unpack(folder.pieces(models.keys_of("free")), "free")
        return NetworkFit._of(
            fit,
            loading.shaped_model(folder, free),
            order=order,
            network_error_db=error_db,
            free_error_db=free_db,
            z0=loading.shaped(folder, np.repeat(z0, shape[-1])),
            modes=modes.reshape(*shape, 2),
        )

    def _network_drawing(self, fitter: Any, one: Network, before: Any = None) -> Drawing:
        return super()._network_drawing(fitter, one, one.ports(self.folder, "free"))

    def _network_tables(self) -> list[str]:
        found = self._networks_by_error()
        return [
            "<p>A model is passive if its gain, the highest singular value of S, is at most 1 at "
            "every frequency. Before is the fit without that bound.</p>",
            table(_HEADER, list(map(self._row, found[:_MOST_LISTED]))),
            f"<p>These are the worst of {len(found):,}.</p>" * (len(found) > _MOST_LISTED),
            *self._resistance_table(found[:_MOST_LISTED]),
        ]

    def _resistance_table(self, networks: list[Network]) -> list[str]:
        rows: list[tuple[str, ...]] = []
        for one in networks:
            if one.z0 is None or len(rows) >= _MOST_PORTS_LISTED or not one.is_usable(self.folder):
                continue
            names, at_dc = one.modes().names(), one.ports(self.folder).response(np.zeros(1))
            for name, port in zip(names, resistances(at_dc[0].real, one.z0), strict=True):
                path = (
                    ("", "")
                    if port.partner is None
                    else (names[port.partner], f"{port.series:.4g}")
                )
                rows.append((one.name, name, f"{port.into:.4g}", *path))
        words = (
            "<h3>Resistances at DC</h3><p>These set a simulation's operating point. Every other "
            "port is ended in its reference. Without a sample at 0 Hz they are extrapolated.</p>"
        )
        return [words, table(_DC_HEADER, rows)] if rows else []

    def _row(self, one: Network) -> tuple[Any, ...]:
        from jaxprony._jobs.filters.outputs.network_figures import scan

        status, order, *errors = self.folder.member(one.members.start, _FACTS).values()
        if not one.is_usable(self.folder):
            return one.name, status_name(int(status)), one.size, *[""] * 5
        gains = (f"{scan(one.ports(self.folder, x)).gains.max():.7g}" for x in ("model", "free"))
        return one.name, "passive", one.size, order, *(f"{x:.1f}" for x in errors), *gains

    def overview(self) -> dict[str, str]:
        firsts = [one.members.start for one in network_exports.of_run(self.folder.manifest)]
        status, *facts = (column[firsts] for column in self.folder.columns(*_FACTS))
        if not (ok := is_usable(status)).any():
            return super().overview()
        poles, error, before = (
            _span(x[ok], form) for x, form in zip(facts, ("d", ".1f", ".1f"), strict=True)
        )
        line = (
            f"{ok.sum():,} passive, with {poles} poles and an error of {error} dB ({before} before)"
        )
        return super().overview() | {"networks": line}

    def advisory(self, member: int) -> Advisory:
        return advisory("entries", None)

    def _order_fault(self, goal_db: float | None) -> str:
        return super()._order_fault(goal_db) + ", or the data's noise" * (goal_db is not None)


def _span(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(x, form) for x in (values.min(), values.max())))
