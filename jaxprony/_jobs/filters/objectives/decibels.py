"""The squared error of one response's level in dB, within its bounds, with the true Hessian.

The sections' levels add up, so second derivatives stay within a section and cost little. Without
them a measured curve, whose residual is large, takes hundreds of steps.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from jaxprony._jax.storing import stored
from jaxprony._jobs.filters.criteria.magnitudes import LogMagnitude
from jaxprony._jobs.filters.objectives.joint import Params, Task
from jaxprony._jobs.filters.problem import level_bounds, levels
from jaxprony._kernels.products import inner, matmul
from jaxprony._solver.objective import LazySecondOrder, rounding_floor

_CRAWL = 1e-7
"""Steps that gain less than this share go on only while they converge quickly.

Zeros that belong on the unit circle would crawl towards it for ever: a level is even in their
distance from it, so the minimum is flat to fourth order. By trial.
"""


def applies(params: Params, task: Task) -> bool:
    return isinstance(task.problem.form.criterion, LogMagnitude) and len(params[1]) == 1


def evaluate(params: Params, task: Task) -> LazySecondOrder:
    """`joint.second_order` for this task. One step in four fails, and needs no derivatives."""
    (poles, (numerator,)), problem, firmness = (
        params,
        task.problem,
        task.problem.regularization.firmness,
    )
    walls = level_bounds.Walls(
        *jax.tree.map(
            lambda x: x[0], (problem.channels, task.outlines, problem.regularization.ceiling_db)
        )
    )
    channel, counts = walls.channel, walls.channel.wanted > 0
    cascade = levels.assemble(problem, poles, numerator)
    grid = cascade.at(channel.angle)
    level, weights = stored(grid.level), channel.weigh(counts.astype(poles.dtype))
    residual = level - jnp.log(jnp.where(counts, channel.wanted, 1))
    pull = stored(weights * residual)
    size, factor = jnp.sum(pull * residual), jnp.ones((), poles.dtype)
    if firmness is not None:
        excess = walls.excess(cascade, level)
        is_outside = jnp.any(excess != 0) & (channel.peak > 0)
        factor += jax.lax.cond(
            is_outside, lambda: firmness * level_bounds.penalty(excess), lambda: 0 * size
        )

    def derivatives() -> tuple[Params, jax.Array]:
        slopes = levels.slopes(problem, poles, numerator)
        by_slot = slopes.of_level(grid)
        grad = 2 * slopes.by_parameter(_sums(by_slot, pull), jnp.sum(pull))
        bends = slopes.second_order(cascade, grid, by_slot, pull)
        matrix = 2 * (_gram(slopes, by_slot, weights) + bends)

        def walled(grad: jax.Array, matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
            """Those of the product of the error and 1 + the penalty."""
            assert firmness is not None
            rows = slopes.by_parameter(by_slot, 1)
            excess, by_params = walls.excess_rows(cascade, level, slopes, rows)
            pulled = by_params * stored(firmness * level_bounds.stiffness(excess))
            push = matmul(pulled, excess)
            crossed = jnp.outer(push, grad)
            curved = factor * matrix + size * inner(pulled, by_params) + crossed + crossed.T
            return factor * grad + size * push, curved

        if firmness is not None:
            grad, matrix = jax.lax.cond(factor > 1, walled, lambda *x: x, grad, matrix)
        by_poles, by_own = jnp.split(grad, [len(poles)])
        by_zeros = levels.zero_space(problem).bending(numerator[1:], by_own[1:])
        gain = jnp.zeros((1, 1), size.dtype)
        matrix += stored(block_diag(*stored((problem.bending(poles, by_poles), gain, by_zeros))))
        return (by_poles, by_own[None]), matrix

    value = factor * size
    floor = rounding_floor(value, problem.size()) + _CRAWL * value
    error = channel.energy(jnp.exp(level) - channel.wanted)
    return LazySecondOrder(
        value=value, derivatives=derivatives, noise_floor=floor, error=error, memory=size
    )


def _sums(by_slot: jax.Array, factors: jax.Array) -> jax.Array:
    return matmul(by_slot.reshape(-1, len(factors)), factors).reshape(-1, 2)


def _gram(slopes: levels.Slopes, by_slot: jax.Array, weights: jax.Array) -> jax.Array:
    """That of the parameters' rows, without the products that symmetry gives."""
    na, rows = slopes.na, by_slot.reshape(-1, len(weights))
    below, above = rows[:na], rows[na + na % 2 :][: slopes.nb]
    aa, ab, bb = (inner(x, y, weights) for x, y in ((below, below), (below, above), (above, above)))
    gain = slopes.by_parameter(_sums(by_slot, weights), jnp.sum(weights))
    blocks = [[aa, gain[:na, None], ab], [gain[None]], [ab.T, gain[na + 1 :, None], bb]]
    return stored(jnp.vstack(stored([jnp.hstack(row) for row in stored(blocks, is_dear=True)])))
