"""Passes over a record that keep only where they end. All arrays end in an axis of lanes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import entry
from jaxprony._kernels.recursion import Cells
from jaxprony._kernels.residues import Residue

_TERMS_A_TURN = 2


class Sweep(NamedTuple):
    states: jax.Array
    """(signal, state, section, lane), after the last sample."""
    output: jax.Array
    """(time, lane), for the first signal."""


@one_kernel
def sweep(cells: Cells, signals: jax.Array) -> Sweep:
    """Drive a cascade from rest with each of `signals` (time, signal, lane)."""
    (width, count, lanes), (length, kinds, _) = cells.b.shape, signals.shape
    on_states = jnp.concatenate([cells.a, cells.c[None]]).swapaxes(0, 1)[:, :, None]
    on_input = jnp.concatenate([cells.b, cells.d[None]])[:, None]

    # Section i runs i samples late, so that one turn updates all sections side by side. The last
    # row of `held` is their outputs.
    def turn(held: jax.Array, time: jax.Array) -> tuple[jax.Array, jax.Array]:
        sample = entry(signals, time)
        inputs = jnp.concatenate([sample[:, None], held[-1, :, :-1]], axis=1)
        moved = sum((on_states[k] * held[k] for k in range(width)), on_input * inputs)
        moved = jnp.where((time - length < jnp.arange(count))[:, None], moved, held)
        return moved, moved[-1, 0, -1]

    rest = jnp.zeros((width + 1, kinds, count, lanes), signals.dtype)
    held, late = jax.lax.scan(turn, rest, jnp.arange(length + count - 1))
    return Sweep(held[:width].swapaxes(0, 1), late[count - 1 :])


@one_kernel
def divide_twice(coefficients: jax.Array, x: Residue) -> tuple[Residue, Residue]:
    """The remainders of a polynomial, highest power first, and of its quotient, by Horner's rule.

    The divisor is the quadratic that defines `x`.
    """

    def turn(state: Any, terms: jax.Array) -> tuple[Any, None]:
        u, v, quotient_u, quotient_v = state
        for term in terms:
            u, v, quotient_u, quotient_v = (
                x.u * u + x.square * v + term,
                x.u * v + u,
                x.u * quotient_u + x.square * quotient_v + v,
                x.u * quotient_v + quotient_u,
            )
        return (u, v, quotient_u, quotient_v), None

    padded = jnp.pad(coefficients, [(-len(coefficients) % _TERMS_A_TURN, 0), (0, 0)])
    blocks = padded.reshape(-1, _TERMS_A_TURN, padded.shape[1])
    found = jax.lax.scan(turn, (jnp.zeros_like(x.u),) * 4, blocks)[0]
    return Residue(*found[:2], x.square), Residue(*found[2:], x.square)
