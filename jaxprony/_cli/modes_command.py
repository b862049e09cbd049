"""`jaxprony modes`: the exponentials in each channel of some files."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxprony._cli import files, settings
from jaxprony._cli.console import Console, complain, explain, one_line, show
from jaxprony._cli.option_groups import ModeOptions
from jaxprony._jobs.modes.command import mode_fitting, mode_report, mode_store, mode_tables
from jaxprony._jobs.modes.command.mode_tables import Channel
from jaxprony._readers import ReadOptions, open_source
from jaxprony._store import locking, store
from jaxprony._store.painter import can_paint


def run_modes(values: dict[str, Any], console: Console) -> int:
    options, reading = settings.pick(ModeOptions, values), settings.pick(ReadOptions, values)
    out = Path(os.path.expanduser(values["out"])) if values.get("out") else None
    paths = files.find_files([values["file"], *values.get("inputs", [])], out, None)
    recorded = json.loads(json.dumps(dataclasses.asdict(options) | dataclasses.asdict(reading)))
    console.may_say = not values.get("json")
    with contextlib.ExitStack() as stack:
        if out:
            job = {
                "settings": recorded,
                "inputs": {name: _checksum(path) for name, path in paths.items()},
            }
            mode_store.check_replaceable(out, job, values.get("overwrite", False))
        channels, inputs = _fit_files(
            paths, options, reading, console, not (out or values.get("json"))
        )
        content = _as_json(channels, inputs, options)
        if values.get("json"):
            print(content)
        if out and channels:
            out.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locking.exclusive(out))
            mode_store.check_replaceable(out, job, values.get("overwrite", False))
            draws = not values.get("no_figures") and can_paint()
            with console.steps(2) as begin:
                begin("report")
                made = _files(channels, inputs, options, recorded, draws)
                made[mode_store.JSON] = content.encode()
                begin("writing")
                mode_store.write(out, job, made)
            console.say(f"results: {out}: {', '.join(made)}")
    if not any(one.modes.ok for one in channels):
        causes = ", ".join(dict.fromkeys(one.heading(False, False) for one in channels))
        complain("no channel could be fitted" + f": {causes}" * bool(causes))
        return 1
    return int(len({one.file for one in channels}) < len(paths))


def _checksum(path: Path) -> str | None:
    return store.digest(path) if path.is_file() and os.access(path, os.R_OK) else None


def _fit_files(
    paths: dict[str, Path],
    options: ModeOptions,
    reading: ReadOptions,
    console: Console,
    prints: bool,
) -> tuple[list[Channel], dict[str, str]]:
    """Every channel, and how each file was read or why it was left out. Few keep their samples."""
    channels: list[Channel] = []
    inputs, kept, is_alone = {}, 0, len(paths) == 1
    with console.progress(len(paths), " channels" if is_alone else " files") as bar:
        for name, path in paths.items():
            own = []
            try:
                with open_source(path, reading, for_modes=True) as source:
                    if is_alone:
                        source.refuse_unused()
                        bar.reset(source.count)
                    inputs[name] = one_line(f"{path}: {source.description}")
                    for one in mode_fitting.fit_file(source, name, options):
                        kept += bool(one.modes.ok)
                        own.append(one if kept <= mode_report.MOST_DRAWN else _without_samples(one))
                        bar.update(int(is_alone))
            except (ValueError, TypeError, OSError) as error:
                inputs[name] = f"{path}: {explain(error).removeprefix(f'{path}: ')}"
                if is_alone:
                    raise ValueError(inputs[name]) from error
                complain(inputs[name])
                continue
            finally:
                bar.update(int(not is_alone))
            console.say(inputs[name])
            _tell(own, options, console, prints)
            channels += own
    return channels, inputs


def _without_samples(one: Channel) -> Channel:
    return one._replace(axis=one.axis[:2].copy(), samples=one.samples[:0].copy())


def _tell(
    channels: Sequence[Channel], options: ModeOptions, console: Console, prints: bool
) -> None:
    """Tables are the result itself unless there is a folder, so they are printed even in quiet."""
    say = show if prints else console.say
    for one in channels if prints else channels[:10]:
        say("\n" * prints + f"{one_line(one.name)}: {one.heading(options.offset, True)}")
        for line in str(one.modes.table()).splitlines() if one.modes.table() else []:
            say(line)
    if options.shared_poles and prints and len(channels) > 1:
        say("\nshapes\nmode  frequency (Hz)    size  phase (rad)  channel")
        for number, f, name, size, phase in mode_tables.shapes(channels):
            say(f"{number:4}  {f:14.7g}  {size:6.4f}  {phase:+11.3f}  {one_line(name)}")


def _as_json(channels: Sequence[Channel], inputs: dict[str, str], options: ModeOptions) -> str:
    rates = {one.fs for one in channels}
    content: dict[str, Any] = {
        "format_version": mode_tables.FORMAT_VERSION,
        "description": "; ".join(inputs.values()),
        "fs": rates.pop() if len(rates) == 1 else None,
        "channels": [one.as_json(options.offset) for one in channels],
    }
    if options.shared_poles:
        content["shapes"] = mode_tables.shape_rows(channels)
    return json.dumps(content, indent=1, allow_nan=False)


def _files(
    channels: Sequence[Channel],
    inputs: dict[str, str],
    options: ModeOptions,
    recorded: dict[str, Any],
    draws: bool,
) -> dict[str, bytes]:
    texts = {
        mode_store.MODES: mode_tables.modes_csv(channels),
        store.SUMMARY: mode_tables.summary_csv(channels, options.offset),
        store.REPORT: mode_report.report(channels, inputs, recorded, draws),
    }
    if options.shared_poles:
        texts[mode_store.SHAPES] = mode_tables.shapes_csv(channels)
    arrays = mode_store.packed([one.modes for one in channels], [one.title for one in channels])
    return {name: text.encode(errors="backslashreplace") for name, text in texts.items()} | {
        mode_store.ARRAYS: arrays
    }
