import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

import jaxprony as jp
from tests.linear import reference as ref
from tests.linear.reference import LENGTH, NA

METHODS = ["autocorrelation", "covariance", "modified", "burg"]


def textbook(x, order, method):
    """The predictor, the variance and the reflection coefficients."""
    if method == "autocorrelation":
        r = np.correlate(x, x, "full")[len(x) - 1 :] / len(x)
        tails = [-linalg.solve_toeplitz(r[:m], r[1 : m + 1]) for m in range(1, order + 1)]
        a = np.r_[1, tails[-1]]
        return a, (a @ r[: order + 1].conj()).real, [tail[-1] for tail in tails]
    rows = ref.convolution_matrix(x, order + 1)[order:]
    if method != "burg":
        rows = rows if method == "covariance" else np.r_[rows, rows[:, ::-1].conj()]
        a = np.r_[1, ref.solve(rows[:, 1:], -rows[:, 0])]
        return a, np.mean(abs(rows @ a) ** 2), None
    a, reflection = np.ones(1), []
    for m in range(1, order + 1):
        a, rows = np.r_[a, 0], ref.convolution_matrix(x, m + 1)[m:]
        forward, backward = rows @ a, rows @ a[::-1].conj()
        reflection.append(-2 * np.vdot(backward, forward) / linalg.norm([forward, backward]) ** 2)
        a = a + reflection[-1] * a[::-1].conj()
    return a, np.mean(abs(x) ** 2) * np.prod(1 - np.abs(reflection) ** 2), reflection


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [float, complex])
def test_each_method_against_its_definition(method, kind):
    x = signal.lfilter([3], ref.A, ref.noise(0, kind, (5, LENGTH)))
    x[-1] = 0
    result = jp.linear_prediction(x, NA, method=method)
    for index, row in enumerate(x[:-1]):
        a, variance, reflection = textbook(row, NA, method)
        assert_allclose(result.a[index], a, atol=1e-12)
        assert_allclose([result.variance[index], result.b[index, 0] ** 2], variance, rtol=1e-12)
        if reflection is None:
            assert result.reflection is None
        else:
            assert_allclose(result.reflection[index], reflection, atol=1e-12)
    assert result.ok.all() and list(result.rank) == [NA] * 4 + [0]
    assert_array_equal(result.a[-1], np.eye(NA + 1)[0])
    assert result.variance[-1] == 0


@pytest.mark.parametrize("method", METHODS)
def test_padding_of_weight_zero_changes_nothing(method):
    x, weights = ref.noise(1), np.r_[np.zeros(3), np.full(LENGTH - 10, 5.0), np.zeros(7)]
    a, variance, _ = textbook(x[3:-7], NA, method)
    target = jp.ImpulseResponse(np.where(weights > 0, x, np.nan), weights=weights)
    result = jp.linear_prediction(target, NA, method=method)
    assert_allclose(result.a, a, atol=1e-12)
    assert_allclose(result.variance, variance, rtol=1e-12)


def largest_radii(polynomials):
    return np.array([abs(np.roots(a.astype(float))).max(initial=0) for a in polynomials])


@pytest.mark.parametrize("method", METHODS)
def test_noiseless_sines_at_order_16(method):
    rate, phase = np.random.default_rng(2).uniform(0, np.pi, (2, 1000, 1))
    rate[500:] **= 4
    rate[500:] /= 100
    rate[:3, 0] = 0, np.pi / 2, np.pi
    x = np.cos(rate * np.arange(400) + phase)
    result = jp.linear_prediction(x, 16, method=method)
    assert result.ok.all() and np.isfinite(result.a).all()
    assert np.all((result.variance >= 0) & (result.variance < 0.05))
    if method in ("autocorrelation", "burg"):
        assert largest_radii(result.a).max() < 1
    else:
        assert np.median(result.rank) == 2


@pytest.mark.parametrize("method", ["autocorrelation", "burg"])
def test_upsampled_noise_in_single_precision_stays_stable(method):
    x = signal.resample(ref.noise(3, float, (100, 100)), 400, axis=-1)
    x[50:] *= signal.windows.hann(400)
    result = jp.linear_prediction(x.astype(np.float32), 40, method=method)
    assert result.a.dtype == np.float32 and result.ok.all()
    assert largest_radii(result.a).max() < 1
    best = np.array([textbook(row, 40, "autocorrelation")[1] for row in x[:50]])
    assert np.all(result.variance[:50] < 1.2 * best) and np.all(result.variance[50:] < 1e-3)
