"""On an accelerator a launch costs the same whatever it does, so a block fills the memory."""

from jaxprony._batch.devices import accelerator_lanes
from jaxprony._engine.layouts.work import Work


def block_size(work: Work) -> int:
    return accelerator_lanes(work.member_bytes)


def shares_blocks(members: int, has_lanes: bool) -> bool:
    return True
