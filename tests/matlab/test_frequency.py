import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

from jaxprony import matlab
from tests.linear import reference as ref
from tests.linear.reference import GRID, NA, NB, assert_same_filter

B, A = [1, 2, 3, 2, 3], [1, 2, 3, 2, 1, 4]
W = np.pi * np.arange(64) / 64
BUTTERWORTH = signal.freqz(*signal.butter(4, 0.4), W)[1]


def squared_error(b, a, H):
    return np.sum(abs(signal.freqz(b, a, W)[1] - H) ** 2)


def test_invfreqz_returns_an_unstable_filter_as_it_is():
    assert_same_filter(matlab.invfreqz(signal.freqz(B, A, W)[1], W, 4, 5), (B, A))


def test_invfreqs_returns_an_unstable_filter_as_it_is():
    w = np.logspace(-1, 1, 64)
    assert_same_filter(matlab.invfreqs(signal.freqs(B, A, w)[1], w, 4, 5), (B, A))


def test_invfreqz_at_too_low_an_order():
    b, a = matlab.invfreqz(BUTTERWORTH[:, None], W[:, None], 3, 3, [])
    assert_allclose(b, [0.0464, 0.1785, 0.2446, 0.1276], atol=5e-5)
    assert_allclose(a, [1, -0.9502, 0.7382, -0.2006], atol=5e-5)
    assert squared_error(b, a, BUTTERWORTH) == pytest.approx(0.0200, abs=5e-5)


def test_invfreqz_with_iterations_is_stable_and_lowers_the_true_error():
    H = signal.freqz(B, A, W)[1]
    b, a = matlab.invfreqz(H, W, 4, 5, [], 30)
    assert abs(np.roots(a)).max() < 1 and squared_error(b, a, H) <= 18.05
    b, a = matlab.invfreqz(BUTTERWORTH, W, 3, 3, [], 30, 0.01)
    assert squared_error(b, a, BUTTERWORTH) == pytest.approx(0.0096, abs=5e-5)


def test_invfreqs_with_iterations_reaches_the_least_solution_error():
    w = np.logspace(-1, 1, 64)
    H = signal.freqs([1, 2], [1, 0.5, 1], w)[1] + 0.05 * ref.noise(0, complex, (64,))

    def residual(x):
        return (signal.freqs(x[:2], np.r_[1, x[2:]], w)[1] - H).view(float)

    best = optimize.least_squares(residual, [1, 2, 0.5, 1]).x
    assert_same_filter(matlab.invfreqs(H, w, 1, 2, iter=30), (best[:2], np.r_[1, best[2:]]), 1e-4)


def test_weights_multiply_the_squared_error_in_the_real_and_the_complex_form():
    H, weights = ref.noisy_response(), ref.some_weights()
    wanted = ref.levy(H, ref.z_powers(GRID, NA), ref.z_powers(GRID, NB), weights)
    assert_same_filter(matlab.invfreqz(H, 2 * np.pi * GRID, NB, NA, weights), wanted)
    f = 1.9 * GRID - 0.5
    wanted = ref.levy(H, ref.z_powers(f, NA), ref.z_powers(f, NB), weights, ref.solve)
    assert_same_filter(matlab.invfreqz(H, 2 * np.pi * f, "complex", NB, NA, weights), wanted)


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("w must run from 0 to pi", (2 * W, 3, 3)),
        ("w has 63 samples", (W[1:], 3, 3)),
        ("wt has 2 samples", (W, 3, 3, [1, 1])),
        ("must not be negative", (W, 3, 3, -W)),
        ("'complex'", (W, "real", 3, 3)),
        ("real filters only", (W, "complex", 3, 3, [], 30)),
    ],
)
def test_a_wrong_call_of_invfreqz(message, arguments):
    with pytest.raises(ValueError, match=message):
        matlab.invfreqz(BUTTERWORTH, *arguments)
