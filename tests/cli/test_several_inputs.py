import csv
from pathlib import Path

import numpy as np
import pytest

import jaxprony as jp
from tests.records import fit_percent, two_heaters

U, Y = (x[:, :600] for x in two_heaters())
FIT = "fit --order 2 --offset --out out"


@pytest.fixture(autouse=True)
def logs(in_empty_folder):
    columns = np.c_[np.arange(600), U.T, Y.T]
    np.savetxt("log.csv", columns, delimiter=",", header="time (s),Q1,Q2,T1,T2", comments="")
    np.savez("log.npz", u=U, y=Y)


def test_each_path_is_named_summed_up_and_loaded(cli):
    outcome = cli(f"{FIT} --input-from Q1 Q2 log.csv")
    assert outcome.code == 0 and "inputs 'Q1', 'Q2', outputs 'T1', 'T2'" in outcome.out
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert [x["channel"] for x in rows] == ["T1 from Q1", "T1 from Q2", "T2 from Q1", "T2 from Q2"]
    gains, stds, offsets = np.array(
        [[x["gain"], x["gain_std"], x["offset"]] for x in rows], float
    ).T
    assert np.all(abs(gains - [0.5, 0.3, 0.25, 0.4]) < 4 * stds) and stds.max() < 0.003
    loaded = jp.load_results("out")
    assert offsets == pytest.approx(loaded.offset.repeat(2)) and max(abs(offsets - 20)) < 0.15
    assert min(map(fit_percent, loaded.simulate(U), Y)) > 98
    assert loaded[1].names.tolist() == ["log.csv:T2 from Q1", "log.csv:T2 from Q2"]
    assert loaded.model.to_control().dcgain().ravel() == pytest.approx(gains)
    figure = jp.plot.fits(loaded, jp.read("log.csv", input_from=["Q1", "Q2"]), [(1, 0)])
    data, fitted = (line.get_ydata() for line in figure.axes[0].lines[:2])
    assert np.std(data - fitted) < 0.15 < 2 < np.std(data)


@pytest.mark.slow
def test_files_of_unlike_lengths_make_one_batch_of_plants(cli):
    np.savez("short.npz", u=U[:, :500], y=Y[1, :500])
    assert cli(f"{FIT} log.npz short.npz --no-figures --input-from u[0] u[1]").code == 0
    gains = jp.load_results("out").model.frequency_response(0.0)
    assert gains == pytest.approx(np.array([[0.5, 0.3], [0.25, 0.4], [0.25, 0.4]]), abs=0.01)


@pytest.mark.slow
def test_rows_that_are_paired_are_said_to_be(cli):
    outcome = cli(f"{FIT} --no-figures --input-from u log.npz")
    assert "its own row of 'y' alone" in outcome.out and "--input-from u[0] u[1]" in outcome.out
    assert jp.load_results("out").model.shape == (2,)


def test_inputs_are_read_from_columns_variables_rows_and_channels():
    np.savez("apart.npz", q1=U[0], q2=U[1], y=Y)
    np.savez("own.npz", q1=U[[0, 0]], q2=U[[1, 1]], y=Y)
    np.save("channels.npy", np.r_[U, Y])
    files = {
        "log.csv": ["Q1", "Q2"],
        "log.npz": ["u[0]", "u[1]"],
        "apart.npz": ["q1", "q2"],
        "own.npz": ["q1", "q2"],
        "channels.npy": [0, 1],
    }
    for path, names in files.items():
        target = jp.read(path, input_from=names)
        assert target.several_inputs and target.y == pytest.approx(Y)
        assert target.u == pytest.approx(np.array([U, U]))
    assert jp.read("own.npz", input_from=["q1", "q2"], columns=[1]).u == pytest.approx(U)
    for names, words in (["Q1", "Q3"], "Q3"), (["Q1", "Q2", "T1", "T2"], "no output"):
        with pytest.raises(ValueError, match=words):
            jp.read("log.csv", input_from=names)
