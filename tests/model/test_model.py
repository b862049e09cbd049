import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from jaxprony._model import stored
from tests.truth import (
    directional_difference,
    impulse,
    random_filter,
    root_distance,
    through_sections,
)

F = np.linspace(0.01, 0.49, 16)


@pytest.mark.parametrize(
    ("nb", "na", "is_complex"), [(4, 4, False), (2, 5, False), (3, 0, False), (2, 3, True)]
)
def test_every_form_matches_scipy(nb, na, is_complex):
    rng = np.random.default_rng(nb)
    filters = [random_filter(rng, nb, na, is_complex=is_complex) for _ in range(10)]
    models = jp.Model.from_ba(*map(np.array, zip(*filters, strict=True)))
    for model, (b, a) in zip(models, filters, strict=True):
        np.testing.assert_allclose(np.r_[model.ba()], np.r_[b, a], atol=1e-11)
        np.testing.assert_allclose(model.impulse_response(64), impulse(b, a), atol=1e-11)
        np.testing.assert_allclose(through_sections(model, 64), impulse(b, a), atol=1e-11)
        np.testing.assert_allclose(model.frequency_response(F), signal.freqz(b, a, F, fs=1)[1])
        zeros, poles, gain = model.zpk()
        assert (len(zeros), len(poles)) == (nb, na)
        assert max(root_distance(zeros, np.roots(b)), root_distance(poles, np.roots(a))) < 1e-9
        assert gain == pytest.approx(b[0])


def test_group_delay_residues_and_filter_match_scipy():
    b, a = random_filter(np.random.default_rng(0), 4, 4)
    model, u = jp.Model.from_ba(2 * b, 2 * a, fs=10), np.random.default_rng(1).normal(size=(2, 50))
    np.testing.assert_allclose(model.group_delay(F), signal.group_delay((b, a), F, fs=10)[1])
    np.testing.assert_allclose(model.filter(u), signal.lfilter(b, a, u), atol=1e-12)
    residues, poles, _ = signal.residuez(b, a)
    order = abs(model.poles()[:, None] - poles).argmin(axis=0)
    np.testing.assert_allclose(model.residues()[order], residues)


@pytest.mark.parametrize(
    ("b", "a"),
    [
        ([0, 0, 0, 1, 0.5], np.poly([0.5, 0.2, -0.7, 0.9])),
        ([0, 0, 0, 0, 1], [1, 0, 0, 0, 0]),
        ([1, 4, 6, 4, 1], np.poly([0.9] * 4)),
        ([1, 2, 3, 2, 3], np.poly([1.02, 1, 0.5, -1])),
        ([1, 2, 3, 2, 3], np.convolve([1, -1.2, 1], [1, -0.3, 0.4])),
    ],
    ids=["late start", "pure delay", "repeated roots", "unstable", "oscillator"],
)
def test_awkward_filters_convert(b, a):
    model, h = jp.Model.from_ba(b, a), impulse(b, a)
    for found in (model.impulse_response(64), through_sections(model, 64)):
        np.testing.assert_allclose(found, h, atol=1e-8 * abs(h).max())


@pytest.mark.parametrize(
    "sos",
    [
        signal.butter(8, 100, fs=48000, output="sos"),
        signal.butter(4, [1000, 1010], "band", fs=48000, output="sos"),
        signal.ellip(8, 1, 80, 0.3, output="sos"),
    ],
    ids=["narrow lowpass", "narrow bandpass", "elliptic"],
)
def test_sections_round_trip_without_polynomials(sos):
    h = signal.sosfilt(sos, signal.unit_impulse(8192))
    exported = jp.Model.from_sos(sos).sos()
    for dtype, tolerance in [(np.float64, 1e-10), (np.float32, 1e-3)]:
        found = signal.sosfilt(exported.astype(dtype), signal.unit_impulse(8192, dtype=dtype))
        np.testing.assert_allclose(found, h, atol=tolerance * abs(h).max())


def test_long_numerator_runs_in_single_precision():
    b = signal.firwin(101, 0.3)
    sos = jp.Model.from_ba(b, 1).sos().astype(np.float32)
    np.testing.assert_allclose(signal.sosfilt(sos, np.eye(101, dtype=np.float32)[0]), b, atol=1e-5)


def test_fractional_delay_in_time_agrees_with_frequency():
    model = jp.Model.from_ba(*signal.butter(4, 0.2))._replace(delay=20.4)
    spectrum = np.fft.rfft(model.impulse_response(256))
    np.testing.assert_allclose(spectrum, model.frequency_response(np.fft.rfftfreq(256)), atol=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
def test_any_parameters_are_stable_and_round_trip(is_complex):
    rng = np.random.default_rng(2)
    model = jp.Model.from_ba(*random_filter(rng, 2, 3, is_complex=is_complex))
    params = model.parameters(max_radius=0.95)
    np.testing.assert_allclose(
        model.with_parameters(params, max_radius=0.95).poles(), model.poles()
    )
    wild = rng.normal(size=(300, len(params.poles))) * 10.0 ** rng.uniform(-1, 14, (300, 1))
    wild[:100] = rng.normal(size=wild[:100].shape) * 20
    poles = model.with_parameters(params._replace(poles=wild), max_radius=0.95).poles()
    assert abs(poles).max() <= 0.95
    with pytest.raises(ValueError, match="max_radius"):
        model.parameters(max_radius=0.1)


@pytest.mark.usefixtures("x64")
def test_conversions_have_true_gradients():
    def function(x):
        model = jp.Model.from_ba(x[:5], jnp.append(1, x[5:]))
        return jnp.sum(model.sos() ** 2) + sum(jnp.sum(abs(part) ** 2) for part in model.zpk())

    b, a = random_filter(np.random.default_rng(3), 4, 4)
    x, direction = np.r_[b, a[1:]], np.random.default_rng(4).normal(size=9)
    value_and_grad = jax.jit(jax.value_and_grad(function))
    difference = directional_difference(lambda x: value_and_grad(x)[0], x, direction, 1e-6)
    np.testing.assert_allclose(value_and_grad(x)[1] @ direction, difference, rtol=1e-6)


def test_models_of_different_degrees_and_rates_join():
    rng = np.random.default_rng(5)
    filters = [random_filter(rng, 4, 4), random_filter(rng, 2, 5)]
    models = [jp.Model.from_ba([b], [a], fs) for (b, a), fs in zip(filters, [1, 2], strict=True)]
    joined = stored.concatenate(models)
    assert (joined.nb, joined.na, list(joined.fs)) == (4, 5, [1, 2])
    np.testing.assert_allclose(
        joined.impulse_response(64), [impulse(*f) for f in filters], atol=1e-11
    )


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"a\[0\]"):
        jp.Model.from_ba([1], [0, 1])
    with pytest.raises(ValueError, match="sos"):
        jp.Model.from_sos([1, 0, 0, 1, 0, 0])
    with pytest.raises(IndexError):
        jp.Model.from_ba(np.ones((2, 5)), [1, 0, 0, 0, 0])[2]
