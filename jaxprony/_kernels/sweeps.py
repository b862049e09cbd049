"""Passes over a record that keep only where they end. All arrays end in an axis of lanes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.storing import stored
from jaxprony._kernels.lanes import entry, span, with_entry
from jaxprony._kernels.residues import Residue

_TERMS_A_TURN = 3
"""More store the states less often, and make a longer kernel with more arrays to carry. By
trial."""


class Waves(NamedTuple):
    """Allpass sections in a form with three multiplications.

    With t = u - low x1 + high x2, the output is u - share t, and the next states are t + x1 and
    t - x2. Times `scales`, those are the states of the same sections as `Cells`.
    """

    low: Float[Array, " sections *lanes"]
    high: Float[Array, " sections *lanes"]
    share: Float[Array, " sections *lanes"]
    scales: Float[Array, "2 sections *lanes"]


class Sweep(NamedTuple):
    states: Float[Array, "2 sections lanes"]
    """After the last sample."""
    output: Float[Array, "samples lanes"]
    matched: Float[Array, "2 sections lanes"]
    """The sum of each sample of `other` times the states before it."""


@one_kernel
def sweep(waves: Waves, signal: jax.Array, other: jax.Array | None = None) -> Sweep:
    """Drive a cascade from rest with `signal` (time, lane). A section at a time stays in cache.

    A turn takes a few samples, each from an array of its own, and stores the states only once.
    """
    others = None if other is None else stored(list(_in_turns(other).swapaxes(0, 1)))

    def through(section: jax.Array, carry: Any) -> Any:
        (inputs, spare, found), (low, high, share) = carry, (entry(x, section) for x in waves[:3])

        def turn(n: jax.Array, held: Any) -> Any:
            states, matched, history = held[0], held[1], list(held[2])
            for k, samples in enumerate(inputs):
                wave = entry(samples, n) - low * states[0] + high * states[1]
                history[k] = with_entry(history[k], wave, n)
                # XLA cannot tell that this is the same entry, or it would work it out for each use.
                wave = entry(history[k], jax.lax.min(n, len(samples)))
                if others is not None:
                    sample = entry(others[k], n)
                    matched = [x + y * sample for x, y in zip(matched, states, strict=True)]
                states = [states[0] + wave, wave - states[1]]
            return states, matched, history

        rest = [jnp.zeros_like(low)] * 2
        *ends, history = jax.lax.fori_loop(0, len(inputs[0]), turn, (rest, rest, spare))
        found = jax.tree.map(lambda all_, own: with_entry(all_, own, section), found, ends)
        return [x - share * wave for x, wave in zip(inputs, history, strict=True)], history, found

    inputs = list(_in_turns(signal).swapaxes(0, 1))
    start = inputs, inputs, [[jnp.zeros_like(waves.low)] * 2] * 2
    outputs, _, ends = jax.lax.fori_loop(*span(waves.share != 0), through, start)
    states, matched = (jnp.stack(x) * waves.scales for x in ends)
    output = jax.lax.collapse(jnp.stack(outputs, axis=1), 0, 2)
    return Sweep(states, output[len(output) - len(signal) :], matched)


@one_kernel
def divide_twice(
    coefficients: jax.Array, x: Residue, is_used: jax.Array
) -> tuple[Residue, Residue]:
    """The remainders of a polynomial, highest power first, and of its quotient, by Horner's rule.

    The divisors are the quadratics that define `x`.
    """
    blocks = _in_turns(coefficients)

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


def _in_turns(signal: jax.Array) -> jax.Array:
    """As (turn, term, lane). The zeros that fill the first turn leave a state at rest."""
    padded = jnp.pad(signal, [(-len(signal) % _TERMS_A_TURN, 0), (0, 0)])
    return padded.reshape(-1, _TERMS_A_TURN, padded.shape[1])
