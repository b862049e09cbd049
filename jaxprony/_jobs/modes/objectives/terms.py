"""What variable projection needs to know of a sum's exponents, however a step moves them.

Every real amplitude has a slot. A complex amplitude has two, which are each other's mates: the
first stands for its real part, and the second for its imaginary part. A step has a number in each
slot too. A constant offset is a last term, whose exponent stays 0.
"""

import abc
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxprony._jobs.modes.objectives.signals import Signals

_RANGE = 0.7
"""A mode may change by this power of the largest number between t = 0 and the samples that count.
More leaves amplitudes no room before they overflow, and less holds back true modes. By trial."""


class Terms(abc.ABC):
    mates: Any
    """The other slot of each slot's term, or the slot itself."""
    moving: int
    """How many slots, from the first, are not the offset's."""
    is_real: bool
    """Whether the signal is."""

    @property
    def index(self) -> np.ndarray:
        return np.arange(len(self.mates), dtype=np.int32)

    @property
    def gather(self) -> jax.Array:
        """The matrix from a real number in each slot to its term's number."""
        same = (self.index == self.index[:, None]) | (self.index == self.mates[:, None])
        return jnp.where(same, self.units, 0)

    @property
    @abc.abstractmethod
    def units(self) -> jax.Array:
        """1 in a term's first slot, and j in its second."""

    @property
    @abc.abstractmethod
    def exponents(self) -> jax.Array:
        """For one step of the signal's clock."""

    @property
    @abc.abstractmethod
    def is_free(self) -> np.ndarray:
        """The slots in which a step moves an exponent."""

    @abc.abstractmethod
    def derivatives(self) -> tuple[Float[Array, " slots"], Float[Array, " slots"]]:
        """Each exponent's first derivative by a step, and its second over its first."""

    @abc.abstractmethod
    def widths(self, signals: Signals) -> jax.Array | float:
        """How long a step is before it makes a term look different."""

    @abc.abstractmethod
    def nudged(self, step: jax.Array) -> Self:
        """After a step along the path that `derivatives` describes."""

    @abc.abstractmethod
    def moved(self, step: jax.Array, signals: Signals) -> Self:
        """After a step of any length, and within the bounds."""

    def bending(self, grad: jax.Array, signals: Signals) -> jax.Array:
        """What `moved` adds to the Hessian of a function with this gradient, where it curves."""
        return jnp.zeros((), grad.dtype)

    @abc.abstractmethod
    def is_held(self, grad: jax.Array, signals: Signals) -> jax.Array:
        """The slots that are not free, and those that the gradient presses against a bound."""


def fastest_decay(like: jax.Array) -> float:
    """The exponent of a term that is mere rounding after one step."""
    return float(np.log(4 * jnp.finfo(like.dtype).eps))


def growth_bounds(signals: Signals) -> tuple[jax.Array, jax.Array]:
    """The least and the greatest real part of an exponent."""
    real = signals.samples.real.dtype
    span, fastest = _RANGE * float(np.log(jnp.finfo(real).max)), fastest_decay(signals.samples)
    first, last = (signals.time_of(jnp.max(x)) for x in (signals.first, signals.last))
    return jnp.maximum(-span / first, fastest), jnp.minimum(span / last, -fastest / 2)
