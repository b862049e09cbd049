import json

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def decay(in_empty_folder):
    t = np.arange(100) / 20000
    y = 0.25 + 2 * np.exp(-300 * t) * np.cos(2 * np.pi * 1200 * t + 0.5)
    np.savetxt("decay.csv", np.c_[1e3 * t, y], delimiter=",", header="t (ms),volts", comments="")
    np.save("nan.npy", y * np.nan)


@pytest.mark.newest
def test_json_gives_the_known_mode(cli):
    outcome = cli("modes decay.csv --order 2 --offset --json")
    content = json.loads(outcome.out, parse_constant=pytest.fail)
    ((channel,), fs) = content["channels"], content["fs"]
    (mode,) = channel["modes"]
    found = [mode[key] for key in ("frequency", "decay_rate", "amplitude", "phase")]
    assert [fs, channel["offset"], *found] == pytest.approx([20000, 0.25, 1200, 300, 2, 0.5])


def test_the_table_has_one_row_for_an_oscillation(cli):
    outcome = cli("modes decay.csv --order 2 --offset --quiet")
    title, heading, row = outcome.out.strip().splitlines()
    assert (outcome.code, outcome.err) == (0, "")
    assert title.startswith("volts: converged") and "offset 0.25" in title
    assert heading.startswith("frequency") and row.split()[0] == "1200"


def test_what_cannot_be_fitted_is_one_line(cli):
    np.savetxt("curve.csv", [[10, 1], [20, 2]], delimiter=",", header="Hz,dB", comments="")
    assert cli("modes curve.csv --order 2 --fs 100").refused("time records")
    assert cli("modes decay.csv --order 0").refused("--order")
    assert cli("modes decay.csv --order 60").refused("only 100 samples")
    failed = cli("modes nan.npy --order 2 --offset --json")
    assert failed.refused("no channel")
    assert json.loads(failed.out)["channels"][0]["status"] == "nonfinite_input"
