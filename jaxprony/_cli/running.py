"""A run from start to end: survey the files, claim the folder, fit the pieces, sum up."""

import collections
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jaxprony._cli import cluster, files, finishing
from jaxprony._cli.console import Console, complain
from jaxprony._cli.option_groups import flag
from jaxprony._cli.settings import Settings
from jaxprony._jobs.filters.command import solving
from jaxprony._jobs.filters.command.inputs import Input, Reader
from jaxprony._jobs.filters.command.piece_plan import Plan
from jaxprony._jobs.filters.outputs import exports
from jaxprony._store import resuming, store
from jaxprony._store.painter import Painter, can_paint

# With two pieces in flight, the cores stay busy while one is read, wrapped up or written.
_IN_FLIGHT = 2
_MOST_DESCRIBED = 20
_KINDS_USING = {
    "length": {"impulse", "input-output"},
    "delay": {"impulse", "input-output", "frequency", "analog"},
    "tail": {"impulse"},
    "scale": {"magnitude"},
    "points": {"frequency", "magnitude", "analog"},
}


def run(
    paths: dict[str, Path],
    settings: Settings,
    team: cluster.Team,
    painter: Painter,
    console: Console,
) -> int:
    """Do this process's share of the run, and return its exit code."""
    folder = store.Folder(settings.output.folder)
    with Reader(settings) as reader:
        with cluster.joined(team, settings.cluster):
            inputs = _survey(paths, reader, team, console)
            plan = Plan(_readable(inputs, settings), settings.fit)
            job = resuming.as_manifest(_describe_job(inputs, plan, settings, team))
            for form in settings.output.export:
                exports.check_exportable(form, job)
            if team.leads:
                resuming.claim(folder.path, job, settings.output.overwrite, _derived(settings))
            else:
                folder.manifest = job  # A network file system may still show an older one.
            if len(set(team.gather("claimed", job["id"]))) > 1:
                raise ValueError("the processes differ in their settings: give all the same")
            # Each process looks only at its own pieces, which no other can be writing.
            own = team.share(range(len(plan.piece_starts)))
            started = time.perf_counter()
            fitted = _fit_pieces(own, plan, reader, folder, settings, console)
            fitted = sum(team.conclude(fitted))
            seconds = time.perf_counter() - started
        is_whole = len(plan.inputs) == len(inputs)
        if team.leads:
            rate = _rate(fitted, plan.count, seconds)
            is_whole &= finishing.finish(folder, plan, reader, settings, painter, console, rate)
    return 0 if is_whole else 1


def _derived(settings: Settings) -> list[str]:
    """The files that the run will make from its pieces."""
    sections = [store.EXPORTS[form] for form in settings.output.export if form in store.EXPORTS]
    sections += [store.BANDS] * bool(settings.equalizer)
    draws = not settings.output.no_figures and can_paint()
    return [store.SUMMARY, store.REPORT, *sections, *[store.FIGURE] * draws]


def _survey(
    paths: dict[str, Path], reader: Reader, team: cluster.Team, console: Console
) -> list[Input]:
    own, found = team.share(list(paths.items())), []
    with console.progress(len(own), " files", waits=True) as bar:
        for name, path in own:
            found.append(reader.survey(name, str(path), is_alone=len(paths) == 1))
            bar.update()
    inputs = [Input(*fields) for fields in team.gather_shares("survey", found)]
    readable = [one for one in inputs if not one.problem]
    if len(inputs) == 1 and not readable:
        raise ValueError(f"{inputs[0].path}: {inputs[0].problem}")
    for one in readable[:_MOST_DESCRIBED]:
        console.say(f"{one.name}: {one.description}")
    if (more := len(readable) - _MOST_DESCRIBED) > 0:
        console.say(f"and {more:,} more files, which {store.MANIFEST} describes")
    for one in inputs:
        if one.problem and team.leads:
            complain(f"{one.path}: {one.problem}")
        if one.caution and team.leads:
            complain(f"{one.path}: {one.caution}", "warning")
    return inputs


def _readable(inputs: Sequence[Input], settings: Settings) -> list[Input]:
    readable = [one for one in inputs if not one.problem]
    kinds = {one.kind for one in readable}
    if not readable:
        raise ValueError(f"none of the {len(inputs)} files can be fitted")
    if "analog" in kinds and len(kinds) > 1:
        raise ValueError("analog and digital responses cannot share a run: fit them separately")
    for name, users in _KINDS_USING.items():
        if getattr(settings.fit, name) and not kinds & users:
            raise ValueError(f"{flag(name)} has no meaning for {' or '.join(sorted(kinds))} data")
    return readable


def _describe_job(
    inputs: Sequence[Input], plan: Plan, settings: Settings, team: cluster.Team
) -> dict[str, Any]:
    """The content of the manifest."""
    weights = [path for path in [settings.fit.weights] if path and path != "relative"]
    goal = [settings.goal] if settings.goal else []
    paths = [one.path for one in plan.inputs] + weights + goal
    checksums = dict(zip(paths, files.checksums(list(map(Path, paths)), team), strict=True))
    grids = {tuple(one.network["f"]): None for one in inputs if one.network}
    numbers = {grid: number for number, grid in enumerate(grids)}

    def network(one: Input) -> dict[str, Any]:
        if not one.network:
            return {}
        facts = {key: one.network[key] for key in ("parameter", "z0")}
        return {"network": facts | {"grid": numbers[tuple(one.network["f"])]}}

    return {
        "shape": plan.shape,
        "analog": plan.inputs[0].kind == "analog",
        "complex": any(one.complex for one in plan.inputs),
        "versions": resuming.versions(),
        "settings": settings.recorded(),
        "weights_checksum": checksums[weights[0]] if weights else None,
        **({"target_checksum": checksums[goal[0]]} if goal else {}),
        "inputs": [
            {key: getattr(one, key) for key in ("name", "problem", "description", "kind", "shape")}
            | {"checksum": checksums.get(one.path)}
            | ({} if one.credits is None else {"credits": one.credits})
            | network(one)
            for one in inputs
        ],
        "piece_starts": plan.piece_starts,
        **({"grids": list(grids)} if grids else {}),
    }


def _fit_pieces(
    own: range,
    plan: Plan,
    reader: Reader,
    folder: store.Folder,
    settings: Settings,
    console: Console,
) -> int:
    """Fit and store those of the pieces that are missing. Returns how many members they had."""
    missing = [index for index in own if resuming.needs_fitting(folder, index)]
    total, left = (sum(len(plan.piece(index)) for index in pieces) for pieces in (own, missing))

    def fit_and_store(index: int, parts: list[solving.Part]) -> int:
        folder.write_piece(index, solving.solve(parts, settings))
        return len(plan.piece(index))

    has_places, pool = any(one.has_places for one in plan.inputs), ThreadPoolExecutor(_IN_FLIGHT)
    pending: collections.deque[Future[int]] = collections.deque()
    try:
        with console.progress(total, " fits", total - left) as bar:
            for index in missing:
                parts = [
                    solving.Part(
                        plan.bucket(one), window, one.name, names, places if has_places else None
                    )
                    for one, start, stop in plan.spans(plan.piece(index))
                    for window, names, places in reader.read(one.path, start, stop)
                ]
                pending.append(pool.submit(fit_and_store, index, parts))
                if len(pending) > _IN_FLIGHT:
                    bar.update(pending.popleft().result())
            while pending:
                bar.update(pending.popleft().result())
    except Exception:
        pool.shutdown(cancel_futures=True)
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C waits for no fit.
    return left


def _rate(fitted: int, total: int, seconds: float) -> str:
    earlier = f"{total - fitted:,} were already in the folder"
    if not fitted:
        return f"all {earlier}"
    rate = f"{fitted / seconds:,.{0 if fitted > 10 * seconds else 2}f} fits per second"
    text = f"{fitted:,} in {seconds:.1f} s, {rate} with compilation"
    return text if fitted == total else f"{text}; {earlier}"
