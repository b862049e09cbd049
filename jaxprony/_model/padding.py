"""Orders in a few padded sizes, so that neighbours share their compiled programs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch import Operand

_FEWEST_SURPLUS_ZEROS = 4
"""So that 1 to 4 share a program. A higher number saves programs, and adds idle coefficients. By
trial."""


def padded_size(order: int, is_coarse: bool = False) -> int:
    """`is_coarse` is for work that takes less time than compiling it."""
    finest_above = 48 if is_coarse else 64
    step = 2 if order <= 2 else 4 if order <= 16 else 8 if order <= finest_above else 16
    return order + -order % step


def padded_degrees(nb: int, na: int, is_coarse: bool = False) -> tuple[int, int]:
    """Each size has programs for fewer zeros than poles, for as many, and for a few more."""
    size = padded_size(na, is_coarse)
    if nb <= na:
        return size - (nb < na), size
    return size + max(1 << (nb - na - 1).bit_length(), _FEWEST_SURPLUS_ZEROS), size


def padded_filter(sections: Operand, numerator: Operand, nb: int, na: int) -> tuple[Operand, ...]:
    """A real filter at those degrees, with idle poles at the origin and idle coefficients of 0."""
    return _lengthened(sections, -2, (na + 1) // 2, 1), _lengthened(numerator, -1, nb + 1, 0)


def _lengthened(operand: Operand, axis: int, size: int, filling: float) -> Operand:
    assert operand.value is not None
    shape = np.shape(operand.value)
    widths = [(0, 0)] * len(shape)
    widths[axis] = 0, size - shape[axis]
    pad: Any = jnp.pad if isinstance(operand.value, jax.Array) else np.pad
    return operand._replace(value=pad(operand.value, widths, constant_values=filling))
