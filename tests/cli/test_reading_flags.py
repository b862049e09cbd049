"""Reading flags reach the reader as they were typed."""

from pathlib import Path

import pytest

from jaxprony._cli import arguments, settings
from jaxprony._readers import ReadOptions


def options(line):
    return settings.pick(ReadOptions, arguments.parse(f"modes a.xlsx --order 2 {line}".split()))


def test_a_prefix_keeps_its_case():
    units = [options(f"--frequency-unit {unit}").frequency_unit for unit in ("mHz", "MHz", "mhz")]
    assert units[0] != units[1] == units[2]
    with pytest.raises(ValueError, match="frequency_unit must be one of"):
        options("--frequency-unit bpm")


def test_sheet():
    assert options("--sheet Data").sheet == "Data"


@pytest.mark.parametrize("command", ["fit", "modes"])
def test_a_command_warns_of_mended_rows(cli, command):
    Path("a.csv").write_text("t (s),y\n" + "".join(f"{n},{0.9**n}\n" for n in range(79, -1, -1)))
    outcome = cli(f"{command} a.csv --order 2 --out out")
    assert outcome.code == 0
    assert "warning: a.csv: its rows run from the newest to the oldest" in outcome.err
