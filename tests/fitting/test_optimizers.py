import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxprony as jp
from tests.truth import noisy_responses

H = noisy_responses(0, nb=2, na=2)


@pytest.fixture(scope="module")
def start():
    b, a = jp.fit(H, 2, 2).model.ba()
    return jp.Model.from_ba(b, a * [1, 0.8, 0.64])


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lbfgs(),
        optax.chain(optax.clip(1.0), optax.adam(optax.cosine_decay_schedule(0.05, 300))),
        jp.levenberg_marquardt(damping=1.0),
    ],
    ids=["lbfgs", "adam chain", "levenberg-marquardt"],
)
def test_optimizers_reach_the_same_minimum(optimizer, start):
    found = jp.refine(H, start, optimizer=optimizer, history=True)
    np.testing.assert_allclose(found.error_db, jp.fit(H, 2, 2).error_db, atol=1e-3)
    assert found.history.shape == (3, 301)
    np.testing.assert_allclose(found.history.min(axis=1), found.error_db, atol=1e-9)
    assert (found.history[:, 0] > found.error_db + 1).all()


@pytest.mark.parametrize("rate", [-1.0, 1e30])
def test_a_wild_optimizer_leaves_the_model_stable_and_no_worse(rate, start):
    found = jp.refine(H, start, optimizer=optax.sgd(rate), steps=20, history=True)
    assert found.ok.all()
    assert abs(found.model.poles()).max() < 1
    assert (found.error_db <= found.history[:, 0] + 1e-9).all()


def test_a_log_spectral_loss_is_lowered():
    def loss(fitted, wanted):
        spectra = [jnp.log(abs(jnp.fft.rfft(x)) + 1e-3) for x in (fitted, wanted)]
        return jnp.mean((spectra[0] - spectra[1]) ** 2)

    h = 5 * noisy_responses(1)
    plain, tuned = (jp.fit(h, 2, 2, loss=chosen).model for chosen in (None, loss))
    before, after = (jax.vmap(loss)(model.impulse_response(64), h) for model in (plain, tuned))
    assert (after < before).all()
    assert after.mean() < 0.9 * before.mean()


def test_parameters_train_in_a_users_loop(start):
    optimizer, params = optax.adam(0.02), jax.tree.map(jnp.asarray, start.parameters())

    def loss(params):
        return jnp.sum((start.with_parameters(params).impulse_response(64) - H) ** 2)

    def step(state, _):
        updates, inner = optimizer.update(jax.grad(loss)(state[0]), state[1])
        return (optax.apply_updates(state[0], updates), inner), None

    trained = jax.lax.scan(step, (params, optimizer.init(params)), length=800)[0][0]
    best = np.sum((jp.fit(H, 2, 2).model.impulse_response(64) - H) ** 2)
    assert loss(trained) < 1.05 * best
