"""What Burrus's paper says its methods have in common."""

import numpy as np
from numpy.testing import assert_allclose

import jaxprony as jp
from tests.linear import reference as ref
from tests.linear.reference import LENGTH, NA, NB, A, B


def test_prony_pade_and_covariance_prediction_share_their_denominator():
    h = ref.noisy_impulse()
    predictor = jp.linear_prediction(h, NA, method="covariance").a
    assert_allclose(jp.prony(h, NA - 1, NA).a, predictor, atol=1e-12)
    first_samples = jp.ImpulseResponse(h, weights=np.arange(LENGTH) < 2 * NA)
    assert_allclose(jp.pade(h, NA - 1, NA).a, jp.prony(first_samples, NA - 1, NA).a, atol=1e-10)


def errors(h):
    b, a = jp.prony(h, NB, NA)
    equation = np.r_[b, np.zeros(LENGTH - NB - 1)] - np.convolve(a, h)[:LENGTH]
    return ref.impulse(b, a) - h, equation, a


def test_solution_error_is_equation_error_over_the_denominator():
    solution, equation, a = errors(ref.noisy_impulse())
    assert_allclose(solution, ref.impulse(equation, a), atol=1e-13)
    assert_allclose(equation[: NB + 1], 0, atol=1e-15)

    H = np.fft.fft(ref.noisy_impulse())
    b, a = jp.frequency_sampling(H, NB, NA)
    B_k, A_k = np.fft.fft(b, LENGTH), np.fft.fft(a, LENGTH)
    equation = np.fft.ifft((B_k / A_k - H) * A_k)
    assert_allclose(equation[: NB + 1], 0, atol=1e-14)
    shifts = [np.roll(np.fft.ifft(H), k) for k in range(1, NA + 1)]
    assert_allclose(shifts @ equation, 0, atol=1e-13)


def test_one_error_vanishes_exactly_when_the_other_does():
    assert max(abs(error).max() for error in errors(ref.impulse(B, A))[:2]) < 1e-13
    assert min(abs(error).max() for error in errors(ref.noisy_impulse())[:2]) > 0.01


def test_without_poles_the_methods_design_fir_filters():
    h = ref.noisy_impulse()
    assert_allclose(jp.prony(h, NB, 0).b, h[: NB + 1])
    assert_allclose(jp.frequency_sampling(np.fft.fft(h), LENGTH - 1, 0).b, h, atol=1e-15)
    H = ref.noisy_response()
    b, a = jp.levy(jp.FrequencyResponse(H, ref.GRID, fs=1), NB, 0)
    assert list(a) == [1]
    assert_allclose(b, ref.solve_real(ref.z_powers(ref.GRID, NB), H), atol=1e-12)


def iqml(h, a, steps):
    """Iterative quadratic maximum likelihood: Prony's equations, whitened by the last `a`."""
    H0 = ref.convolution_matrix(h, NA + 1)[NB + 1 :]
    for _ in range(steps):
        convolution = ref.convolution_matrix(np.r_[a, np.zeros(LENGTH - NA - 1)], LENGTH)[NB + 1 :]
        whitened = np.linalg.solve(np.linalg.cholesky(convolution @ convolution.T), H0)
        a = np.r_[1, ref.solve(whitened[:, 1:], -whitened[:, 0])]
    return a


def test_steiglitz_mcbride_is_iqml():
    h = ref.noisy_impulse()
    assert_allclose(jp.matlab.stmcb(h, NB, NA)[1], iqml(h, ref.prony(h, 0, NA)[1], 5), atol=1e-10)
    found = jp.steiglitz_mcbride(h, NB, NA, steps=1).model.poles()
    assert_allclose(np.poly(found), iqml(h, ref.prony(h, NB, NA)[1], 1), atol=1e-8)
