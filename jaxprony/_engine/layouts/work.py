"""What a layout is told about a stage."""

from typing import Literal, NamedTuple


class Work(NamedTuple):
    kind: Literal["lanes", "products", "branches"]
    """Elementwise loops, matrix products over the samples, or code that goes its own way."""
    member_bytes: int
    """Roughly, the memory that one member works on at once."""
