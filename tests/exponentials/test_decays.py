"""Plain decays, and tiny records."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxprony as jp
from tests.records import noise

pytestmark = pytest.mark.filterwarnings("ignore::jaxprony.ConcernWarning")


def echo_train(seed):
    t = np.arange(4000) * 0.1
    y = np.array([0.25, 0.45, 0.3]) @ np.exp(-t / np.array([[3], [15], [60]])) * np.exp(2j)
    return y + [1, 1j] @ noise(seed, (2, 4000), 0.002)


def test_a_resting_cell_has_only_decays():
    rng, t = np.random.default_rng(0), np.arange(60) * 60.0
    sizes = rng.uniform(0.002, 0.008, (50, 3))
    truth = rng.uniform(3.5, 4.1, (50, 1)) - sizes @ np.exp(-t / np.array([[40], [200], [1000]]))
    volts = np.round(truth + noise(1, truth.shape, 1e-4), 3)
    found = jp.fit_exponentials(volts, 3, t=t, offset=True, real_decays=True)
    assert found.ok.all() and not found.exponents.imag.any() and np.all(found.exponents.real < 0)
    left, noise_size = (np.linalg.norm(x - volts, axis=1) for x in (found.evaluate(t), truth))
    assert np.all(left <= noise_size)


@pytest.mark.slow
@pytest.mark.parametrize("real_decays", [False, True])
def test_an_automatic_order_keeps_decays_in_quadrature_apart(real_decays):
    found = jp.fit_exponentials(echo_train(0), "auto", fs=10, real_decays=real_decays)
    assert -1 / found.exponents == pytest.approx([60, 15, 3], rel=0.02) and not found.concerns
    assert found.amplitudes == pytest.approx(np.array([0.3, 0.45, 0.25]) * np.exp(2j), rel=0.02)


@pytest.mark.slow
def test_decays_may_have_either_sign_and_have_derivatives():
    t = np.arange(60) / 10
    y, way = 2 * np.exp(-t) - 1.5 * np.exp(-4 * t) + noise(2, 60, 0.01), noise(3, 60, 1e-5)
    rates = jax.jit(lambda y: -jp.fit_exponentials(y, 2, fs=10, real_decays=True).exponents.real)
    best = optimize.curve_fit(
        lambda t, a, b, p, q: a * np.exp(-p * t) + b * np.exp(-q * t), t, y, [2, -1.5, 1, 4]
    )[0]
    with jax.enable_x64():
        found, change = jax.jvp(rates, (y,), (way,))
        assert np.array(found) == pytest.approx(best[2:], rel=1e-5)
        difference = np.array(rates(y + way) - rates(y - way)) / 2
        assert np.array(change) == pytest.approx(difference, rel=1e-3)


@pytest.mark.newest
def test_three_echoes_give_the_least_squares_rate():
    t, rates = np.array([0.012, 0.03, 0.055]), np.random.default_rng(0).uniform(-5, 45, 3000)
    y = 1000 * np.exp(-rates[:, None] * t) + noise(1, (3000, 3), 10)
    found = jp.fit_exponentials(y, 1, t=t)
    best = [
        optimize.curve_fit(lambda t, k, a: k * np.exp(a * t), t, row, [1000, -20])[0]
        for row in y[::100]
    ]
    assert found.ok.all()
    own = np.c_[found.amplitudes, found.exponents][::100]
    assert own == pytest.approx(np.array(best), rel=1e-5, abs=1e-4)


@pytest.mark.slow
def test_a_tiny_record_may_still_oscillate_or_alternate():
    n = np.arange(12)
    y = [0.9**n + 0.5**n, 0.9**n * np.cos(n), 0.9**n + (-0.8) ** n, 1.1**n - 0.7**n]
    poles = np.sort_complex(np.exp(jp.fit_exponentials(np.array(y), 2).exponents))
    truth = [[0.5, 0.9], 0.9 * np.exp([-1j, 1j]), [-0.8, 0.9], [0.7, 1.1]]
    assert poles == pytest.approx(np.array(truth), abs=1e-6)
