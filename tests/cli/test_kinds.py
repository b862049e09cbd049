"""Targets and methods other than the default fit of impulse responses."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp


@pytest.mark.slow
def test_automatic_order_differs_between_members(cli, responses):
    simple = signal.lfilter([1], [1, -1, 0.7], signal.unit_impulse(64))
    h = np.stack([responses(1, 64)[0], simple, responses(2, 64)[1]])
    np.save("h.npy", h)
    line = "fit h.npy --order auto --max-order 5 --error-db -90 --no-figures --export json"
    assert cli(f"{line} --out out").code == 0
    filters = json.loads(Path("out/sections.json").read_text())["filters"]
    assert [len(one["sos"]) for one in filters] == [2, 1, 2]
    for one, row in zip(filters, h, strict=True):
        np.testing.assert_allclose(
            signal.sosfilt(one["sos"], signal.unit_impulse(64)), row, atol=1e-8
        )
    np.testing.assert_allclose(jp.load_results("out").model.impulse_response(64), h, atol=1e-8)


@pytest.mark.slow
def test_an_order_that_is_held_down_is_named(cli, responses):
    np.save("h.npy", [responses(1, 64, noise=0.01)[0], responses(2, 64)[1], responses(2, 64)[0]])
    outcome = cli("fit h.npy --order auto --max-order 5 --error-db -90 --no-figures --out out")
    assert outcome.code == 0
    assert "1 of 3 fits miss --error-db -90 at the highest order allowed" in outcome.err
    assert "h.npy:[0] (order 5, " in outcome.err


def test_a_linear_method_keeps_its_own_numerator(fit, responses):
    h = responses(3, 64, noise=0.01)
    np.save("h.npy", h)
    assert fit("h.npy --method prony --delay 0").code == 0
    loaded, (b, a) = jp.load_results("out"), jp.prony(h, 4, 4)
    fitted = np.array(
        [signal.lfilter(*ba, signal.unit_impulse(64)) for ba in zip(b, a, strict=True)]
    )
    np.testing.assert_allclose(loaded.model.impulse_response(64), fitted, atol=1e-9)
    expected = 10 * np.log10(np.sum((fitted - h) ** 2, -1) / np.sum(h**2, -1))
    np.testing.assert_allclose(loaded.error_db, expected)


def test_the_ports_of_a_network_share_their_poles(cli, responses):
    pytest.importorskip("skrf")
    f, pole = np.linspace(0.1, 3, 30), 2 * np.pi * (-0.1 + 1j)
    s = 2j * np.pi * f[:, None]
    S = np.array([1, 2j, 2j, 3]) / (s - pole) + np.array([1, -2j, -2j, 3]) / (s - pole.conjugate())
    np.savetxt("n.s2p", np.c_[f, S.view(float)], header="GHz S RI R 50")
    line = "--order 2 --shared-poles --no-figures --out out"
    np.save("h.npy", responses(2))
    assert cli(f"fit n.s2p h.npy {line}").refused("analog and digital")
    assert cli(f"fit n.s2p {line}").code == 0
    loaded = jp.load_results("out")
    assert loaded.names.tolist() == [["n.s2p:S11", "n.s2p:S12"], ["n.s2p:S21", "n.s2p:S22"]]
    assert len(np.unique(loaded.model.poles())) == 2
    np.testing.assert_allclose(loaded.model.frequency_response(1e9 * f).reshape(4, -1), S.T)
    sos = np.load("out/pieces/000000.npz")["sos"]
    np.testing.assert_allclose(signal.freqs(*sos[3].reshape(2, 3), 2e9 * np.pi * f)[1], S[:, 3])


def test_curves_on_different_grids_are_one_call(cli, monkeypatch):
    for name, count in ("a.csv", 30), ("b.csv", 50):
        f = np.geomspace(20, 100 * count, count)
        np.savetxt(
            name,
            np.c_[f, -np.log(f)],
            delimiter=",",
            header="frequency (Hz),level (dB)",
            comments="",
        )
    targets = []

    def record(target, *_, **__):
        targets.append(target)
        raise ValueError("seen")

    monkeypatch.setattr(jp, "fit", record)
    assert cli("fit . --order 2 --fs 48000 --scale linear --out out --no-figures").refused("seen")
    (target,) = targets
    assert (target.scale, target.weights.sum(-1).tolist()) == ("linear", [30, 50])
    np.testing.assert_allclose(20 * np.log10(target.magnitude), -np.log(target.f))
