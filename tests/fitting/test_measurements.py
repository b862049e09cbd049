"""Accuracy on real measurements, judged by SciPy from the exported sections."""

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.truth import error_db, through_sections


def is_stable(model):
    return all(abs(np.roots(row[3:])).max() < 1 for row in model.sos().reshape(-1, 6))


@pytest.mark.parametrize(("order", "goal"), [(8, -14.6), (16, -20.8), (32, -27.3), (64, -33.5)])
def test_kemar(kemar, order, goal):
    h = kemar[::30]
    found = jp.fit(h, order, order)
    judged = error_db(through_sections(found.model, 256), h)
    assert judged.mean() <= goal
    np.testing.assert_allclose(judged, found.error_db, atol=1e-4)
    assert is_stable(found.model)


def test_single_precision_loses_little(kemar):
    h = kemar[::30]
    single = jp.fit(h.astype(np.float32), 16, 16)
    assert single.error_db.dtype == single.model.sos().dtype == np.float32
    loss = error_db(through_sections(single.model, 256), h) - jp.fit(h, 16, 16).error_db
    assert loss.mean() <= 0.3
    assert is_stable(single.model)


def test_network_analyser_ports_share_53_poles(data):
    target = jp.read(data / "touchstone" / "Agilent_E5071B.s4p")
    H = target.H.reshape(16, -1)
    model = jp.fit(jp.AnalogResponse(H, target.f), 53, 53, shared_poles=True).model
    assert error_db(model.frequency_response(target.f).ravel(), H.ravel()) <= -45.9
    assert model.poles().real.max() < 0


def test_headphone_curves(data):
    f, curves = np.geomspace(20, 10000, 256), []
    for path in sorted(data.glob("curves/headphone_*.csv")):
        table = np.genfromtxt(path, delimiter=",", skip_header=1)
        curves.append(np.interp(np.log(f), np.log(table[:, 0]), table[:, 1]))
    found = jp.fit(jp.MagnitudeResponse(10 ** (np.array(curves) / 20), f, fs=48000), 20, 20)
    everywhere, errors = np.r_[f, np.linspace(0, 20, 200), np.linspace(20, 24000, 50000)], []
    for sos, wanted in zip(found.model.sos(), curves, strict=True):
        level = 20 * np.log10(abs(signal.sosfreqz(sos, everywhere, fs=48000)[1]))
        errors.append(np.sqrt(np.mean((level[:256] - wanted) ** 2)))
        assert level.max() < wanted.max() + 7
    assert np.mean(errors) <= 0.15


@pytest.mark.parametrize("order", [4, 6, 8])
def test_robot_arm(data, order):
    target = jp.read(data / "sysid" / "robot_arm_dat.mat", kind="input-output")
    sos = jp.fit(target, order, order).model.sos()
    assert error_db(signal.sosfilt(sos, target.u), target.y) <= -20.6
