"""How work is laid out on each kind of device. A layout knows none of the methods."""

from types import ModuleType

import jax

from jaxprony._engine.layouts import accelerator, cpu
from jaxprony._engine.layouts.work import Work

__all__ = ["Work", "block_size", "shares_blocks"]


def block_size(work: Work) -> int:
    """How many members are worked on at once. It does not depend on the size of the batch."""
    return _layout().block_size(work)


def shares_blocks(members: int, has_lanes: bool) -> bool:
    """Whether a traced batch goes through its stages together, and not member after member."""
    return _layout().shares_blocks(members, has_lanes)


def _layout() -> ModuleType:
    return cpu if jax.default_backend() == "cpu" else accelerator
