import numpy as np
import pytest
from scipy import optimize, signal

import jaxprony as jp
from tests.truth import error_db, impulse, noisy_responses, random_filter, root_distance

FS = 48000.0
LINEAR = np.linspace(0, FS / 2, 96)
LOGARITHMIC = np.geomspace(20, 20000, 256)


def responses(seed, f=LINEAR, count=6):
    rng = np.random.default_rng(seed)
    return np.array([signal.freqz(*random_filter(rng, 4, 4), f, fs=FS)[1] for _ in range(count)])


def equaliser(seed, bands=10):
    """Peaking sections from 30 Hz to 15 kHz: a minimum-phase filter with crowded poles."""
    rng, rows = np.random.default_rng(seed), []
    for centre in np.geomspace(30, 15000, bands):
        w, gain = 2 * np.pi * centre / FS, 10 ** (rng.choice([-1, 1]) * rng.uniform(2, 8) / 40)
        alpha = np.sin(w) / (2 * rng.uniform(1, 4))
        b, a = ([1 + alpha * g, -2 * np.cos(w), 1 - alpha * g] for g in (gain, 1 / gain))
        rows.append(np.r_[b, a] / a[0])
    return signal.sosfreqz(rows, LOGARITHMIC, fs=FS)[1]


@pytest.mark.newest
def test_frequency_response_on_an_unsorted_grid_with_repeats():
    f = np.random.default_rng(0).choice(LINEAR, 96)
    H = np.r_[responses(0, f), np.full((1, 96), 2.0)]
    for method in (jp.fit, jp.steiglitz_mcbride):
        found = method(jp.FrequencyResponse(H, f, fs=FS), 4, 4)
        assert found.ok.all()
        for sos, wanted in zip(found.model.sos(), H, strict=True):
            assert error_db(signal.sosfreqz(sos, f, fs=FS)[1], wanted) < -200


@pytest.mark.slow
def test_half_a_band_of_weight_zero_is_ignored():
    H, weights = responses(1), 1.0 * (LINEAR < FS / 4)
    found = jp.fit(
        jp.FrequencyResponse(np.where(weights, H, np.nan), LINEAR, fs=FS, weights=weights), 4, 4
    )
    assert error_db(found.model.frequency_response(LINEAR), H).max() < -160


@pytest.mark.slow
def test_logarithmic_grid_at_order_20():
    H = np.array([equaliser(seed) for seed in range(3)])
    found = jp.fit(jp.FrequencyResponse(H, LOGARITHMIC, fs=FS), 20, 20)
    assert found.error_db.max() < -150
    found = jp.fit(jp.MagnitudeResponse(abs(H), LOGARITHMIC, fs=FS), 20, 20)
    assert np.median(found.rms_db) < 1e-6
    assert found.rms_db.max() < 0.15  # A band at the grid's edge can end in another minimum.


def test_delay_in_frequency_is_given_or_estimated():
    delays = np.array([0, 3.25, 12, 17.6, 40.3, 25])
    H = responses(2) * np.exp(-2j * np.pi * LINEAR / FS * delays[:, None])
    for delay in (delays, "auto"):
        found = jp.fit(jp.FrequencyResponse(H, LINEAR, fs=FS, delay=delay), 4, 4)
        assert error_db(found.model.frequency_response(LINEAR), H).max() < -150
        np.testing.assert_allclose(found.model.delay, delays, atol=1e-5)


@pytest.mark.newest
def test_magnitude_fit_reports_both_errors():
    magnitude = abs(responses(3))
    assert jp.fit(jp.MagnitudeResponse(magnitude, LINEAR, fs=FS), 4, 4).rms_db.max() < 1e-5
    noisy = magnitude * np.exp(0.03 * np.random.default_rng(3).normal(size=magnitude.shape))
    noisy[0], noisy[1, 5] = 0, 0
    found = jp.fit(jp.MagnitudeResponse(noisy, LINEAR, fs=FS), 4, 4)
    assert found.status[0] == jp.Status.CONVERGED
    assert found.status[1] == jp.Status.INVALID_INPUT
    fitted, noisy, found = abs(found.model.frequency_response(LINEAR))[2:], noisy[2:], found[2:]
    np.testing.assert_allclose(
        found.rms_db, np.mean((20 * np.log10(fitted / noisy)) ** 2, 1) ** 0.5
    )
    np.testing.assert_allclose(found.error_db, error_db(fitted, noisy))
    assert found.rms_db.max() < 0.32


@pytest.mark.slow
@pytest.mark.parametrize("order", [4, 7])
def test_minimax_reaches_the_elliptic_filter(order):
    sos = signal.ellip(order, 0.5, 50, 0.25, output="sos")
    dense = np.linspace(0, 1, 100001)
    floor, low = 10 ** (-50 / 20), 10 ** (-0.5 / 20)
    edge = dense[np.argmax(abs(signal.sosfreqz(sos, dense, fs=2)[1]) <= floor)]
    bands = [(0, 0.25, (1 + low) / 2, (1 - low) / 2), (edge, 1, 0, floor)]
    found = jp.fit(jp.MagnitudeResponse.from_bands(bands, fs=2), order, order, norm=np.inf)
    gain = abs(signal.sosfreqz(found.model.sos(), dense, fs=2)[1])
    for start, stop, wanted, ripple in bands:
        assert abs(gain[(dense >= start) & (dense <= stop)] - wanted).max() < 1.02 * ripple


@pytest.mark.parametrize(
    "norm", [*(pytest.param(x, marks=pytest.mark.slow) for x in (1, 3)), np.inf]
)
def test_norms_match_a_general_optimiser(norm):
    h = noisy_responses(4, count=1, nb=1, na=2)[0]
    h[20] += 0.2
    weights = np.linspace(1, 3, 64)

    def size(x):
        return np.linalg.norm(weights**0.5 * (impulse(x[:2], np.r_[1, x[2:]]) - h), norm)

    b, a = jp.fit(jp.ImpulseResponse(h, weights=weights), 1, 2, norm=norm).model.ba()
    found = np.r_[b, a[1:]]
    assert size(found) < 1.003 * optimize.minimize(size, found, method="Nelder-Mead").fun


@pytest.mark.slow
@pytest.mark.parametrize("nb", [2, 3])
def test_analog_poles_across_seven_decades(nb):
    poles = -np.array([1e3, 1e6, 1e10])
    f = np.r_[0, np.geomspace(10, 1e11, 199)]
    H = np.sum(-poles / (2j * np.pi * f[:, None] - poles), axis=1) + (nb == 3) * 0.5
    model = jp.fit(jp.AnalogResponse(H, f), nb, 3).model
    order = np.argsort(abs(model.poles()))
    np.testing.assert_allclose(model.poles()[order], poles, rtol=1e-8)
    np.testing.assert_allclose(model.residues()[order], -poles, rtol=1e-6)
    np.testing.assert_allclose(signal.freqs_zpk(*model.zpk(), 2 * np.pi * f)[1], H, rtol=1e-6)
    np.testing.assert_allclose(signal.freqs(*model.ba(), 2 * np.pi * f)[1], H, rtol=1e-6)
    sections = [signal.freqs(row[:3], row[3:], 2 * np.pi * f)[1] for row in model.sos()]
    np.testing.assert_allclose(np.prod(sections, axis=0), H, rtol=1e-6)


@pytest.mark.slow
def test_analog_resonances_from_hertz_to_hundreds_of_gigahertz():
    upper = 2 * np.pi * np.array([3, 2e4, 5e8, 2e11]) * (-0.05 + 1j)
    poles, f = np.r_[upper, upper.conj()], np.geomspace(0.3, 5e11, 600)
    H = np.sum(-poles.real / (2j * np.pi * f[:, None] - poles), axis=1)
    found = jp.fit(jp.AnalogResponse(H, f), 7, 8).model.poles()
    assert abs(found[:, None] / poles - 1).min(axis=0).max() < 1e-6


@pytest.mark.slow
def test_input_output_identification():
    rng = np.random.default_rng(5)
    b, a = random_filter(rng, 4, 4)
    u = rng.normal(size=(3, 400))
    y = signal.lfilter(b, a, u)
    exact = jp.fit(jp.InputOutput(1e6 * u, y), 4, 4)
    np.testing.assert_allclose(exact.model.filter(1e6 * u), y, atol=1e-9)
    noisy = jp.fit(jp.InputOutput(u, y + 0.05 * rng.normal(size=y.shape)), 4, 4)
    assert max(root_distance(poles, np.roots(a)) for poles in noisy.model.poles()) < 0.02


@pytest.mark.slow
def test_no_poles_is_fir_design_for_every_target():
    b = np.array([1.0, 0.6, -0.2, 0.1])
    H = signal.freqz(b, 1, LINEAR, fs=FS)[1]
    for found in (
        jp.steiglitz_mcbride(np.r_[b, np.zeros(60)], 3, 0),
        jp.fit(jp.FrequencyResponse(H, LINEAR, fs=FS), 3, 0),
        jp.fit(jp.MagnitudeResponse(abs(H), LINEAR, fs=FS), 3, 0, norm=4),
    ):
        np.testing.assert_allclose(found.model.ba()[0], b, atol=1e-8)
