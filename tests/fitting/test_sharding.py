import subprocess
import sys
from pathlib import Path


def test_sharded_batches_stay_sharded_and_do_not_communicate():
    run = subprocess.run(
        [sys.executable, "-m", "tests.fitting.sharded_checks"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert "sharded results agree" in run.stdout, run.stderr
