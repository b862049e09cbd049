"""A job is one folder and one line in the table, and every job takes the same way."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest

import jaxprony as jp
from jaxprony._jobs.modes.command.fitter import ModeFitter
from jaxprony._jobs.table import JOBS

PACKAGE, OUT = Path(jp.__file__).parent, Path("out")
MODES = "modes decays.npy --order 2 --fs 1000 --no-figures --out out"


def test_a_toy_job_fits_resumes_reports_and_loads(contents):
    shutil.copytree(PACKAGE, "jaxprony")
    shutil.copytree(Path(__file__).parents[1] / "toy_job", "jaxprony/_jobs/means")
    table = Path("jaxprony/_jobs/table.py")
    table.write_text(table.read_text().replace('    "modes",\n', '    "modes",\n    "means",\n'))

    def python(*words):
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    records = np.arange(20.0)[:, None] + np.tile([-1, 1], 16)
    np.save("records.npy", records.reshape(10, 2, 32))
    command = ["-m", "jaxprony", "mean", "records.npy", "--limit", "17.5", "--out", "out"]
    assert "warning: 2 of 20 means are above 17.5: records.npy:[9,0]" in python(*command)
    assert "<td>[9,1]</td><td>19.0</td>" in (OUT / "report.html").read_text()

    whole = contents(OUT)
    (OUT / "pieces/000001.npz").unlink()
    assert "10 were already in the folder" in python(*command)
    assert contents(OUT) == whole

    python("-m", "jaxprony", "export", "out", "--format", "lines")
    assert np.loadtxt(OUT / "means.txt").tolist() == records.mean(axis=1).tolist()
    loaded = python("-c", "import jaxprony as jp; print(jp.load_results('out').tolist())")
    assert json.loads(loaded) == records.mean(axis=1).reshape(10, 2).tolist()
    with pytest.raises(ValueError, match="'means', which is unknown"):
        jp.load_results(OUT)


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.name)
def test_a_job_has_the_exports_that_its_command_offers(job):
    assert set(job.command.formats) == set(job.results_class().exports)


def test_every_jobs_results_load_without_jax():
    script = "import sys; sys.modules['jax'] = None; from jaxprony._jobs.table import JOBS\n"
    script += "for job in JOBS: job.results_class()"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=PACKAGE.parent)


@pytest.fixture
def frequencies():
    """Those of the twenty records in decays.npy, some of which begin late."""
    f, t = np.linspace(50, 200, 20), np.arange(100) / 1000
    late = np.maximum(t - 0.015 * (np.arange(20) % 3)[:, None], 0)
    np.save("decays.npy", np.exp(-20 * late) * np.sin(2 * np.pi * f[:, None] * late))
    return f


@pytest.mark.newest
def test_modes_resume(cli, frequencies, contents, monkeypatch):
    assert cli(MODES).code == 0
    found = jp.load_results(OUT)
    np.testing.assert_allclose(abs(found.exponents[:, 0].imag) / (2 * np.pi), frequencies)
    whole = contents(OUT)
    (OUT / "pieces/000001.npz").unlink()
    with pytest.raises(ValueError, match="unfinished"):
        jp.load_results(OUT)
    assert "10 were already" in cli(MODES).out
    monkeypatch.setattr(ModeFitter, "fit", pytest.fail)
    assert "all 20 were already" in cli(MODES).out
    assert contents(OUT) == whole
    assert cli("export out --format csv").refused("modes cannot be exported as csv")
    assert cli("fit decays.npy --order 2 --out out").refused("holds a run of modes")


def test_modes_find_a_locked_folder_before_any_work(cli, frequencies, monkeypatch):
    monkeypatch.setattr(ModeFitter, "survey", pytest.fail)
    OUT.mkdir()
    with filelock.FileLock(OUT / ".jaxprony-lock"):
        assert cli(MODES).refused("another jaxprony command")


def test_modes_that_are_only_printed_leave_nothing(cli, frequencies, monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", "temporary")
    assert cli("modes decays.npy --order 2 --fs 1000").out.count("converged") == 20
    assert sorted(map(str, Path().rglob("*"))) == ["decays.npy", "temporary"]
    together = "--coordinator 127.0.0.1:1 --num-processes 2 --process-id 0"
    assert cli(f"modes decays.npy --order 2 {together}").refused("add --out")


def test_a_file_that_the_order_does_not_suit_is_left_out(cli, frequencies):
    np.save("short.npy", [1.0, 0.5, 0.25])
    outcome = cli(MODES.replace("decays.npy", "short.npy decays.npy"))
    assert outcome.code == 1 and "short.npy: order=2 makes 4 unknowns" in outcome.err
    assert jp.load_results(OUT).ok.sum() == 20
