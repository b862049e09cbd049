import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("checks", ["one mesh", pytest.param("all", marks=pytest.mark.slow)])
def test_sharded_batches_stay_sharded_and_do_not_communicate(checks):
    run = subprocess.run(
        [sys.executable, "-m", "tests.fitting.sharded_checks", checks],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert run.returncode == 0, run.stderr
