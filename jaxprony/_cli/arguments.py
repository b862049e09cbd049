"""The commands and their flags."""

import argparse
import dataclasses
import difflib
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxprony._cli.console import one_line
from jaxprony._cli.option_groups import FORMATS, EqualizerOptions, ModeOptions, flag
from jaxprony._cli.settings import EQUALIZER_DEFAULTS, GROUPS, OF_EQUALIZERS
from jaxprony._version import __version__

_EXAMPLES = {
    "fit": """\
  jaxprony fit example:kemar --order 16 --length 256 --out out
  jaxprony fit cabinets/ --order auto --error-db -20 --export c json --out filters
  jaxprony fit head.sofa --order 16 --minimum-phase --export sofa --out head
  jaxprony fit room.wav --kind magnitude --smoothing 1/3 --order 16 --out room
  jaxprony fit log.csv --kind input-output --order 2 --offset --delay auto --out plant
  jaxprony fit coupler.s4p --order auto --passive --export spice touchstone --out coupler
""",
    "eq": """\
  jaxprony eq headphone.csv --filters 10 --fs 48000 --target harman.csv --out eq
  jaxprony eq room.wav --filters 8 --smoothing 1/6 --max-boost-db 3 --export minidsp --out eq
""",
    "run": """\
  jaxprony run job.toml
  jaxprony run job.toml --order 24 --out order24
  srun jaxprony run job.toml
""",
    "modes": """\
  jaxprony modes knocks/ --order auto --out modes
  jaxprony modes ringdown.csv --order 4 --offset --json
  jaxprony modes test.uff --order auto --band 100 2000 --shared-poles --out shapes
  jaxprony modes master_curve.csv --relaxation --order 16
""",
    "export": "  jaxprony export out --format c mat\n",
}
_SUMMARIES = {
    "fit": "fit filters to the responses in files or folders",
    "eq": "correct measurements with parametric equalizers, and write their presets",
    "run": "do either from a TOML file",
    "modes": "fit decaying exponentials and print their frequencies, decay rates and amplitudes",
    "export": "write the sections of a finished run in another format",
}
_RESUMING = "\nAfter an interruption, run the same command again: it resumes.\n"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **details: Any) -> None:
        # Only flags that were given reach the namespace, so they can override a config's keys.
        super().__init__(
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **details,
        )
        self.flags: list[str] = []

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxprony: error: {one_line(message)} (see {self.prog} --help)\n")

    def add_options(
        self, title: str, options: Any, shown: bool = True, only: Any = None, **defaults: Any
    ) -> None:
        group = self.add_argument_group(title if shown else None)
        for field in dataclasses.fields(options):
            if only is not None and field.name not in only:
                continue
            details = dict(field.metadata)
            details["help"] = details["help"].replace("%", "%%")
            default = defaults.get(field.name, field.default)
            if default is not None and "action" not in details:
                shown_default = (
                    " ".join(map(str, default)) if isinstance(default, tuple) else default
                )
                details["help"] += f" (default: {shown_default})"
            if "choices" in details:
                details["type"] = str.lower
            if not shown:
                details["help"] = argparse.SUPPRESS
            group.add_argument(flag(field.name), **details)
            self.flags.append(flag(field.name))


def parse(argv: Sequence[str]) -> dict[str, Any]:
    """The command, and the values of the arguments that were given."""
    examples = "".join(text.splitlines(keepends=True)[0] for text in _EXAMPLES.values())
    parser = _Parser(
        prog="jaxprony",
        description="Fit stable IIR filters and sums of exponentials to many responses at once.",
        epilog=f"examples:\n{examples}\nEach command has its own --help.",
    )
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True, prog="jaxprony"
    )
    usages = {
        "fit": "FILE... --order N --out FOLDER",
        "eq": "FILE... --filters N --out FOLDER",
        "run": "CONFIG.toml",
        "modes": "FILE... --order N",
        "export": "FOLDER --format FORMAT...",
    }
    parsers = {
        name: commands.add_parser(
            name,
            help=summary,
            usage=f"%(prog)s {usages[name]} [options]",
            epilog=f"examples:\n{_EXAMPLES[name]}" + _RESUMING * (name in ("fit", "eq", "run")),
        )
        for name, summary in _SUMMARIES.items()
    }
    for one in (parser, *parsers.values()):
        one.add_argument("--version", action="version", version=f"jaxprony {__version__}")
        one.add_argument("-q", "--quiet", action="store_true", help="show no progress or summary")
    _add_arguments(**parsers)
    values, unknown = parser.parse_known_args(argv)
    if unknown:
        chosen = parsers[values.command]
        if not any(word.startswith("-") for word in unknown) and values.command in (
            "fit",
            "eq",
            "modes",
        ):
            values.inputs = [*getattr(values, "inputs", []), *unknown]
        else:
            word = next((word for word in unknown if word.startswith("-")), unknown[0])
            near = difflib.get_close_matches(word.partition("=")[0], chosen.flags, 1)
            chosen.error(f"unknown argument {word}" + "".join(f": did you mean {x}?" for x in near))
    return vars(values)


def _add_arguments(
    fit: _Parser, eq: _Parser, run: _Parser, modes: _Parser, export: _Parser
) -> None:
    fit.add_argument("inputs", nargs="+", metavar="FILE", help="files, folders, or example:kemar")
    eq.add_argument("inputs", nargs="+", metavar="FILE", help="curves, sound files, or folders")
    eq.add_options("bands", EqualizerOptions)
    eq.add_options("fitting", GROUPS["fitting"], only=OF_EQUALIZERS, **EQUALIZER_DEFAULTS)
    eq.add_options("results", GROUPS["results"], **EQUALIZER_DEFAULTS)
    eq.add_options("reading", GROUPS["reading"])
    run.add_options("bands", EqualizerOptions, shown=False)
    run.description = (
        "A config has `inputs` and the options of `jaxprony fit`, with underscores:\n\n"
        '  inputs = ["measurements"]\n  order = 16\n  max_radius = 0.999\n  out = "filters"\n\n'
        "With `filters` in place of `order`, it has those of `jaxprony eq`. Any flag of either\n"
        "overrides the config's key of that name."
    )
    run.add_argument("config", metavar="CONFIG.toml")
    for title, options in GROUPS.items():
        fit.add_options(title, options)
        run.add_options(title, options, shown=title == "several processes")
    modes.add_argument(
        "file", metavar="FILE", help="time records or frequency responses, or a folder"
    )
    modes.add_argument("inputs", nargs="*", metavar="FILE", help="more of them")
    modes.add_options("fitting", ModeOptions)
    modes.add_options("results", GROUPS["results"], only=("out", "overwrite", "no_figures"))
    modes.add_argument("--json", action="store_true", help="print JSON instead of tables")
    modes.flags.append("--json")
    modes.add_options("reading", GROUPS["reading"])
    export.add_argument("folder", metavar="FOLDER", help="the folder of a finished run")
    export.add_argument("--format", nargs="+", required=True, choices=FORMATS)
