"""Reading flags reach the reader as they were typed."""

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
