import jax
import jax.numpy as jnp
import numpy as np

import jaxprony as jp

n = np.arange(32)


def summary(y, weights):
    m = jp.fit_exponentials(y, 3, weights=weights, start="prony")
    parts = m.exponents, m.amplitudes, m.error_db, m.exponent_std, m.amplitude_std
    return jnp.stack([jnp.sum(abs(part + 0.1 + 0.1j) ** 2) for part in parts])


@jax.jit
@jax.vmap
def value_and_jacobians(y, weights):
    jacobians, value = jax.jacrev(lambda *x: (summary(*x),) * 2, (0, 1), has_aux=True)(y, weights)
    return value, jacobians


def test_gradients_match_finite_differences_and_stay_finite():
    random = np.random.default_rng(0)
    y = 0.95**n * np.cos(0.8 * n) + 0.9**n + random.normal(scale=0.05, size=32)
    weights = random.uniform(0.5, 2, 32)
    dy, dw = 1e-6 * random.normal(size=(2, 32))
    y[20], weights[20], dw[20] = np.nan, 0, 0
    members = [(y, weights), (y + dy, weights), (y - dy, weights), (y, weights + dw)]
    members += [(y, weights - dw), (0.5**n, weights), (0 * n, weights), (y, weights + 1)]
    with jax.enable_x64():
        found = value_and_jacobians(*np.array(members).swapaxes(0, 1))
    values, (by_y, by_weights) = jax.tree.map(np.asarray, found)
    np.testing.assert_allclose(by_y[0] @ dy, (values[1] - values[2]) / 2, rtol=1e-5)
    np.testing.assert_allclose(by_weights[0] @ dw, (values[3] - values[4]) / 2, rtol=1e-5)
    assert np.isfinite(by_y).all() and np.isfinite(by_weights).all()
    assert not by_y[-1].any()
