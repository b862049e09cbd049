import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jaxprony._kernels.least_squares import least_squares

solve = jax.jit(least_squares)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


def draw(rng, kind, *shape):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind is complex else 0)


@pytest.mark.parametrize(("kind", "shape"), [(float, (30, 6)), (complex, (30, 6)), (float, (4, 6))])
def test_every_rank_and_scale_gives_the_pseudo_inverse_solution(kind, shape):
    rng = np.random.default_rng(0)
    for rank in range(min(shape) + 1):
        matrix = draw(rng, kind, shape[0], rank) @ draw(rng, kind, rank, shape[1])
        rhs = draw(rng, kind, shape[0])
        for scale in (1, 1e-200, 1e200):
            x, found = solve(matrix * scale, rhs)
            assert found == rank
            assert_allclose(x * scale, np.linalg.pinv(matrix, 1e-12) @ rhs, atol=1e-11)


def test_the_error_grows_with_the_condition_number_and_not_its_square():
    rng = np.random.default_rng(1)
    left, right = (np.linalg.qr(rng.normal(size=(n, 6)))[0] for n in (30, 6))
    matrix, truth = left * np.logspace(0, -11, 6) @ right, rng.normal(size=6)
    x, rank = solve(matrix, matrix @ truth)
    assert rank == 6
    assert np.linalg.norm(x - truth) < 1e-4
    assert np.linalg.norm(matrix @ (x - truth)) < 1e-14


def test_first_and_second_derivatives_at_constant_rank():
    rng = np.random.default_rng(2)
    arguments = [draw(rng, complex, *shape) for shape in [(7, 2), (2, 4), (7,)]]
    function = jax.jit(lambda left, right, rhs: least_squares(left @ right, rhs).x)
    check_grads(function, arguments, order=2, modes=["rev"], eps=1e-6)


def test_the_gradient_at_repeated_singular_values():
    rhs = jnp.arange(1.0, 5.0)
    gradient = jax.jit(jax.grad(lambda matrix: least_squares(matrix, rhs).x.sum()))(jnp.eye(4, 3))
    assert_allclose(gradient, [[-1, -2, -3]] * 3 + [[4, 4, 4]])
