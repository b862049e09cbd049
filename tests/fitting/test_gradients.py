import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from tests.truth import directional_difference, noisy_responses

pytestmark = pytest.mark.usefixtures("x64")

F = np.linspace(0.01, 0.49, 64)
B, A = [1, 0.4, 0.2], [1, -0.9, 0.6]


def score(found):
    return jnp.sum(abs(found.model.frequency_response(F[::8])) ** 2) + jnp.sum(found.error_db)


def assert_matches_differences(function, x, step=1e-5):
    """Checks the gradient along a random direction in each row of `x`."""
    grad = jax.jit(jax.grad(function))(jnp.asarray(x))
    rng = np.random.default_rng(0)
    for row in range(len(x)):
        direction = np.zeros_like(x)
        direction[row] = rng.normal(size=x[row].shape)
        difference = directional_difference(function, x, direction, step)
        assert np.sum(np.asarray(grad) * direction) == pytest.approx(float(difference), rel=1e-5)


def noise(seed, size=0.03):
    return size * np.random.default_rng(seed).normal(size=64)


def samples_and_weights():
    return np.stack([noisy_responses(0, count=1, nb=2, na=2, noise=0.1)[0], np.linspace(1, 2, 64)])


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(lambda target: jp.fit(target, 2, 2), marks=pytest.mark.slow),
        pytest.param(lambda target: jp.fit(target, 1, 3, norm=4), marks=pytest.mark.slow),
        pytest.param(lambda target: jp.fit(target, 2, 2, max_radius=0.5), marks=pytest.mark.slow),
        lambda target: jp.steiglitz_mcbride(target, 2, 2),
        pytest.param(
            lambda target: jp.steiglitz_mcbride(target, 2, 2, steps=2), marks=pytest.mark.slow
        ),
    ],
    ids=["squares", "norm 4", "on the bound", "fixed point", "unrolled"],
)
def test_by_samples_and_weights(method):
    def function(x):
        return score(method(jp.ImpulseResponse(x[0], weights=x[1])))

    assert_matches_differences(function, samples_and_weights())


@pytest.mark.parametrize(
    "target",
    [
        lambda H, f, w: jp.FrequencyResponse(H, f, fs=1.0, weights=w, delay="auto"),
        pytest.param(
            lambda H, f, w: jp.MagnitudeResponse(abs(H), f, fs=1.0, weights=w),
            marks=pytest.mark.slow,
        ),
        pytest.param(lambda H, f, w: jp.AnalogResponse(H, f, weights=w), marks=pytest.mark.slow),
    ],
    ids=["frequency", "magnitude", "analog"],
)
def test_by_frequency_samples_frequencies_and_weights(target):
    H = signal.freqz(B, A, F, fs=1)[1] + noise(1) + 1j * noise(2)

    def function(x):
        return score(jp.fit(target(x[0] + 1j * x[1], x[2], x[3]), 2, 2))

    assert_matches_differences(function, np.stack([H.real, H.imag, F, 1 + F]), step=1e-6)


@pytest.mark.slow
def test_by_complex_records_that_share_poles():
    u = noise(3, 1.0)
    y = [signal.lfilter(b, [1, -0.5j, 0.3], u) + noise(4 + i) for i, b in enumerate([B, A])]

    def function(x):
        target = jp.InputOutput(x[0], x[1:3] + 1j * x[3:])
        return score(jp.fit(target, 2, 2, shared_poles=True))

    assert_matches_differences(function, np.r_[[u], np.real(y), np.imag(y)])


@pytest.mark.slow
@pytest.mark.newest
def test_on_measured_responses(kemar):
    assert_matches_differences(lambda h: score(jp.fit(h, 16, 16)), kemar[::400], step=1e-7)


@pytest.mark.slow
def test_by_what_a_loss_closes_over():
    h, weights = map(jnp.asarray, samples_and_weights())
    start = jp.fit(h, 2, 2).model

    def by_loss(w):
        found = jp.refine(h, start, loss=lambda fitted, wanted: jnp.sum(w * (fitted - wanted) ** 2))
        return found.model.impulse_response(8).sum()

    def by_weights(w):
        return jp.refine(jp.ImpulseResponse(h, weights=w), start).model.impulse_response(8).sum()

    np.testing.assert_allclose(jax.grad(by_loss)(weights), jax.grad(by_weights)(weights), atol=1e-6)


@pytest.mark.slow
def test_forward_reverse_and_vmap_agree():
    h = jnp.asarray(noisy_responses(5, nb=2, na=2))

    def poles(h):
        return jp.fit(h, 2, 2).model.poles().real

    reverse = jax.jit(jax.vmap(jax.jacrev(poles)))(h)
    forward = jax.jit(lambda h: jax.jvp(poles, (h,), (jnp.ones_like(h),))[1])(h)
    np.testing.assert_allclose(reverse.sum(axis=-1), forward, rtol=1e-8)


@pytest.mark.parametrize(
    "method",
    [
        lambda h: jp.fit(h, 4, 4),
        pytest.param(lambda h: jp.steiglitz_mcbride(h, 4, 4, steps=3), marks=pytest.mark.slow),
    ],
    ids=["implicit", "unrolled"],
)
def test_degenerate_and_failed_members_keep_gradients_finite(method):
    n = np.arange(64)
    h = np.r_[noisy_responses(6, count=2), [0.5**n, 0 * n, n == 2, (n + 1) * 0.9**n]]

    @jax.jit
    @jax.grad
    def gradient(h):
        found = method(h)
        return jnp.sum(found.ok * (found.error_db + found.model.impulse_response(8).sum(-1)))

    clean = gradient(jnp.asarray(h))
    h[1, 3] = np.nan
    spoiled = gradient(jnp.asarray(h))
    assert np.isfinite(clean).all()
    assert np.isfinite(spoiled).all()
    np.testing.assert_array_equal(spoiled[0], clean[0])


def test_memory_does_not_grow_with_the_step_limit():
    h = jnp.asarray(noisy_responses(7, nb=2, na=2))

    def saved(steps):
        pull_back = jax.eval_shape(
            lambda h: jax.vjp(lambda h: score(jp.fit(h, 2, 2, steps=steps)), h)[1], h
        )
        return sum(leaf.size for leaf in jax.tree.leaves(pull_back))

    assert saved(1000) == saved(10)
