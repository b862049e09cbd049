"""Passes over a record that keep only where they end. All arrays end in an axis of lanes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import apply, dot, sections_first, transposed
from jaxprony._kernels.recursion import Cells
from jaxprony._kernels.residues import Residue

_TERMS_A_TURN = 2


class Sweep(NamedTuple):
    states: jax.Array
    """(state, section, lane), after the last sample."""
    output: jax.Array
    matched: jax.Array
    """Like `states`: the sum of each sample of `other` times the states before it."""


@one_kernel
def sweep(cells: Cells, signal: jax.Array, other: jax.Array | None = None) -> Sweep:
    """Drive a cascade from rest with `signal` (time, lane). A section at a time stays in cache."""

    def through(signal: jax.Array, cell: Cells) -> tuple[jax.Array, Any]:
        def turn(held: Any, samples: Any) -> tuple[Any, jax.Array]:
            (state, matched), (sample, factor) = held, samples
            matched = matched if factor is None else matched + state * factor
            moved = apply(cell.a, state) + cell.b * sample
            return (moved, matched), dot(cell.c, state) + cell.d * sample

        ends, output = jax.lax.scan(turn, (jnp.zeros_like(cell.b),) * 2, (signal, other))
        return output, ends

    output, (states, matched) = jax.lax.scan(through, signal, sections_first(cells))
    return Sweep(transposed(states), output, transposed(matched))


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
