"""From one member to a batch: precision, chunks, cores and devices."""

from jaxprony._batch.mapping import Operand, map_members

__all__ = ["Operand", "map_members"]
