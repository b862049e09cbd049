"""A linear recursion whose derivatives, forward and reverse, are single kernels too.

JAX's own derivative of a scan stores every turn's operands and dispatches every turn's operations.
But the change of the states obeys the same recursion, and its transpose the transposed one.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._jax.fusing import one_kernel

Weights = tuple[jax.Array, jax.Array]
"""Those on the state, and those on the input, which have the state's shape."""

Step = Callable[[Weights, jax.Array, jax.Array], jax.Array]
"""step(weights, state, sample) is the next state, and linear in the state and sample together."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 3, 4))
def linear_scan(
    step: Step,
    weights: Weights,
    signal: jax.Array,
    backwards: bool = False,
    transposed: bool = False,
) -> jax.Array:
    """The state before each sample, from rest. `transposed` stores each state transposed."""
    return _states(weights, signal, step=step, backwards=backwards, transposed=transposed)


@linear_scan.defjvp
def _linear_scan_jvp(
    step: Step, backwards: bool, transposed: bool, primals: Any, tangents: Any
) -> tuple[jax.Array, jax.Array]:
    weights, signal = primals
    result = linear_scan(step, weights, signal, backwards, transposed)
    states = result.swapaxes(1, 2) if transposed else result

    def advanced(weights: Weights, states: jax.Array, signal: jax.Array) -> jax.Array:
        """Each state as one step from its predecessor."""
        moved = jax.vmap(step, (None, 0, 0))(weights, states, signal)
        edge = jnp.zeros_like(moved[:1])
        return jnp.concatenate([moved[1:], edge] if backwards else [edge, moved[:-1]])

    def solver(is_adjoint: bool) -> Callable[[Any, jax.Array], jax.Array]:
        return lambda _, forcing: _forced(
            weights, forcing, step=step, backwards=backwards != is_adjoint, is_adjoint=is_adjoint
        )

    change = jax.lax.custom_linear_solve(
        lambda states: states - advanced(weights, states, jnp.zeros_like(signal)),
        jax.jvp(lambda weights, signal: advanced(weights, states, signal), primals, tangents)[1],
        solve=solver(False),
        transpose_solve=solver(True),
    )
    return result, change.swapaxes(1, 2) if transposed else change


@one_kernel
def _states(
    weights: Weights, signal: jax.Array, *, step: Step, backwards: bool, transposed: bool
) -> jax.Array:
    def turn(state: jax.Array, sample: jax.Array) -> tuple[jax.Array, jax.Array]:
        return step(weights, state, sample), state.T if transposed else state

    return jax.lax.scan(turn, jnp.zeros_like(weights[1]), signal, reverse=backwards)[1]


@one_kernel
def _forced(
    weights: Weights, forcing: jax.Array, *, step: Step, backwards: bool, is_adjoint: bool
) -> jax.Array:
    """States that are each a free step from the last, plus their own forcing."""
    rest = jnp.zeros_like(weights[1])

    def free(state: jax.Array) -> jax.Array:
        return step(weights, state, jnp.zeros((), state.dtype))

    def turn(state: jax.Array, own: jax.Array) -> tuple[jax.Array, jax.Array]:
        state = own + (jax.vjp(free, rest)[1](state)[0] if is_adjoint else free(state))
        return state, state

    return jax.lax.scan(turn, rest, forcing, reverse=backwards)[1]
