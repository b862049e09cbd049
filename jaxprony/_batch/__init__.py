"""From one member to a batch: precision, chunks, cores and devices."""

from jaxprony._batch.mapping import Operand, is_on_one_cpu, map_members

__all__ = ["Operand", "is_on_one_cpu", "map_members"]
