"""What is made from a run's pieces once all are there."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from jaxprony._cli.settings import Settings
from jaxprony._console import Console, complain, show
from jaxprony._jobs.contract import Finding, Fitter, Results
from jaxprony._jobs.table import job_of
from jaxprony._status import is_usable
from jaxprony._store import page
from jaxprony._store.folder import Folder
from jaxprony._store.names import REPORT
from jaxprony._store.painter import Drawing, Painter, can_paint
from jaxprony._store.schema import Manifest

_MOST_NAMED = 5
"""Members in a warning, which must stay one readable line."""


def finish(
    results: Results,
    fitter: Fitter,
    settings: Settings,
    painter: Painter,
    console: Console,
    rate: str,
) -> bool:
    """Write and tell the results. Returns whether any is usable."""
    (status,) = results.folder.columns("status")
    is_any_usable, written = bool(is_usable(status).any()), []
    if settings.folder:
        draws = is_any_usable and not settings.output.no_figures
        if draws and not can_paint():
            console.say("figures were skipped: they need matplotlib, from jaxprony's extra `all`")
        drawings = results.drawings(fitter) if draws and can_paint() else {}
        with console.steps(len(settings.formats) + 2) as begin:
            written = _write(results, settings.formats, drawings, painter, begin)
    if settings.prints_json:
        show(results.as_json())
    else:  # Without a folder the text is the result itself, so it is printed even with --quiet.
        for line in results.text(is_whole=not written):
            (console.say if written else show)(line)
    if written:
        files = f"{results.folder.path}: {', '.join(written)}"
        rows = {"fits": rate, **results.overview(), "results": files}
        for label in filter(rows.get, rows):
            console.say(f"{label:<12}{rows[label]}")
    for finding in results.check():
        _warn(finding, results.folder, len(status))
    if not is_any_usable:
        complain(results.failure())
    return is_any_usable


def _write(
    results: Results,
    forms: Sequence[str],
    drawings: Mapping[str, Drawing],
    painter: Painter,
    begin: Callable[[str], None],
) -> list[str]:
    """The tables, the exports and the report. Returns the files' names."""
    folder = results.folder
    folder.remove_partial_files()
    begin("summary")
    with ThreadPoolExecutor(1) as pool:
        painting = pool.submit(painter.paint, drawings)
        written = [*results.write_tables(), *write_exports(results, forms, begin), REPORT]
        begin("report")
        pictures = painting.result()
    for name, drawing in drawings.items():
        if drawing.file:
            with folder.atomic(drawing.file) as file:
                file.write(pictures[name])
            written.append(drawing.file)
    content = page.page([*results.report(pictures), *page.of_manifest(folder.manifest)])
    with folder.atomic(REPORT, text=True) as file:
        file.write(content)
    return written


def checked_exports(results: type[Results], forms: Sequence[str], manifest: Manifest) -> list[str]:
    """Refuse any format that cannot hold the run. Returns the names that are known beforehand."""
    for form in forms:
        if form not in results.exports:
            raise ValueError(f"a run of {job_of(manifest).name} cannot be exported as {form}")
        results.exports[form].check(manifest)
    return [name for form in forms if (name := results.exports[form].file)]


def write_exports(
    results: Results, forms: Sequence[str], begin: Callable[[str], None]
) -> list[str]:
    """Returns the files' names. `begin` is told of each format."""
    written = []
    for form in forms:
        begin(form)
        written += results.exports[form].write(results)
    for warning in results.warnings:
        complain(warning, "warning")
    return written


def _warn(finding: Finding, folder: Folder, total: int) -> None:
    members, fault, where, detail = finding
    if len(members):
        names = ", ".join(folder.name_of(i) + detail(i) for i in members[:_MOST_NAMED])
        rest = len(members) - _MOST_NAMED
        more = f" and {rest:,} more (see {where})" * (rest > 0)
        complain(f"{len(members):,} of {total:,} {fault}: {names}{more}", "warning")
