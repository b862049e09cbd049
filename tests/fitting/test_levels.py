"""The closed forms of a magnitude's error in dB, against JAX's derivatives of its objective."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from jaxprony._jobs.filters.criteria.magnitudes import LogMagnitude
from jaxprony._jobs.filters.criteria.norms import Norm
from jaxprony._jobs.filters.objectives import decibels, joint
from jaxprony._jobs.filters.problem.channels import Regularization
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search.posing import Extent, Raw, pose

pytestmark = pytest.mark.usefixtures("x64")


def both_ways(nb, na, regularization, second):
    rng, f = np.random.default_rng(0), np.linspace(0.05, 0.4, 24)
    raw = Raw(*rng.uniform(0.5, 2, (2, 1, 24)), None, f[None], np.ones(1), None)
    form = Form(nb, na, 0.99, LogMagnitude())
    flat, unravel = ravel_pytree((np.zeros(na), np.zeros((1, nb + 1))))

    @jax.jit
    def both(x):
        problem = pose(raw, form, Extent(), False, False, np.zeros(1, bool)).problem
        task = joint.Task.of(problem.under(regularization), Norm(jnp.array(2.0), jnp.array(0.0)))

        def objective(x):
            return joint.objective(unravel(x), task)

        point = decibels.evaluate(unravel(x), task)
        grad, matrix = point.derivatives()
        ours = point.value, ravel_pytree(grad)[0], matrix
        theirs = [objective(x), jax.jacfwd(objective)(x)]
        return ours, theirs + ([jax.hessian(objective)(x)] if second else []), point.memory

    return both(rng.uniform(0.3, 2.8, len(flat)))


@pytest.mark.parametrize(("nb", "na"), [(4, 3), (1, 0)])
def test_the_value_gradient_and_hessian(nb, na):
    ours, theirs, _ = both_ways(nb, na, Regularization(), second=True)
    for found, wanted in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10 * abs(wanted).max())


def test_the_gradient_outside_the_level_bounds():
    walls = Regularization(firmness=np.ones(()), opening=np.ones(()), ceiling_db=np.full(1, 4.5))
    ours, theirs, error = both_ways(3, 4, walls, second=False)
    assert ours[0] > 2 * error
    for found, wanted in zip(ours[:2], theirs, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10 * abs(wanted).max())
