"""Complex numbers as two real arrays, which XLA vectorises."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Split(NamedTuple):
    real: Any
    imag: Any

    @classmethod
    def of(cls, x: jax.Array) -> "Split":
        return cls(x.real, x.imag)

    def joined(self) -> jax.Array:
        return jax.lax.complex(self.real, self.imag)

    def plus(self, other: "Split") -> "Split":
        return Split(self.real + other.real, self.imag + other.imag)

    def minus(self, other: "Split") -> "Split":
        return Split(self.real - other.real, self.imag - other.imag)

    def times(self, other: "Split") -> "Split":
        return Split(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def scaled(self, factor: jax.Array) -> "Split":
        """Times a real or complex array."""
        if jnp.iscomplexobj(factor):
            return self.times(Split.of(factor))
        return Split(self.real * factor, self.imag * factor)

    def affine(self, slope: Any, offset: Any) -> "Split":
        return Split(slope * self.real + offset, slope * self.imag)

    def squared_modulus(self) -> jax.Array:
        return self.real**2 + self.imag**2

    def inverse(self) -> "Split":
        """1 / self, and 0 for 0."""
        scale = 1 / jnp.maximum(self.squared_modulus(), jnp.finfo(self.real.dtype).tiny)
        return Split(self.real * scale, -self.imag * scale)
