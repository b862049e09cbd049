"""Models as systems of SciPy and python-control, simulated there."""

import sys

import control
import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.truth import impulse, random_filter

to_scipy, to_control = jp.Model.to_scipy, jp.Model.to_control

FS = 8000.0
U = np.random.default_rng(0).normal(size=200)


def simulated(model):
    """The answers of both libraries to U."""
    theirs = signal.dlsim(to_scipy(model), U)[1][:, 0]
    return np.array([theirs, control.forced_response(to_control(model), U=U).outputs])


def late(b, a, delay):
    return jp.Model.from_ba(b, a, fs=FS)._replace(delay=delay)


def analog_model(b, a, unit):
    """B(s / unit) / A(s / unit), built as it is held, under the bilinear map. A fit is slower."""
    b, a = (signal.bilinear(p, np.poly(-np.ones(len(p) - 1)), 0.5)[0] for p in (b, a))
    return jp.Model.from_ba(b, a, fs=unit / 2)._replace(is_analog=True)


@pytest.mark.parametrize(("nb", "na"), [(4, 4), (6, 3), (2, 5), (0, 3)])
def test_digital_systems_filter_as_lfilter_does(nb, na):
    b, a = random_filter(np.random.default_rng(nb), nb, na)
    for delay in (0, 5):
        model = late(b, a, delay)
        wanted = signal.lfilter(np.r_[np.zeros(delay), b], a, U)
        np.testing.assert_allclose(simulated(model), [wanted] * 2, atol=1e-11)
        assert to_scipy(model).dt == to_control(model).dt == 1 / FS
        assert to_control(model).nstates == max(nb, na) + delay


def test_unstable_poles_and_an_integrator_are_kept():
    b, a = [1, 2, 3, 4, 5], np.poly([1, 1.01, 0.5j, -0.5j]).real
    np.testing.assert_allclose(simulated(late(b, a, 0)), [signal.lfilter(b, a, U)] * 2, atol=1e-6)


def test_an_order_at_which_polynomials_fail_stays_accurate():
    sos = signal.cheby1(20, 1, [0.1, 0.2], "bandpass", output="sos")
    wanted = signal.sosfilt(sos, U)
    assert not np.allclose(signal.lfilter(*signal.sos2tf(sos), U), wanted, atol=0.1)
    np.testing.assert_allclose(simulated(jp.Model.from_sos(sos)), [wanted] * 2, atol=1e-10)


@pytest.mark.parametrize(("delay", "band"), [(0.4, 0.08), (7.3, 0.25), (40.5, 0.3)])
def test_a_fractional_delay_is_approximated_aloud(delay, band):
    b, a = random_filter(np.random.default_rng(0), 4, 4)
    with pytest.warns(RuntimeWarning, match=f"delay of {delay} samples"):
        system = to_scipy(late(b, a, delay))
    h = signal.dlsim(system, signal.unit_impulse(1000))[1][:, 0]
    f = np.linspace(0, band, 50)
    ratio = signal.freqz(h, 1, f, fs=1)[1] / signal.freqz(b, a, f, fs=1)[1]
    np.testing.assert_allclose(abs(ratio), 1, atol=1e-9)
    np.testing.assert_allclose(ratio, np.exp(-2j * np.pi * f * delay), atol=0.01)


@pytest.mark.parametrize(("nb", "na"), [(4, 4), (2, 5), (0, 3)])
@pytest.mark.parametrize("unit", [1.0, 6e9])
def test_analog_systems_step_as_their_polynomials_do(nb, na, unit):
    a = np.poly([-0.5, -0.1 + 1j, -0.1 - 1j, -2, -30][:na]).real
    b = np.atleast_1d(np.poly([2, -0.3, 5j, -5j][:nb]).real)
    model, t = analog_model(b, a, unit), np.linspace(0, 30, 200)
    one, other = to_scipy(model), to_control(model)
    found = signal.step(one, T=t / unit)[1], control.step_response(other, t / unit).outputs
    np.testing.assert_allclose(found, [signal.step((b, a), T=t)[1]] * 2, atol=1e-10)
    assert one.dt is None and other.dt == 0 and len(one.A) == na
    assert one.D.any() == (nb == na)


def test_an_improper_analog_model_keeps_its_response():
    b, a, w = [1, 3, 5], [1, 2], np.geomspace(0.03, 30, 60)
    model, wanted = analog_model(b, a, 10.0), signal.freqs(b, a, w)[1]
    np.testing.assert_allclose(signal.freqresp(to_scipy(model), 10 * w)[1], wanted, rtol=1e-10)
    np.testing.assert_allclose(to_control(model)(10j * w), wanted, rtol=1e-10)


def test_single_precision_and_jax_models_convert():
    b, a = random_filter(np.random.default_rng(0), 4, 4)
    model = jax.tree.map(lambda x: jax.numpy.asarray(x, "float32"), late(b, a, 0))
    found = signal.dlsim(to_scipy(model), signal.unit_impulse(64))[1][:, 0]
    np.testing.assert_allclose(found, impulse(b, a), atol=1e-4)


@pytest.mark.parametrize("convert", [to_scipy, to_control])
def test_what_has_no_system_is_refused(convert):
    b, a = random_filter(np.random.default_rng(0), 4, 4)
    refused = {
        r"index it, as in model\[0, 0\]": late(b, a, 0)[None, None],
        "real filter": late(b, a, 0)._replace(_numerator=1j * b),
        "-2 samples is not causal": late(b, a, -2),
        "above the limit": late(b, a, 48000),
    }
    for words, model in refused.items():
        with pytest.raises(ValueError, match=words):
            convert(model)
    with pytest.raises(TypeError, match="outside"):
        jax.jit(convert)(late(b, a, 0))


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        to_control(late(np.ones(5), np.ones(5), 0))
