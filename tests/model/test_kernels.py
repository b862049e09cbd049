import jax
import numpy as np
import pytest

from jaxprony._kernels.cholesky import factorise
from jaxprony._kernels.eigenvalues import eigenvalues
from tests.truth import root_distance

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
