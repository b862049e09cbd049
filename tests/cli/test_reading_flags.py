"""Reading flags reach the reader as they were typed."""

import contextlib
from pathlib import Path

import pytest

from jaxprony._cli import arguments, settings
from jaxprony._jobs.filters.command.fitter import FilterFitter
from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.modes.command.fitter import ModeFitter
from jaxprony._jobs.modes.options import ModeOptions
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


@pytest.mark.parametrize(
    ("fitter", "own"), [(FilterFitter, FitOptions(order=2)), (ModeFitter, ModeOptions(order=2))]
)
def test_a_command_is_told_of_mended_rows(fitter, own):
    Path("a.csv").write_text("t (s),y\n" + "".join(f"{n},{0.9**n}\n" for n in range(79, -1, -1)))
    with contextlib.closing(fitter(own, ReadOptions())) as job:
        assert "turned round" in job.survey("a", "a.csv", True).caution
