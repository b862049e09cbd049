import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxprony as jp
from tests.linear import reference as ref
from tests.linear.reference import GRID, LENGTH, NB, A, B, assert_same_filter

UNSTABLE = np.poly([1.1j, -1.1j, 0.5, -0.2]).real


def constrained(matrix, rhs, weights, exact_matrix, exact_rhs):
    """Lagrange's equations."""
    adjoint, count = matrix.conj().T * weights, len(exact_rhs)
    system = np.block(
        [[adjoint @ matrix, exact_matrix.conj().T], [exact_matrix, np.zeros((count, count))]]
    )
    return np.linalg.solve(system, np.r_[adjoint @ rhs, exact_rhs])[: matrix.shape[1]]


@pytest.mark.parametrize(
    ("criterion", "exact", "kind"),
    [
        ("solution", [], float),
        ("equation", [], float),
        ("solution", [0, 9], complex),
        ("equation", [0, 9], float),
    ],
)
def test_in_time_over_stable_and_unstable_poles(criterion, exact, kind):
    h, weights = ref.noisy_impulse(0, kind), ref.some_weights()
    target = jp.ImpulseResponse(h, weights=weights)
    result = jp.design_zeros(target, [2 * A, UNSTABLE], NB, criterion=criterion, exact=exact)
    for b, found_a, a in zip(*result, [A, UNSTABLE], strict=True):
        D1 = ref.convolution_matrix(ref.impulse([1], a), NB + 1)
        equations = np.eye(LENGTH, NB + 1), np.convolve(a, h)[:LENGTH]
        system = (D1, h) if criterion == "solution" else equations
        assert_same_filter((b, found_a), (constrained(*system, weights, D1[exact], h[exact]), a))
        assert_allclose(ref.impulse(b, a)[exact], h[exact], atol=1e-12)


@pytest.mark.parametrize(
    ("analog", "criterion", "exact"),
    [(False, "solution", []), (False, "equation", [20]), (True, "solution", [20])],
)
def test_in_frequency(analog, criterion, exact):
    H, weights, powers = ref.noisy_response(), ref.some_weights(), ref.z_powers
    target = jp.FrequencyResponse(H, GRID, fs=1, weights=weights)
    if analog:
        target, powers = jp.AnalogResponse(H, GRID, weights=weights), ref.s_powers
    denominator = powers(GRID, 4) @ UNSTABLE
    basis = powers(GRID, NB) / denominator[:, None]
    system = (basis, H) if criterion == "solution" else (powers(GRID, NB), H * denominator)
    matrix, rhs, *constraints = (np.r_[x.real, x.imag] for x in (*system, basis[exact], H[exact]))
    wanted = constrained(matrix, rhs, np.r_[weights, weights], *constraints)
    found = jp.design_zeros(target, UNSTABLE, NB, criterion=criterion, exact=exact)
    assert_same_filter(found, (wanted, UNSTABLE), 1e-9)


def test_exact_gains_at_the_ends_must_be_real_and_count_at_weight_zero():
    H, weights = np.stack([ref.noisy_response()] * 2), np.r_[0, np.ones(LENGTH - 1)]
    H[0, [0, -1]] = 2, -1
    result = jp.design_zeros(
        jp.FrequencyResponse(H, GRID, fs=1, weights=weights), A, NB, exact=[0, -1]
    )
    assert list(result.status) == [jp.Status.CONVERGED, jp.Status.NO_SOLUTION]
    assert_allclose(ref.response(result.b[0], A)[[0, -1]], [2, -1], atol=1e-12)


def test_exact_indices_count_from_the_start_of_a_delayed_response():
    h = np.r_[np.zeros(5), ref.noisy_impulse()[:-5]]
    result = jp.design_zeros(jp.ImpulseResponse(h, delay=5), A, NB, exact=[5, 11])
    assert result.delay == 5
    assert_allclose(ref.impulse(*result)[[0, 6]], h[[5, 11]], atol=1e-12)


def test_input_and_output():
    u = ref.noise(1)
    assert_same_filter(jp.design_zeros(jp.InputOutput(u, signal.lfilter(B, A, u)), A, NB), (B, A))


def test_a_denominator_that_cannot_be_used_fails_alone():
    denominators = [A, [1, -1e9, 0, 0, 0], [0, 1, 0, 0, 0], [1, np.nan, 0, 0, 0]]
    target = jp.ImpulseResponse(ref.impulse(), weights=np.ones(LENGTH))
    result = jp.design_zeros(target, denominators, NB)
    names = [jp.Status(code).name for code in result.status]
    assert names == ["CONVERGED", "NUMERICAL_FAILURE", "INVALID_INPUT", "NONFINITE_INPUT"]
    assert_allclose(result.b, [B, 0 * B, 0 * B, 0 * B], atol=1e-12)
