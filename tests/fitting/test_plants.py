"""Plants about an operating point, with an initial state and a dead time."""

import numpy as np
import pytest
from scipy import io, signal

import jaxprony as jp
from tests.records import fit_percent, heater, noise


@pytest.mark.newest
def test_a_heater_gives_its_gain_time_constant_and_dead_time():
    u, y = heater()
    inputs = np.array([u, 0 * u + 40])
    found = jp.fit(jp.InputOutput(inputs, y, offset=True, initial_state=True, delay="auto"), 1, 1)
    assert found.status[1] == jp.Status.CONSTANT_INPUT
    model = found.model[0]
    assert model.delay == 15
    assert model.frequency_response(0.0) == pytest.approx(0.5, rel=0.005)
    assert -1 / np.log(model.poles()) == pytest.approx(80, rel=0.005)
    assert found.offset[0] == pytest.approx(21 - 0.5 * 40, abs=0.05)
    assert np.std(found.simulate(u)[0] - y) < 0.051
    assert found[0].simulate(np.full(2000, 10.0))[-1] == pytest.approx(6, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("norm", [1, 2])
def test_a_record_cut_from_a_running_plant_is_exact(offset, norm):
    b, a, u = [0.1, 0.3, 0.2], [1, -1.8, 0.9], noise(0, 700, 1) + 2
    y = signal.lfilter(np.r_[0, 0, 0, b], a, u) + 7 * offset
    target = jp.InputOutput(u[300:], y[300:], offset=offset, initial_state=True, delay=3)
    found = jp.fit(target, 2, 2, norm=norm)
    assert np.sort_complex(found.model.poles()) == pytest.approx(
        np.sort_complex(np.roots(a)), abs=1e-6
    )
    assert found.offset == pytest.approx(7 * offset, abs=1e-4)
    assert found.simulate(u[300:])[3:] == pytest.approx(y[303:], abs=1e-4)


@pytest.mark.slow
def test_a_measured_heat_exchanger(data):
    _, u, y = io.loadmat(data / "sysid/exchanger_dat.mat")["exchanger_dat"].T
    found = jp.fit(jp.InputOutput(u, y, offset=True, initial_state=True), 4, 4)
    assert fit_percent(found.simulate(u), y) > 79.5


def test_a_drift_before_the_plant_answers_is_a_concern():
    n, pole = np.arange(1200), np.exp(-1 / 80)
    u = 40.0 + 20 * (n >= 2)
    y = 21 + signal.lfilter(np.r_[np.zeros(16), 0.5 * (1 - pole)], [1, -pole], u - 40)
    y = y + np.array([[0], [4]]) * pole**n + noise(0, (2, 1200), 0.1)
    with pytest.warns(jp.ConcernWarning, match="1 of 2"):
        found = jp.fit(jp.InputOutput(u, y, offset=True, delay="auto"), 1, 1)
    assert found.concerns.tolist() == [0, jp.Concern.UNDETERMINED]
