import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxprony as jp
from tests.linear import reference as ref
from tests.linear.reference import GRID, LENGTH, NA, NB, A, B, assert_same_filter


def digital(H, weights=None, **options):
    weights = np.ones(LENGTH) if weights is None else weights
    return jp.FrequencyResponse(H, GRID * 48000, fs=48000, weights=weights, **options)


@pytest.mark.parametrize(("nb", "na"), [(NB, NA), (5, 2), (0, 3)])
def test_weighted_equation_error_on_an_uneven_grid(nb, na):
    H, weights = ref.noisy_response(), ref.some_weights()
    result = jp.levy(digital(H, weights), nb, na)
    assert result.rank == nb + na + 1 and result.status == jp.Status.CONVERGED
    assert_same_filter(result, ref.levy(H, ref.z_powers(GRID, na), ref.z_powers(GRID, nb), weights))


def test_a_corrupted_half_of_weight_zero_is_ignored():
    H, weights = ref.response(), np.r_[np.zeros(LENGTH // 2), np.ones(LENGTH // 2)]
    H[:10], H[10:20] = np.nan, 1e30
    assert_same_filter(jp.levy(digital(H, weights), NB, NA), (B, A))


def test_a_narrow_band_keeps_orthogonal_accuracy():
    f = GRID / 10
    target = jp.FrequencyResponse(ref.response(f=f), f, fs=1, weights=np.ones(LENGTH))
    assert_same_filter(jp.levy(target, NB, NA), (B, A), 1e-6)


def test_surplus_order_shows_in_the_rank():
    for H, rank in [
        (np.full(LENGTH, 2.0 + 0j), NB + NA + 1 - 3),
        (ref.response([1], [1, -0.5]), 5),
    ]:
        result = jp.levy(digital(H), NB, NA)
        assert result.status == jp.Status.RANK_DEFICIENT and result.rank == rank
        assert_allclose(ref.response(*result), H, atol=1e-13)


def test_a_given_delay_is_taken_out():
    H = ref.response() * np.exp(-2j * np.pi * GRID * 7.25)
    result = jp.levy(digital(H, delay=7.25), NB, NA)
    assert result.delay == 7.25
    assert_same_filter(result, (B, A))


def test_analog_equation_error_in_descending_powers():
    H, weights = ref.noisy_response(), ref.some_weights()
    wanted = ref.levy(H, ref.s_powers(GRID, NA), ref.s_powers(GRID, NB), weights)
    assert_same_filter(jp.levy(jp.AnalogResponse(H, GRID, weights=weights), NB, NA), wanted, 1e-9)


@pytest.mark.parametrize("centre", [1e-3, 1.0, 1e10])
def test_analog_poles_in_any_unit_on_a_grid_from_zero(centre):
    poles = centre * np.array([-0.1 - 1j, -0.1 + 1j, -0.4, -2])
    b = centre * np.poly(centre * np.array([-1.0, 0.5, 3]))
    H = signal.freqs(b, np.poly(poles), 2 * np.pi * GRID * centre)[1]
    result = jp.levy(jp.AnalogResponse(H, GRID * centre, weights=np.ones(LENGTH)), NB, NA)
    assert_allclose(result.a, np.poly(poles), rtol=1e-10)
    assert_allclose(result.b, b, rtol=1e-10)


@pytest.mark.parametrize("numerator", ["constant", "all poles alike"])
def test_analog_poles_seven_decades_apart(numerator):
    poles, w = np.array([-1e10, -1e6, -1e3]), np.r_[0, np.logspace(2, 11, LENGTH - 1)]
    sections = poles / (poles - 1j * w[:, None])
    H, nb = (sections.prod(axis=1), 0) if numerator == "constant" else (sections.sum(axis=1), 2)
    result = jp.levy(jp.AnalogResponse(H, w / (2 * np.pi)), nb, 3)
    assert_allclose(np.sort(np.roots(result.a)), poles, rtol=1e-6)


def test_input_and_output_give_the_arx_fit():
    u, weights = 1e6 * ref.noise(4), ref.some_weights()
    y = signal.lfilter(B / 1e6, A, u) + 0.1 * ref.noise(5)
    matrix = np.c_[-ref.convolution_matrix(y, NA + 1)[:, 1:], ref.convolution_matrix(u, NB + 1)]
    x = ref.solve(matrix, y, weights)
    found = jp.levy(jp.InputOutput(u, y, weights=weights), NB, NA)
    assert_same_filter(found, (x[NA:], np.r_[1, x[:NA]]), 1e-8)


def test_an_impulse_response_gives_pronys_fit():
    h = ref.noisy_impulse()
    assert_same_filter(jp.levy(h, NB, NA), ref.prony(h, NB, NA))
