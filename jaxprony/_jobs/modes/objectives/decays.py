"""Real exponents, which need only real arithmetic, and never meet and become a pair."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._jobs.modes.objectives.terms import Terms, growth_bounds


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Decays(Terms):
    places: Float[Array, " terms"]
    """asinh(rate * duration), which is how the eye sees a rate: by its logarithm if the term dies
    within the record, and by itself if it does not."""
    is_used: Bool[Array, " terms"]
    """A term that is not adds nothing. So one program serves while terms are added one by one."""
    duration: Float[Array, ""]
    has_offset: bool = dataclasses.field(metadata={"static": True})
    may_grow: bool = dataclasses.field(metadata={"static": True})
    is_real: bool = dataclasses.field(metadata={"static": True})

    @property
    def moving(self) -> int:  # type: ignore[override]
        return len(self.places) * (2 - self.is_real)

    @property
    def mates(self) -> np.ndarray:  # type: ignore[override]
        terms = len(self.places) + self.has_offset
        return np.arange(terms * (2 - self.is_real), dtype=np.int32) ^ (not self.is_real)

    @property
    def units(self) -> jax.Array:
        used = self._in_slots(self.is_used, True).astype(self.places.dtype)
        return used if self.is_real else jnp.where(self.mates < self.index, 1j * used, used)

    @property
    def exponents(self) -> jax.Array:
        return self._in_slots(-jnp.sinh(self.places) / self.duration, 0)

    @property
    def is_free(self) -> np.ndarray:
        return (self.index < self.moving) & (self.mates >= self.index)

    @property
    def least_gap(self) -> float:
        """Two terms that are this close stand for t exp(-rate t), and keep half their digits."""
        return float(jnp.finfo(self.places.dtype).eps) ** 0.25

    def derivatives(self) -> tuple[jax.Array, jax.Array]:
        sinh = -self.exponents * self.duration
        cosh = jnp.sqrt(1 + sinh**2)
        return -cosh / self.duration, sinh / cosh

    def widths(self, signals: Signals) -> float:
        return 1.0

    def nudged(self, step: jax.Array) -> Self:
        return dataclasses.replace(self, places=self.places + self._of_terms(step))

    def moved(self, step: jax.Array, signals: Signals) -> Self:
        places = jnp.clip(self.nudged(step).places, *self._bounds(signals))
        if len(places) > 1:
            index, gaps = np.arange(len(places)), places[:, None] - places
            sides = jnp.where(gaps == 0, np.sign(index[:, None] - index), jnp.sign(gaps))
            pushes = sides * jnp.maximum(self.least_gap - abs(gaps), 0) * self.is_used
            places = jnp.clip(places + jnp.sum(pushes, axis=1) / 2, *self._bounds(signals))
        return dataclasses.replace(self, places=places)

    def is_held(self, grad: jax.Array, signals: Signals) -> jax.Array:
        (low, high), margin = self._bounds(signals), self.least_gap / 100
        is_pressed = jnp.where(
            self._of_terms(grad) > 0, self.places < low + margin, self.places > high - margin
        )
        return self._in_slots(is_pressed, True) | ~self.is_free

    def _bounds(self, signals: Signals) -> tuple[jax.Array, jax.Array]:
        high, low = (jnp.arcsinh(-x * self.duration) for x in growth_bounds(signals))
        if self.may_grow:
            return low, high
        # Each has a bound of its own, since terms that met there could not be told apart.
        ranks = np.arange(len(self.places)) + self.has_offset + self.least_gap
        return jnp.asarray(self.least_gap * ranks, self.places.dtype), high

    def _in_slots(self, values: jax.Array, of_offset: float) -> jax.Array:
        values = jnp.pad(values, (0, int(self.has_offset)), constant_values=of_offset)
        return values if self.is_real else jnp.repeat(values, 2)

    def _of_terms(self, values: jax.Array) -> jax.Array:
        return values[: self.moving : 2 - self.is_real]
