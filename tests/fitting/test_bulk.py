"""Large batches get a head start in vector lanes, which must change nothing but the time."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal

import jaxprony as jp
from jaxprony._iterative import calling
from jaxprony._iterative.bulk.calling import FEWEST_MEMBERS
from jaxprony._iterative.solution import Progress
from tests.truth import error_db, impulse, noisy_responses, root_distance, through_sections

COUNT = FEWEST_MEMBERS + 5


@pytest.fixture
def progress(monkeypatch):
    """How far the head start took each member, for each call."""
    seen, head_start = [], calling.head_start

    def recording(*arguments):
        operands = head_start(*arguments)
        seen.append(operands["head_progress"].value if operands else None)
        return operands

    monkeypatch.setattr(calling, "head_start", recording)
    return seen


def in_small_batches(fit, count):
    parts = [fit(slice(start, start + 100)) for start in range(0, count, 100)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


# The rest of the suite is compiled without optimisation, so this one runs as a user's would.
AS_A_USER = """
import numpy as np, jaxprony as jp
from jaxprony._iterative import calling
head_start, seen = calling.head_start, {}
calling.head_start = lambda *arguments: seen.update(head_start(*arguments)) or seen
found = jp.fit(np.load("h.npy"), 16, 16)
np.save("found.npy", [found.error_db, found.status, seen["head_progress"].value])
"""


def test_measured_responses_get_the_fits_of_small_batches(kemar, tmp_path):
    h = kemar[::5]
    np.save(tmp_path / "h.npy", h)
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    subprocess.run([sys.executable, "-c", AS_A_USER], cwd=tmp_path, env=environment, check=True)
    errors, status, reached = np.load(tmp_path / "found.npy")
    assert np.mean(reached == Progress.FINISHED) > 0.9
    chosen = (reached == Progress.RELOCATED) | (np.arange(len(h)) % 4 == 0)
    wanted = jp.fit(h[chosen], 16, 16)
    assert np.any(reached == Progress.RELOCATED)
    np.testing.assert_array_equal(status[chosen], wanted.status)
    np.testing.assert_allclose(errors[chosen], wanted.error_db, atol=1e-4)


def hard_cases(length):
    n, rng = np.arange(length), np.random.default_rng(0)
    exact = [
        impulse(*signal.butter(5, 0.02), length),
        impulse([1], np.poly([0.9] * 4), length),
        np.cos(0.3 * n) + np.cos(0.31 * n),
        1.02**n * np.sin(n),
        0.5**n,
        n + 1.0,
        n == 0,
        n == length - 1,
    ]
    noisy = [row + 1e-3 * abs(row).max() * rng.normal(size=length) for row in exact]
    return np.array([*exact, *noisy, rng.normal(size=length), 0 * n, np.where(n == 9, np.nan, 1)])


def test_hard_members_delays_and_weights_are_handed_back(progress):
    h, hard = noisy_responses(0, COUNT, 7, 5, length=75), hard_cases(75)
    h[: len(hard)] = hard
    delay, weights = np.zeros(COUNT, int), np.ones_like(h)
    delay[30:60], weights[60:70, 50:], weights[70, 9], weights[71, 20:] = np.arange(30), 0, 0, 0.5
    h[30:60] = [np.roll(row, shift) for shift, row in enumerate(h[30:60])]

    def fit(rows):
        target = jp.ImpulseResponse(h[rows], delay=delay[rows], weights=weights[rows])
        return jp.fit(target, 7, 5, max_radius=0.9999)

    found, wanted = fit(slice(None)), in_small_batches(fit, COUNT)
    assert np.mean(progress[0][30:70] == Progress.FINISHED) > 0.9
    assert not progress[0][[4, 6, 17, 18, 70, 71]].any()
    np.testing.assert_array_equal(found.status, wanted.status)
    # A refinement that is handed back starts its damping afresh, so it may end elsewhere.
    slack = np.where(progress[0] == Progress.RELOCATED, 0.02, 1e-6)
    np.testing.assert_array_less(abs(found.error_db - wanted.error_db), slack)
    assert abs(found.model.poles()).max() <= 0.9999
    plain = through_sections(found.model, 75)[72:]
    np.testing.assert_allclose(error_db(plain, h[72:]), found.error_db[72:])

    order = np.random.default_rng(0).permutation(COUNT)
    np.testing.assert_array_equal(fit(order).error_db, found.error_db[order])


def textbook_step(h, a, nb):
    def delays(x, most):
        return linalg.toeplitz(x, np.r_[x[0], np.zeros(most)])

    output = delays(signal.lfilter([1], a, h), len(a) - 1)
    matrix = np.c_[-output[:, 1:], delays(impulse([1], a, len(h)), nb)]
    return np.r_[1, linalg.lstsq(matrix, output[:, 0])[0][: len(a) - 1]]


def test_single_precision_steps_are_the_textbooks(progress):
    h = noisy_responses(1, COUNT, 3, 4, noise=0.05).astype(np.float32)
    found = jp.steiglitz_mcbride(h.reshape(3, -1, 64), 3, 4, steps=2)
    assert found.error_db.dtype == np.float32
    assert np.mean(progress[0] == Progress.FINISHED) > 0.9
    for row, poles in zip(h[::9], found.model.poles().reshape(-1, 4)[::9], strict=True):
        steps = [np.eye(5)[0]]
        for _ in range(3):
            steps.append(textbook_step(row.astype(float), steps[-1], 3))
        assert min(root_distance(poles, np.roots(a)) for a in steps[1:]) < 1e-5


@pytest.mark.usefixtures("x64")
def test_gradients_of_a_large_batch_match_differences(progress):
    h = noisy_responses(2, COUNT, 2, 2, length=32)
    direction = np.random.default_rng(0).normal(size=h.shape)

    def tail(h):
        return jp.fit(h, 2, 2).model.impulse_response(8)[:, -1]

    slope = jax.jit(jax.grad(lambda h: tail(h).sum()))(jnp.asarray(h))
    assert progress[0] is not None
    differences = [
        (tail(part + 1e-6 * way) - tail(part - 1e-6 * way)) / 2e-6
        for part, way in zip(np.split(h, 3), np.split(direction, 3), strict=True)
    ]
    np.testing.assert_allclose(np.sum(slope * direction, 1), np.ravel(differences), atol=1e-6)
