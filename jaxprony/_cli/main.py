"""The entry point: pick the command, and turn a failure into one line and an exit code."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxprony._cli import arguments, process
from jaxprony._cli.config import read_config
from jaxprony._cli.console import Console, compiling, complain, explain
from jaxprony._cli.settings import Settings

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Without `argv` this is the real command, and it owns the process."""
    try:
        values = arguments.parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv is None:
        process.prepare()
    code = _run_guarded(values, owns_process=argv is None)
    if argv is None:
        process.leave(code, at_once=code == _INTERRUPTED)
    return code


def _run_guarded(values: dict[str, Any], owns_process: bool) -> int:
    try:
        return _run(values, Console(values.get("quiet", False)), owns_process)
    except KeyboardInterrupt:
        resumes = values["command"] in ("fit", "eq", "run")
        complain("stopped" + "; run the same command again to resume" * resumes, "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return 1
    except Exception as error:
        if os.environ.get("JAXPRONY_TRACEBACK"):
            raise
        text = explain(error)
        is_expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
        if not is_expected and text == str(error):
            text = f"{type(error).__name__}: {text} (JAXPRONY_TRACEBACK=1 shows where)"
        complain(text)
        return 1


def _run(values: dict[str, Any], console: Console, owns_process: bool) -> int:
    if values["command"] == "modes":
        from jaxprony._cli.modes_command import run_modes

        with _programs(owns_process):
            return run_modes(values, console)
    if values["command"] == "export":
        return _export(Path(values["folder"]), values["format"], console)
    if values["command"] == "run":
        values = read_config(Path(values["config"])) | values
    return _fit(Settings.of(values), console, owns_process)


@contextlib.contextmanager
def _programs(owns_process: bool) -> Iterator[None]:
    """Tell of compiling, and leave the cache within its size even if nothing is added to it."""
    from jaxprony._jax import programs  # This loads JAX.
    from jaxprony._jax.cache import Cache

    cache = Cache.find() if owns_process else None
    try:
        with programs.watched_by(compiling):
            yield
    finally:
        if cache:
            cache.prune()


def _export(path: Path, forms: Sequence[str], console: Console) -> int:
    from jaxprony._cli.finishing import write_exports
    from jaxprony._jobs.filters.outputs import exports
    from jaxprony._store import locking, resuming
    from jaxprony._store.store import Folder

    Folder(path).manifest  # noqa: B018  (No lock is put into a folder that holds no run.)
    with locking.exclusive(path), console.steps(len(exports.distinct(forms)) + 1) as begin:
        begin("checking")
        written = write_exports(resuming.claim_exports(path, forms), forms, begin)
    for name in written:
        console.say(path / name)
    return 0


def _fit(settings: Settings, console: Console, owns_process: bool) -> int:
    from jaxprony._cli import cluster, files
    from jaxprony._store import painter, resuming

    path = Path(settings.output.folder)
    team = cluster.find_team(settings.cluster, path)
    inputs = files.find_files(settings.inputs, path, settings.goal)
    resuming.check_usable(path)
    console.quiet |= not team.leads
    draws = team.leads and not settings.output.no_figures and painter.can_paint()
    with team, painter.Painter(ahead=draws and owns_process) as ready:
        from jaxprony._cli.running import run  # This loads JAX, while the painter loads its own.

        with _programs(owns_process):
            return run(inputs, settings, team, ready, console)
