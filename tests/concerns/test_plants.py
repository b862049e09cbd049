"""A step test gives its plant, or says that it cannot."""

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.records import noise, step_test


def gain_of(found):
    return found.model.frequency_response(0.0).real


def test_one_step_gives_the_gain_however_few_samples_precede_it():
    u, y = np.stack([step_test(seed, before) for seed, before in enumerate([1, 5, 30, 100])], 1)
    found = jp.fit(jp.InputOutput(u, y, offset=True, delay="auto"), 1, 1)
    assert gain_of(found) == pytest.approx(0.7, rel=0.015)
    assert -1 / np.log(found.model.poles()[:, 0].real) == pytest.approx(145, rel=0.03)
    assert np.all((found.model.delay >= 17) & (found.model.delay <= 20))
    assert found.offset == pytest.approx(21, abs=0.7) and not found.concerns.any()
    left = np.sum((found.simulate(u) - y) ** 2, axis=1) / (y.shape[1] * np.var(y, axis=1))
    assert found.error_db == pytest.approx(10 * np.log10(left), abs=0.05)


@pytest.mark.slow
def test_two_lags_need_no_dead_time():
    found = jp.fit(jp.InputOutput(*step_test(0, 1), offset=True), 2, 2)
    assert gain_of(found) == pytest.approx(0.7, rel=0.01) and not found.concerns
    assert np.sort(-1 / np.log(found.model.poles().real)) == pytest.approx([20, 140], rel=0.1)


def test_records_that_cannot_fix_a_gain_say_so():
    u, y = step_test(0, 0)
    late = 50.0 * (np.arange(801) > 400)
    ramp = signal.lfilter([0, 1e-4], [1, -1], late) + noise(0, 801, 0.1)
    target = jp.InputOutput([u, late, late], [y, ramp, noise(1, 801, 1)], offset=True, delay="auto")
    with pytest.warns(jp.ConcernWarning, match="3 of 3 plants .*before the input moves"):
        found = jp.fit(target, 1, 1)
    assert np.all(found.concerns & jp.Concern.UNDETERMINED)


def test_an_output_that_another_input_drives_is_a_poor_fit():
    u, y = step_test(0, 100)
    with pytest.warns(jp.ConcernWarning, match="another input"):
        found = jp.fit(jp.InputOutput(u, y + 8 * np.sin(np.arange(801) / 15), offset=True), 1, 1)
    assert found.concerns & jp.Concern.POOR_FIT
