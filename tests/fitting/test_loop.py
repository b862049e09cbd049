"""The solver's loop, on a problem of its own: counting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxprony._batch import Operand, map_chunks
from jaxprony._solver.layouts import Work
from jaxprony._solver.loop import Loop
from jaxprony._solver.objective import FirstOrder
from jaxprony._solver.runner import Runner


def counting(goal):
    def evaluate(x, _):
        return FirstOrder(value=goal - x + 1, grad=jnp.sign(x - goal), value_fn=None)

    return Loop(evaluate, optax.sgd(1.0), 0 * goal, None, steps=100)


class Halving(NamedTuple):
    goes_on: object
    number: object
    steps: object


def halve_the_even(run, goals):
    def halve(run, state):
        steps = run.iterate(counting, state.number).steps
        number = run.each(jnp.multiply, state.number, run.for_all(np.float32(0.5)))
        return Halving(number % 2 == 0, number, steps)

    return run.repeat(
        halve, Halving((goals % 2 == 0) & (goals > 0), goals, run.for_all(np.int32(0))), 5
    )[1:]


def schedule(chunk, goals):
    return Runner.of(chunk, Work("lanes", 8)).search(halve_the_even, goals[0], has_lanes=True)


def odd_parts(goals):
    return map_chunks(schedule, (Operand(goals, 0),), 1, 128)


@pytest.mark.newest
@pytest.mark.parametrize(
    ("wrap", "count"),
    [
        *((lambda f: f, n) for n in (0, 1, 300)),
        (jax.jit, 0),
        (jax.jit, 3),
        (jax.jit, 41),
        (jax.vmap, 41),
    ],
)
def test_each_member_gets_its_own_stages_and_number_of_steps(count, wrap):
    goals = np.random.default_rng(0).integers(1, 40, count)
    odd = goals // (goals & -goals)
    number, steps = wrap(odd_parts)(goals.astype(np.float32))
    np.testing.assert_array_equal(number, odd)
    np.testing.assert_array_equal(steps, np.where(goals == odd, 0, 2 * odd))
