"""Neighbouring orders share their compiled programs."""

import jax
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.truth import error_db, impulse, noisy_responses, through_sections


def test_a_round_order_and_the_one_below_run_the_same_programs(used_programs):
    h = noisy_responses(0)
    jp.fit(h, 4, 4).model.sos()
    known = used_programs.copy()
    found = jp.fit(h, 3, 3)
    assert found.model.sos().shape == (len(h), 2, 6)
    assert used_programs == known
    np.testing.assert_allclose(error_db(through_sections(found.model, 64), h), found.error_db)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kind", [np.asarray, jax.numpy.asarray])
def test_a_padded_start_keeps_its_order_and_its_kind_of_array(kind):
    b, a = [1, 0.5, -0.3, 0.2], np.poly([0.6 + 0.5j, 0.6 - 0.5j, -0.7]).real
    start = jp.Model.from_ba(kind(b), kind(a * [1, 0.9, 0.81, 0.729]))
    found = jp.refine(impulse(b, a), start)
    assert isinstance(found.error_db, jax.Array) == (kind is not np.asarray)
    np.testing.assert_allclose(found.model.ba(), [b, a], atol=1e-9)


@pytest.mark.parametrize(
    ("b", "a"),
    [
        ([0, 0, 1, 0.5], [1, -0.5, 0.3, 0.1]),
        ([1, 0.5, 0, 0], [1, -0.5, 0, 0]),
        ([1, -3, 2, 5], [1, -2.5, 0.3, 0.1]),
        ([0, 0, 0, 0], [1, -0.5, 0.3, 0.1]),
    ],
    ids=["zeros at infinity", "roots at the origin", "unstable", "silent"],
)
def test_idle_poles_leave_awkward_sections_as_they_are(b, a):
    sos = jp.Model.from_ba(b, a).sos()
    assert sos.shape == (2, 6)
    np.testing.assert_allclose(signal.sosfreqz(sos)[1], signal.freqz(b, a)[1], atol=1e-10)


@pytest.mark.slow
def test_the_guard_on_an_analog_system_needs_no_other_program(used_programs):
    f = np.geomspace(0.1, 10, 64)
    s, rng = 2j * np.pi * f, np.random.default_rng(0)
    H = np.array([[1.0], [2.0]]) * (s + 3) / (s**2 + 2 * s + 40)
    jp.fit(jp.AnalogResponse(H, f), 5, 5, shared_poles=True)
    known, noisy = (
        used_programs.copy(),
        jp.AnalogResponse(H + 1e-2 * rng.normal(size=(8, 2, 64)), f),
    )
    guarded = jp.fit(noisy, 8, 8, shared_poles=True)
    assert used_programs == known
    assert (guarded.steps > jp.fit(noisy, 8, 8, shared_poles=True, guard=False).steps).any()
