import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxprony as jp
from tests.linear import reference as ref
from tests.linear.reference import GRID, LENGTH, NA, NB, A

H = ref.noisy_impulse()
SPECTRUM = jp.FrequencyResponse(ref.response(), GRID, fs=1)
METHODS = {
    "pade": lambda h: jp.pade(h, NB, NA),
    "prony": lambda h: jp.prony(h, NB, NA),
    "shanks": lambda h: jp.shanks(h, NB, NA),
    "sampling": lambda h: jp.frequency_sampling(np.fft.fft(h), NB, NA),
    "levy": lambda h: jp.levy(
        jp.FrequencyResponse(h * (1 + 1j), GRID, fs=1, weights=np.ones(LENGTH)), NB, NA
    ),
    "burg": lambda h: jp.linear_prediction(h, NA, method="burg"),
    "covariance": lambda h: jp.linear_prediction(h, NA, method="covariance"),
}


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
@pytest.mark.parametrize("name", METHODS)
def test_bad_and_empty_members_get_the_zero_filter_and_spoil_no_other(name):
    h = np.stack([H, H, H, 0 * H])
    h[1, 2], h[2, 5] = np.nan, np.inf
    result, alone = METHODS[name](h), METHODS[name](H)
    assert list(result.ok) == [True, False, False, True]
    assert list(result.status[1:3]) == [jp.Status.NONFINITE_INPUT] * 2
    assert_array_equal(result.a, [alone.a] + [np.eye(NA + 1)[0]] * 3)
    assert_array_equal(result.b, [alone.b] + [0 * alone.b] * 3)


@pytest.mark.parametrize("name", METHODS)
def test_scale_changes_only_the_numerator(name):
    scales = np.array([1, 1e-12, 1e12, 1e-140, 1e140])[:, None]
    b, a = METHODS[name](H * scales)
    assert_allclose(a, a[[0] * 5], atol=1e-10)
    assert_allclose(b / scales, b[[0] * 5], atol=1e-10)


def test_integers_lists_and_empty_batches():
    counts = np.arange(LENGTH) % 7
    for h in (counts, counts.tolist()):
        b, a = jp.prony(h, NB, NA)
        assert isinstance(a, np.ndarray) and a.dtype == np.float64
        ref.assert_same_filter((b, a), ref.prony(counts * 1.0, NB, NA))
    assert jp.prony(np.zeros((0, LENGTH)), NB, NA).a.shape == (0, NA + 1)


def test_weights_that_cannot_be_used_fail_their_member():
    weights = np.ones((4, LENGTH))
    weights[1], weights[2, 3], weights[3, 3] = 0, np.nan, -1
    status = jax.jit(lambda w: jp.linear_prediction(jp.ImpulseResponse(H, weights=w), 1).status)
    names = [jp.Status(int(code)).name for code in status(weights)]
    assert names == ["CONVERGED", "INVALID_INPUT", "NONFINITE_INPUT", "INVALID_INPUT"]


@pytest.mark.parametrize(
    ("error", "message", "call"),
    [
        (ValueError, "lower nb or na", lambda: jp.prony(H[:7], NB, NA)),
        (ValueError, "lower nb or na", lambda: jp.pade(jp.ImpulseResponse(H, delay=45), NB, NA)),
        (ValueError, "samples of H", lambda: jp.levy(SPECTRUM, LENGTH, LENGTH)),
        (ValueError, "samples of H", lambda: jp.frequency_sampling(H[:7], NB, NA)),
        (ValueError, "na must be at least 0", lambda: jp.shanks(H, 1, -1)),
        (TypeError, "nb must be an integer", lambda: jp.prony(H, 1.5, 2)),
        (TypeError, "use levy", lambda: jp.prony(SPECTRUM, 1, 2)),
        (TypeError, "use levy", lambda: jp.frequency_sampling(SPECTRUM, 1, 2)),
        (TypeError, "real must be", lambda: jp.frequency_sampling(H, 1, 2, real="yes")),
        (TypeError, "use fit", lambda: jp.levy(jp.MagnitudeResponse(H**2, GRID, fs=1), 1, 2)),
        (
            ValueError,
            "cannot find a delay",
            lambda: jp.levy(jp.FrequencyResponse(H, GRID, fs=1, delay="auto"), 1, 2),
        ),
        (ValueError, "method must be one of", lambda: jp.linear_prediction(H, 2, method="yule")),
        (ValueError, "at most order 47", lambda: jp.linear_prediction(H, LENGTH)),
        (ValueError, "at most order 24", lambda: jp.linear_prediction(H, 25, method="covariance")),
        (ValueError, "criterion must be", lambda: jp.design_zeros(H, A, 2, criterion="output")),
        (ValueError, "a must begin", lambda: jp.design_zeros(H, [0, 1], 2)),
        (TypeError, "a must be real", lambda: jp.design_zeros(SPECTRUM, [1, 0.5j], 2)),
        (ValueError, "batch of a", lambda: jp.design_zeros([H] * 3, [A] * 2, 2)),
        (ValueError, "lower nb", lambda: jp.design_zeros(H, A, LENGTH)),
        (ValueError, "at most 2", lambda: jp.design_zeros(H, A, 1, exact=[0, 1, 2])),
        (ValueError, "below the 48", lambda: jp.design_zeros(H, A, 1, exact=[LENGTH])),
        (TypeError, "sample indices", lambda: jp.design_zeros(H, A, 1, exact=[0.5])),
        (
            ValueError,
            "within the target's delay",
            lambda: jp.design_zeros(jp.ImpulseResponse(H, delay=3), A, 1, exact=[2]),
        ),
    ],
)
def test_a_wrong_call_says_what_to_change(error, message, call):
    with pytest.raises(error, match=message):
        call()
