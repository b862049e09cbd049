"""The guard's cost on hidden poles, whose derivatives are put together section by section."""

import jax
import numpy as np
import pytest

from jaxprony._jobs.filters.criteria.least_squares import LeastSquares
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.problem.visibility import concealment
from jaxprony._jobs.filters.search.posing import Extent, Raw, pose

pytestmark = pytest.mark.usefixtures("x64")

F = np.array([[0.02, 0.05, 0.11, 0.13, 0.3, 0.41]])
ONES = np.ones_like(F)
IN_TIME = Raw(ONES, None, None, None, None, None)
IN_FREQUENCY = Raw(ONES + 0j, None, None, F, np.ones(1), None)


@pytest.mark.parametrize(
    ("raw", "is_complex", "fits_delay", "order"),
    [(IN_TIME, False, False, None), (IN_TIME, True, False, None), (IN_FREQUENCY, False, True, 3)],
    ids=["real", "complex", "padded, in frequency, with a delay"],
)
def test_the_gradient_and_hessian_match_differences(raw, is_complex, fits_delay, order):
    form = Form(5, 5, 0.999, LeastSquares(), is_complex, fits_delay)
    x = np.random.default_rng(0).uniform(0.3, 1.2, 5 * (1 + is_complex) + fits_delay)

    @jax.jit
    def expansion(x):
        problem = pose(raw, form, Extent(order), False, False, np.zeros(1, bool)).problem
        return problem.expansion(lambda moved: concealment(moved, problem), x)

    def differences(part):
        ways = 1e-6 * np.eye(len(x))
        return [(expansion(x + way)[part] - expansion(x - way)[part]) / 2e-6 for way in ways]

    _, grad, hessian = expansion(x)
    assert abs(grad).max() > 0.1
    np.testing.assert_allclose(grad, differences(0), atol=1e-7 * abs(grad).max())
    np.testing.assert_allclose(hessian, differences(1), atol=1e-7 * abs(hessian).max())
