"""Signals against the impulse responses y of sections 1 / (1 + a1/z + a2/z^2), in lanes.

Each takes two multiplications a sample and section, and stores no section's response.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._kernels.fusing import one_kernel

# An even number, so that the two states of a section are overwritten in turn and never copied.
_SAMPLES_A_TURN = 4


@one_kernel
def moments(
    a1: jax.Array, a2: jax.Array, signal: jax.Array, *, powers: int = 1, shifts: int = 2
) -> jax.Array:
    """The sums over n of y_k[n] signal[n + m], for the response y_k of the section's k-th power.

    The result is (k - 1, m, ...) for k up to `powers` and m below `shifts`, which is at least 2.
    """

    def feed(states: Any, sample: jax.Array) -> Any:
        moved = []
        for newer, older in states:
            sample = sample - a2 * older - a1 * newer
            moved.append((sample, newer))
        return moved

    def turn(states: Any, samples: jax.Array) -> tuple[Any, None]:
        for sample in samples[::-1]:
            states = feed(states, sample)
        return states, None

    def keep(states: Any, sample: jax.Array) -> tuple[Any, jax.Array]:
        return feed(states, sample), jnp.stack([older for _, older in states])

    signal = jnp.pad(signal, [(0, shifts)] + [(0, 0)] * (signal.ndim - 1))
    zeros, kept = jnp.zeros_like(a1 * signal[0]), shifts - 2
    blocks = _in_turns(signal[kept : len(signal) - 2])
    states = jax.lax.scan(turn, [(zeros, zeros)] * powers, blocks, reverse=True)[0]
    if not kept:
        return jnp.array(states)
    states, later = jax.lax.scan(keep, states, signal[:kept], reverse=True)
    return jnp.concatenate([jnp.array(states), later.swapaxes(0, 1)], axis=1)


@one_kernel
def free_response(
    a1: jax.Array, a2: jax.Array, first: jax.Array, second: jax.Array, *, length: int
) -> jax.Array:
    """The sum over the sections (axis 0) of the sequences that begin with `first`, `second`."""

    def turn(state: tuple[jax.Array, jax.Array], _: None) -> tuple[Any, jax.Array]:
        even, odd = state
        total = jnp.stack([sum(even), sum(odd)])
        even = -a2 * even - a1 * odd
        return (even, -a2 * odd - a1 * even), total

    pairs = jax.lax.scan(turn, (first, second), length=-(-length // 2))[1]
    return pairs.reshape(-1, *first.shape[1:])[:length]


def _in_turns(signal: jax.Array) -> jax.Array:
    padding = [(0, -len(signal) % _SAMPLES_A_TURN)] + [(0, 0)] * (signal.ndim - 1)
    return jnp.pad(signal, padding).reshape(-1, _SAMPLES_A_TURN, *signal.shape[1:])
