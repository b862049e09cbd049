"""Functions of a section's two poles at once, whether those are real, equal or conjugate.

The poles are mean + e, for the two roots e of e^2 = square. Modulo that equation, any rational
function of a pole is u + v e with real u and v. Complex numbers are the case square = -1.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._jax.storing import stored


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Residue:
    u: Any
    v: Any
    square: Any

    # NumPy arrays on the left must not take this for an element.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Residue":
        if isinstance(other, Residue):
            return Residue(self.u + other.u, self.v + other.v, self.square)
        return Residue(self.u + other, self.v, self.square)

    def __sub__(self, other: Any) -> "Residue":
        if isinstance(other, Residue):
            return Residue(self.u - other.u, self.v - other.v, self.square)
        return Residue(self.u - other, self.v, self.square)

    def __mul__(self, other: Any) -> "Residue":
        if isinstance(other, Residue):
            u = self.u * other.u + self.square * self.v * other.v
            return Residue(u, self.u * other.v + self.v * other.u, self.square)
        return Residue(self.u * other, self.v * other, self.square)

    def inverse(self) -> "Residue":
        """1 / self, and 0 where it vanishes at a pole."""
        u, v = stored((self.u, self.v))
        norm = u**2 - self.square * v**2
        scale = stored(jnp.where(abs(norm) > jnp.finfo(norm.dtype).tiny ** 0.5, 1 / norm, 0))
        return Residue(u * scale, -v * scale, self.square)
