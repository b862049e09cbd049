"""The overview of a run, as lines for the terminal and as one self-contained HTML page."""

import html
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs import curves, tables
from jaxprony._jobs.filters.outputs.loading import added_column
from jaxprony._limits import BAND_KINDS
from jaxprony._status import is_usable
from jaxprony._store import store
from jaxprony._store.page import image, page, table

_QUANTILES = {"best": 0, "10%": 0.1, "median": 0.5, "90%": 0.9, "99%": 0.99, "worst": 1}
_MOST_LISTED = 10
_MOST_INPUTS = 200


class _Words(NamedTuple):
    error: str
    picture: str
    caption: str


_OF_FILTERS = _Words(
    "The error is the energy of the residual over that of the data, within the fitted samples.",
    "Time, decay, magnitude, phase, poles and zeros of the fits",
    "Shading marks where nothing was measured; axes are compressed beyond the data. Phase leaves "
    "out the pure delay. Crosses are poles and circles are zeros.",
)
_OF_EQUALIZERS = _Words(
    "The rms is that of the corrected curve's distance from the target, whose level is free.",
    "The measurement, the target, the corrected curve and each band",
    "The target is moved to the level of the corrected curve. The preamp is left out.",
)


class Overview(NamedTuple):
    """The outcome for every member of a run."""

    status: np.ndarray
    error_db: np.ndarray
    peak_db: np.ndarray
    """NaN where it is not known."""
    sos_misses: np.ndarray
    fit_percent: np.ndarray
    """NaN unless a plant."""
    is_rms: bool = False
    """Whether `error_db` is the rms difference of levels, by which equalizers are judged."""

    @classmethod
    def of(cls, folder: store.Folder) -> "Overview":
        is_rms = folder.holds_equalizers
        status, error_db = folder.columns("status", "rms_db" if is_rms else "error_db")
        ok = is_usable(status)
        # No entry of a passive network is above 1, however weak its own data.
        is_judged = ok & (not folder.is_passive)
        peak_db = np.where(is_judged, added_column(folder, "peak_db", np.nan), np.nan)
        return cls(
            status,
            error_db,
            peak_db,
            ok & added_column(folder, "sos_misses", False),
            added_column(folder, "fit_percent", np.nan),
            is_rms,
        )

    @property
    def measure(self) -> str:
        return "rms (dB)" if self.is_rms else "error (dB)"

    def rounded(self, error_db: float) -> str:
        return f"{error_db:.{1 + self.is_rms}f}"

    @property
    def usable_errors(self) -> np.ndarray:
        return self.error_db[is_usable(self.status)]

    def ranked(self) -> dict[str, int]:
        return curves.rank(self.error_db, is_usable(self.status), self.peak_db)

    def high_peaks(self) -> np.ndarray:
        """The members that rise too far above their data, highest first."""
        high = np.flatnonzero(self.peak_db > curves.HIGH_PEAK_DB)
        return high[np.argsort(-self.peak_db[high], kind="stable")]

    def peaks(self) -> dict[str, str]:
        peaks = np.sort(self.peak_db[~np.isnan(self.peak_db)])
        if len(peaks) < 2:
            return {"only fit": f"{peaks[0]:+.1f}"} if len(peaks) else {}
        return {"median": f"{peaks[len(peaks) // 2]:+.1f}", "highest": f"{peaks[-1]:+.1f}"}

    def quantiles(self) -> dict[str, str]:
        errors = np.sort(self.usable_errors)
        if len(errors) < 2:
            return {"only fit": self.rounded(errors[0])} if len(errors) else {}
        names = _QUANTILES if len(errors) > 100 else ("best", "median", "worst")
        found = {k: errors[min(int(_QUANTILES[k] * len(errors)), len(errors) - 1)] for k in names}
        return {
            name: self.rounded(value) for name, value in (found | {"mean": errors.mean()}).items()
        }

    def percents(self) -> dict[str, str]:
        known = np.sort(self.fit_percent[~np.isnan(self.fit_percent)])
        shown = (
            {"best": -1, "median": len(known) // 2, "worst": 0}
            if len(known) > 1
            else {"only fit": 0}
        )
        return {name: f"{known[index]:.1f}%" for name, index in shown.items() if len(known)}

    def counts(self) -> dict[str, str]:
        found = zip(*np.unique(self.status, return_counts=True), strict=True)
        return {tables.status_name(code): f"{count:,}" for code, count in found}

    def lines(self) -> dict[str, str]:
        rows = {
            "fit": self.percents(),
            self.measure: self.quantiles(),
            "peak (dB)": self.peaks(),
            "status": self.counts(),
        }
        return {label: ", ".join(map(" ".join, row.items())) for label, row in rows.items()}


def write_report(
    folder: store.Folder, overview: Overview, pictures: Mapping[str, bytes], first: str = ""
) -> None:
    """`first` is HTML that goes before the errors."""
    manifest = folder.manifest
    ok = is_usable(overview.status)
    usable = np.flatnonzero(ok)
    worst = usable[np.argsort(overview.error_db[usable], kind="stable")[::-1]]
    read = [(one["name"], one["description"]) for one in manifest["inputs"] if not one["problem"]]
    unread = [(one["name"], one["problem"]) for one in manifest["inputs"] if one["problem"]]
    settings = {name: value for name, value in manifest["settings"].items() if value is not None}

    words = _OF_EQUALIZERS if overview.is_rms else _OF_FILTERS
    high, missed = overview.high_peaks(), np.flatnonzero(overview.sos_misses)

    def members(title: str, indices: np.ndarray, note: str = "") -> str:
        if not len(indices):
            return ""
        rows = [(i, folder.name_of(i), *_outcome(overview, i)) for i in indices[:_MOST_LISTED]]
        listed = table(["index", "name", "status", overview.measure, "peak (dB)"], rows)
        return f"<h2>{title}</h2>" + f'<p class="problem">{note}</p>' * bool(note) + listed

    parts = [
        "<h1>jaxprony report</h1>",
        f"<p>{ok.sum():,} of {len(ok):,} fits are usable. {words.error} The peak is the filter's "
        "highest gain at any frequency over the data's highest.</p>",
        f'<p class="problem">Files left out: {len(unread):,}; see below.</p>' * bool(unread),
        members(
            "Highest peaks",
            high,
            f"Filters more than {curves.HIGH_PEAK_DB} dB above their data's peak: {len(high):,}. "
            f"{store.SUMMARY} gives every peak.",
        ),
        members(
            "Sections that miss their fit",
            missed,
            f"Filters that rounding keeps from being written as sections: {len(missed):,}.",
        ),
        first,
        '<h2>Errors, peaks and status</h2><div class="beside">',
        image(pictures.get("errors"), "Histogram of the errors"),
        table(["quantile", overview.measure], overview.quantiles().items()),
        table(["quantile", "peak (dB)"], overview.peaks().items()) * bool(overview.peaks()),
        table(
            ["quantile", "fit: 100 (1 - |fitted - y| / |y - mean y|)"], overview.percents().items()
        )
        * bool(overview.percents()),
        table(["status", "fits"], overview.counts().items()),
        "</div><h2>Best, median and worst fits</h2>",
        image(pictures.get("fits"), words.picture),
        f"<p>{words.caption if pictures else 'No figures were drawn in this run.'}</p>",
        _bands(folder, overview.ranked()) if overview.is_rms else "",
        members("Largest errors", worst),
        members("First failed fits", np.flatnonzero(~ok)),
        "<h2>Files left out</h2>" + table(["file", "why"], unread) if unread else "",
        "<h2>Input</h2>" + table(["file", "read as"], read[:_MOST_INPUTS]),
        f"<p>{store.MANIFEST} lists all {len(read):,} files.</p>" * (len(read) > _MOST_INPUTS),
        '<h2>Settings and versions</h2><div class="beside">',
        table(["setting", "value"], settings.items()),
        table(["package", "version"], manifest["versions"].items()),
        "</div>",
    ]
    with store.atomic(folder.path / store.REPORT, text=True) as file:
        file.write(page(parts))


def _bands(folder: store.Folder, shown: Mapping[str, int]) -> str:
    parts = []
    for label, index in shown.items():
        bands = zip(*folder.member(index, store.BAND_KEYS).values(), strict=True)
        rows = [(BAND_KINDS[k], f"{f:.1f}", f"{g:+.2f}", f"{q:.2f}") for k, f, g, q in bands if g]
        title = html.escape(f"{label}: {folder.name_of(index)}")
        parts.append(f"<div><p>{title}</p>{table(['kind', 'Hz', 'gain (dB)', 'Q'], rows)}</div>")
    return f'<h2>Their bands</h2><div class="beside">{"".join(parts)}</div>'


def _outcome(overview: Overview, index: int) -> tuple[str, str, str]:
    """A member's status, error and peak."""
    status, error_db, peak_db = (column[index] for column in overview[:3])
    error = overview.rounded(error_db) if is_usable(status) else ""
    return tables.status_name(status), error, "" if np.isnan(peak_db) else f"{peak_db:+.1f}"
