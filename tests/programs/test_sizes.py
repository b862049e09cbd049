"""Padded sizes: few of them, shared programs, and the results that the true sizes give."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from jaxprony._batch import operands, sizes
from jaxprony._jobs.filters import calls
from jaxprony._jobs.filters.search import starts
from jaxprony._kernels.fourier import inverse_real_transform
from jaxprony._model.basis import numerator_basis
from jaxprony._model.coordinates import basis_coordinates
from jaxprony._model.domains import on_unit_circle
from jaxprony._model.padding import padded_degrees
from jaxprony._model.sections import sections_type
from tests.truth import complex_noise, error_db, impulse, noisy_responses, random_filter

B, A = random_filter(np.random.default_rng(0), 2, 3)
LENGTH = 45
H = impulse(B, A, LENGTH) + 0.02 * np.random.default_rng(1).normal(size=(3, LENGTH))
F = np.linspace(0.01, 0.45, LENGTH)
RESPONSE = signal.freqz(B, A, F, fs=1)[1] + complex_noise(2, (3, LENGTH), 0.02)
U = np.random.default_rng(3).normal(size=LENGTH)
GAPS = 1.0 * ~np.isin(np.arange(LENGTH), [9, 20, 21])


@pytest.mark.parametrize("rule", [sizes.padded_length, sizes.padded_grid, sizes.padded_channels])
def test_sizes_are_few_and_waste_little(rule):
    lengths = np.arange(1, 100_001)
    padded = np.array(list(map(rule, lengths.tolist())))
    assert np.all(padded >= lengths) and np.all(np.diff(padded) >= 0)
    assert np.all(padded[72:] <= 1.3 * lengths[72:])
    assert len(set(padded)) <= 3 * np.log2(len(lengths))
    assert all(rule(size) == size for size in set(padded.tolist()))


def test_no_record_passes_the_next_power_of_two():
    assert all(sizes.padded_length(n) <= 2 ** np.ceil(np.log2(n)) for n in range(1, 5000))


def test_a_starts_poles_do_not_depend_on_the_padded_order():
    few, many = (starts.Scatter.drawn(range(1, 4), size, float) for size in (3, 8))
    np.testing.assert_array_equal(few.shifts, many.shifts[:, :3])
    np.testing.assert_array_equal(few.bandwidth, many.bandwidth)


@pytest.mark.parametrize(("size", "count"), [(40, 2), (40, 17), (40, 40), (70_000, 66_001)])
def test_a_transform_of_traced_length_is_numpys(size, count, x64):
    half = complex_noise(count, size, 1)
    found = jax.jit(inverse_real_transform)(half, np.int32(count))
    wanted = np.pad(np.fft.irfft(half[:count]), (0, 2 * (size - count)))
    np.testing.assert_allclose(found, wanted, atol=1e-13)


@pytest.mark.parametrize("is_complex", [False, True])
def test_masked_degrees_have_the_basis_of_the_true_ones(is_complex, x64):
    kind, angles = sections_type(is_complex), np.linspace(0.1, 3, 12)

    @jax.jit(static_argnums=2)
    def rows(roots, degrees, nb):
        order, zeros = degrees or (len(roots), None)
        sections = dataclasses.replace(kind.from_roots(roots, order), zeros=zeros)
        coordinates = basis_coordinates(sections, nb)
        basis = numerator_basis(on_unit_circle(angles), sections, nb, np.ones(12, complex))
        return basis, coordinates @ coordinates.conj().T

    for nb, na in (0, 5), (2, 7), (3, 6), (7, 8), (7, 5):
        roots = np.roots(random_filter(np.random.default_rng(na), 0, na, is_complex=is_complex)[1])
        size, order = padded_degrees(nb, na)
        basis, gram = rows(np.pad(roots, (0, order - na)), (na, nb), size)
        true_basis, true_gram = rows(roots, None, nb)
        np.testing.assert_allclose(basis, np.pad(true_basis, ((0, size - nb), (0, 0))), atol=1e-12)
        np.testing.assert_allclose(gram[: nb + 1, : nb + 1], true_gram, atol=1e-10)


def filters(found):
    return found.error_db, found.model.frequency_response(F), found.status


def modes(found):
    return found.error_db, found.exponents, found.amplitudes, found.exponent_std, found.status


def plant():
    y = 3 + signal.lfilter(B, A, np.r_[0, 0, U[:-2]]) + H[0] - H[1]
    found = jp.fit(jp.InputOutput(U, y, offset=True, delay=2), 2, 3)
    return *filters(found), found.simulate(U)


def linear():
    unstable = [1, -1e4]  # Its response would overflow within the padding alone.
    return [
        *jp.prony(H, 2, 3),
        *jp.levy(jp.FrequencyResponse(RESPONSE, F, fs=1), 2, 3),
        *jp.matlab.stmcb(H[0], 2, 3),
        jp.design_zeros(H, unstable, 0).status,
        jp.linear_prediction(H, 3, method="burg").variance,
    ]


def in_use():
    model, least = jp.Model.from_ba(B, A), jp.ImpulseResponse(H).minimum_phase()
    return model._replace(delay=-2.3).filter(U), model.group_delay(F), least.h, least.delay


QUICK = {"linear": linear, "in use": in_use}
SLOW = {
    "more zeros, with gaps": lambda: filters(jp.fit(jp.ImpulseResponse(H, weights=GAPS), 4, 3)),
    "plant": plant,
    "magnitudes": lambda: filters(jp.fit(jp.MagnitudeResponse(abs(RESPONSE), F, fs=1), 2, 3)),
    "analog, shared": lambda: filters(
        jp.fit(
            jp.AnalogResponse(1 / (1 + 20j * F) + RESPONSE - RESPONSE.mean(0), F),
            0,
            1,
            shared_poles=True,
        )
    ),
    "modes, shared": lambda: modes(jp.fit_exponentials(H, 3, shared_poles=True)),
}


@pytest.mark.parametrize(
    "call",
    [pytest.param(call, id=name) for name, call in QUICK.items()]
    + [pytest.param(call, id=name, marks=pytest.mark.slow) for name, call in SLOW.items()],
)
def test_padding_changes_no_more_than_rounding(call, monkeypatch, used_programs):
    padded, programs = call(), used_programs.copy()
    monkeypatch.setattr(operands, "runs_on_host", lambda _: False)
    monkeypatch.setattr(calls, "_at_padded_degrees", lambda call, _: call)
    for found, wanted in zip(padded, call(), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9, strict=True)
    assert used_programs > programs


@pytest.mark.newest
def test_all_lengths_of_an_octave_share_their_programs(used_programs):
    wanted = impulse(B, A, 256) + 1e-3 * np.random.default_rng(0).normal(size=256)
    jp.fit(wanted, 3, 3)
    known = used_programs.copy()
    for length in range(129, 257):
        found = jp.fit(wanted[:length], 3, 3)
        fitted = impulse(*found.model.ba(), length)
        assert found.error_db == pytest.approx(error_db(fitted, wanted[:length]), abs=1e-6)
    assert len(used_programs - known) == 1  # That of `ba`.


@pytest.mark.parametrize(
    "degrees", [[(0, 3), (1, 3), (1, 4), (2, 4)], [(4, 3), (7, 3), (5, 4)]], ids=["fewer", "more"]
)
def test_unequal_degrees_share_their_programs(degrees, used_programs):
    counts = []
    for nb, na in degrees:
        clean, h = (noisy_responses(nb, 2, nb, na, noise=noise) for noise in (0, 1e-4))
        found = jp.fit(h, nb, na)
        assert (found.model.nb, found.model.na) == (nb, na)
        assert np.all(found.error_db < error_db(clean, h) + 0.01)
        counts.append(len(used_programs))
    assert len(set(counts)) == 1


def test_the_number_of_starts_adds_one_program(used_programs):
    h = noisy_responses(0)
    alone, count = jp.fit(h, 4, 4), len(used_programs)
    for tries in 2, 3, 11:
        assert np.all(jp.fit(h, 4, 4, starts=tries).error_db <= alone.error_db + 1e-9)
    assert len(used_programs) == count + 1


@pytest.mark.newest
def test_knocks_of_different_lengths_share_their_programs(used_programs):
    exponent, counts = -0.01 + 0.7j, []
    for length in 209, 230, 256:
        y = np.exp(exponent * np.arange(length)).real
        found = jp.fit_exponentials(y + np.random.default_rng(0).normal(0, 1e-3, length), 2)
        np.testing.assert_allclose(found.exponents[0], exponent, atol=2e-5)
        np.testing.assert_allclose(found.evaluate(np.arange(length)), y, atol=1e-3)
        counts.append(len(used_programs))
    assert len(set(counts)) == 1
