import jax
import numpy as np
import pytest

from jaxprony._batch.slots import Iteration, iterate_in_slots, map_in_slots
from jaxprony._kernels.aberth import polynomial_roots
from jaxprony._kernels.cholesky import factorise
from jaxprony._kernels.eigenvalues import eigenvalues
from jaxprony._kernels.moments import free_response, moments
from jaxprony._kernels.ordering import argsort
from tests.truth import impulse, random_filter, root_distance

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("size", "imaginary"), [(1, 0), (9, 0), (9, 1j), (70, 0)])
def test_eigenvalues_match_lapack(size, imaginary):
    rng = np.random.default_rng(size)
    matrices = (rng.normal(size=(2, 8, size, size)).T @ [1, imaginary]).T / size**0.5
    matrices[0], matrices[1] = np.roll(np.eye(size), 1, axis=0), 0
    for found, matrix in zip(jax.jit(jax.vmap(eigenvalues))(matrices), matrices, strict=True):
        assert root_distance(found, np.linalg.eigvals(matrix)) < 1e-11


def test_cholesky_solves_and_notices_indefinite_matrices():
    rng = np.random.default_rng(0)
    rows, rhs = rng.normal(size=(9, 30)) * np.geomspace(1e-8, 1e8, 9)[:, None], rng.normal(size=9)
    gram = rows @ rows.T
    np.testing.assert_allclose(factorise(gram).solve(gram @ (rhs / rows[:, 0])), rhs / rows[:, 0])
    assert factorise(gram).is_positive
    assert not factorise(gram - 2 * np.diag(np.diag(gram)) * (np.arange(9) == 4)).is_positive


@pytest.mark.parametrize("size", [1, 7])
def test_aberth_finds_simple_roots_and_doubts_a_cluster(size):
    rng = np.random.default_rng(size)
    polynomials = np.array([random_filter(rng, 0, size)[1] for _ in range(20)])
    polynomials[0] = np.poly([0.5] * size)
    found = jax.jit(jax.vmap(polynomial_roots))(polynomials[:, 1:])
    roots = np.array(found.values.real + 1j * found.values.imag)
    assert found.are_settled[1:].all() and found.are_settled[0] == (size == 1)
    for own, polynomial in zip(roots[1:], polynomials[1:], strict=True):
        assert root_distance(own, np.roots(polynomial)) < 1e-10
        np.testing.assert_array_equal(np.sort(own), np.sort(own.conj()))


def test_moments_and_free_responses_match_scipy():
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=31), np.array([1, -1.2, 0.8])
    a1, a2 = a[1:, None]
    responses = [impulse([1], a, 31), impulse([1], np.convolve(a, a), 31)]
    wanted = [[y[: 31 - shift] @ x[shift:] for shift in range(5)] for y in responses]
    np.testing.assert_allclose(moments(a1, a2, x, powers=2, shifts=5)[..., 0], wanted)
    np.testing.assert_allclose(free_response(a1, a2, 1 + 0 * a1, -a1, length=31), responses[0])


def test_counting_sorts_as_numpy_does():
    group, key = np.random.default_rng(0).integers(3, size=(2, 4, 5, 9))
    found = jax.jit(jax.vmap(jax.vmap(argsort)))(group, key * 1.0)
    np.testing.assert_array_equal(found, np.lexsort((key, group)))


@pytest.mark.parametrize("count", [0, 1, 41, 100])
def test_slots_give_each_member_its_own_number_of_turns(count):
    goals = np.random.default_rng(0).integers(1, 30, 100)
    np.testing.assert_array_equal(count_up(goals, np.int32(count))[:count], goals[:count] ** 2)


@jax.jit
def count_up(goals, count):
    counting = Iteration(
        lambda goal: 0 * goal, lambda n, _: n + 1, lambda n, goal: n < goal, lambda n, _: n
    )
    return map_in_slots(lambda n: n**2, iterate_in_slots(counting, goals, count), count)
