import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

import jaxprony as jp
from jaxprony._linear.uncoupled import _shifted_gram
from tests.linear import reference as ref
from tests.linear.reference import LENGTH, NA, NB, A, B, assert_same_filter


@pytest.mark.newest
@pytest.mark.parametrize(
    ("kind", "nb", "na"), [(float, NB, NA), (complex, NB, NA), (float, 0, 5), (float, 6, 1)]
)
def test_prony_solves_the_papers_equations(kind, nb, na):
    h = np.stack([ref.noisy_impulse(seed, kind) for seed in range(6)]).reshape(2, 3, LENGTH)
    result = jp.prony(h, nb, na)
    assert result.a.dtype == kind
    assert_array_equal(result.rank, np.full((2, 3), na))
    assert_array_equal(result.status, np.full((2, 3), jp.Status.CONVERGED))
    for index in np.ndindex(2, 3):
        assert_same_filter((result.b[index], result.a[index]), ref.prony(h[index], nb, na))


@pytest.mark.parametrize("cutoff", [0.3, 0.1, 0.03, 0.01, 0.003, 0.001])
def test_prony_has_orthogonal_accuracy_on_both_sides_of_the_fallback(cutoff):
    b, a = signal.butter(NA, cutoff)
    h = ref.impulse(b[:-1], a)
    condition = np.linalg.cond(ref.convolution_matrix(h, NA + 1)[NB + 1 :, 1:])
    assert_allclose(jp.prony(h, NB, NA).a, a, rtol=0, atol=50 * condition * np.finfo(float).eps)


def test_prony_on_measured_responses_at_order_16():
    h = jp.kemar().h.reshape(-1, 512)[::100, 24:280].astype(float)
    for row, *found in zip(h, *jp.prony(h, 16, 16), strict=True):
        assert_same_filter(found, ref.prony(row, 16, 16))


def test_prony_on_growing_and_fast_decaying_signals():
    for radius in (1e-3, 0.2, 3.0, 50.0):
        h = ref.impulse([1.0], [1, -radius])
        assert_allclose(jp.prony(h, 6, 1).a, [1, -radius], rtol=1e-12)


@pytest.mark.parametrize("order", [4, 7, 12])
def test_surplus_order_gives_the_response_the_rank_and_the_least_norm(order):
    for b, a in [signal.butter(4, 0.3), signal.cheby1(4, 1, 0.1), (B, A)]:
        h = ref.impulse(b, a)
        result = jp.prony(h, order, order)
        assert result.ok and result.rank == 4
        assert (result.status == jp.Status.RANK_DEFICIENT) == (order > 4)
        assert_allclose(ref.impulse(*result), h, atol=1e-11)
        assert_same_filter(result, ref.prony(h, order, order), 1e-9)


@pytest.mark.parametrize(
    ("h", "nb", "na", "rank"),
    [
        (0.5 ** np.arange(LENGTH), 5, 5, 1),
        (signal.unit_impulse(LENGTH, 3), 6, 2, 0),
        (signal.unit_impulse(LENGTH, 6), 6, 2, 2),
        ((np.arange(LENGTH) + 1) * 0.9 ** np.arange(LENGTH), 6, 2, 2),
        (np.zeros(LENGTH), 6, 2, 0),
    ],
)
def test_degenerate_responses_are_reproduced(h, nb, na, rank):
    result = jp.prony(h, nb, na)
    assert result.ok and result.rank == rank
    assert_allclose(ref.impulse(*result), h, atol=1e-12)


def test_weights_multiply_the_squared_equation_errors():
    h, weights = ref.noisy_impulse(), ref.some_weights()
    found = jp.prony(jp.ImpulseResponse(h, weights=weights), NB, NA)
    assert_same_filter(found, ref.prony(h, NB, NA, weights))


@pytest.mark.parametrize("method", [jp.prony, jp.shanks])
@pytest.mark.parametrize("missing", [[0], [1], [2, 3], [20], list(range(24, LENGTH))])
def test_samples_of_weight_zero_are_ignored(method, missing):
    h, weights = ref.impulse(), np.ones(LENGTH)
    h[missing], weights[missing] = np.nan, 0
    assert_same_filter(method(jp.ImpulseResponse(h, weights=weights), NB, NA), (B, A), 1e-8)


def test_the_delay_is_kept_apart():
    h = np.stack([np.r_[np.zeros(delay), ref.impulse()[:-delay]] for delay in (5, 9)])
    given = jp.prony(jp.ImpulseResponse(h, delay=[5, 9]), NB, NA)
    assert_array_equal(given.delay, [5, 9])
    assert_same_filter(given, ([B, B], [A, A]))
    found = jp.prony(jp.ImpulseResponse(h, delay="auto"), NB + 2, NA)
    assert_array_equal(found.delay, [3, 7])
    assert_same_filter(found, ([np.r_[0, 0, B]] * 2, [A, A]))


@pytest.mark.parametrize("kind", [float, complex])
def test_pade_interpolates_and_reads_no_further(kind):
    h, count = ref.noisy_impulse(1, kind), NB + NA + 1
    h[count:] = np.nan
    result = jp.pade(h, NB, NA)
    assert_same_filter(result, ref.prony(h[:count], NB, NA))
    assert_allclose(ref.impulse(*result, count), h[:count], atol=1e-12)


def test_pade_known_answers():
    b, a = jp.pade([1, 1, 1 / 2, 1 / 6, 1 / 24, 1 / 120], 3, 2)
    assert sum(b) / sum(a) == pytest.approx(2.7179487179487181, rel=1e-14)
    assert_same_filter(jp.pade([1, 1j], 0, 1), ([1], [1, -1j]), 1e-15)


def test_pade_tells_no_solution_from_many():
    result = jp.pade([[1, 0, 1], [1, 0, 0], [1, 2, 4]], 1, 1)
    status = jp.Status
    assert list(result.status) == [status.NO_SOLUTION, status.RANK_DEFICIENT, status.CONVERGED]
    assert list(result.ok) == [False, True, True]
    assert_same_filter(result, ([[0, 0], [1, 0], [1, 0]], [[1, 0], [1, 0], [1, -2]]))
    surplus = jp.pade(0.5 ** np.arange(LENGTH), NB, NA)
    assert surplus.ok and surplus.rank == 1
    assert_allclose(ref.impulse(*surplus), 0.5 ** np.arange(LENGTH), atol=1e-14)


@pytest.mark.parametrize("kind", [float, complex])
def test_shanks_has_pronys_poles_and_the_best_zeros(kind):
    h = ref.noisy_impulse(2, kind)
    a = ref.prony(h, NB, NA)[1]
    D1 = np.linalg.inv(ref.convolution_matrix(np.r_[a, np.zeros(LENGTH - NA - 1)], LENGTH))
    assert_same_filter(jp.shanks(h, NB, NA), (ref.solve(D1[:, : NB + 1], h), a))


@pytest.mark.parametrize(("kind", "length"), [(float, 8), (float, LENGTH), (complex, LENGTH)])
def test_frequency_sampling_solves_the_cyclic_equations(kind, length):
    h = ref.noisy_impulse(3, kind)[:length]
    H = np.fft.fft(h)
    b, a = jp.frequency_sampling(H, NB, NA)
    assert b.dtype == a.dtype == kind
    assert_same_filter((b, a), ref.uncoupled(linalg.circulant(h)[:, : NA + 1], NB))
    if length == NB + NA + 1:
        assert_allclose(np.fft.fft(b, length) / np.fft.fft(a, length), H, atol=1e-12)


def test_frequency_sampling_from_an_rfft_half_beside_a_bad_member():
    half = ref.response(f=np.fft.rfftfreq(LENGTH))
    H = np.stack([np.fft.fft(np.fft.irfft(half, LENGTH)), np.full(LENGTH, np.nan)])
    result = jp.frequency_sampling(H, NB, NA)
    assert result.b.dtype == float and list(result.ok) == [True, False]
    assert_same_filter((result.b[0], result.a[0]), (B, A))


def test_frequency_sampling_of_a_constant_and_of_the_unattainable():
    result = jp.frequency_sampling([np.full(5, 0.7), np.fft.fft([1, 0, 0, 0, 1.0])], 2, 2)
    assert list(result.status) == [jp.Status.RANK_DEFICIENT, jp.Status.NO_SOLUTION]
    assert result.rank[0] == 0
    assert_same_filter((result.b[0], result.a[0]), ([0.7, 0, 0], [1, 0, 0]))


@pytest.mark.parametrize(("length", "first", "na"), [(5, 1, 1), (9, 2, 5), (40, 17, 16)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_gram_matrix_from_shift_structure(length, first, na, unit):
    """A wrong one would change no result, only send every member to the slow factorisation."""
    h = np.random.default_rng(0).normal(size=(length, 2)) @ [1, unit]
    H2 = np.array([np.pad(h, (k, 0))[first:length] for k in range(1, na + 1)])
    with jax.enable_x64(True):
        gram = jax.jit(_shifted_gram, static_argnums=2)(h, H2, first, len(h))
    assert_allclose(gram, H2.conj() @ H2.T, atol=1e-12)
