"""Passes over a record that keep only where they end. All arrays end in an axis of lanes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import entry, with_entry
from jaxprony._kernels.residues import Residue

_TERMS_A_TURN = 2


class Waves(NamedTuple):
    """Allpass sections in a form with three multiplications, each (section, lane).

    With t = u - low x1 + high x2, the output is u - share t, and the next states are t + x1 and
    t - x2. Times `scales`, those are the states of the same sections as `Cells`.
    """

    low: jax.Array
    high: jax.Array
    share: jax.Array
    scales: Any


class Sweep(NamedTuple):
    states: jax.Array
    """(state, section, lane), after the last sample."""
    output: jax.Array
    matched: jax.Array
    """Like `states`: the sum of each sample of `other` times the states before it."""


@one_kernel
def sweep(waves: Waves, signal: jax.Array, other: jax.Array | None = None) -> Sweep:
    """Drive a cascade from rest with `signal` (time, lane). A section at a time stays in cache."""

    def through(signals: tuple[jax.Array, jax.Array], own: Waves) -> tuple[Any, Any]:
        def turn(n: jax.Array, held: Any) -> Any:
            states, matched, history = held
            wave = entry(signals[0], n) - own.low * states[0] + own.high * states[1]
            history = with_entry(history, wave, n)
            # XLA cannot tell that this is the same entry, or it would work it out for each use.
            wave = entry(history, jax.lax.min(n, len(history)))
            if other is not None:
                matched = [x + y * entry(other, n) for x, y in zip(matched, states, strict=True)]
            return [states[0] + wave, wave - states[1]], matched, history

        rest = [jnp.zeros_like(own.low)] * 2
        *ends, history = jax.lax.fori_loop(0, len(signal), turn, (rest, rest, signals[1]))
        return (signals[0] - own.share * history, history), ends

    by_section = waves._replace(scales=None)
    (output, _), ends = jax.lax.scan(through, (signal, signal), by_section)
    states, matched = (jnp.stack(x) * waves.scales for x in ends)
    return Sweep(states, output, matched)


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
