"""Plants whose outputs answer to several inputs, and checks on another record."""

import control
import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.records import fit_percent, noise, two_heaters

B, A = [[0, 0.3, 0.1], [0.2, -0.1, 0.05]], [1, -1.5, 0.7]


def output(u, delays=(0, 0)):
    paths = zip(B, u, delays, strict=True)
    return sum(signal.lfilter(np.r_[np.zeros(delay), b], A, x) for b, x, delay in paths)


def several(u, y, **options):
    return jp.InputOutput(u, y, several_inputs=True, **options)


@pytest.fixture(scope="module")
def heaters():
    u, y = two_heaters()
    return u, y, jp.fit(several(u[:, :600], y[:, :600], offset=True), 2, 2)


@pytest.mark.newest
def test_two_heaters_foretell_the_half_that_was_not_fitted(heaters):
    u, y, found = heaters
    assert found.model.shape == (2, 2) and found.ok.shape == (2,) and not found.concerns.any()
    assert found.offset == pytest.approx([20, 20], abs=0.15)
    fitted = found.simulate(u[:, 600:], y[:, 600:])
    assert min(map(fit_percent, fitted, y[:, 600:])) > 98
    assert found[1].simulate(u[:, 600:], y[1, 600:660]) == pytest.approx(fitted[1])


def test_the_model_is_one_system_in_python_control(heaters):
    u, _, found = heaters
    system = found.model.to_control()
    assert system.dcgain() == pytest.approx(np.array([[0.5, 0.3], [0.25, 0.4]]), abs=0.005)
    answer = control.forced_response(system, U=u).outputs
    assert answer == pytest.approx(found.model.filter(u).sum(axis=1))
    assert (found[0].model.to_control().nstates, found.model[0].to_control().ninputs) == (2, 2)
    assert found.model[1, 0].to_control().dcgain() == pytest.approx(0.25, abs=0.005)
    with pytest.raises(ValueError, match="takes one filter"):
        found.model[:, 0].to_control()


def test_inputs_that_cannot_be_told_apart_get_a_status_or_a_concern(heaters):
    (u, _), y = heaters[0][:, :600], heaters[1][0, :600]
    others = [3 - 2 * u, 0 * u + 5, u + noise(0, 600, 0.01)]
    with pytest.warns(jp.ConcernWarning, match="3 of 3 .* copies of each other"):
        found = jp.fit(several([[u, x] for x in others], y, offset=True), 2, 2)
    assert found.status[:2].tolist() == [jp.Status.DEPENDENT_INPUTS, jp.Status.CONSTANT_INPUT]
    assert np.all(found.concerns & jp.Concern.UNDETERMINED)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [[9, 2], "auto"])
def test_a_running_plant_is_exact_behind_its_dead_times(delay):
    u = noise(0, (2, 1500), 1) + 2
    y = output(u, (9, 2)) + 7
    found = jp.fit(several(u[:, 300:900], y[300:900], offset=True, delay=delay), 2, 2)
    assert found.offset == pytest.approx(7) and found.error_db < -150
    assert found.simulate(u[:, 300:900])[10:] == pytest.approx(y[310:900])
    assert found.simulate(u[:, 900:], y[900:]) == pytest.approx(y[900:])
    assert signal.dlsim(found.model.to_scipy(), u.T)[1][:, 0] == pytest.approx(y - 7, abs=1e-6)


@pytest.mark.slow
def test_every_iterative_method_takes_them():
    u = noise(1, (2, 600), 1)
    target = several(u, output(u) + noise(2, 600, 0.01))
    rough = jp.steiglitz_mcbride(target, 2, 2, init=[1, -1, 0.3], steps=1)
    for found in jp.refine(target, rough), jp.refine(target, rough, norm=1.5):
        b, a = found.model.ba()
        assert np.c_[b, a] == pytest.approx(np.c_[B, [A, A]], abs=0.002)
    assert jp.select_order(target, max_order=4).order == 2


@pytest.mark.slow
def test_outputs_may_share_their_poles(heaters):
    u, y, _ = heaters
    poles = jp.fit(several(u, y, offset=True), 2, 2, shared_poles=True).model.poles()
    assert np.all(poles == poles[0, 0])
    assert np.sort(-1 / np.log(poles[0, 0].real)) == pytest.approx([30, 60], rel=0.02)


@pytest.mark.slow
def test_derivatives_agree_with_differences():
    u, ways = noise(3, (2, 100), 1), (noise(4, (2, 100), 1e-5), noise(5, 100, 1e-5))
    y = output(u, (0, 3)) + noise(6, 100, 0.1)

    @jax.jit
    def foretold(u, y):
        return jp.fit(several(u, y, delay=[0, 3]), 2, 2).simulate(u[::-1], y)[20]

    with jax.enable_x64():
        change = jax.jvp(foretold, (u, y), ways)[1]
        after, before = (foretold(u + h * ways[0], y + h * ways[1]) for h in (1, -1))
        assert float(change) == pytest.approx(float(after - before) / 2, rel=1e-3)


def test_any_fit_is_checked_from_a_records_own_state():
    u = noise(7, 600, 1)
    y = signal.lfilter([0, 0, *B[1]], A, u)
    found = jp.Fit(jp.Model.from_ba(B[1], A)._replace(delay=2), 0.0, 0, 0)
    measured = np.where(np.arange(400) == 5, np.nan, y[200:]) + (np.arange(400) > 50)
    assert found.simulate(u[200:], measured) == pytest.approx(y[200:])


def test_bad_input_names_its_cause(heaters):
    u, y, found = heaters
    calls = {
        "inputs, samples": lambda: several(u[0], y),
        "lengths must agree": lambda: several(u, y[:, 1:]),
        "delay has shape": lambda: several(u, y, delay=[1, 2, 3]),
        "takes one input": lambda: jp.levy(several(u, y), 2, 2),
        "too few for these degrees and 2 inputs": lambda: jp.fit(several(u[:, :6], y[:, :6]), 2, 2),
        "a row for each input": lambda: found.simulate(u[0]),
        "more than the 600 of u": lambda: found.simulate(u[:, :600], y),
    }
    for words, call in calls.items():
        with pytest.raises(ValueError, match=words):
            call()
