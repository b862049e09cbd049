"""A few cases of each family in `make trials`, on seeds that set no threshold."""

import pytest

from experiments.trials.case import RIGHT, SILENT, tally
from experiments.trials.families import FAMILIES

QUICK = ("ringdowns", "hammer-tests")
CHEAP = (*QUICK, "plants")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in FAMILIES]
)
def test_cases_come_out_right(name):
    counts = tally(FAMILIES[name], range(5000, 5012 if name in CHEAP else 5002))
    assert counts[RIGHT] >= 0.9 * counts.total() > 0 and not counts[SILENT]
