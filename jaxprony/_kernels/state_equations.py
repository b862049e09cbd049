"""A filter as dense state equations, and filters joined in series."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Inexact

from jaxprony._kernels.recursion import Cells, output_weights, state_space


class System(NamedTuple):
    """x' = a x + b u, y = c x + d u."""

    a: Inexact[Array, "states states"]
    b: Inexact[Array, " states"]
    c: Inexact[Array, " states"]
    d: Inexact[Array, ""]


def in_series(first: System, second: System) -> System:
    """The states of `first` come first."""
    above = jnp.pad(first.a, ((0, 0), (0, len(second.b))))
    below = jnp.concatenate([jnp.outer(second.b, first.c), second.a], axis=1)
    return System(
        jnp.concatenate([above, below]),
        jnp.concatenate([first.b, second.b * first.d]),
        jnp.concatenate([second.d * first.c, second.c]),
        second.d * first.d,
    )


def cascade(cells: Cells) -> System:
    """The sections in series, with their states section by section."""
    if not len(cells.d):
        return delay_line(0, cells.d.dtype)
    (a, b), (on_states, direct) = state_space(cells), output_weights(cells)
    return System(a, b, on_states.reshape(-1), direct)


def delay_line(count: int, dtype: DTypeLike) -> System:
    """State k is the input of k + 1 samples ago."""
    shift = jnp.eye(count + 1, dtype=dtype)
    return System(shift[:-1, 1:], shift[0, :-1], shift[-1, 1:], shift[-1, 0])
