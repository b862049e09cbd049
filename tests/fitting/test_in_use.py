"""The exported filter in use: after the record, between the samples and beyond the band."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, signal

import jaxprony as jp
from tests.truth import (
    complex_noise,
    directional_difference,
    error_db,
    impulse,
    levels_db,
    noisy_responses,
    random_filter,
)

N = np.arange(64)
FS = 48000.0


def padded_error(x, nb, h, weights):
    """The weighted residual of the filter (b, a[1:]), with `h` taken as 0 after its end."""
    later = np.full(2000, np.mean(weights[weights > 0]))
    fitted = impulse(x[: nb + 1], np.r_[1, x[nb + 1 :]], len(h) + len(later))
    residual = np.r_[weights, later] ** 0.5 * (fitted - np.pad(h, (0, len(later))))
    return np.r_[residual.real, residual.imag]


@pytest.mark.parametrize(("nb", "na", "is_complex"), [(5, 3, False), (1, 4, False), (2, 2, True)])
def test_a_silent_tail_is_scipys_fit_of_the_padded_record(nb, na, is_complex):
    rng = np.random.default_rng(nb)
    h = impulse(*random_filter(rng, nb, na, is_complex=is_complex, radius=(0.96, 0.98)))
    h, weights = h + 0.05 * rng.normal(size=64), np.linspace(2, 1, 64) * (N != 20)
    found = jp.fit(jp.ImpulseResponse(h, weights=weights, tail="silent"), nb, na, guard=False)
    b, a = found.model.ba()
    x = np.r_[b, a[1:]]
    polished = optimize.least_squares(
        lambda x: padded_error(x.view(b.dtype), nb, h, weights), x.view(float), method="lm"
    )
    np.testing.assert_allclose(polished.x.view(b.dtype), x, atol=1e-6)
    assert found.error_db == pytest.approx(error_db(impulse(b, a), h, weights))
    gains = [abs(np.fft.fft(x, 1 << 16)).max() for x in (impulse(b, a, 4096), h * (N != 20))]
    assert found.peak_db == pytest.approx(20 * np.log10(gains[0] / gains[1]), abs=0.05)


def cut_off(h, ends):
    counts = np.asarray(ends)[:, None] > N
    return jp.ImpulseResponse(np.where(counts, h, np.nan), weights=1.0 * counts)


def test_exact_data_is_fitted_to_rounding_wherever_it_is_cut_off():
    rng, radii = np.random.default_rng(0), [(0.2, 0.6), (0.6, 0.92), (0.9, 0.9999), (0.1, 0.99)]
    h = np.array([impulse(*random_filter(rng, 4, 4, radius=r)) for r in radii * 50])
    assert jp.fit(cut_off(h, rng.integers(10, 65, len(h))), 4, 4).error_db.max() < -200


@pytest.mark.slow
def test_padding_gives_what_the_shorter_record_gives():
    n = np.arange(300)
    h = np.r_[noisy_responses(1, 4), [np.cos(0.3 * N) + 0.7**N + 0.01 * np.sin(N**2)]]
    alone = jp.fit(h, 4, 4)
    padded = jp.fit(jp.ImpulseResponse(np.pad(h, ((0, 0), (0, 236)), "edge"), weights=n < 64), 4, 4)
    np.testing.assert_allclose(
        padded.model.impulse_response(400), alone.model.impulse_response(400), atol=1e-7
    )
    np.testing.assert_allclose(padded.peak_db[:4], alone.peak_db[:4], atol=0.05)


def test_a_record_that_still_rings_keeps_its_decay():
    n, rng = np.arange(300), np.random.default_rng(0)
    decays = np.array([400, 400, 400, 120, 120, 2000])[:, None]
    h = np.exp(-n / decays) * np.cos(0.3 * n) + 0.01 * rng.normal(size=(6, 300))
    radius = abs(jp.fit(h, 2, 2).model.poles())
    np.testing.assert_allclose(radius, np.exp(-1 / decays) * [1, 1], atol=2e-4)


@pytest.mark.newest
def test_noise_after_a_response_grows_no_resonance():
    h = noisy_responses(2, 40, nb=2, na=2, noise=0.05)
    assert jp.fit(h, 4, 4).peak_db.max() < 3
    unknown = jp.ImpulseResponse(h, tail="unknown")
    wild, guarded = (jp.fit(unknown, 4, 4, guard=guard) for guard in (False, True))
    assert wild.peak_db.max() > 20
    assert guarded.peak_db.max() < 6
    assert np.mean(guarded.error_db - wild.error_db) < 0.1
    calm = wild.peak_db < 3
    assert np.median(abs(guarded.error_db - wild.error_db)[calm]) < 1e-9


def spiral(f):
    """S11, S21 and S22 of a lossy inductor of 1 nH between two lossy pads, at 50 ohms."""
    s = 2j * np.pi * f
    series = 50 / (1.5 + s * 1e-9 + 3 * s * 8e-11 / (3 + s * 8e-11)) + s * 4e-13
    pads = [50 * s * c / (1 + s * c * 400 / (1 + s * 8e-12)) for c in (6e-14, 7e-14)]
    first, second = (1 + series + pad for pad in pads)
    determinant = first * second - series**2
    return np.array([2 * second - determinant, 2 * series, 2 * first - determinant]) / determinant


@pytest.mark.slow
def test_surplus_shared_poles_hide_nowhere():
    f, dense = np.linspace(1e8, 3e10, 101), np.linspace(1e8, 3e10, 10001)
    H = np.array([spiral(f) + complex_noise(seed, (3, 101), 1e-3) for seed in range(10)])
    found = jp.fit(jp.AnalogResponse(H, f), 12, 12, shared_poles=True)
    everywhere = np.r_[
        0, np.geomspace(1e3, 1e16, 5000), abs(found.model.poles()[:, 0]).ravel() / (2 * np.pi)
    ]
    peak = abs(found.model.frequency_response(everywhere)).max(axis=-1)
    assert peak.max() < 2
    np.testing.assert_allclose(found.peak_db, 20 * np.log10(peak / abs(H).max(-1)), atol=0.05)
    errors = error_db(found.model.frequency_response(dense).reshape(10, -1), spiral(dense).ravel())
    assert np.median(errors) < -65
    assert errors.max() < -56


def test_peaks_that_the_data_demands_stay():
    f = np.linspace(1e8, 2e9, 191)
    s, w = 2j * np.pi * f, 2 * np.pi * 1.0037e9

    def resonance(s):
        return 0.9 * s * w / 2000 / (s**2 + s * w / 2000 + w**2) + 0.05 / (1 + s / 6e9)

    H = np.array([resonance(s), 0.05 + s * 1e-10]) + complex_noise(0, (2, 191), 1e-5)
    found, free = (jp.fit(jp.AnalogResponse(H, f), 3, 3, guard=guard) for guard in (True, False))
    around = np.linspace(1.003e9, 1.0045e9, 3001)
    peak = abs(resonance(2j * np.pi * around)).max()
    assert abs(found.model[0].frequency_response(around)).max() == pytest.approx(peak, rel=0.01)
    assert found.peak_db[0] == pytest.approx(20 * np.log10(peak / abs(H[0]).max()), abs=0.1)
    np.testing.assert_array_less(found.error_db, free.error_db + 0.3)


def band_limited(seed):
    f = np.linspace(3000, 9000, 64)
    H = signal.freqz([1, 0.4, 0.2], [1, -0.9, 0.6], f, fs=FS)[1]
    return H + complex_noise(seed, 64, 0.1), f


@pytest.mark.parametrize("norm", [2, 4])
def test_a_band_limited_response_is_quiet_outside_its_band(norm):
    H, f = np.array([band_limited(seed)[0] for seed in range(6)]), band_limited(0)[1]
    target = jp.FrequencyResponse(H, f, fs=FS)
    wild = jp.fit(target, 5, 5, guard=False)
    found = jp.fit(target, 5, 5) if norm == 2 else jp.refine(target, wild, norm=norm)
    peak = [levels_db(sos, FS)[1].max() for sos in found.model.sos()] - 20 * np.log10(abs(H).max(1))
    assert wild.peak_db.max() > 20
    assert peak.max() < 6
    np.testing.assert_allclose(found.peak_db, peak, atol=0.1)
    assert np.mean(found.error_db - wild.error_db) < 0.7


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_gradients_match_differences_where_the_guard_acts():
    H, f = np.array([band_limited(seed)[0] for seed in range(40)]), band_limited(0)[1]
    weights = np.linspace(1, 2, 64)
    wild = jp.fit(jp.AnalogResponse(H, f, weights=weights), 4, 4, guard=False).peak_db
    H = H[wild.argmax()]

    def score(x):
        found = jp.fit(jp.AnalogResponse(x[0] + 1j * x[1], 1e3 * x[2], weights=x[3]), 4, 4)
        return jnp.array([found.error_db + abs(found.model.frequency_response(2e4)), found.peak_db])

    x = np.stack([H.real, H.imag, f / 1e3, weights])
    assert wild.max() > 20 > 6 > jp.fit(jp.AnalogResponse(H, f, weights=weights), 4, 4).peak_db
    way = np.random.default_rng(0).normal(size=x.shape)
    slopes = np.tensordot(jax.jit(jax.jacrev(score))(jnp.asarray(x)), way)
    differences = np.asarray(directional_difference(score, x, way, 1e-6))
    assert slopes[0] == pytest.approx(differences[0], rel=1e-6)
    # The peak's value is read at the nearest point of a comb, and its slope at the peak itself.
    assert slopes[1] == pytest.approx(differences[1], rel=3e-3)


def test_magnitudes_are_minimum_phase_and_behave_where_unmeasured():
    f, rng = np.geomspace(20, 10000, 96), np.random.default_rng(0)
    bumps = np.exp(
        -((np.log(f) - rng.uniform(4.5, 8, (6, 5, 1))) ** 2) * rng.uniform(3, 9, (6, 5, 1))
    )
    curves = np.sum(rng.uniform(-6, 6, (6, 5, 1)) * bumps, axis=1) + 0.2 * rng.normal(size=(6, 96))
    highpass = signal.sosfreqz(signal.butter(4, 80, "high", fs=FS, output="sos"), f, fs=FS)[1]
    curves[0] = 20 * np.log10(abs(highpass)) + 0.05 * rng.normal(size=96)
    found = jp.fit(jp.MagnitudeResponse(10 ** (curves / 20), f, fs=FS), 12, 12)
    assert found.rms_db[0] < 0.06
    assert found.rms_db.max() < 0.3
    for sos, wanted in zip(found.model.sos()[1:], curves[1:], strict=True):
        assert max(abs(np.roots(row[:3])).max() for row in sos) < 1
        everywhere, level = levels_db(sos, FS)
        assert abs(level - np.interp(everywhere, f, wanted)).max() < 6


@pytest.mark.slow
def test_nothing_is_added_to_a_loss():
    def loss(fitted, wanted):
        return jnp.sum((fitted - wanted) ** 2)

    h = 0.97**N * np.cos(N) + 0.02 * np.random.default_rng(0).normal(size=64)
    start = jp.Model.from_ba([1, -0.5, 0], [1, -1.0, 0.9])
    b, a = jp.refine(jp.ImpulseResponse(h, tail="silent"), start, loss=loss).model.ba()
    polished = optimize.least_squares(
        lambda x: impulse(x[:3], np.r_[1, x[3:]]) - h, np.r_[b, a[1:]]
    )
    np.testing.assert_allclose(polished.x, np.r_[b, a[1:]], atol=1e-6)


def test_bad_choices_are_listed():
    with pytest.raises(ValueError, match="'auto', 'silent', 'unknown'"):
        jp.ImpulseResponse(N, tail="quiet")
    with pytest.raises(TypeError, match="guard must be True or False"):
        jp.fit(N, 1, 1, guard="no")
