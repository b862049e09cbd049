"""Counts with Poisson's noise, also behind an instrument response."""

import jax
import numpy as np
import pytest
from scipy import optimize, special

import jaxprony as jp

pytestmark = pytest.mark.filterwarnings("ignore::jaxprony.ConcernWarning")
FS = 160 / 12.5
T = np.arange(160) / FS
PULSE = np.exp(-0.5 * ((T - 1) / 0.127) ** 2)


def expected(amplitudes, lifetimes, background, response=None):
    curve = np.atleast_1d(amplitudes) @ np.exp(-T / np.reshape(lifetimes, (-1, 1)))
    if response is not None:
        curve = np.convolve(curve, response / response.sum())[: len(T)]
    return curve + background


def photons(seed, pixels, response=None, peak=6.0):
    mean = expected(peak, 2.5, peak / 96, response)
    return np.random.default_rng(seed).poisson(mean, (pixels, len(T))).astype(float)


def fit(counts, order=1, **options):
    return jp.fit_exponentials(counts, order, fs=FS, offset=True, noise="poisson", **options)


@pytest.mark.newest
@pytest.mark.parametrize("response", [None, PULSE])
def test_the_lifetime_has_no_bias_and_its_intervals_cover(response):
    found = fit(photons(0, 1000, response), instrument_response=response)
    rates, stds = -found.exponents[:, 0].real, found.exponent_std[:, 0]
    assert found.ok.all() and np.mean(found.concerns != 0) < 0.02
    assert np.mean(1 / rates) == pytest.approx(2.5, rel=0.02)
    assert 0.93 < np.mean(abs(rates - 0.4) < 1.96 * stds) < 0.975


@pytest.mark.parametrize("response", [None, PULSE])
def test_it_is_the_maximum_of_the_likelihood_with_fishers_errors(response):
    counts = photons(1, 1000, response, peak=30)
    found = fit(counts, instrument_response=response)

    def mean(p):
        return expected(p[0], 1 / p[1], p[2], response)

    for one, y in zip(found[:3], counts, strict=False):
        best = optimize.minimize(
            lambda p, y=y: special.kl_div(y, mean(p)).sum(),
            [30, 0.4, 0.3],
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-13},
        ).x
        own = [one.amplitudes[0].real, -one.exponents[0].real, one.offset]
        assert own == pytest.approx(best, rel=1e-4)
        slopes = optimize.approx_fprime(best, mean)
        stds = np.diag(np.linalg.inv(slopes.T / mean(best) @ slopes)) ** 0.5
        own = [one.amplitude_std[0], one.exponent_std[0], one.offset_std]
        assert own == pytest.approx(stds, rel=0.01)


def test_a_bad_pixel_spoils_no_other():
    counts = photons(2, 1000)
    spoiled = counts.copy()
    spoiled[0], spoiled[1, 9], spoiled[2, 9] = 0, -1, np.nan
    clean, found = fit(counts), fit(spoiled)
    assert found.status[1:3].tolist() == [jp.Status.NEGATIVE_COUNTS, jp.Status.NONFINITE_INPUT]
    assert not found.amplitudes[:3].any() and np.isfinite(found.exponents).all()
    assert found.exponents[3:] == pytest.approx(clean.exponents[3:], rel=1e-9)


def test_a_second_lifetime_that_is_left_out_is_a_concern():
    mean = expected([300, 100], [0.6, 3], 1)
    found = fit(np.random.default_rng(3).poisson(mean, (1000, len(T))).astype(float))
    assert np.all(found.concerns & jp.Concern.POOR_FIT)


@pytest.mark.slow
def test_each_pixel_may_have_its_own_instrument_response():
    responses = np.array([np.roll(PULSE, k) for k in (0, 7, 20)] + [0 * PULSE])
    counts = np.array([expected(50, 2.5, 1, x) for x in responses[[0, 1, 2, 0]]])
    found = fit(counts, instrument_response=responses)
    assert found.exponents[:3, 0] == pytest.approx([-0.4] * 3, rel=1e-6)
    assert found.amplitudes[:3, 0] == pytest.approx([50] * 3, rel=1e-6)
    assert found.status[3] == jp.Status.EMPTY_INSTRUMENT_RESPONSE


@pytest.mark.slow
def test_shared_lifetimes_leave_each_pixel_its_shares():
    rng = np.random.default_rng(4)
    sizes = 20 * rng.dirichlet([2, 2], 1500)
    counts = rng.poisson([expected(x, [3, 0.7], 0.2, PULSE) for x in sizes]).astype(float)
    found = fit(counts, 2, shared_poles=True, real_decays=True, instrument_response=PULSE)
    assert np.all(found.exponents == found.exponents[0])
    assert -1 / found.exponents[0].real == pytest.approx([3, 0.7], rel=0.03)
    assert np.mean(abs(found.amplitudes - sizes) < 1.96 * found.amplitude_std) > 0.92


@pytest.mark.slow
def test_the_order_is_found_from_the_likelihood():
    means = [expected(0, 1, 5), expected(200, 2.5, 1), expected([900, 300], [0.5, 3], 1)]
    counts = np.random.default_rng(5).poisson(means).astype(float)
    assert fit(counts, "auto", real_decays=True).order.tolist() == [0, 1, 2]


@pytest.mark.slow
def test_counts_may_oscillate():
    mean = 40 + 35 * np.exp(-0.2 * T) * np.cos(2 * np.pi * 0.8 * T)
    (row,) = fit(np.random.default_rng(6).poisson(mean).astype(float), 2).table()
    assert abs(row.frequency - 0.8) < 3 * row.frequency_std < 0.03


@pytest.mark.slow
def test_single_precision_gives_the_same_lifetimes():
    counts = photons(7, 1000)
    single, double = fit(counts.astype(np.float32)), fit(counts)
    assert single.exponents.dtype == np.complex64 and single.ok.all()
    assert np.max(abs(single.exponents - double.exponents) / double.exponent_std) < 0.05


@pytest.mark.slow
def test_derivatives_agree_with_differences():
    counts, rng = photons(8, 1, PULSE, peak=60)[0] + 1, np.random.default_rng(8)
    ways = rng.normal(size=len(T)), PULSE * rng.normal(size=len(T))

    @jax.jit
    def outcome(counts, response):
        found = fit(counts, instrument_response=response)
        return found.exponents[0].real + found.amplitudes[0].real / 100

    with jax.enable_x64():
        slopes = jax.jit(jax.grad(outcome, (0, 1)))(counts, PULSE)
        after, before = (outcome(counts + h * ways[0], PULSE + h * ways[1]) for h in (1e-4, -1e-4))
        slope = sum(x @ way for x, way in zip(slopes, ways, strict=True))
        assert float(slope) == pytest.approx(float(after - before) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"counts": photons(0, 2) - 0.5}, "below 0"),
        ({"counts": photons(0, 2) + 0j}, "complex"),
        ({"instrument_response": PULSE[:100]}, "instrument_response has 100 samples"),
        ({"instrument_response": 0 * PULSE}, "all zero"),
        ({"instrument_response": np.ones((3, 160))}, "does not broadcast"),
        ({"band": (0, 1)}, "no band"),
    ],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit(**{"counts": photons(0, 2)} | change)
