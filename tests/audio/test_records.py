"""Magnitudes and minimum-phase responses from impulse responses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.truth import noisy_responses

FS = 48000


def room(seed):
    n, rng = np.arange(FS // 2), np.random.default_rng(seed)
    source = (n == 0) + 0.03 * rng.normal(size=len(n)) * 10 ** (-7.5 * n / FS)
    speaker = signal.butter(2, [60, 15000], "band", fs=FS, output="sos")
    return np.pad(signal.sosfilt(speaker, source), (144, 0))


def smoothed(h, f, octaves):
    power, grid = abs(np.fft.rfft(h, 1 << 20)) ** 2, np.fft.rfftfreq(1 << 20, 1 / FS)
    edges = np.searchsorted(grid, f[:, None] * 2 ** (np.array([-0.5, 0.5]) * octaves))
    return 10 * np.log10([power[low:high].mean() for low, high in edges])


def test_magnitudes_are_the_transform_at_each_frequency():
    h = noisy_responses(0, count=2)
    found = jp.MagnitudeResponse.from_impulse(jp.ImpulseResponse(h, fs=FS))
    np.testing.assert_allclose(found.f, np.geomspace(20, 20000, 256))
    expected = [abs(signal.freqz(row, 1, found.f, fs=FS)[1]) for row in h]
    np.testing.assert_allclose(found.magnitude, expected, rtol=1e-10)


@pytest.mark.slow
def test_a_room_is_fitted_to_its_third_octave_level():
    h = np.array([room(seed) for seed in range(3)])
    options = {"frequency_range": (60, 15000), "smoothing": 1 / 3}
    target = jp.MagnitudeResponse.from_impulse(jp.ImpulseResponse(h, fs=FS), **options)
    wanted = np.array([smoothed(row, target.f, 1 / 3) for row in h])
    np.testing.assert_allclose(20 * np.log10(target.magnitude), wanted, atol=0.05)
    fitted = [signal.sosfreqz(x, target.f, fs=FS)[1] for x in jp.fit(target, 16, 16).model.sos()]
    assert np.sqrt(np.mean((20 * np.log10(np.abs(fitted)) - wanted) ** 2, axis=1)).max() < 0.5


def test_smoothing_keeps_a_deep_stopband_in_single_precision():
    h = signal.firwin(255, 2000, window=("kaiser", 7), fs=FS)
    target = jp.ImpulseResponse(h.astype(np.float32), fs=FS)
    found = jp.MagnitudeResponse.from_impulse(target, points=40, smoothing=1)
    np.testing.assert_allclose(20 * np.log10(found.magnitude), smoothed(h, found.f, 1), atol=0.1)


def test_zeros_are_mirrored_inside_and_the_arrival_is_kept_with_its_fraction():
    inner, n = np.poly([0.5, -0.4, 0.6j, -0.6j]), np.arange(64)
    pulse = np.sinc(n - 20.3) * np.exp(-(((n - 20.3) / 7) ** 2))
    h = np.array([np.pad(inner, (7, 52)), -np.pad(inner, (7, 52)), np.pad(inner[::-1], (7, 52))])
    found = jp.ImpulseResponse(np.r_[h, [pulse, 0 * n, n * np.nan]], fs=FS).minimum_phase()
    np.testing.assert_allclose(found.h[:3], np.outer([1, -1, 1], np.pad(inner, (0, 59))), atol=1e-9)
    np.testing.assert_allclose(found.delay[[0, 1, 4, 5]], [7, 7, 0, 0], atol=1e-6)
    assert 0.01 < found.delay[3] % 1 < 0.99
    phases = np.fft.rfft(found.h[3], 480)[10] / np.fft.rfft(pulse, 480)[10]
    assert abs(np.angle(phases * np.exp(-2j * np.pi * 10 / 480 * found.delay[3]))) < 1e-3
    assert not found.h[4].any() and np.isnan(found.h[5]).all()
    np.testing.assert_allclose(found.minimum_phase().delay[:2], 7, atol=1e-6)


def test_every_method_passes_the_arrival_on():
    target = jp.ImpulseResponse(np.roll(noisy_responses(1, noise=0), 5), fs=FS).minimum_phase()
    fitted = jp.fit(target, 4, 4)
    for delay in (
        fitted.model.delay,
        jp.refine(target, fitted).model.delay,
        jp.prony(target, 4, 4).delay,
    ):
        np.testing.assert_array_equal(delay, target.delay)
    np.testing.assert_array_equal(fitted.error_db, jp.fit(target.h, 4, 4).error_db)


def lags_us(spectra, f):
    cross = spectra[:, 0] * spectra[:, 1].conj() * (f <= 1500)
    peaks = np.fft.irfft(cross, 1 << 15).argmax(axis=1)
    return ((peaks + (1 << 14)) % (1 << 15) - (1 << 14)) / (1 << 15) / f[1] * 1e6


def test_fitted_ears_keep_the_time_between_them():
    h, f = jp.kemar().h[::12], np.fft.rfftfreq(1024, 1 / 44100)
    model = jp.fit(jp.ImpulseResponse(h, fs=44100).minimum_phase(), 16, 16).model
    errors = lags_us(model.frequency_response(f), f) - lags_us(np.fft.rfft(h, 1024), f)
    assert np.median(abs(errors)) <= 10


@pytest.mark.usefixtures("x64")
def test_both_can_be_traced_and_differentiated():
    def score(h):
        target = jp.ImpulseResponse(h, fs=FS).minimum_phase()
        levels = jp.MagnitudeResponse.from_impulse(target, points=8, smoothing=0.5).magnitude
        return jnp.sum(levels) + jnp.sum(target.delay)

    h, way = np.roll(noisy_responses(2, count=2), 9), np.cos(np.arange(64))
    difference = (score(h + 1e-6 * way) - score(h - 1e-6 * way)) / 2e-6
    assert np.sum(jax.jit(jax.grad(score))(h) * way) == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"frequency_range": (20, 30000)}, "end it at 24000"),
        ({"frequency_range": (0, 300)}, "above 0 Hz"),
        ({"smoothing": 3}, "1/3"),
    ],
)
def test_impossible_ranges_say_what_to_change(options, named):
    with pytest.raises(ValueError, match=named):
        jp.MagnitudeResponse.from_impulse(jp.ImpulseResponse([1, 0.5], fs=FS), **options)
