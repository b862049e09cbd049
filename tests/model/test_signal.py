"""`jp.signal` against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import signal

import jaxprony as jp
from tests.truth import error_db, random_filter

RNG = np.random.default_rng(0)
X = RNG.normal(size=(2, 50, 3))
SOS = signal.ellip(4, 1, 40, 0.3, output="sos")
LONG = RNG.normal(size=20_000).astype(np.float32)


def assert_both_close(found, wanted):
    for one, other in zip(found, wanted, strict=True):
        assert (one.shape, one.dtype) == (other.shape, other.dtype)
        np.testing.assert_allclose(one, other, atol=1e-10 * abs(other).max(initial=1))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_sections_keep_scipys_layout_of_states(axis):
    x = np.moveaxis(X, 1, axis)
    zi = np.moveaxis(np.random.default_rng(1).normal(size=(2, 2, 2, 3)), 2, axis + (axis >= 0))
    assert_both_close(jp.signal.sosfilt(SOS, x, axis, zi), signal.sosfilt(SOS, x, axis, zi))


@pytest.mark.parametrize(
    ("b", "a"),
    [
        random_filter(RNG, 4, 4),
        ([1, 2, 3, 2, 3], 2 * np.poly([1.02, 1, 0.5, -1])),
        ([1, 0, 0, 0, -1], np.poly([1] * 4)),
        ([1, 2, 3, 2, 3], np.convolve([1, -1.2, 1], [1, -0.3, 0.4])),
        ([1, 2, 3, 2, 3], np.poly([0, 0, 3, -0.2])),
        random_filter(RNG, 1, 3, is_complex=True),
        random_filter(RNG, 80, 2),
        ([3], [2]),
    ],
    ids=["plain", "unstable", "integrators", "oscillator", "wild", "complex", "long", "gain"],
)
def test_polynomials_match_scipy(b, a):
    zi = np.random.default_rng(1).normal(size=(2, max(len(b), len(a)) - 1, 3))
    assert_both_close(jp.signal.lfilter(b, a, X, 1, zi), signal.lfilter(b, a, X, 1, zi))


def test_coefficients_come_in_batches_and_keep_their_nan():
    sos = np.array([SOS, signal.butter(4, 0.1, output="sos"), SOS * np.nan])
    found, zf = jp.signal.sosfilt(sos, X[0, :, 0], zi=np.ones((2, 1, 2)))
    for k in range(2):
        wanted = signal.sosfilt(sos[k], X[0, :, 0], zi=np.ones((2, 2)))
        assert_both_close((found[k], zf[:, k]), wanted)
    assert np.isnan(found[2]).all()


def test_single_precision_is_as_accurate_as_scipys_with_poles_near_the_circle():
    rng = np.random.default_rng(2)
    for _ in range(30):
        edge, kind = 10 ** rng.uniform(-3.3, -0.1), rng.choice(["butter", "ellip", "cheby2"])
        band = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
        edges, order = ([edge, 1.02 * edge], 2) if band.startswith("band") else (edge, 4)
        sos = signal.iirfilter(order, edges, 1, 60, band, ftype=kind, output="sos").astype("f")
        found, wanted = jp.signal.sosfilt(sos, LONG), signal.sosfilt(sos.astype(float), LONG)
        assert found.dtype == np.float32
        assert error_db(found, wanted) < max(error_db(signal.sosfilt(sos, LONG), wanted), -135)


@pytest.mark.newest
def test_double_coefficients_and_their_poles_survive_a_trace_without_x64():
    b, a = signal.butter(2, 10, "highpass", fs=48000)
    run = jax.vmap(lambda x: jp.signal.lfilter(b, a, x))
    found, pull_back = jax.vjp(jax.jit(run), jnp.asarray(LONG[None]))
    assert found.dtype == np.float32 and error_db(found[0], signal.lfilter(b, a, LONG)) < -125
    adjoint = signal.lfilter(b, a, LONG[::-1])[::-1]
    assert error_db(pull_back(jnp.asarray(LONG[None]))[0][0], adjoint) < -125


def test_a_gain_below_the_range_of_single_precision_is_kept():
    sos = signal.butter(14, 20, fs=48000, output="sos")
    assert sos[0, 0] < 1e-38
    assert error_db(jp.signal.sosfilt(sos, jnp.asarray(LONG)), signal.sosfilt(sos, LONG)) < -110


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "coefficients", "zi"),
    [
        ("sosfilt", [np.array([SOS[0], [1, 0, 0, 1, -1, 0]])], np.ones((2, 2))),
        ("lfilter", [np.array([0.0, 1, 2]), np.poly([0.5, 0.5, 0])], np.ones(3)),
    ],
)
def test_gradients_reach_signal_coefficients_and_state(name, coefficients, zi, x64):
    run = jax.jit(lambda x, zi, *given: getattr(jp.signal, name)(*given, x, zi=zi))
    check_grads(run, (X[0, :13, 0], zi, *coefficients), order=1, eps=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jp.signal.sosfilt(SOS[:, :5], X), "sections, 6"),
        (lambda: jp.signal.sosfilt(SOS, X, 1, np.zeros((2, 2))), r"shape \(2, 2, 2, 3\)"),
        (lambda: jp.signal.sosfilt(SOS, X, 3), "axis 3 is out of bounds"),
        (lambda: jp.signal.sosfilt([SOS] * 4, X), "coefficients' batch"),
        (lambda: jp.signal.lfilter(1, [0, 1], X), "must not be 0"),
        (lambda: jp.signal.lfilter(1, [1, 1], X[0, 0], zi=[0, 0]), r"shape \(1,\)"),
    ],
)
def test_mistakes_say_what_to_change(call, message):
    with pytest.raises(ValueError, match=message):
        call()
