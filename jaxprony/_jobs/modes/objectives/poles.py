"""Poles anywhere in the plane, and how a step moves them.

A complex pole moves outward by its first slot, and along the circle by its second. In a real signal
the two stand for the conjugate pole too, and a real pole has one slot.
"""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Int

from jaxprony._jax.fusing import one_kernel_if_alone
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._jobs.modes.objectives.terms import Terms, fastest_decay, growth_bounds
from jaxprony._kernels.products import small_product


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Poles(Terms):
    shifts: Complex[Array, " slots"]
    """z - 1, which keeps its digits where the signal is oversampled."""
    mates: Int[Array, " slots"]
    moving: int = dataclasses.field(metadata={"static": True})
    is_real: bool = dataclasses.field(metadata={"static": True})

    @classmethod
    def from_shifts(cls, shifts: jax.Array, signals: Signals, has_offset: bool) -> Self:
        """From eigenvalues, among which conjugates are next to each other."""
        is_real, order = not jnp.iscomplexobj(signals.samples), len(shifts)
        shifts = jnp.pad(jnp.where(jnp.isfinite(shifts), shifts, -1), (0, int(has_offset)))
        if is_real:
            index, is_complex = jnp.arange(len(shifts), dtype=jnp.int32), shifts.imag != 0
            is_first = jnp.sum(is_complex & (index <= index[:, None]), axis=1) % 2 == 1
            mates = jnp.where(is_complex, jnp.where(is_first, index + 1, index - 1), index)
            shifts = jax.lax.complex(shifts.real, abs(shifts.imag))
        else:
            shifts, mates = jnp.repeat(shifts, 2), jnp.arange(2 * len(shifts), dtype=jnp.int32) ^ 1
        poles = cls(shifts, mates, order * (2 - is_real), is_real)
        return poles._confined(signals)._separated(signals)

    @property
    def units(self) -> jax.Array:
        return jnp.where(self.mates < self.index, 1j, 1).astype(self.shifts.dtype)

    @property
    def is_free(self) -> np.ndarray:
        return self.index < self.moving

    @property
    def outward(self) -> jax.Array:
        return (1 + self.shifts) / abs(1 + self.shifts)

    @property
    def exponents(self) -> jax.Array:
        """log z."""
        x, y = self.shifts.real, self.shifts.imag
        is_near = abs(x) + abs(y) < 0.5
        near = jnp.log1p(jnp.where(is_near, x * (2 + x) + y**2, 0))
        size = jnp.where(is_near, near, jnp.log((1 + x) ** 2 + y**2)) / 2
        angle = jnp.arctan2(y, 1 + x)
        return jax.lax.complex(size, jnp.where((y == 0) & (angle < 0), angle + 2 * np.pi, angle))

    def derivatives(self) -> tuple[jax.Array, jax.Array]:
        pace = 1 / abs(1 + self.shifts)
        return pace, -pace

    def widths(self, signals: Signals) -> jax.Array:
        return abs(1 - abs(1 + self.shifts)) + 1 / signals.duration

    def at(self, shifts: jax.Array) -> Self:
        return dataclasses.replace(self, shifts=shifts)

    def nudged(self, step: jax.Array) -> Self:
        return self.at(self.shifts + self._change(step))

    @one_kernel_if_alone
    def moved(self, step: jax.Array, signals: Signals) -> Self:
        """The poles after a step.

        Partners move as the roots of their quadratic, whose coefficients follow the step in a
        straight line. So two real poles can meet and become a pair, and a pair can split.
        """
        change = self._change(step)
        if not self.is_real:
            return self.at(self.shifts + change)._confined(signals)
        partners = self._partners(signals)
        other, its_change = (self._of_partner(x, partners) for x in (self.shifts, change))
        half = (self.shifts - other) / 2
        centre = (self.shifts + other + change + its_change).real / 2
        square = (half * (half + change - its_change) + (change + its_change) ** 2 / 4).real
        is_larger = jnp.where(half.real == 0, self.index < partners, half.real > 0)
        root, is_alone = jnp.sqrt(abs(square)), partners == self.index
        is_pair = ~is_alone & (square[jnp.minimum(self.index, partners)] < 0)
        single = jnp.where(
            is_alone, (self.shifts + change).real, centre + jnp.where(is_larger, root, -root)
        )
        shifts = jnp.where(is_pair, jax.lax.complex(centre, root), single)
        mates = jnp.where(is_pair, partners, self.index)
        return dataclasses.replace(self, shifts=shifts, mates=mates)._confined(signals)

    def bending(self, grad: jax.Array, signals: Signals) -> jax.Array:
        if not self.is_real:
            return super().bending(grad, signals)
        partners, changes = self._partners(signals), self.outward[:, None] * self.gather
        gap = self.shifts - self._of_partner(self.shifts, partners)
        pull = jnp.where(gap == 0, 0, grad * (self.units * self.outward).conj() / gap)
        half = small_product(changes.T * pull, self._of_partner(changes, partners)).real
        return half + half.T

    def is_held(self, grad: jax.Array, signals: Signals) -> jax.Array:
        least, most = growth_bounds(signals)
        growth = self.exponents.real
        pressed = jnp.where(grad < 0, growth > 0.999 * most, growth < 0.999 * least)
        # Nothing but rounding keeps a pole from passing through the origin.
        pressed &= (growth > 0.999 * fastest_decay(growth)) & (self.mates >= self.index)
        return pressed | ~self.is_free

    def _change(self, step: jax.Array) -> jax.Array:
        return self.outward * jnp.sum(self.gather * step, axis=1)

    def _partners(self, signals: Signals) -> jax.Array:
        """Each slot's mate, or else a real pole close by whose nearest neighbour it is."""
        is_free = (self.mates == self.index) & (self.index < self.moving)
        x, size = self.shifts.real, abs(self.shifts.real)
        distance = abs(x - x[:, None])
        is_close = distance < (size + size[:, None]) / 2 + 2 / signals.duration
        eligible = is_close & is_free & is_free[:, None] & (self.index != self.index[:, None])
        nearest = jnp.argmin(jnp.where(eligible, distance, jnp.inf), axis=1).astype(jnp.int32)
        is_mutual = jnp.any(eligible, axis=1) & (nearest[nearest] == self.index)
        return jnp.where(is_mutual, nearest, self.mates)

    def _of_partner(self, values: jax.Array, partners: jax.Array) -> jax.Array:
        return jnp.where(self.mates == self.index, values[partners].T, values.conj().T).T

    def _confined(self, signals: Signals) -> Self:
        """Within the radii at which amplitudes at t = 0 can still be represented."""
        least, most = growth_bounds(signals)
        z = 1 + self.shifts
        radius, low, high = abs(z), jnp.exp(least), jnp.exp(most)
        nearest = jnp.where(radius > 0, z / radius, 1) * jnp.clip(radius, low, high)
        shifts = jnp.where((radius < low) | (radius > high), nearest - 1, self.shifts)
        return self.at(shifts[jnp.minimum(self.index, self.mates)])

    def _separated(self, signals: Signals) -> Self:
        """Coinciding poles moved apart, so that their difference can stand for t exp(alpha t)."""
        least = self.widths(signals) * float(jnp.finfo(self.shifts.dtype).eps) ** (1 / 3)
        is_first = self.mates >= self.index
        is_later = (self.index > self.index[:, None]) & is_first
        crowd = jnp.sum(is_later & (abs(self.shifts - self.shifts[:, None]) < least / 2), axis=1)
        shifts = self.shifts - self.outward * least * crowd
        if self.is_real:
            height = jnp.where(self.mates == self.index, 0, jnp.maximum(shifts.imag, least / 2))
            shifts = jax.lax.complex(shifts.real, height)
        return self.at(shifts[jnp.minimum(self.index, self.mates)])
