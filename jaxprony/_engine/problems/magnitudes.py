"""The squared error of one response's level in dB, within its corridor, with the true Hessian.

The sections' levels add up, so second derivatives stay within a section and cost little. Without
them a measured curve, whose residual is large, takes hundreds of steps.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from jaxprony._engine.loop.iteration import Point
from jaxprony._engine.problems import corridor, levels
from jaxprony._engine.problems.channels import rounding_floor
from jaxprony._engine.problems.joint import Params, Task
from jaxprony._kernels.lanes import stored
from jaxprony._kernels.products import inner, matmul
from jaxprony._model.basis import gram_matrix

_CRAWL = 1e-7
"""Steps that gain less than this share go on only while they converge quickly.

Zeros that belong on the unit circle would crawl towards it for ever: a level is even in their
distance from it, so the minimum is flat to fourth order.
"""


def evaluate(params: Params, task: Task) -> Point:
    """`joint.evaluate` for this task."""
    (poles, (numerator,)), problem, firmness = params, task.problem, task.problem.restraint.firmness
    walls = corridor.Walls(
        *jax.tree.map(
            lambda x: x[0], (problem.channels, task.outlines, problem.restraint.ceiling_db)
        )
    )
    channel, counts = walls.channel, walls.channel.wanted > 0
    cascade = levels.assemble(problem, poles, numerator)
    slopes = levels.slopes(problem, poles, numerator)
    level, rows = stored(cascade.level(channel.angle)), slopes.of_logarithm(cascade, channel.angle)
    weights = channel.weigh(counts.astype(level.dtype))
    residual = level - jnp.log(jnp.where(counts, channel.wanted, 1))
    pull = stored(weights * residual)
    size, grad = jnp.sum(pull * residual), 2 * matmul(rows.real, pull)
    matrix = 2 * (
        gram_matrix(rows.real * weights, rows.real) + slopes.second_order(cascade, rows, pull)
    )

    def walled() -> tuple[jax.Array, ...]:
        """The product of the error and 1 + the penalty."""
        assert firmness is not None
        excess, by_params = walls.excess_rows(cascade, level, slopes, rows.real)
        pulled = by_params * stored(firmness * corridor.stiffness(excess))
        factor, push = 1 + firmness * corridor.penalty(excess), matmul(pulled, excess)
        crossed = jnp.outer(push, grad)
        curved = factor * matrix + size * inner(pulled, by_params) + crossed + crossed.T
        return factor * size, factor * grad + size * push, curved

    value = size
    if firmness is not None:
        is_outside = jnp.any(walls.excess(cascade, level) != 0) & (channel.peak > 0)
        value, grad, matrix = jax.lax.cond(is_outside, walled, lambda: (size, grad, matrix))
    by_poles, by_own = jnp.split(grad, [len(poles)])
    by_zeros = levels.zero_space(problem).bending(numerator[1:], by_own[1:])
    matrix += block_diag(problem.bending(poles, by_poles), jnp.zeros((1, 1), size.dtype), by_zeros)
    negligible = rounding_floor(value, len(level)) + _CRAWL * value
    extra_args = {"curvature": matrix, "negligible": negligible}
    error = channel.energy(jnp.exp(level) - channel.wanted)
    return Point(value, (by_poles, by_own[None]), extra_args, error, size)
