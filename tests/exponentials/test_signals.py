"""Known answers and hard cases. Real records of one length and order share one program."""

import json

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxprony as jp

n = np.arange(524)


def fit(y, order=6, weights=1.0, **options):
    return jp.fit_exponentials(y, order, weights=weights, **options)


def strong(m):
    keep = abs(m.amplitudes) * np.maximum(1, abs(np.exp(m.exponents * n[-1]))) > 1e-6
    return m.exponents[keep], m.amplitudes[keep]


def is_finite(m):
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(m))


def three_cosines(seed, count):
    random = np.random.default_rng(seed)
    frequencies = random.uniform(0.1, 0.9, (count, 3)) + np.arange(3)
    exponents = -(10 ** random.uniform(-3, -1.5, (count, 3))) + 1j * frequencies
    amplitudes = random.uniform(0.2, 1, (count, 3)) * np.exp(7j * random.random((count, 3)))
    return exponents, (amplitudes[..., None] * np.exp(exponents[..., None] * n)).real.sum(axis=1)


def test_three_tones_within_one_fourier_bin():
    frequencies = [12.0, 12.1, 12.2]
    m = fit(sum(np.cos(2 * np.pi * f * n / 100 + f - 12) for f in frequencies), fs=100)
    expected = [[f, 1, f - 12] for f in frequencies]
    found = [[row.frequency, row.amplitude, row.phase] for row in m.table()]
    np.testing.assert_allclose(found, expected, atol=1e-8)
    np.testing.assert_array_equal(m.exponents[1::2], m.exponents[::2].conj())
    np.testing.assert_array_equal(m.amplitudes[1::2], m.amplitudes[::2].conj())


def test_a_cosine_is_one_row():
    t = np.arange(33) / 1000
    m = jp.fit_exponentials(np.cos(2 * np.pi * 10 * t), 2, fs=1000, offset=True)
    np.testing.assert_allclose(m.exponents, [20j * np.pi, -20j * np.pi], atol=1e-7)
    (row,) = m.table().rows()
    assert (row["frequency"], row["amplitude"]) == pytest.approx((10, 1))
    assert str(m.table()).splitlines()[1].split()[0] == "10"


@pytest.mark.parametrize(
    ("poles", "amplitudes"),
    [
        ([10 ** (100 / 523), 0.9], [1e-100, 1]),
        ([0.8, -0.9], [2, -1]),
        ([0.99999 * np.exp(0.3j), 0.99999 * np.exp(-0.3j)], [1j, -1j]),
        ([1], [3]),
    ],
    ids=["growing", "alternating", "high Q", "constant"],
)
def test_modes_are_recovered_at_surplus_order(poles, amplitudes):
    y = (amplitudes @ np.array(poles)[:, None] ** n).real
    m = fit(y)
    assert m.status == jp.Status.CONVERGED and m.error_db < -240 and is_finite(m)
    np.testing.assert_allclose(np.exp(strong(m)[0]), poles, rtol=1e-10)
    np.testing.assert_allclose(strong(m)[1], amplitudes, rtol=1e-8)
    np.testing.assert_allclose(m.evaluate(n), y, atol=1e-10)


@pytest.mark.parametrize("y", [(n + 1) * 0.9**n, n * 1.0, n == 0], ids=["double", "ramp", "pulse"])
def test_limits_of_sums_of_exponentials(y):
    m = fit(y)
    assert m.ok and is_finite(m)
    np.testing.assert_allclose(m.evaluate(n), y, atol=1e-8 * y.max())


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_scale_changes_only_the_amplitudes(scale):
    y = three_cosines(0, 1)[1][0] + np.random.default_rng(0).normal(scale=0.01, size=len(n))
    plain, scaled = fit(y), fit(scale * y, weights=scale)
    np.testing.assert_allclose(scaled.exponents, plain.exponents, rtol=1e-9)
    np.testing.assert_allclose(scaled.amplitudes / scale, plain.amplitudes, rtol=1e-8)
    np.testing.assert_allclose(scaled.amplitude_std / scale, plain.amplitude_std, rtol=1e-6)
    assert scaled.error_db == pytest.approx(plain.error_db)


@pytest.mark.parametrize(
    "counts",
    [n >= 50, n < 90, abs(n - 150) > 100, n % 5 > 0, np.random.default_rng(0).random(524) > 0.4],
    ids=["late start", "padding", "long gap", "periodic", "scattered"],
)
def test_samples_of_weight_zero_are_ignored(counts):
    exponents, y = three_cosines(1, 10)
    m = fit(np.where(counts, y, np.nan), weights=counts)
    np.testing.assert_allclose(m.exponents[:, ::2], exponents, rtol=1e-8)
    np.testing.assert_allclose(m.evaluate(n), y, atol=1e-8)


def test_weighted_fit_and_every_standard_error_match_scipy():
    def curve(t, *p):
        f, decay, amplitude, phase = np.reshape(p, (3, 4)).T[..., None]
        return np.sum(amplitude * np.exp(-decay * t) * np.cos(2 * np.pi * f * t + phase), axis=0)

    random, t = np.random.default_rng(2), n / 50
    true = [2, 0.5, 1, 0.3, 2.2, -0.1, 0.5, -2, 9, 3, 2, 1]
    sigma = random.uniform(0.02, 0.1, len(n))
    y = curve(t, *true) + sigma * random.normal(size=len(n))
    best, covariance = optimize.curve_fit(curve, t[5:], y[5:], true, sigma[5:], ftol=1e-14)
    table = fit(y, weights=(n >= 5) / sigma**2, fs=50).table()
    names = ["frequency", "decay_rate", "amplitude", "phase"]
    np.testing.assert_allclose([r[k] for r in table.rows() for k in names], best, rtol=1e-6)
    errors = [r[f"{k}_std"] for r in table.rows() for k in names]
    np.testing.assert_allclose(errors, np.diag(covariance) ** 0.5, rtol=1e-4)


def test_the_fit_passes_between_real_modes_and_a_pair():
    t = np.arange(33)
    y = 1 + (t + 1) * 0.8**t + np.random.default_rng(3).normal(scale=0.02, size=(40, 33))
    m = jp.fit_exponentials(y, 2, offset=True)
    assert 5 < np.sum(m.exponents[:, 0].imag != 0) < 35

    def residual(p, y):
        root = np.sqrt(p[1] + 0j)
        basis = np.exp(p[0] * t) * np.array([np.cosh(root * t), np.sinh(root * t) / root]).real
        basis = np.c_[basis.T, np.ones(33)]
        return basis @ np.linalg.lstsq(basis, y)[0] - y

    least = [2 * optimize.least_squares(residual, [-0.2, 1e-3], args=(row,)).cost for row in y]
    np.testing.assert_allclose(np.sum((m.evaluate(t) - y) ** 2, axis=1), least, rtol=1e-6)


def test_noise_gives_finite_modes_and_the_error_that_is_reported():
    y = np.random.default_rng(4).normal(size=(10, len(n)))
    m = fit(y)
    assert m.ok.all() and is_finite(m)
    error = np.sum((m.evaluate(n) - y) ** 2, axis=1) / np.sum(y**2, axis=1)
    np.testing.assert_allclose(m.error_db, 10 * np.log10(error), atol=1e-6)


def test_a_mode_that_fits_only_the_first_sample_stays_finite():
    y = np.cos(n) + np.cos(2 * n) + 0.9**n + np.outer(np.linspace(0.1, 2, 20), n == 3)
    m = fit(y, weights=n >= 3)
    assert m.ok.all() and is_finite(m) and m.error_db.max() < -200


def test_a_bad_member_has_its_status_and_leaves_the_others():
    y = three_cosines(5, 4)[1]
    y[1, 7], y[2] = np.inf, 0
    m = fit(y, fs=2)
    assert m.status.tolist() == [0, jp.Status.NONFINITE_INPUT, 0, 0] and is_finite(m)
    np.testing.assert_allclose(m[3].exponents, 2 * fit(y[3]).exponents, rtol=1e-12)
    assert not m[1:3].amplitudes.any()
    rows = json.loads(json.dumps(m.table().rows(), allow_nan=False))
    assert {row["member"][0] for row in rows} == {0, 2, 3}
    assert fit(y[0], weights=0.0).status == jp.Status.INVALID_INPUT


def test_without_spare_samples_standard_errors_are_unknown():
    y = three_cosines(6, 1)[1][0]
    m = fit(y, weights=n < 12)
    assert m.ok and np.isinf(m.exponent_std).all() and m.table()[0].phase_std is None
    assert fit(y, weights=n < 8).status == jp.Status.RANK_DEFICIENT


def test_complex_single_precision_channels_share_poles():
    random, t = np.random.default_rng(7), np.arange(64)
    exponents = np.array([-0.02 - 1j, 0.01 + 0.5j])
    amplitudes = random.normal(size=(2, 5, 3, 2)) @ [1, 1j]
    amplitudes[:, 0, 1] = 0
    y = (amplitudes @ np.exp(np.r_[exponents, 0][:, None] * t)).astype(np.complex64)
    y[1, 4, 9], amplitudes[1, 4] = np.nan, 0
    weights = random.random((2, 5, 64)) + (t == 9) > 0.2
    m = jp.fit_exponentials(y, 2, fs=[[1], [2]], offset=True, weights=weights, shared_poles=True)
    assert m.exponents.dtype == m.offset.dtype == np.complex64
    assert m.exponent_std.dtype == m.error_db.dtype == np.float32
    assert m.ok.sum() == 9 and not m.ok[1, 4]
    np.testing.assert_allclose(
        m.exponents.reshape(10, 2), np.outer([1] * 5 + [2] * 5, exponents), atol=1e-5
    )
    np.testing.assert_allclose(np.dstack([m.amplitudes, m.offset]), amplitudes, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"order": 0}, ValueError, "order must be at least 1"),
        ({"order": 2.0}, TypeError, "order must be an integer"),
        ({"order": 5, "offset": True}, ValueError, "lower order"),
        ({"offset": 0.5}, TypeError, "offset must be True or False"),
        ({"start": "esprit"}, ValueError, "start must be one of"),
        ({"steps": -1}, ValueError, "steps"),
        ({"fs": 0}, ValueError, "fs"),
        ({"weights": -np.ones(10)}, ValueError, "weights"),
        ({"weights": np.ones(9)}, ValueError, "weights"),
        ({"shared_poles": True}, ValueError, "batch axis"),
        ({"shared_poles": True, "fs": [1, 2]}, ValueError, "one fs"),
    ],
)
def test_a_wrong_call_names_its_cause(options, error, message):
    with pytest.raises(error, match=message):
        jp.fit_exponentials(np.ones(10), **{"order": 2, **options})
