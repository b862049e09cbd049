import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from jaxprony import matlab
from tests.linear import reference as ref
from tests.linear.reference import LENGTH, NA, NB, assert_same_filter


def stmcb(y, x, steps, a):
    for _ in range(steps):
        outputs = ref.convolution_matrix(signal.lfilter([1], a, y), NA + 1)
        inputs = ref.convolution_matrix(signal.lfilter([1], a, x), NB + 1)
        solution = ref.solve(np.c_[-outputs[:, 1:], inputs], outputs[:, 0])
        a = np.r_[1, solution[:NA]]
    return solution[NA:], a


def test_prony_takes_a_column_and_a_leading_zero():
    h = np.r_[0, ref.noisy_impulse()[:-1]]
    assert_same_filter(matlab.prony(h[:, None], float(NB), NA), ref.prony(h, NB, NA))


def test_prony_pads_a_short_response():
    assert_same_filter(matlab.prony([1, 2, 3], 3, 2), ([1, 2, 3, 0], [1, 0, 0]))


def test_stmcb_takes_five_steps_from_the_all_pole_fit_and_does_not_stabilise():
    growing = ref.impulse(ref.B, np.poly([1.05, 0.5, 0.3j, -0.3j])) + 0.01 * ref.noise(1)
    h = np.stack([ref.noisy_impulse(), growing, np.full(LENGTH, np.nan)])
    b, a = matlab.stmcb(h, NB, NA)
    for index in range(2):
        start = ref.prony(h[index], 0, NA)[1]
        wanted = stmcb(h[index], signal.unit_impulse(LENGTH), 5, start)
        assert_same_filter((b[index], a[index]), wanted, 1e-8)
    assert abs(np.roots(a[1])).max() > 1.04
    assert np.isnan(b[2]).all() and np.isnan(a[2]).all()


def test_stmcb_with_an_input_a_count_and_a_start():
    x, start = ref.noise(2, complex), np.array([1, 0.2, 0, 0, 0.1])
    y = signal.lfilter(ref.B, ref.A, x) + 0.1 * ref.noise(3, complex)
    assert_same_filter(matlab.stmcb(y, x, NB, NA, 2, start), stmcb(y, x, 2, start))
    assert_allclose(
        matlab.stmcb(y, x=x, nb=NB, na=NA, niter=2, ai=start)[1], stmcb(y, x, 2, start)[1]
    )


@pytest.mark.parametrize(
    ("error", "message", "arguments"),
    [
        (TypeError, "call stmcb", (3,)),
        (TypeError, "call stmcb", (1, 1, 5, [1, 0], 7)),
        (ValueError, "ai must have na", (1, 2, 5, [1, 0])),
        (ValueError, "niter must be at least 1", (1, 2, 0)),
        (ValueError, "x has 3 samples", ([1, 0, 0], 1, 2)),
    ],
)
def test_a_wrong_call_of_stmcb(error, message, arguments):
    with pytest.raises(error, match=message):
        matlab.stmcb(ref.impulse(), *arguments)
