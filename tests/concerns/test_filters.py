"""Filters, equalizers and networks that cannot follow their data stay tame, and say so."""

import warnings

import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.records import noise
from tests.truth import complex_noise

F = np.geomspace(20, 19750, 479)


def earphone(seed, early):
    """Three resonances over a bass shelf, which seem to answer some samples too soon."""
    centres = np.random.default_rng(seed).uniform(0.85, 1.15, 3) * [3000, 8000, 13000]
    detuning = 1j * (F[:, None] / centres - centres / F[:, None])
    H = np.prod((detuning + 0.75) / (detuning + 0.25), axis=1) * (400 + 1j * F) / (150 + 1j * F)
    return H * np.exp(2j * np.pi * F * early / 48000) * (1 + noise(seed, len(F), 0.01))


def test_a_response_that_is_too_early_gets_a_tame_filter_and_advice():
    H = np.array([earphone(seed, early) for seed, early in enumerate([0.7, 1, 1.3])])
    with pytest.warns(jp.ConcernWarning, match=r'3 of 3 .*delay="auto".*--kind magnitude'):
        found = jp.fit(jp.FrequencyResponse(H, F, fs=48000), 16, 16)
    assert found.ok.all() and np.all(found.concerns == jp.Concern.POOR_FIT)
    for sos, own in zip(found.model.sos(), H, strict=True):
        assert abs(signal.sosfreqz(sos, 1 << 16)[1]).max() < 2 * abs(own).max()


@pytest.mark.slow
def test_that_advice_works():
    found = jp.fit(jp.FrequencyResponse(earphone(0, 1), F, fs=48000, delay="auto"), 16, 16)
    assert found.error_db < -38 and not found.concerns


@pytest.fixture
def mixed():
    """Two good responses, a long chirp, noise and a NaN."""
    n = np.arange(64)
    good = [signal.lfilter([1], [1, -1.2, x], n == 0) + noise(0, 64, 0.01) for x in (0.7, 0.8)]
    return np.array([*good, np.sin(n**2 / 100) * np.hanning(64), noise(1, 64, 1), n * np.nan])


def test_a_call_warns_once_and_names_the_members(mixed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = jp.fit(mixed, 4, 4)
    assert found.concerns.tolist() == [0, 0, jp.Concern.POOR_FIT, jp.Concern.UNDETERMINED, 0]
    assert found.ok.tolist() == [True] * 4 + [False] and found[2].concerns == jp.Concern.POOR_FIT
    (warning,) = caught
    assert warning.category is jp.ConcernWarning and warning.filename == __file__
    poor, loose = str(warning.message).splitlines()
    assert poor.startswith("1 of 5 fits leave much") and "[2]. " in poor and "Try" in poor
    assert "[3]. " in loose and loose.endswith("[UNDETERMINED]")


@pytest.mark.slow
def test_a_trace_has_the_same_concerns_and_no_warning(mixed, x64):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        concerns = jax.jit(lambda h: jp.fit(h, 4, 4).concerns)(mixed)
    assert concerns.tolist() == [0, 0, jp.Concern.POOR_FIT, jp.Concern.UNDETERMINED, 0]


def test_much_noise_is_no_poor_fit():
    found = jp.fit(0.9 ** np.arange(64) + noise(2, (20, 64), 0.12), 4, 4)
    assert found.error_db.mean() > -10 and not found.concerns.any()


def test_an_equalizer_with_too_few_bands_is_told_of():
    f = np.geomspace(20, 20000, 256)
    levels = np.array([6 * np.exp(-(np.log(f / 1000) ** 2)), 12 * np.sin(5 * np.log(f))])
    with pytest.warns(jp.ConcernWarning, match="1 of 2"):
        found = jp.fit_equalizer(jp.MagnitudeResponse(10 ** (levels / 20), f, fs=48000), 3)
    assert found.concerns.tolist() == [0, jp.Concern.POOR_FIT]


@pytest.mark.slow
def test_a_network_whose_order_runs_out_is_told_of():
    f = np.linspace(1e7, 1e10, 200)
    line = 0.9 * np.exp(-2j * np.pi * f * 3e-9) * (1 - np.eye(2))[..., None]
    target = jp.AnalogResponse(line + complex_noise(0, line.shape, 1e-3), f)
    with pytest.warns(jp.ConcernWarning):
        found = jp.fit_network(target, "auto", max_order=8)
    assert np.all(found.concerns & jp.Concern.POOR_FIT)
    assert np.all(found.concerns & jp.Concern.ORDER_LIMIT)
