import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp

POLES = [[0.9 * np.exp(0.5j), 0.9 * np.exp(-0.5j), -0.6], [0.8, 0.5, 0]]
B, A = np.array([[1, 0.3, -0.2], [1, 0.4, 0]]), np.array([np.poly(p).real for p in POLES])


def test_modes_sum_to_the_impulse_response():
    modes, n = jp.Model.from_ba(B, A, fs=100).modes(), np.arange(30)
    expected = [signal.lfilter(b, a, n == 0) for b, a in zip(B, A, strict=True)]
    np.testing.assert_allclose(modes.evaluate(n / 100), expected, atol=1e-12)
    assert np.isfinite(modes.exponents).all()

    pair, alternating = modes[0].table()
    exponent = 100 * np.log(POLES[0][0])
    residues, poles, _ = signal.residuez(B[0], A[0])
    residue = residues[poles.imag.argmax()]
    damping = -exponent.real / abs(exponent)
    row = [50 / 2 / np.pi, -exponent.real, damping, 0.5 / damping, 2 * abs(residue)]
    assert pair[:6] == pytest.approx([*row, np.angle(residue)])
    assert alternating.frequency == pytest.approx(50) and alternating.frequency_std is None
    assert "+-" not in str(modes.table())


def test_modes_follow_the_coefficients_under_jit():
    def exponents(a):
        return jp.Model.from_ba(B[0], a).modes().exponents

    with jax.enable_x64():
        found = jax.jit(lambda a, da: jax.jvp(exponents, (a,), (da,))[1])(A[0], np.eye(4)[3])
    poles = np.array(POLES[0])
    np.testing.assert_allclose(found, -1 / (poles * np.polyval(np.polyder(A[0]), poles)))


def test_analog_modes_are_its_partial_fractions():
    f, poles, residues = np.geomspace(1, 1000, 40), [-30 + 200j, -30 - 200j], [5 - 2j, 5 + 2j]
    H = sum(r / (2j * np.pi * f - p) for p, r in zip(poles, residues, strict=True))
    modes = jp.steiglitz_mcbride(jp.AnalogResponse(H, f), 1, 2).model.modes()
    np.testing.assert_allclose([modes.exponents, modes.amplitudes], [poles, residues], rtol=1e-8)


def test_a_table_needs_values():
    with pytest.raises(TypeError, match="outside"):
        jax.jit(lambda a: jp.Model.from_ba(B[0], a).modes().table())(A[0])
