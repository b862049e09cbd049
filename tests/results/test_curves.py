import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from jaxprony._results import curves, figures, painter

SOS, FS = signal.butter(4, 0.2, output="sos"), 8000.0
ANALOG = signal.butter(3, 2e9, analog=True, output="sos")


def exact_cases():
    """Data of every kind, made by SciPy from the very sections that it is shown beside."""
    f, u = np.geomspace(10, 3000, 50), np.random.default_rng(0).normal(size=600)
    H = signal.freqz_sos(SOS, f, fs=FS)[1]
    h = signal.sosfilt(SOS, signal.unit_impulse(300, 7))
    analog = signal.freqs(*signal.butter(3, 2e9, analog=True), 2e6 * np.pi * f)[1]
    targets = [
        (jp.ImpulseResponse(h, fs=FS), SOS, 7),
        (jp.FrequencyResponse(H * np.exp(-5j * np.pi * f / FS), f, fs=FS), SOS, 2.5),
        (jp.AnalogResponse(analog, 1e6 * f), ANALOG, 0),
        (jp.MagnitudeResponse(abs(H), f, fs=FS), SOS, 0),
        (jp.InputOutput(u, signal.sosfilt(SOS, u), fs=FS), SOS, 0),
    ]
    return [curves.make_case("$\\bad$ 測\n", t, (), (), sos, delay) for t, sos, delay in targets]


def test_an_exact_fit_is_drawn_on_top_of_its_data():
    cases = exact_cases()
    for case in cases[:3]:
        _, wanted, fitted = curves.in_frequency(case)
        np.testing.assert_allclose(fitted, wanted, atol=1e-9)
    for case in cases[::4]:
        _, wanted, fitted = curves.in_time(case)
        np.testing.assert_allclose(fitted, wanted, atol=1e-12)


def test_analog_impulse_response_agrees_with_scipy():
    t, _, fitted = curves.in_time(exact_cases()[2])
    expected = 2e9 * signal.impulse(signal.butter(3, 1, analog=True), T=2e9 * t)[1]
    np.testing.assert_allclose(fitted, expected, atol=1e-6 * expected.max())


def test_ranking_skips_failed_members():
    error_db, ok = np.array([-5, -90, -30, 0, -10.0]), np.array([1, 0, 1, 0, 1], bool)
    assert curves.rank(error_db, ok) == {"best": 2, "median": 4, "worst": 0}
    assert curves.rank(error_db, ok & False) == {}


def test_thinning_a_long_curve_keeps_its_peaks():
    values = np.zeros(10**6)
    values[[123_457, 876_543]] = 1, -1
    kept = figures._extremes(values)
    assert len(kept) < 5000 and {123_457, 876_543} <= set(kept)


def test_every_kind_is_painted_alike_here_and_in_the_background(monkeypatch):
    pytest.importorskip("matplotlib")
    silent = curves.make_case("", jp.ImpulseResponse(np.zeros(8)), (), (), [[0, 0, 0, 1, 0, 0]], 0)
    job = [*exact_cases(), silent], np.array([-np.inf, -3.0])
    with painter.Painter(ahead=True) as ready:
        here = painter.paint(*job)
        monkeypatch.setattr(painter, "paint", pytest.fail)
        assert ready.paint(*job) == here
    assert all(png.startswith(b"\x89PNG") for png in here.values())
