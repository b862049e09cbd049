"""Made-up systems on which a plain search stops short of the fit that is known to exist."""

import jax
import numpy as np
import pytest
from scipy import optimize, signal

import jaxprony as jp
from jaxprony._jobs.filters.criteria.least_squares import LeastSquares
from jaxprony._jobs.filters.problem.pole_space import Form, PoleSpace
from tests.truth import complex_noise, error_db, impulse


@pytest.mark.slow
@pytest.mark.parametrize("order", [9, 10])
def test_a_noisy_impedance_over_ten_decades(order):
    f = np.geomspace(1, 1e10, 401)
    s = 2j * np.pi * f
    resistance, inductance, capacitance = np.array(
        [[1e-2, 3e-3, 5e-3, 4e-2], [2e-9, 4e-10, 3e-11, 1e-12], [2e-3, 3e-5, 3e-7, 5e-9]]
    )[..., None]
    branches = resistance + s * inductance + 1 / (s * capacitance)
    true = 1 / (1 / (4e-4 + s * 5e-8) + np.sum(1 / branches, axis=0))
    z = true * (1 + complex_noise(0, (20, 401), 0.01))
    assert jp.fit(jp.AnalogResponse(z, f, weights=abs(z) ** -2), order, order).error_db.max() < -39


def test_the_a_curve_with_its_four_zeros_at_0_hz():
    f, corners = np.geomspace(10, 2e4, 300), np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    curve = f**4 / np.prod(np.hypot(f, corners[:, None]), axis=0)
    model = jp.fit(jp.MagnitudeResponse(curve, f, fs=[88200, 96000]), 6, 6).model
    assert abs(20 * np.log10(abs(model.frequency_response(f)) / curve)).max() < 0.01


@pytest.mark.slow
def test_no_two_poles_are_the_same_where_prony_gains_little():
    h = np.random.default_rng(0).normal(size=(12, 512)) * 0.04 * 0.998 ** np.arange(512)
    h[:, 0] = 1
    poles = jp.fit(h, 8, 8).model.poles()
    assert np.min(abs(poles[..., None] - poles[:, None]) + np.eye(8)) > 1e-3


def test_real_poles_from_different_sections_can_become_a_pair():
    h = impulse([1, 0.3, -0.2, 0.4, 0.1], np.poly([-0.6, 0.5 + 0.15j, 0.5 - 0.15j, 0.9]))
    start = jp.Model.from_ba([1, 0, 0, 0, 0], np.poly([-0.6, 0.45, 0.55, 0.9]))
    assert jp.refine(h, start).error_db < -200


@pytest.mark.newest
def test_close_decays_in_noise_reach_the_minimum_near_the_truth():
    t, truth = np.arange(400) / 100, np.array([1, 4, 16, 1, 0.6, 0.4])

    def curve(x):
        return np.exp(-np.outer(t, x[:3])) @ x[3:]

    records = curve(truth) + 0.03 * np.random.default_rng(0).normal(size=(100, 400))
    nearest = [optimize.least_squares(lambda x, y=y: curve(x) - y, truth).cost for y in records]
    wanted_db = 10 * np.log10(2 * np.array(nearest) / np.sum(records**2, axis=1))
    assert np.sum(jp.fit_exponentials(records, 3, fs=100).error_db < wanted_db + 0.01) >= 99


@pytest.mark.slow
def test_the_order_of_a_magnitude_is_found_and_its_error_reported():
    f = np.linspace(0, 0.5, 96)
    curve = abs(signal.freqz([1, 0.4, 0.3], [1, -0.9, 0.6], f, fs=1)[1])
    noisy = curve * np.exp(0.01 * np.random.default_rng(0).normal(size=96))
    chosen = jp.select_order(jp.MagnitudeResponse(noisy, f, fs=1), max_order=5)
    assert (chosen.order, chosen.ok) == (2, True)
    assert chosen.error_db == pytest.approx(error_db(curve, noisy), abs=1)


@pytest.mark.slow
def test_neighbouring_orders_are_fitted_in_one_padded_size():
    h = np.random.default_rng(0).normal(size=(6, 64)) * 0.9 ** np.arange(64)
    for order in (9, 10):
        found = jp.fit(h, order, order)
        assert found.model.poles().shape == (6, order)
        for b, a, row, reported in zip(*found.model.ba(), h, found.error_db, strict=True):
            assert error_db(impulse(b, a), row) == pytest.approx(reported)


@pytest.mark.parametrize("order", [5, 6])
def test_the_host_counts_the_sections_with_real_poles_as_their_roots_do(order, x64):
    params = np.random.default_rng(0).uniform(-4, 4, (500, 8))
    space = PoleSpace(np.int32(order), Form(8, 8, 0.999, LeastSquares()))
    roots = np.asarray(jax.vmap(lambda x: space.sections(x).roots())(params))
    wanted = np.sum(roots[:, :order:2].imag == 0, axis=1)
    np.testing.assert_array_equal(space.real_sections_in(params), wanted)
