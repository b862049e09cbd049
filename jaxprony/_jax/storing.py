"""Hints that keep XLA from working an array out again for each operation that reads it."""

from typing import TypeVar

import jax
from jax.experimental.layout import Layout, with_layout_constraint

from jaxprony._jax.platforms import is_own_program, on_accelerator
from jaxprony._jax.releases import XLA_TAKES_HINTS

_Result = TypeVar("_Result")

_LEAST_WORTH_STORING = 100
"""Entries. Each stored array is a kernel of its own, which costs more than a small one saves."""


def barrier(arrays: _Result) -> _Result:
    """`arrays`, as a point across which XLA moves no work, such as out of a loop."""
    return jax.lax.optimization_barrier(arrays)


def stored(arrays: _Result, is_dear: bool = False) -> _Result:
    """`arrays`, worked out once. A CPU would work them out again for each entry that reads them.

    `is_dear` marks those that repay it however small they are, such as sines.
    """
    if on_accelerator():
        return arrays
    arrays = barrier(arrays)
    if not (XLA_TAKES_HINTS and is_own_program()):
        return arrays
    least = 2 if is_dear else _LEAST_WORTH_STORING
    return jax.tree.map(lambda x: _by_rows(x) if x.size >= least else x, arrays)


def _by_rows(x: jax.Array) -> jax.Array:
    """JAX 0.10 fuses across a barrier, but not across this, which a user could not export."""
    return with_layout_constraint(x, Layout(tuple(range(x.ndim))))
