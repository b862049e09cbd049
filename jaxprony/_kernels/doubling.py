"""Linear recursions as a few dense products, in a number that grows with the length's logarithm."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jaxprony._kernels.lanes import dot
from jaxprony._kernels.products import matmul, squared_modulus

_MOST_SQUARINGS = 64
"""They sum 2^64 terms, enough for any pole that float64 can tell from the circle. So this only ends
the loop for an unstable one."""
_WIDEST_SUM = 32
"""Up to this size a product is written as a sum, which fuses with the operations around it. Beyond
it, the library's product is quicker. By trial."""


def driven_states(
    a: Inexact[Array, "states states"],
    b: Inexact[Array, " states"],
    signal: Inexact[Array, " samples"],
) -> Inexact[Array, "samples states"]:
    """The states of x' = a x + b u before each sample, from rest.

    The record is cut into blocks. A state is the response to its own block's samples, plus the
    free response from where the block began.
    """
    length, size = len(signal), len(b)
    span = 1 << ((length - 1).bit_length() + 1) // 2
    blocks = jnp.pad(signal, (0, -length % span)).reshape(-1, span)
    powers = _powers(a, span)
    kicks = jnp.concatenate([b[None], jnp.sum(powers[:-1] * b, axis=-1)])
    # Row i holds what sample i of a block adds to the state after each of its samples.
    spread = jnp.broadcast_to(jnp.pad(kicks, ((0, span + 1), (0, 0))), (span, 2 * span + 1, size))
    spread = spread.reshape(-1, size)[: 2 * span**2].reshape(span, -1, size)[:, :span]
    own = matmul(blocks, spread.reshape(span, -1)).reshape(len(blocks), span, size)

    # The leap from block to block is squared in the same product that applies it.
    both, reach = jnp.concatenate([_later(own[:, -1], 1), powers[-1].T]), 1
    while reach < len(blocks) - 1:
        starts, leap = both[:-size], both[-size:]
        moved = _product(jnp.concatenate([_later(starts, reach), leap]), leap)
        both, reach = moved + jnp.pad(starts, ((0, size), (0, 0))), 2 * reach
    free = _product(both[:-size], powers.reshape(-1, size).T, widest=2).reshape(own.shape)
    return _later((own + free).reshape(-1, size)[:length], 1)


def _powers(a: jax.Array, count: int) -> jax.Array:
    """a, a^2, ..., a^count, for a power of two."""
    powers, is_first = a[None], (jnp.arange(2) == 0)[:, None, None]
    while len(powers) < count:
        factors = jnp.where(is_first, jnp.eye(len(a), dtype=a.dtype), powers[-1])
        powers = jax.vmap(_product, (None, 0))(powers, factors).reshape(-1, *a.shape)
    return powers


def affine_states(maps: jax.Array, shifts: jax.Array) -> jax.Array:
    """x[k] of x[k + 1] = maps[k] x[k] + shifts[k] from rest, for the last axes side by side.

    Each turn composes maps that lie twice as far apart (Kogge and Stone, 1973).
    """
    states, maps, reach = _later(shifts, 1), _later(maps, 1), 1
    while reach < len(states) - 1:
        earlier, earlier_maps = _later(states, reach), _later(maps, reach)
        columns = jnp.moveaxis(maps, 2, 0)
        states += dot(columns, jnp.moveaxis(earlier, 1, 0)[:, :, None])
        maps = dot(columns[:, :, :, None], jnp.moveaxis(earlier_maps, 1, 0)[:, :, None])
        reach *= 2
    return states


def stein_sum(a: Inexact[Array, "n n"], first: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """The X of X = a X a^H + first, for a stable `a`.

    From X = first, each turn takes X += a X a^H and then squares `a` (Smith, 1968).
    """

    def solver(a: jax.Array) -> Any:
        def double(state: Any) -> Any:
            total, power, count = state
            total += _product(_product(power, total), power.conj().T)
            return total, _product(power, power), count + 1

        def is_unfinished(state: Any) -> jax.Array:
            left = jnp.sum(squared_modulus(state[1]))
            return (left > jnp.finfo(a.dtype).eps) & (state[2] < _MOST_SQUARINGS)

        return lambda _, rhs: jax.lax.while_loop(is_unfinished, double, (rhs, a, 0))[0]

    return jax.lax.custom_linear_solve(
        lambda x: x - matmul(matmul(a, x), a.conj().T), first, solver(a), solver(a.T)
    )


def _product(left: jax.Array, right: jax.Array, widest: int = _WIDEST_SUM) -> jax.Array:
    if len(right) == 2:
        return left[..., :1] * right[0] + left[..., 1:] * right[1]
    return jnp.sum(left[..., None] * right, -2) if len(right) <= widest else matmul(left, right)


def _later(rows: jax.Array, count: int) -> jax.Array:
    return jnp.pad(rows[: len(rows) - count], [(count, 0)] + [(0, 0)] * (rows.ndim - 1))
