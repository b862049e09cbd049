"""Modes that are hard to tell from noise are found, and noise that looks like modes is told of."""

import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.records import KNOCK, column, noise, ringing
from tests.truth import complex_noise

T = np.arange(1000) / 2000


def receptance(f, natural, damping, heights):
    ratio = f[:, None] / natural
    return np.sum(2 * damping * heights / (1 - ratio**2 + 2j * damping * ratio), axis=1)


def natural_frequencies(modes):
    exponents = modes.exponents[: modes.order]
    return abs(exponents[exponents.imag > 0]) / (2 * np.pi)


@pytest.mark.parametrize("points", [200, 1600])
@pytest.mark.parametrize("damping", [0.05, 0.08, 0.15])
def test_broad_modes_are_not_taken_for_noise(damping, points):
    f, natural = np.linspace(1, 1000, points), np.array([120, 370, 710])
    H = receptance(f, natural, damping, 1) + complex_noise(points, points, 1e-3)
    found = jp.fit_exponentials(jp.AnalogResponse(H, f), "auto")
    assert natural_frequencies(found) == pytest.approx(natural, rel=0.002)
    assert not found.concerns


@pytest.mark.parametrize("band", [None, (500, 3500)])
def test_modes_that_fill_their_band_are_not_taken_for_noise(band):
    t, rng = np.arange(4000) / 1e4, np.random.default_rng(0)
    f = np.linspace(700, 3300, 5) + rng.uniform(-60, 60, (4, 5))
    y = np.array([ringing(t, [(x / 1e3, 0.25 * x, x) for x in own]) for own in f])
    found = jp.fit_exponentials(y + noise(0, y.shape, 1e-3), "auto", fs=1e4, band=band)
    assert column(found, "frequency") == pytest.approx(f.ravel(), rel=0.005)
    assert not found.concerns.any()


@pytest.mark.parametrize("channels", [1, 2])
def test_the_edge_of_an_anti_alias_filter_is_no_mode(channels):
    lowpass = signal.firwin(201, 1700, fs=4096, window=("kaiser", 8))
    hiss = signal.lfilter(lowpass, 1, noise(1, (20, channels, 600), 1))[..., -256:]
    y = ringing(np.arange(256) / 4096, [(6, 250, 250)]) + hiss
    found = jp.fit_exponentials(y, "auto", fs=4096, shared_poles=True)
    assert np.mean(found.order == 2) >= 0.9


def test_standard_errors_hold_when_a_window_leaves_noise_only_at_first():
    f, natural = np.arange(1.0, 5001), np.array([1000, 1900, 2600])
    damping = np.array([0.035, 0.05, 0.045])
    hiss = np.fft.fft(np.exp(-f / 500) * complex_noise(2, (20, 5000), 3e-4))
    H = receptance(f, natural, damping, np.array([14, 5, 5])) + hiss
    found = jp.fit_exponentials(jp.AnalogResponse(H, f), "auto", band=(500, 3500))
    assert np.all(found.order == 6)
    misses = column(found, "frequency").reshape(-1, 3) - natural * np.sqrt(1 - damping**2)
    scores = misses.ravel() / column(found, "frequency_std")
    assert np.mean(abs(scores) < 1.96) >= 0.9 and np.std(scores) > 0.5


def test_a_weak_mode_that_dies_as_fast_as_a_windows_noise_is_found():
    f, natural = np.arange(1.0, 1801), np.array([100, 140])
    hiss = np.fft.fft(np.exp(-f / 250) * complex_noise(3, (12, 1800), 6e-4))
    H = receptance(f, natural, 0.08, np.array([0.12, 1])) + hiss
    found = jp.fit_exponentials(jp.AnalogResponse(H, f), "auto", band=(40, 160))
    assert np.mean(found.order == 4) >= 0.9


def test_a_band_with_no_mode_says_that_noise_may_hide_one():
    with pytest.warns(jp.ConcernWarning):
        found = jp.fit_exponentials(noise(5, (1000,), 1), "auto", band=(0.1, 0.2))
    assert found.order == 0 and found.concerns == jp.Concern.UNDETERMINED


@pytest.mark.parametrize("order", [2, "auto"])
def test_standard_errors_hold_for_a_windowed_record(order):
    y = ringing(T, [(1, 40, 110)]) + np.exp(-20 * T) * noise(3, (100, 1000), 0.02)
    found = jp.fit_exponentials(y, order, fs=2000)
    found = found[found.order == 2]
    scores = (column(found, "decay_rate") - 40) / column(found, "decay_rate_std")
    assert len(scores) >= 95 and np.mean(abs(scores) < 1.96) >= 0.9 and np.std(scores) > 0.6


def roving_test(seed, natural, scatter):
    """The modes of 56 responses whose frequencies scatter by a share of their half widths, and the
    means of those frequencies by energy."""
    rng, f = np.random.default_rng(seed), np.linspace(1, 400, 800)
    own = natural * (1 + 0.01 * scatter * rng.normal(size=(56, len(natural))))
    sizes = rng.normal(size=own.shape)
    H = [receptance(f, x, 0.01, size) for x, size in zip(own, sizes, strict=True)]
    target = jp.AnalogResponse(H + complex_noise(seed, (56, 800), 2e-3), f)
    found = jp.fit_exponentials(target, "auto", shared_poles=True)[0]
    return found, np.average(own, axis=0, weights=sizes**2)


@pytest.mark.filterwarnings("ignore::jaxprony.ConcernWarning")
@pytest.mark.parametrize("scatter", [0.05, 0.4])
def test_a_mode_that_shifts_between_responses_comes_back_once(scatter):
    found, means = roving_test(0, np.array([60, 150, 290]), scatter)
    assert natural_frequencies(found) == pytest.approx(means, rel=0.001)
    assert column(found, "damping_ratio") == pytest.approx(0.01, rel=0.1)


def test_true_twins_stay_apart_in_many_responses():
    found, _ = roving_test(1, np.array([60, 150, 150.6, 290, 293]), 0)
    assert natural_frequencies(found) == pytest.approx([60, 150, 150.6, 290, 293], abs=0.02)
    assert not found.concerns


def test_a_structure_that_noise_shakes_is_said_to_be_no_free_decay():
    poles = np.exp(2 * np.pi * np.array([-0.12 + 12j, -0.62 + 31j]) / 128)
    forces = noise(4, (2, 3, 9000), 1)
    y = sum(
        signal.lfilter([1], np.poly([p, p.conj()]), x) for p, x in zip(poles, forces, strict=True)
    )
    with pytest.warns(jp.ConcernWarning, match="free decay"):
        found = jp.fit_exponentials(y[:, 1000:] + noise(5, (3, 8000), 0.3), "auto", fs=128)
    assert np.all(found.concerns & (jp.Concern.GROWING | jp.Concern.UNDETERMINED))


@pytest.mark.parametrize("order", [2, "auto"])
def test_noise_alone_gets_no_confident_mode(order):
    with pytest.warns(jp.ConcernWarning, match="8 of 8 records do not fix their modes"):
        found = jp.fit_exponentials(noise(6, (8, 1000), 1), order, fs=2000)
    assert found.ok.all() and np.all(found.concerns & jp.Concern.UNDETERMINED)


def test_noise_with_a_gap_gets_no_confident_mode():
    with pytest.warns(jp.ConcernWarning, match="do not fix"):
        found = jp.fit_exponentials(noise(6, 1000, 1), "auto", weights=abs(T - 0.2) > 0.02)
    assert found.order == 0


def test_too_low_an_order_is_told_of_under_jit_too(x64):
    y = np.array([ringing(T, KNOCK[:1]), ringing(T, KNOCK)]) + noise(7, (2, 1000), 0.01)
    with pytest.warns(jp.ConcernWarning, match=r"1 of 2 fits leave more than noise.*\[1\]"):
        found = jp.fit_exponentials(y, 2, fs=2000)
    assert found.concerns.tolist() == [0, jp.Concern.POOR_FIT]
    traced = jax.jit(lambda y: jp.fit_exponentials(y, 2, fs=2000).concerns)(y)
    assert traced.tolist() == found.concerns.tolist()


def test_a_steady_or_growing_tone_is_no_concern():
    y = np.array([ringing(T, [(1, rate, 110)]) for rate in (0, -5)]) + noise(8, (2, 1000), 0.01)
    assert not jp.fit_exponentials(y, 2, fs=2000).concerns.any()


@pytest.mark.filterwarnings("ignore::jaxprony.ConcernWarning")
def test_a_relaxation_that_rounding_has_coarsened_stays_finite():
    rng, t = np.random.default_rng(0), 60.0 * np.arange(60)
    terms = rng.uniform(0.002, 0.008, (200, 3)) @ np.exp(-t / np.array([[40], [200], [1000]]))
    y = np.round(rng.uniform(0.9, 1.5, (200, 1)) + terms + noise(0, (200, 60), 1e-4), 3)
    found = jp.fit_relaxation(y, 3, t=t)
    assert np.isfinite(found.exponents).all() and np.isfinite(found.amplitudes).all()
    assert np.std(found.evaluate(t) - y, axis=-1).max() < 5e-4
