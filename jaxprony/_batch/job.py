"""Everything about a batched call that decides which program is compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxprony._checks import Array


class Job(NamedTuple):
    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    ndims: tuple[tuple[str, int], ...]
    shared: frozenset[str]
    """Operands that are the same for all members, and so are not copied for each."""
    precision: np.dtype
    member_size: int
    takes_chunks: bool = False
    """Whether `function` takes a whole chunk, and a `count` of the members in it that are real."""

    def call(self, own: dict[str, Array], shared: dict[str, Array]) -> Any:
        return self.function(**own, **shared, **dict(self.static))

    def call_on_chunk(self, own: dict[str, Array], shared: dict[str, Array], count: Any) -> Any:
        chunk = len(next(iter(own.values())))
        repeated = {name: jnp.broadcast_to(x, (chunk, *x.shape)) for name, x in shared.items()}
        return self.call(own, repeated | {"count": jnp.int32(count)})

    def member_shape(self, name: str, value: Array) -> tuple[int, ...]:
        return value.shape[value.ndim - dict(self.ndims)[name] :]

    def members_within(self, budget_bytes: int, most: int) -> int:
        """The largest power of two of members, up to `most`, that fits the budget."""
        fitting = max(budget_bytes // (max(self.member_size, 1) * self.precision.itemsize), 1)
        return 1 << (min(fitting, most).bit_length() - 1)
