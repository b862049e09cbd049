"""What release 0.2.0 wrote must work in every later one.

That release wrote all the folders in release_0_2/, by the commands and from the made-up systems
below. Never rewrite them.
"""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, signal

import jaxprony as jp
from tests.truth import impulse

FROZEN = Path(__file__).parents[1] / "release_0_2"
RUNS = {
    "filters": "run job.toml",
    "equalizers": "eq inputs/curves.csv --filters 2 --fs 48000 --points 64 --no-shelves"
    " --export csv apo --no-figures --out equalizers",
    "network": "fit inputs/series.s2p --order 2 --passive --export csv spice touchstone"
    " --no-figures --out network",
    "plant": "fit inputs/plant.csv --order 2 --zeros 1 --offset --delay auto --export csv json"
    " --no-figures --out plant",
}
MODE_RUNS = {
    "modes": "modes inputs/knock.csv --order 4 --offset --shared-poles --no-figures --out modes",
    "relaxation": "modes inputs/modulus.csv --relaxation --order 2 --offset --no-figures"
    " --out relaxation",
}

A4 = np.poly([0.7j, -0.7j, 0.5 + 0.4j, 0.5 - 0.4j]).real
FILTERS = [([1, 0.5, 0.25], A4), ([0] * 6 + [1, -0.5], A4), ([0, 0, 0, 2, 0, 1], A4)]
# Each peak's frequency, gain in dB and Q.
BANDS = [[(200, 4, 1), (3000, -6, 2)], [(500, -3, 1.5), (5000, 5, 1)]]
# 10 ohms, 100 nH and 10 pF in series between two ports of 50 ohms.
REFLECTED, PASSED = (([1, 1e8, 1e18], [1, 1.1e9, 1e18]), ([1e9, 0], [1, 1.1e9, 1e18]))
PLANT = [0] * 5 + [0.5, 0.2], [1, -1.2, 0.5]
# For each channel, each mode's frequency, decay rate, amplitude and phase.
MODES = [[(50, 20, 1, 0.5), (180, 40, 0.5, -1)], [(50, 20, 0.4, 0.5), (180, 40, 0.8, -1)]]
OFFSETS = [0.25, -0.1]


def cookbook(bands):
    """The (b, a) of peaks in series, at 48 kHz."""
    b, a = [1], [1]
    for f, gain_db, q in bands:
        w, size = 2 * np.pi * f / 48000, 10 ** (gain_db / 40)
        width = np.sin(w) / (2 * q)
        b = np.convolve(b, [1 + width * size, -2 * np.cos(w), 1 - width * size])
        a = np.convolve(a, [1 + width / size, -2 * np.cos(w), 1 - width / size])
    return b, a


# The rate, and each member's (b, a), or None where its fit failed.
TRUTH = {
    "filters": (8000, [*FILTERS, None]),
    "equalizers": (48000, list(map(cookbook, BANDS))),
    "network": (None, [REFLECTED, PASSED, PASSED, REFLECTED]),
    "plant": (10, [PLANT]),
}


@pytest.fixture(autouse=True)
def copied(in_empty_folder):
    shutil.copytree(FROZEN, ".", dirs_exist_ok=True)


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def numbers(path, *keys):
    return np.array([[float(row[key] or "nan") for key in keys] for row in rows_of(path)])


def frequencies(name):
    return np.geomspace(0.002, 0.49, 9) * (TRUTH[name][0] or 1e9)


def response(name, b, a):
    f, fs = frequencies(name), TRUTH[name][0]
    return signal.freqz(b, a, f, fs=fs)[1] if fs else signal.freqs(b, a, 2 * np.pi * f)[1]


def assert_true_sections(name, sos, delay, truth):
    fitted = np.prod([response(name, row[:3], row[3:]) for row in sos], axis=0)
    fitted *= np.exp(-2j * np.pi * frequencies(name) / (TRUTH[name][0] or 1) * delay)
    assert_allclose(fitted, response(name, *truth), rtol=1e-8)


@pytest.mark.parametrize("name", RUNS)
def test_its_results_open_whole(name):
    (fs, filters), found = TRUTH[name], jp.load_results(name)
    shape = {"network": (2, 2), "plant": ()}.get(name, (len(filters),))
    assert found.model.shape == found.error_db.shape == np.shape(found.names) == shape
    assert found.ok.ravel().tolist() == [one is not None for one in filters]
    assert found.model.is_analog if fs is None else found.model.fs == fs
    fitted = found.model.frequency_response(frequencies(name))[found.ok]
    assert_allclose(fitted, [response(name, *x) for x in filters if x], rtol=1e-8)
    rows = rows_of(f"{name}/summary.csv")
    assert [f"{x['file']}:{x['channel']}" for x in rows] == np.ravel(found.names).tolist()
    stored = numbers(f"{name}/summary.csv", "error_db", "steps", "delay", "peak_db")
    columns = found.error_db, found.steps, found.model.delay, found.peak_db
    assert stored[found.ok.ravel()].T.tolist() == [x[found.ok].tolist() for x in columns]


def test_its_equalizers_have_their_bands():
    found = jp.load_results("equalizers")
    assert isinstance(found, jp.Equalizer)
    bands = np.stack([found.frequency, found.gain_db, found.q], axis=-1)
    assert_allclose(bands, BANDS, rtol=1e-9)
    stored = numbers("equalizers/bands.csv", "frequency", "gain_db", "q", "preamp_db", "offset_db")
    assert stored[:, :3].tolist() == bands.reshape(-1, 3).tolist()
    assert stored[::2, 3:].T.tolist() == [found.preamp_db.tolist(), found.offset_db.tolist()]
    assert numbers("equalizers/summary.csv", "rms_db").ravel().tolist() == found.rms_db.tolist()


def test_its_network_has_its_references_and_its_free_model():
    found = jp.load_results("network")
    assert isinstance(found, jp.NetworkFit) and found.order == 2
    assert found.z0.tolist() == [50, 50]
    free = found.free_model.frequency_response(frequencies("network")).reshape(4, -1)
    assert_allclose(free, [response("network", *x) for x in TRUTH["network"][1]], rtol=1e-8)


def test_its_plant_has_its_offset_and_dead_time():
    found, (u, y) = jp.load_results("plant"), numbers("inputs/plant.csv", "u", "y").T
    assert_allclose(y, 3 + signal.lfilter(*PLANT, u))
    assert found.model.delay == 5 and found.offset == pytest.approx(3)
    assert numbers("plant/summary.csv", "offset").item() == pytest.approx(found.offset, rel=1e-14)
    assert_allclose(found.simulate(u), y, atol=1e-9)


def assert_tables_agree(name, found, keys):
    """Returns those columns of each channel's modes."""
    tables = [[[getattr(row, key) for key in keys] for row in one.table()] for one in found]
    channels = json.loads(Path(name, "modes.json").read_text())["channels"]
    in_json = [[[row[key] for key in keys] for row in one["modes"]] for one in channels]
    assert_allclose(tables, in_json, rtol=1e-12)
    assert_allclose(np.concatenate(tables), numbers(f"{name}/modes.csv", *keys), rtol=1e-12)
    stored = numbers(f"{name}/summary.csv", "error_db", "offset")
    assert stored.T.tolist() == [found.error_db.tolist(), found.offset.real.tolist()]
    assert found.ok.all()
    return np.array(tables)


def test_its_modes_open_whole():
    found = jp.load_results("modes")
    keys = ("frequency", "decay_rate", "amplitude", "phase", "frequency_std", "amplitude_std")
    assert type(found) is jp.FittedModes
    assert_allclose(assert_tables_agree("modes", found, keys)[..., :4], MODES, rtol=1e-9)
    assert_allclose(found.offset, OFFSETS)
    t, *channels = numbers("inputs/knock.csv", "Time (s)", "near", "far").T
    assert_allclose(found.evaluate(t), channels, atol=1e-9)


def test_its_relaxation_series_opens_whole():
    found = jp.load_results("relaxation")
    assert type(found) is jp.Relaxation
    terms = assert_tables_agree("relaxation", found, ("relaxation_time", "strength"))
    assert_allclose(terms, [[(0.05, 600), (2, 300)]])
    assert_allclose([found.offset, found.instantaneous], [[100], [1000]])


@pytest.mark.parametrize("name", RUNS)
def test_its_results_export_over_its_own_exports(cli, contents, name):
    forms = "csv json mat " + ("spice touchstone" if name == "network" else "c apo camilladsp")
    before = contents(Path(name))
    assert cli(f"export {name} --format {forms}")[::2] == (0, "")
    after = contents(Path(name))
    if name == "equalizers":  # The two sides of one file share a preamp, which keeps their balance.
        del before[left := "apo/curves_left_dB.txt"]
        then = (FROZEN / name / left).read_text()
        assert Path(name, left).read_text() == then.replace("Preamp: -4.0", "Preamp: -5.0")
    # The files of networks name the release that wrote them, and are compared below.
    same = [key for key in before if not key.startswith(("run.json", "spice", "touchstone"))]
    assert [key for key in same if after[key] != before[key]] == []
    stored = io.loadmat(f"{name}/sections.mat")
    each = zip(np.moveaxis(stored["sos"], -1, 0), stored["delay"], TRUTH[name][1], strict=True)
    for sos, delay, truth in each:
        if truth:
            assert_true_sections(name, sos, delay, truth)


@pytest.mark.parametrize("path", ["spice/series.sp", "touchstone/series.s2p"])
def test_its_network_exports_as_it_did(cli, path):
    def as_source(found):
        return f"G{found[1]} {found[2]} {found[2]} {1 / float(found[3])}"

    def words(folder):
        text = (folder / "network" / path).read_text()
        # Each resistor is now a noiseless source of the same conductance.
        lines = re.sub(r"(?m)^(R\d+) (\w+ 0) (\S+)$", as_source, text).splitlines()
        return " ".join(line for line in lines if not line.startswith(("*", "!"))).split()

    Path("network", path).unlink()
    assert cli("export network --format spice touchstone")[::2] == (0, "")
    for now, then in zip(words(Path()), words(FROZEN), strict=True):
        assert now == then or float(now) == pytest.approx(float(then), rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("name", RUNS)
def test_its_runs_are_refused_without_overwrite(cli, contents, name):
    before = contents(Path(name))
    assert cli(RUNS[name]).refused("by jaxprony 0.2.0", f"this is {jp.__version__}", "--overwrite")
    assert contents(Path(name)) == before


@pytest.mark.parametrize("name", RUNS)
def test_its_config_runs_and_overwrites_its_finished_runs(cli, contents, name):
    assert cli(f"run job.toml --overwrite --out {name}")[::2] == (0, "")
    assert cli("run job.toml --out fresh").code == 0
    assert contents(Path(name)) == contents(Path("fresh"))
    found = jp.load_results(name).model[:3].impulse_response(64)
    assert_allclose(found, [impulse(*one) for one in FILTERS], atol=1e-9)


@pytest.mark.parametrize("name", RUNS)
def test_its_unfinished_runs_are_refused_and_kept(cli, contents, name):
    Path(name, "report.html").unlink()  # As if it was killed after its last piece.
    before = contents(Path(name))
    assert cli(f"{RUNS[name]} --overwrite").refused("0.2.0 left unfinished", "finish it with 0.2.0")
    assert contents(Path(name)) == before


@pytest.mark.parametrize("path", ["equalizers/apo/curves_left_dB.txt", "network/spice/series.sp"])
def test_a_users_changes_in_its_folders_are_kept(cli, path):
    name, form, _ = path.split("/")
    Path(path).write_text("mine\n")
    assert cli(f"export {name} --format {form}").refused(path, "not replaced")
    assert cli(f"run job.toml --overwrite --out {name}").code == 0
    assert Path(path).read_text() == "mine\n"


def test_its_modes_are_replaced_by_another_job_only_with_overwrite(cli, contents):
    line, before = f"{MODE_RUNS['relaxation']} --out modes", contents(Path("modes"))
    assert cli(line).refused("modes of another job", "--overwrite")
    assert contents(Path("modes")) == before
    assert cli(f"{line} --overwrite")[::2] == (0, "")
    assert cli(MODE_RUNS["relaxation"])[::2] == (0, "")  # The same job may be repeated.
    assert contents(Path("modes")) == contents(Path("relaxation"))
