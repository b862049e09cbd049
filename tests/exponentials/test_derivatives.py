import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprony as jp

n = np.arange(32)


def summary(y, weights):
    m = jp.fit_exponentials(y, 3, weights=weights, start="prony")
    parts = m.exponents, m.amplitudes, m.error_db, m.exponent_std, m.amplitude_std
    return jnp.stack([jnp.sum(abs(part + 0.1 + 0.1j) ** 2) for part in parts])


@jax.jit
def value_and_jacobians(y, weights):
    def total(y, weights):
        values = jax.vmap(summary)(y, weights)
        return values.sum(axis=0), values

    jacobians, values = jax.jacrev(total, (0, 1), has_aux=True)(y, weights)
    return values, [jacobian.swapaxes(0, 1) for jacobian in jacobians]


def test_single_precision_exports_for_accelerators_without_library_calls():
    def change(y):
        return jax.jvp(lambda y: jp.fit_exponentials(y, 2).exponents, (y,), (y,))

    with jax.enable_x64():
        exported = jax.export.export(jax.jit(change), platforms=["cuda", "tpu"])(np.ones(32, "f4"))
    assert [x.dtype for x in exported.out_avals] == [np.complex64] * 2
    lines = exported.mlir_module().splitlines()
    assert not any("custom_call" in line for line in lines)
    assert {"HIGHEST" in line for line in lines if "dot_general %" in line} == {True}


@pytest.mark.parametrize("axes", [(0, None, None), (None, None, 0)], ids=["y", "fs"])
def test_forward_derivatives_of_a_vmap_with_shared_poles_can_be_traced(axes):
    def fit(y, weights, fs):
        m = jp.fit_exponentials(y, 2, weights=weights, fs=fs, shared_poles=True, start="prony")
        return m.exponents, m.amplitudes, m.offset

    shapes = [(3, 32), (32,), ()]
    inputs = [np.ones((4,) * (axis == 0) + x, "f4") for x, axis in zip(shapes, axes, strict=True)]
    found = jax.eval_shape(lambda *x: jax.jvp(jax.vmap(fit, axes), x, x)[1], *inputs)
    assert [x.shape for x in found] == [(4, 3, 2), (4, 3, 2), (4, 3)]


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
