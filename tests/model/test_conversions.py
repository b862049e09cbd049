"""Each form reproduces the response as SciPy evaluates it, or warns."""

import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from jaxprony._kernels.recursion import state_space
from jaxprony._model.sections import RealSections

pytestmark = pytest.mark.filterwarnings("error")

FS = 5e9
BAND = np.linspace(1e8, 3e10, 101)
WIDE = np.r_[BAND, np.geomspace(1e3, 1e15, 99)]


def analog(sections, numerator, dtype=float):
    """From rows (P, M, Q) of M s^2 + 2 Q s + P, with s in units of 2 FS."""
    sections = np.array(sections, float)
    sections = (4 * sections / (sections @ [1, 1, 2])[..., None]).astype(dtype)
    return jp.Model._of(sections, np.array(numerator, dtype), 2 * sections.shape[-2], FS, 0, True)


def through_rows(sos, f):
    return np.prod([signal.freqs(row[:3], row[3:], 2 * np.pi * f)[1] for row in sos], axis=0)


def test_spurious_peaks_do_not_spoil_the_band():
    """Unguarded fits leave undamped pairs and poles near infinity, whose weights are huge."""
    damped, undamped, far = [4, 1, 0.5], [66, 1, 1e-30], [20, 1e-30, 1]
    models = analog(
        [[damped, undamped, [6e4, 1, 1e-27]], [undamped, far, damped], [damped, far, far]],
        [
            [0.1, -0.2, 0.03, -2e11, 5e11, 4e13, -2e14],
            [0.9, 4e13, -2e13, 0.01, -9e9, 0.2, 0.1],
            [0.5, 0.1, -0.3, 0.2, 3e10, 0.1, -2e10],
        ],
    )
    for model, wanted in zip(models, models.frequency_response(WIDE), strict=True):
        np.testing.assert_allclose(through_rows(model.sos(), WIDE), wanted, rtol=1e-6)
        found = signal.freqs_zpk(*model.zpk(), 2 * np.pi * WIDE)[1]
        np.testing.assert_allclose(found, wanted, rtol=1e-6)
    # The term of a pole near infinity is a huge constant, which the direct term must cancel.
    with pytest.warns(RuntimeWarning, match=r"residues .* 2 of 3 filters \(members \[1\], \[2\]\)"):
        residues = models.residues()[0]
    terms = np.sum(residues / (2j * np.pi * WIDE[:, None] - models[0].poles()), axis=1)
    wanted = models[0].frequency_response(WIDE)
    np.testing.assert_allclose(terms + models[0].zpk()[2], wanted, rtol=1e-6)


def test_a_band_of_too_many_decades_is_not_missed_in_silence():
    model = analog([[1e-13, 1, 0.5], [4, 1, 0.5], [1e2, 1e-11, 0.5]], [1, 2, 3e6, 1, 1, 2, 3e6])
    with pytest.warns(RuntimeWarning, match="sections"):
        sos = model.sos()
    f = FS / np.pi * np.geomspace(1e-13, 1e13, 200)
    assert abs(through_rows(sos, f) / model.frequency_response(f) - 1).max() > 1e-5


def test_sections_share_a_gain_that_no_number_holds():
    centres = np.linspace(0.5, 9, 20)
    model = analog(np.c_[centres**2, np.ones(20), centres / 50], [1.0])
    wanted = model.frequency_response(BAND)
    np.testing.assert_allclose(through_rows(model.sos(), BAND), wanted, rtol=1e-9)
    with pytest.warns(RuntimeWarning, match="gain do not reproduce the filter to -100 dB"):
        assert np.isinf(model.zpk()[2])


def test_single_precision_holds_sections_in_gigahertz():
    model = analog([[4, 1, 0.5], [900, 1, 20]], [0.5, 0.1, -0.3, 0.2, 0.4], np.float32)
    sos = model.sos()
    assert sos.dtype == np.float32
    np.testing.assert_allclose(through_rows(sos, BAND), model.frequency_response(BAND), rtol=1e-3)


def test_plain_filters_convert_in_silence():
    butter = signal.butter(2, 0.2)
    b = np.r_[np.eye(7)[[0, 3, 6]], np.zeros((1, 7)), [np.pad(butter[0], (0, 4))]]
    a = np.array([[1, 0, 0]] * 4 + [butter[1]])
    models = jp.Model.from_ba(b, a)
    # Fits leave their unused poles at the origin only to within rounding.
    models = models._replace(_sections=models._sections + np.array([-2e-16, -2e-16, 2e-16]))
    f = np.linspace(0, 0.5, 33)
    for *filter_, sos in zip(b, a, models.sos(), strict=True):
        wanted = signal.freqz(*filter_, f, fs=1)[1]
        np.testing.assert_allclose(signal.freqz_sos(sos, f, fs=1)[1], wanted, atol=1e-10)
    np.testing.assert_array_equal(models.modes().amplitudes[:4], 0)


def test_a_repeated_pole_has_no_residue_and_says_so_unless_it_cancels():
    a = np.poly([0.5, 0.5])
    models = jp.Model.from_sos([[np.r_[1, 0, 0, a]], [np.r_[a, a]], [np.r_[1, 0, 0, 1, -1, 0.5]]])
    with pytest.warns(RuntimeWarning, match=r"modes .* 1 of 3 filters \(members \[0\]\)") as caught:
        models.modes()
    assert caught[0].filename == __file__
    with jax.enable_x64():
        assert np.isfinite(jax.jit(lambda models: models.modes().amplitudes)(models)).all()


def test_sections_warn_of_a_peak_that_their_coefficients_cannot_hold():
    gap = np.array([1e-7, 1e-3])  # Double poles at 1 - gap, with a gain of 1 / gap^2 at DC.
    margins = np.c_[gap**2, (2 - gap) ** 2, gap * (2 - gap)][:, None]
    models = jp.Model._of(margins, np.ones((2, 3)), 2, 1.0, 0, False)
    with pytest.warns(RuntimeWarning, match=r"sections .* \(members \[0\]\)"):
        sos = models.sos()
    found = np.array([signal.freqz_sos(one, [0.0])[1][0] for one in sos])
    error = abs(found / models.frequency_response(0.0) - 1)
    assert error[0] > 1e-5 > error[1]
    b, a = models._textbook_ba()
    found = [signal.freqz(*ba, [1e-4])[1][0] for ba in zip(b, a, strict=True)]
    np.testing.assert_allclose(found, models.frequency_response(1e-4 / 2 / np.pi), rtol=1e-5)


@pytest.mark.parametrize("is_analog", [False, True])
def test_neighbouring_orders_get_their_sections_from_one_program(is_analog, used_programs):
    rng = np.random.default_rng(0)
    for order in (9, 10, 11, 12):
        sections = analog(rng.uniform(0.1, 1, (5, (order + 1) // 2, 3)), 0)._sections
        if order % 2:
            sections[:, -1] = 0.4, 1.6, 1
        model = jp.Model._of(sections, rng.normal(size=(5, order + 1)), order, FS, 0, is_analog)
        sos, s = model.sos(), 2j * np.pi * BAND
        assert sos.shape == (5, (order + 1) // 2, 6)
        for rows, one in zip(sos, model, strict=True):
            found = through_rows(rows, BAND) if is_analog else signal.sosfreqz(rows, BAND, fs=FS)[1]
            z = (2 * FS + s) / (2 * FS - s) if is_analog else np.exp(s / FS)
            np.testing.assert_allclose(found, from_states(one, z), rtol=1e-8)
    assert len(used_programs) == 1


def from_states(model, z):
    """The numerator weighs the input, and the states of the allpass that it drives."""
    cells = RealSections(model._sections, model.na, model.na).cells
    with jax.enable_x64(True):
        a, b = map(np.asarray, state_space(cells()))
    states = np.linalg.solve(z[:, None, None] * np.eye(len(b)) - a, b[:, None])[:, : model.na, 0]
    return model._numerator[0] + states @ model._numerator[1:]
