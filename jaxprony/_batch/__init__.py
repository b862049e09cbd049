"""From one member to a batch: precision, chunks, cores and devices."""

from jaxprony._batch.mapping import Operand, map_members, runs_on_cpu_threads

__all__ = ["Operand", "map_members", "runs_on_cpu_threads"]
