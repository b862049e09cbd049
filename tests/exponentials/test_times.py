"""Records on uneven clocks, and relaxation series."""

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxprony as jp
from tests.records import column, noise, ringing
from tests.truth import directional_difference, error_db

TIMES = np.sort(np.random.default_rng(0).uniform(0, 0.01, (200, 120)))
RINGING = 0.25 + ringing(TIMES, [(2, 300, 1200)], 0.5) + noise(1, TIMES.shape, 0.02)
DECADES = np.geomspace(1e-4, 1e5, 90)
TAUS, STRENGTHS = np.array([1e-3, 0.5, 2e3]), np.array([5.0, 3, 1.5])
MODULUS = 0.5 + np.exp(-DECADES[:, None] / TAUS) @ STRENGTHS


def is_standard(z):
    return 0.87 < np.sqrt(np.mean(z**2)) < 1.13


def test_random_times_give_the_least_squares_fit_and_honest_errors():
    found = jp.fit_exponentials(RINGING, 2, t=TIMES, offset=True)
    best = optimize.curve_fit(
        lambda t, c, k, d, f, phase: c + ringing(t, [(k, d, f)], phase),
        TIMES[0],
        RINGING[0],
        [0.25, 2, 300, 1200, 0.5],
    )[0]
    (row,) = found[0].table()
    assert [
        found.offset[0],
        row.amplitude,
        row.decay_rate,
        row.frequency,
        row.phase,
    ] == pytest.approx(best, rel=1e-6)
    for name, truth in ("frequency", 1200), ("decay_rate", 300), ("amplitude", 2):
        assert is_standard((column(found, name) - truth) / column(found, f"{name}_std")), name


@pytest.mark.slow
def test_the_order_is_found_on_random_times():
    found = jp.fit_exponentials(RINGING[:10], "auto", t=TIMES[:10], offset=True)
    assert np.sum(found.order == 2) >= 9
    assert np.sum(jp.fit_exponentials(noise(0, (10, 120), 1), "auto", t=TIMES[:10]).order == 0) >= 9


@pytest.mark.newest
def test_a_series_over_nine_decades_with_honest_errors():
    y = MODULUS + noise(0, (100, 90), 0.01)
    y[0], y[1], y[2, 3] = MODULUS, MODULUS[::-1], np.nan
    found = jp.fit_relaxation(y, 3, t=DECADES)
    assert column(found[0], "relaxation_time") == pytest.approx(TAUS)
    assert column(found[0], "relative_strength") == pytest.approx(STRENGTHS / 10)
    assert (found.offset[0], found.instantaneous[0]) == pytest.approx((0.5, 10))
    assert found.status[1:3].tolist() == [jp.Status.RISING_INPUT, jp.Status.NONFINITE_INPUT]
    noisy = found[3:]
    assert is_standard((noisy.exponents + 1 / TAUS[::-1]) / noisy.exponent_std)
    assert is_standard((noisy.amplitudes - STRENGTHS[::-1]) / noisy.amplitude_std)


@pytest.mark.slow
def test_moduli_over_frequency_give_the_same_series_and_no_surplus_terms():
    s = 2j * np.pi / DECADES[::-1, None]
    H = 0.5 + s * TAUS / (1 + s * TAUS) @ STRENGTHS
    found = jp.fit_relaxation(jp.AnalogResponse(H, 1 / DECADES[::-1]), 8)
    assert column(found, "relaxation_time") == pytest.approx(TAUS)
    assert found.evaluate(DECADES) == pytest.approx(MODULUS)
    assert found.frequency_response(1 / DECADES[::-1]) == pytest.approx(H)


@pytest.mark.slow
def test_measured_master_curves(data):
    t, E = np.loadtxt(data / "relaxation/time_master.csv", skiprows=2, delimiter=",").T
    in_time = jp.fit_relaxation(E, 24, t=t)
    assert error_db(in_time.evaluate(t), E) < -57
    moduli = jp.read(data / "relaxation/freq_master.csv", kind="analog")
    in_frequency = jp.fit_relaxation(moduli, 16)
    assert error_db(in_frequency.frequency_response(moduli.f), moduli.H) < -33.3
    for found in in_time, in_frequency:
        assert found.amplitudes.min() >= 0 and found.offset >= 0 and found.exponents.max() < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit", "y"),
    [
        (lambda y: jp.fit_exponentials(y, 2, t=TIMES[0], offset=True), RINGING[0]),
        (lambda y: jp.fit_relaxation(y, 3, t=DECADES), MODULUS + noise(0, 90, 0.01)),
    ],
    ids=["times", "relaxation"],
)
def test_gradients_agree_with_differences(x64, fit, y):
    def rate(y):
        return fit(y).exponents[0].real

    direction = noise(2, len(y), 1)
    slope = jax.jit(jax.grad(rate))(y) @ direction
    assert slope == pytest.approx(directional_difference(rate, y, direction, 1e-4), rel=1e-3)
