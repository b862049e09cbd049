"""What release 0.1.0 wrote must work in every later one.

That release wrote all the folders in release_0_1/, from the made-up filters below. Never rewrite
them. `unfinished` is job.toml, killed after its first piece.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io, signal

import jaxprony as jp
from tests.truth import impulse

FROZEN = Path(__file__).parents[1] / "release_0_1"
A4 = np.poly([0.7j, -0.7j, 0.5 + 0.4j, 0.5 - 0.4j]).real
W0 = 2 * np.pi * 1000
# The rate, and each member's (b, a), or None where its fit failed.
TRUTH = {
    "real": (
        8000,
        [([1, 0.5, 0.25], A4), ([0] * 6 + [1, -0.5], A4), ([0, 0, 0, 2, 0, 1], A4), None],
    ),
    "complex": (1, [([1, 0.5j], np.poly([0.6 + 0.3j, -0.5j])), ([1j, 0.2], np.poly([0.7j, -0.4]))]),
    "analog": (None, [([W0, W0**2], [1, W0 / 2, W0**2])]),
    "magnitude": (8000, [([1, 0.4, 0.1], [1, -0.9, 0.5])]),
    "auto": (1, [([1], [1, -0.5]), ([1, 0.3], np.poly([0.7j, -0.7j, 0.6]).real)]),
    "configured": (8000, [([1, k / 20], A4) for k in range(16)]),
}


@pytest.fixture(autouse=True)
def copied(in_empty_folder):
    shutil.copytree(FROZEN, ".", dirs_exist_ok=True)


def frequencies(name):
    return np.linspace(0.01, 0.49, 9) * (TRUTH[name][0] or 1e4)


def response(name, b, a):
    f, fs = frequencies(name), TRUTH[name][0]
    return signal.freqz(b, a, f, fs=fs)[1] if fs else signal.freqs(b, a, 2 * np.pi * f)[1]


@pytest.mark.parametrize("name", TRUTH)
def test_its_results_open_whole(name):
    (fs, filters), found = TRUTH[name], jp.load_results(name)
    shape = {"real": (2, 2), "analog": (), "magnitude": ()}.get(name, (len(filters),))
    assert found.model.shape == found.error_db.shape == np.shape(found.names) == shape
    assert found.ok.ravel().tolist() == [one is not None for one in filters]
    assert found.model.is_analog if fs is None else found.model.fs == fs
    assert (found.rms_db is not None) == (name == "magnitude")
    fitted = found.model.frequency_response(frequencies(name))[found.ok]
    np.testing.assert_allclose(fitted, [response(name, *x) for x in filters if x], rtol=1e-9)
    with open(f"{name}/summary.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["ok"] == "1"]
    columns = {"error_db": found.error_db, "steps": found.steps, "delay": found.model.delay}
    for key, values in columns.items():
        assert [float(row[key]) for row in rows] == values[found.ok].tolist()


@pytest.mark.parametrize("name", TRUTH)
def test_its_results_export_over_its_own_exports(cli, contents, name):
    forms = "csv json mat" + " c" * (name not in ("complex", "analog"))
    before = contents(Path(name))
    assert cli(f"export {name} --format {forms}")[::2] == (0, "")
    after = contents(Path(name))
    assert all(after[key] == before[key] for key in before.keys() - {"run.json", "sections.mat"})
    stored, (fs, filters) = io.loadmat(f"{name}/sections.mat"), TRUTH[name]
    for sos, delay, truth in zip(
        np.moveaxis(stored["sos"], -1, 0), stored["delay"], filters, strict=True
    ):
        if truth:
            fitted = np.prod([response(name, row[:3], row[3:]) for row in sos], axis=0)
            fitted *= np.exp(-2j * np.pi * frequencies(name) / (fs or 1) * delay)
            np.testing.assert_allclose(fitted, response(name, *truth), rtol=1e-9)


@pytest.mark.parametrize("name", ["real", "magnitude", "configured"])
def test_its_config_runs_and_overwrites_its_finished_runs(cli, contents, name):
    assert cli(f"run job.toml --out {name}")[::2] == (0, "")
    assert cli("run job.toml --out fresh").code == 0
    assert contents(Path(name)) == contents(Path("fresh"))
    wanted = [impulse(*one) for one in TRUTH["configured"][1]]
    np.testing.assert_allclose(jp.load_results(name).model.impulse_response(64), wanted, atol=1e-9)


@pytest.mark.parametrize("name", ["summary.csv", "sections.csv", "sections.h", "report.html"])
def test_a_users_changes_in_its_folders_are_kept(cli, contents, name):
    with open(f"real/{name}", "a") as file:
        file.write("mine\n")
    before = contents(Path("real"))
    assert cli("run job.toml --out real").refused(f"real/{name}", "not replaced")
    if name.startswith("sections"):
        assert cli("export real --format csv c").refused(f"real/{name}")
    assert contents(Path("real")) == before


def test_its_unfinished_run_is_refused_and_kept(cli, contents):
    before = contents(Path("unfinished"))
    for line in ("run job.toml", "fit inputs/many.npy --order 4 --no-figures --out unfinished"):
        assert cli(line).refused("0.1.0 left unfinished", "finish it with 0.1.0", "another --out")
    assert cli("export unfinished --format csv").refused("1 of 2 pieces", "jaxprony 0.1.0")
    assert contents(Path("unfinished")) == before
    Path("configured/report.html").unlink()  # As if it was killed after its last piece.
    assert cli("run job.toml --out configured").refused("0.1.0 left unfinished")


def test_an_overwrite_of_its_run_can_be_interrupted(cli, spawn):
    kill = """
import os
unlink = os.unlink
os.unlink = lambda path: (unlink(path), str(path).endswith(".npz") and os.kill(os.getpid(), 9))
"""
    assert spawn("run job.toml --out configured", kill)().code == -9
    assert cli("run job.toml --out configured")[::2] == (0, "")
