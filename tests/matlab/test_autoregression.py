import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import jaxprony as jp
from jaxprony import matlab
from tests.linear import reference as ref
from tests.linear.reference import LENGTH, NA


def test_levinson_known_answer():
    a, e, k = matlab.levinson([5, -1.5450, -3.9547, 3.9331, 1.4681, -4.7500])
    assert_allclose(a, [1, 0.6147, 0.9898, 0.0004, 0.0034, -0.0077], atol=5e-5)
    assert e == pytest.approx(0.1791, abs=5e-5)
    assert k[0] == pytest.approx(0.309) and k[-1] == a[-1]


def test_levinson_on_columns_that_are_complex_and_not_positive():
    r = ref.noise(0, complex, (6, 2))
    r[0] = 1
    a, e, k = matlab.levinson(r, 3)
    assert (a.shape, e.shape, k.shape) == ((2, 4), (2,), (3, 2))
    for row, error, column in zip(a, e, r.T, strict=True):
        assert_allclose(linalg.toeplitz(column[:4]) @ row, [error, 0, 0, 0], atol=1e-12)


def test_lpc_known_answer():
    a, g = matlab.lpc([1, 2, 3, 4, 4, 3, 2, 1], 5)
    assert_allclose(a, [1, -1.823903, 1.101798, -0.405738, 0.521153, -0.340032], atol=1e-6)
    assert g == pytest.approx(0.272194, abs=1e-6)


def test_lpc_goes_up_to_the_length():
    assert_allclose(matlab.lpc([2, 1])[0], [1, -0.4])
    a, g = matlab.lpc([2, 1], 2)
    assert_allclose(linalg.toeplitz([2.5, 1, 0]) @ a, [g, 0, 0], atol=1e-15)
    with pytest.raises(ValueError, match="p=3 must not exceed"):
        matlab.lpc([2, 1], 3)


def test_arburg_known_answer():
    a, e, _ = matlab.arburg([1, 2, 3, 4, 5, 6, 7, -8], 4)
    assert_allclose(a, [1, -0.32581, 0.00034571, 0.033790, 0.098853], rtol=3e-5)
    assert e == pytest.approx(22.446876, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("lpc", "autocorrelation"),
        ("arcov", "covariance"),
        ("armcov", "modified"),
        ("arburg", "burg"),
    ],
)
def test_columns_are_channels(name, method):
    x = ref.noise(1, float, (LENGTH, 3))
    x[0, 2] = np.nan
    a, e, *reflection = getattr(matlab, name)(x, NA)
    wanted = jp.linear_prediction(x.T[:2], NA, method=method)
    assert_allclose(a[:2], wanted.a)
    assert_allclose(e[:2], wanted.variance)
    assert np.isnan(a[2]).all() and np.isnan(e[2])
    if name == "arburg":
        assert_allclose(reflection[0][:, :2], wanted.reflection.T)
