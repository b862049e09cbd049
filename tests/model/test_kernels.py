import jax
import numpy as np
import pytest
from scipy import interpolate, signal

from jaxprony._kernels.aberth import cascade_zeros
from jaxprony._kernels.cholesky import eliminate, factorise
from jaxprony._kernels.eigenvalues import eigenvalues
from jaxprony._kernels.interpolation import cubic_between
from jaxprony._kernels.ordering import argsort
from jaxprony._kernels.products import log_of_product
from jaxprony._kernels.recursion import state_space
from jaxprony._kernels.residues import Residue
from jaxprony._kernels.stein import solve_symmetric
from jaxprony._kernels.sweeps import divide_twice, sweep
from jaxprony._model.sections import RealSections
from jaxprony._model.zeros import relocated_poles
from jaxprony._solver.curvature import solve_downhill
from tests.truth import root_distance

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("size", "imaginary"), [(1, 0), (9, 0), (9, 1j), (70, 0)])
def test_eigenvalues_match_lapack(size, imaginary):
    rng = np.random.default_rng(size)
    matrices = (rng.normal(size=(2, 8, size, size)).T @ [1, imaginary]).T / size**0.5
    matrices[0], matrices[1] = np.roll(np.eye(size), 1, axis=0), 0
    for found, matrix in zip(jax.jit(jax.vmap(eigenvalues))(matrices), matrices, strict=True):
        assert root_distance(found, np.linalg.eigvals(matrix)) < 1e-11


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_the_logarithm_of_a_product_beyond_the_range_of_its_type(real):
    info, rng = np.finfo(real), np.random.default_rng(0)
    factors = (2.0 ** rng.uniform(info.minexp, info.maxexp - 1, (200, 6))).astype(real)
    factors[:, 1], factors[:, 2], factors[0, 4:] = 1.99, 1, (np.inf, np.nan)
    logarithms = np.log(factors.astype(float))
    found = jax.jit(log_of_product)(factors)
    assert found.dtype == real
    np.testing.assert_allclose(found, logarithms.sum(axis=0), rtol=100 * info.eps)
    slopes = jax.grad(lambda x: log_of_product(x).sum())(factors[:, 1:3])
    np.testing.assert_allclose(slopes, 1 / factors[:, 1:3], rtol=10 * info.eps)


def test_cubics_between_samples_match_scipy_and_hold_the_ends():
    rng = np.random.default_rng(0)
    known, values = np.sort(rng.uniform(size=12)), rng.normal(size=(12, 2)) @ [1, 1j]
    x, y = (np.pad(row, 1, mode="edge") for row in (known, values))
    spline = interpolate.CubicHermiteSpline(known, values, (y[2:] - y[:-2]) / (x[2:] - x[:-2]))
    points = np.r_[known, np.linspace(-0.1, 1.1, 50)]
    found = jax.jit(cubic_between)(points, x[1:], y[1:])  # Padding repeats the last sample.
    np.testing.assert_allclose(found, spline(points.clip(known[0], known[-1])), atol=1e-12)


def test_rough_poles_in_frequency_match_lapack_however_they_crowd():
    @jax.jit
    def both(poles, ratio):
        sections = RealSections.from_roots(poles, 10)
        state, source = state_space(sections.cells())
        found = relocated_poles(sections, ratio, is_rough=True, may_crowd=True)
        return found, state - source[:, None] * ratio

    rng = np.random.default_rng(0)
    for angles in np.linspace(0.3, 2.8, 5), np.geomspace(1e-6, 1, 5), np.full(5, 1e-3):
        for size in 0, 1e-6, 0.3, 30:
            poles = np.exp(np.outer(angles, [-0.1 + 1j, -0.1 - 1j])).ravel()
            found, matrix = both(poles, size * rng.normal(size=10))
            # The roots of a cluster are sensitive, but their polynomial is not.
            wanted = np.poly(matrix)
            np.testing.assert_allclose(np.poly(found), wanted, atol=1e-7 * abs(wanted).max())


def test_cholesky_solves_and_notices_indefinite_matrices():
    rng = np.random.default_rng(0)
    rows, rhs = rng.normal(size=(9, 30)) * np.geomspace(1e-8, 1e8, 9)[:, None], rng.normal(size=9)
    gram = rows @ rows.T
    np.testing.assert_allclose(factorise(gram).solve(gram @ (rhs / rows[:, 0])), rhs / rows[:, 0])
    assert factorise(gram).is_positive
    assert not factorise(gram - 2 * np.diag(np.diag(gram)) * (np.arange(9) == 4)).is_positive


@pytest.mark.parametrize("order", [1, 4, 7])
def test_aberth_finds_the_eigenvalues_of_a_cascade_with_feedback(order):
    rng = np.random.default_rng(order)
    angles, weights = rng.uniform(0.1, 3, (20, 7)), rng.normal(size=(20, 7)) * 0.3
    angles[0], angles[1] = np.pi / 2, 1.0  # At the origin, and all alike.
    found, matrices = zeros_and_feedback(angles, weights * (np.arange(7) < order), order)
    for own, matrix in zip(np.asarray(found)[:, :order], matrices[:, :order, :order], strict=True):
        assert root_distance(own, np.linalg.eigvals(matrix)) < 1e-10
        np.testing.assert_array_equal(np.sort(own), np.sort(own.conj()))


@jax.jit
@jax.tree_util.Partial(jax.vmap, in_axes=(0, 0, None))
def zeros_and_feedback(angles, weights, order):
    sections = RealSections.from_parameters(angles, order, 1.0)
    state, source = state_space(sections.cells())
    zeros, _ = cascade_zeros(sections.cells(), weights, sections.roots(), order, float)
    return zeros, state[:7, :7] - source[:7, None] * weights


def test_a_zero_whose_value_overflows_does_not_spoil_a_rough_search():
    ring = 0.9 * np.exp(1j * np.pi * (np.arange(31) + 0.5) / 31)
    wanted = np.r_[ring, ring.conj(), 0.01, -0.02]

    @jax.jit
    def search(weights):
        sections = RealSections(np.ones((32, 3)), 64, 64)
        return cascade_zeros(sections.cells(), weights, sections.roots(), 64, np.float32)[0]

    # The states of poles at the origin are sums and differences of two delays.
    delays = np.r_[1, np.zeros(61), 0.9**62]
    first, second = np.convolve(delays, np.poly(wanted[-2:]))[1:].reshape(-1, 2).T
    weights = np.c_[first + second, first - second].ravel() / np.sqrt(2)
    found = np.asarray(search(weights))
    is_found = abs(found[:, None] - wanted[:-2]).min(axis=1) < 1e-4
    assert is_found.sum() >= 58  # A search that strays to the middle is left there too.
    assert (abs(found) < 0.91).all()
    assert np.isnan(search(weights * np.nan)).all()


def test_elimination_in_stretches_is_choleskys():
    rng = np.random.default_rng(0)
    roots, rhs = rng.normal(size=(2, 35, 50)), rng.normal(size=(35, 1, 2))
    rows = jax.jit(eliminate)(np.einsum("lik,ljk->ijl", roots, roots), rhs)
    for lane, root in enumerate(roots):
        lower = np.linalg.cholesky(root @ root.T)
        wanted = np.c_[lower.T, np.linalg.solve(lower, rhs[..., lane])]
        np.testing.assert_allclose(rows[..., lane], wanted, atol=1e-11)


@pytest.mark.parametrize("order", [1, 3, 4])
def test_sweeps_match_scipy(order):
    x, sections = np.random.default_rng(0).normal(size=31), RealSections(np.ones((1, 3)), 2, 2)
    sections = sections.from_parameters(np.array([0.4, 1.0, 2.0, 0.7]), order, 1.0)
    waves = jax.tree.map(lambda part: part[..., None], sections.waves())
    states, output, matched = sweep(waves, x[:, None], x[::-1, None])
    a = np.convolve(*sections.polynomials())[: order + 1]
    np.testing.assert_allclose(output[:, 0], signal.lfilter(a[::-1], a, x))
    np.testing.assert_allclose(np.sum(states**2) + np.sum(output**2), x @ x)
    system = *state_space(sections.cells()), np.eye(4), np.zeros((4, 1)), 1
    history = signal.dlsim((system[0], system[1][:, None], *system[2:]), x)[1]
    np.testing.assert_allclose(matched[..., 0].T.ravel(), x[::-1] @ history)

    mean, square = np.full((1, 1), 0.3), np.full((1, 1), -0.5)
    quotient = x
    for found in divide_twice(x[:, None], Residue(mean, np.ones(()), square), mean > 0):
        quotient, (v, u) = np.polydiv(quotient, [1, -0.6, 0.59])
        np.testing.assert_allclose([found.u.item(), found.v.item()], [u + 0.3 * v, v])


def test_counting_sorts_as_numpy_does():
    group, key = np.random.default_rng(0).integers(3, size=(2, 4, 5, 9))
    found = jax.jit(jax.vmap(jax.vmap(argsort)))(group, key * 1.0)
    np.testing.assert_array_equal(found, np.lexsort((key, group)))


def test_half_a_stein_equation_is_the_gram_matrix_of_the_states():
    x = np.random.default_rng(0).normal(size=40)
    sections = RealSections.from_parameters(np.array([0.4, 1.0, 2.0, 0.7, 1.3]), 5, 1.0)
    a, b = state_space(sections.cells())
    *history, last = signal.dlsim((a, b[:, None], np.eye(6), np.zeros((6, 1)), 1), [*x, 0])[1]
    lagged, last_by_section = (v.reshape(3, 2).T[..., None] for v in (x @ history, last))
    cells = jax.tree.map(lambda part: part[..., None], sections.cells())
    found = solve_symmetric(cells, lagged, np.array([x @ x]), last_by_section)[0][..., 0]
    np.testing.assert_allclose(np.triu(found), np.triu(np.transpose(history) @ history), atol=1e-11)


def test_lanes_that_are_lent_find_the_least_damping_that_is_enough():
    rng = np.random.default_rng(0)
    roots, rhs, scale = rng.normal(size=(16, 5, 9)), *rng.uniform(1, 2, size=(2, 16, 5))
    matrices = roots @ roots.swapaxes(1, 2) - rng.choice([0, 3, 1e4], (16, 1, 1)) * np.eye(5)
    matrices[3], first, is_needed = np.nan, rng.choice([1e-15, 1e-3], 16), np.arange(16) != 7
    found = jax.jit(jax.vmap(solve_downhill))(matrices, rhs, scale, first, is_needed)
    for lane in np.setdiff1d(np.arange(16), [3, 7]):
        damping = first[lane]
        while np.linalg.eigvalsh(damped := matrices[lane] + damping * np.diag(scale[lane]))[0] < 0:
            damping = max(4 * damping, 1e-12)
        assert found[1][lane] == damping
        np.testing.assert_allclose(found[0][lane], np.linalg.solve(damped, rhs[lane]), rtol=1e-9)
    assert found[1][7] == first[7]
