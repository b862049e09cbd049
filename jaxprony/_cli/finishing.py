"""What is made from a run's pieces once all are there."""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxprony._cli.console import Console, complain
from jaxprony._cli.settings import Settings
from jaxprony._jobs.filters.command.inputs import Reader
from jaxprony._jobs.filters.command.piece_plan import Plan
from jaxprony._jobs.filters.outputs import curves, exports, loading, report, tables
from jaxprony._jobs.filters.outputs.loading import added_column
from jaxprony._jobs.networks.command import network_report
from jaxprony._status import is_usable
from jaxprony._store import store
from jaxprony._store.painter import Painter, can_paint

_LONGEST_TITLE = 70
_MOST_NAMED = 5


def finish(
    folder: store.Folder,
    plan: Plan,
    reader: Reader,
    settings: Settings,
    painter: Painter,
    console: Console,
    rate: str,
) -> bool:
    """Write the summary, exports and report. Returns whether any fit is usable."""
    folder.remove_partial_files()
    with console.steps(len(exports.distinct(settings.output.export)) + 2) as begin:
        begin("summary")
        overview = report.Overview.of(folder)
        ranked, errors = overview.ranked(), overview.usable_errors
        draws = bool(ranked) and not settings.output.no_figures
        if draws and not can_paint():
            console.say("figures were skipped: they need matplotlib, from jaxprony's extra `all`")
            draws = False
        cases = [_case(*one, folder, plan, reader, settings) for one in ranked.items() if draws]
        with ThreadPoolExecutor(1) as pool:
            painting = pool.submit(painter.paint, cases, errors) if draws else None
            tables.write_summary(folder)
            written = [store.SUMMARY]
            if settings.equalizer:
                tables.write_bands(folder)
                written.append(store.BANDS)
            written += [*write_exports(folder, settings.output.export, begin), store.REPORT]
            begin("report")
            pictures = painting.result() if painting else {}
        if pictures:
            with store.atomic(folder.path / store.FIGURE) as file:
                file.write(pictures["fits"])
            written.append(store.FIGURE)
        data = functools.partial(_samples, plan, reader) if draws else None
        report.write_report(folder, overview, pictures, network_report.section(folder, data))
    delay, rms_db = folder.columns("delay", "rms_db")
    rms_db = rms_db[is_usable(overview.status) & ~np.isnan(rms_db)]
    delays = f"{delay.min():g}" + f" to {delay.max():g}" * bool(np.ptp(delay))
    unit = "s" if folder.manifest["analog"] else "samples"
    rows = {"fits": rate, **overview.lines()}
    if len(rms_db) and not overview.is_rms:
        rows["rms (dB)"] = f"median {np.median(rms_db):.2f}, worst {rms_db.max():.2f}"
    rows |= {
        "networks": network_report.summary(folder) if folder.is_passive else "",
        "delay": f"{delays} {unit}, which the sections leave out" if delay.any() else "",
        "results": f"{folder.path}: {', '.join(written)}",
    }
    for label, text in rows.items():
        if text:
            console.say(f"{label:<12}{text}")
    _warn_of_members(folder, overview, settings.fit.error_db)
    if not ranked:
        complain(f"no fit is usable: {folder.path / store.SUMMARY} gives each one's status")
    return bool(ranked)


def _warn_of_members(folder: store.Folder, overview: report.Overview, goal: float | None) -> None:
    """A line each for filters that peak, that their sections miss, and that want more poles."""

    def warn(members: np.ndarray, fault: str, detail: Callable[[int], str], where: str) -> None:
        if not len(members):
            return
        names = ", ".join(folder.name_of(i) + detail(i) for i in members[:_MOST_NAMED])
        rest = len(members) - _MOST_NAMED
        more = f" and {rest:,} more (see {where})" * (rest > 0)
        complain(f"{len(members):,} of {len(overview.status):,} {fault}: {names}{more}", "warning")

    warn(
        overview.high_peaks(),
        f"filters rise more than {curves.HIGH_PEAK_DB} dB above their data's peak",
        lambda index: f" ({overview.peak_db[index]:+.1f} dB)",
        f"peak_db in {folder.path / store.SUMMARY}",
    )
    warn(
        np.flatnonzero(overview.sos_misses),
        "filters are not reproduced by their sections at this order and precision",
        lambda _: "",
        f"sos_misses in {folder.path / store.PIECES}",
    )
    orders, errors = folder.columns("na", "network_error_db" if folder.is_passive else "error_db")
    warn(
        np.flatnonzero(added_column(folder, "order_at_limit", False)),
        ("fits came to" if goal is None else f"fits miss --error-db {goal:g} at")
        + " the highest order allowed (--max-order sets it)"
        + ", or the data's noise" * (folder.is_passive and goal is not None),
        lambda index: f" (order {orders[index]}, {errors[index]:.1f} dB)",
        f"order_at_limit in {folder.path / store.PIECES}",
    )


def write_exports(
    folder: store.Folder, forms: Iterable[str], begin: Callable[[str], None]
) -> list[str]:
    """Returns the files' names."""
    written, warnings = exports.export(folder, forms, begin)
    for warning in warnings:
        complain(warning, "warning")
    return written


def _samples(plan: Plan, reader: Reader, members: range) -> tuple[np.ndarray, np.ndarray]:
    """A network's frequencies, and its data, which is read again."""
    one, start, stop = next(plan.spans(members))
    found = [block.window for block in reader.read(one.path, start, stop)]
    rows = [np.where(x.weights is None or x.weights > 0, x.values, np.nan) for x in found]
    assert found[0].given is not None
    return found[0].given[0], np.concatenate(rows)


def _case(
    label: str, index: int, folder: store.Folder, plan: Plan, reader: Reader, settings: Settings
) -> curves.Case:
    """One member's stored sections beside its data, which is read again."""
    one, start, stop = next(plan.spans(range(index, index + 1)))
    window = next(reader.read(one.path, start, stop)).window
    fit = folder.member(index, ("sos", "num_sections", "delay", "error_db", "peak_db", "nb", "na"))
    name = folder.name_of(index)
    name = name if len(name) <= _LONGEST_TITLE else "…" + name[-_LONGEST_TITLE:]
    sos, delay = fit["sos"][: fit["num_sections"]], fit["delay"] - window.extra_delay[0]
    delay = round(delay) if window.is_timed else delay
    target, percent = window.target(settings.fit), ""
    if window.kind == "InputOutput":
        percent = f", fit {folder.member(index, ['fit_percent'])['fit_percent']:.1f}%"
        target = (
            curves.forced_part(target, loading.load_plant(folder, index))
            if folder.has_unforced
            else target
        )
    case = curves.make_case(f"{label}: {name}, ", target, (1,), 0, sos, delay, window.start[0])
    if not settings.equalizer:
        scores = curves.scores(float(fit["error_db"]), float(fit["peak_db"]))
        return case._replace(
            title=f"{case.title}{fit['na']} poles, {fit['nb']} zeros, {scores}{percent}"
        )
    rms, preamp, offset = folder.member(index, ("rms_db", "preamp_db", "offset_db")).values()
    title = f"{case.title}{rms:.2f} dB rms, highest gain {0 - preamp:.1f} dB"
    return case._replace(title=title, goal=reader.goal.at(case.given), offset_db=float(offset))
