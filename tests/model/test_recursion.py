"""The recursions have derivative rules of their own."""

import functools

import jax
import numpy as np
import pytest
from jax.test_util import check_grads

from jaxprony._kernels.recursion import Cells, run_in_parallel, run_in_series

RECURSIONS = {
    "series": run_in_series,
    "parallel": run_in_parallel,
    "backwards": functools.partial(run_in_parallel, backwards=True),
}


@pytest.mark.parametrize(
    ("name", "states", "unit"),
    [("series", 2, 0), ("series", 1, 1j), ("parallel", 1, 1j), ("backwards", 2, 0)],
)
def test_first_and_second_derivatives_match_differences(name, states, unit):
    random = np.random.default_rng(0)

    def draw(*shape):
        return 0.4 * random.normal(size=(2, *shape, 2)) @ np.array([1.0, unit])

    cells = Cells(draw(states, states, 3), draw(states, 3), draw(states, 3), draw(3))
    with jax.enable_x64(True):
        check_grads(jax.jit(jax.vmap(RECURSIONS[name])), (cells, draw(9)), order=2, eps=1e-6)
