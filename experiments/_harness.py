"""What every experiment shares: its command line, its config, its table and its figure.

An experiment is a module with two functions, and `configs/NAME.toml` beside it:

    def run(config: Config) -> Table: ...
    def draw(figure: Figure, table: Table, config: Config) -> None: ...

    if __name__ == "__main__":
        main("NAME", run, draw)

The config holds `format_version = 1`, a `seed`, and a `[quick]` table of overrides for tests.
"""

import argparse
import csv
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Config = dict[str, Any]
Table = list[dict[str, Any]]
"""One dictionary for each row, all with the same keys."""

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
FORMAT_VERSION = 1


def main(
    name: str,
    run: Callable[[Config], Table],
    draw: Callable[["Figure", Table, Config], None],
    arguments: Sequence[str] | None = None,
) -> Table:
    """Run an experiment, print its table, and write NAME.csv and NAME.png."""
    parser = argparse.ArgumentParser(prog=f"python -m experiments.{name}", description=run.__doc__)
    parser.add_argument("config", nargs="?", type=Path, default=CONFIGS / f"{name}.toml")
    parser.add_argument("--quick", action="store_true", help="apply the config's [quick] table")
    parser.add_argument("--out", type=Path, default=Path("out/experiments"), metavar="FOLDER")
    options = parser.parse_args(arguments)
    try:
        from matplotlib.figure import Figure

        config = load_config(options.config, quick=options.quick, like=CONFIGS / f"{name}.toml")
        options.out.mkdir(parents=True, exist_ok=True)
    except ImportError:
        parser.error("figures need matplotlib: pip install 'jaxprony[all]'")
    except (OSError, ValueError) as error:
        parser.error(str(error))

    table = run(config)
    print(format_table(table))
    with open(options.out / f"{name}.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)
    figure = Figure(figsize=(10, 4), layout="constrained")
    draw(figure, table, config)
    figure.savefig(options.out / f"{name}.png", dpi=120)
    print(f"Wrote {options.out / name}.csv and .png")
    return table


def load_config(path: Path, *, quick: bool = False, like: Path | None = None) -> Config:
    """The settings in `path`, which must have the same keys as the config `like`."""
    try:
        config = tomllib.loads(path.read_text())
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    if config.pop("format_version", None) != FORMAT_VERSION:
        raise ValueError(f"{path} needs the line format_version = {FORMAT_VERSION}")
    overrides = config.pop("quick", {})
    expected = set(load_config(like) if like else config) | {"seed"}
    if missing := expected - set(config):
        raise ValueError(f"{path} lacks {', '.join(sorted(missing))}")
    if unknown := {*config, *overrides} - expected:
        raise ValueError(f"{path} has unknown settings: {', '.join(sorted(unknown))}")
    return config | overrides if quick else config


def format_table(table: Table) -> str:
    def cell(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    lines = [list(table[0]), *([cell(value) for value in row.values()] for row in table)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
