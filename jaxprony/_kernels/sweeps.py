"""Passes over a record that keep only where they end. All arrays end in an axis of lanes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.lanes import entry, span, with_entry
from jaxprony._kernels.residues import Residue

_TERMS_A_TURN = 3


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

    def through(section: jax.Array, carry: Any) -> Any:
        (signal, spare, found), (low, high, share) = carry, (entry(x, section) for x in waves[:3])

        def turn(n: jax.Array, held: Any) -> Any:
            states, matched, history = held
            wave = entry(signal, n) - low * states[0] + high * states[1]
            history = with_entry(history, wave, n)
            # XLA cannot tell that this is the same entry, or it would work it out for each use.
            wave = entry(history, jax.lax.min(n, len(history)))
            if other is not None:
                matched = [x + y * entry(other, n) for x, y in zip(matched, states, strict=True)]
            return [states[0] + wave, wave - states[1]], matched, history

        rest = [jnp.zeros_like(low)] * 2
        *ends, history = jax.lax.fori_loop(0, len(signal), turn, (rest, rest, spare))
        found = jax.tree.map(lambda all_, own: with_entry(all_, own, section), found, ends)
        return signal - share * history, history, found

    start = signal, signal, [[jnp.zeros_like(waves.low)] * 2] * 2
    output, _, ends = jax.lax.fori_loop(*span(waves.share != 0), through, start)
    states, matched = (jnp.stack(x) * waves.scales for x in ends)
    return Sweep(states, output, matched)


@one_kernel
def divide_twice(
    coefficients: jax.Array, x: Residue, is_used: jax.Array
) -> tuple[Residue, Residue]:
    """The remainders of a polynomial, highest power first, and of its quotient, by Horner's rule.

    The divisors are the quadratics that define `x`.
    """
    padded = jnp.pad(coefficients, [(-len(coefficients) % _TERMS_A_TURN, 0), (0, 0)])
    blocks = padded.reshape(-1, _TERMS_A_TURN, padded.shape[1])

    def divide(section: jax.Array, found: Any) -> Any:
        mean, square = entry(x.u, section), entry(x.square, section)

        def turn(state: Any, terms: jax.Array) -> tuple[Any, None]:
            u, v, quotient_u, quotient_v = state
            for term in terms:
                u, v, quotient_u, quotient_v = (
                    mean * u + square * v + term,
                    mean * v + u,
                    mean * quotient_u + square * quotient_v + v,
                    mean * quotient_v + quotient_u,
                )
            return [u, v, quotient_u, quotient_v], None

        ends = jax.lax.scan(turn, [jnp.zeros_like(mean)] * 4, blocks)[0]
        return [with_entry(all_, own, section) for all_, own in zip(found, ends, strict=True)]

    u, v, *quotient = jax.lax.fori_loop(*span(is_used), divide, [jnp.zeros_like(x.u)] * 4)
    return Residue(u, v, x.square), Residue(quotient[0], quotient[1], x.square)
