"""Every method under JAX's transformations, and on its way to an accelerator."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprony as jp
from tests.linear import reference as ref
from tests.linear.reference import GRID, LENGTH, NA, NB, A


def timed(h, weights):
    return jp.ImpulseResponse(h, weights=weights)


def digital(h, weights, f):
    return jp.FrequencyResponse(h + 1j * h[::-1], f, fs=1, weights=weights)


def analog(h, weights, f):
    return jp.AnalogResponse(h + 1j * h[::-1], f, weights=weights)


METHODS = {
    "pade": lambda h, w, f: jp.pade(h, NB, NA),
    "prony": lambda h, w, f: jp.prony(timed(h, w), NB, NA),
    "shanks": lambda h, w, f: jp.shanks(h, NB, NA),
    "sampling": lambda h, w, f: jp.frequency_sampling(jnp.fft.fft(h), NB, NA, real=True),
    "levy": lambda h, w, f: jp.levy(digital(h, w, f), NB, NA),
    "analog levy": lambda h, w, f: jp.levy(analog(h, w, f), NB, NA),
    "zeros": lambda h, w, f: jp.design_zeros(digital(h, w, f), A, NB, exact=[9]),
    "autocorrelation": lambda h, w, f: jp.linear_prediction(timed(h, w), NA),
    "modified": lambda h, w, f: jp.linear_prediction(h, NA, method="modified"),
    "burg": lambda h, w, f: jp.linear_prediction(timed(h, w), NA, method="burg"),
    "stmcb": lambda h, w, f: jp.matlab.stmcb(h, NB, NA, 2),
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize(
    "name", ["prony", "shanks", "levy", "analog levy", "zeros", "burg", "stmcb"]
)
def test_gradients_match_differences_beside_degenerate_and_failed_members(name):
    def loss(h, weights, f):
        coefficients = jnp.concatenate(tuple(METHODS[name](h, weights, f)))
        return jnp.nansum(coefficients * jnp.cos(jnp.arange(len(coefficients))))

    both = jax.jit(jax.vmap(jax.value_and_grad(loss, (0, 1, 2)), (0, None, None)))
    broken = np.r_[ref.impulse()[:5], np.nan, ref.impulse()[6:]]
    h = np.stack([ref.noisy_impulse(), 0.5 ** np.arange(LENGTH), np.zeros(LENGTH), broken])
    arguments = [h, ref.some_weights(), GRID]
    gradients = both(*arguments)[1]
    assert all(np.isfinite(gradient).all() for gradient in gradients)
    assert not any(np.any(gradient[-1]) for gradient in gradients)

    direction = ref.noise(7)
    for index, gradient in enumerate(gradients):
        ahead, behind = (
            both(*(x + step * direction * (i == index) for i, x in enumerate(arguments)))[0][0]
            for step in (1e-6, -1e-6)
        )
        assert_allclose(gradient[0] @ direction, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-8)


def test_forward_and_reverse_derivatives_of_a_batch_agree():
    h, direction = (np.stack([draw(0), draw(1)]) for draw in (ref.noisy_impulse, ref.noise))

    def denominator(h):
        return jp.linear_prediction(h, NA).a

    forward, jacobian = jax.jit(
        lambda h: (jax.jvp(denominator, (h,), (direction,))[1], jax.jacrev(denominator)(h))
    )(h)
    differences = (denominator(h + 1e-6 * direction) - denominator(h - 1e-6 * direction)) / 2e-6
    assert_allclose(forward, differences, rtol=1e-5)
    assert_allclose(np.tensordot(jacobian, direction), forward, rtol=1e-10)


def test_vmap_takes_the_fallback_member_by_member_and_keeps_the_precision():
    h = np.stack([ref.noisy_impulse(), 0.5 ** np.arange(LENGTH)])
    result = jax.jit(jax.vmap(lambda h: jp.prony(h, NB, NA)))(h.astype(np.float32))
    assert isinstance(result.a, jax.Array) and result.a.dtype == result.b.dtype == np.float32
    assert result.ok.all() and list(result.rank) == [NA, 1]
    ref.assert_same_filter(result, jp.prony(h, NB, NA), 1e-5)


@pytest.mark.parametrize("name", METHODS)
def test_export_for_accelerators_at_full_precision(name):
    function = jax.jit(jax.vmap(lambda *arguments: tuple(METHODS[name](*arguments))))
    shapes = [jax.ShapeDtypeStruct((2, LENGTH), np.float32)] * 3
    text = jax.export.export(function, platforms=["cuda", "tpu"])(*shapes).mlir_module()
    assert not re.search("custom_call|callback|f64", text)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert all("HIGHEST" in line for line in products)
