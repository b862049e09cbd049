"""What each stage of a fit hands to the next."""

import enum
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.least_squares import Projected
from jaxprony._iterative.problem import Restraint
from jaxprony._model.peak import Peak


class Solution(NamedTuple):
    poles: jax.Array
    numerators: jax.Array | None
    """None where they are the least-squares ones for the poles. For magnitudes, see `levels`."""
    value: jax.Array
    steps: jax.Array
    converged: jax.Array
    history: jax.Array | None = None
    norm: Norm | None = None
    """The norm under which it is stationary."""
    restraint: Restraint = Restraint()
    """The same for what the objective counts beside the samples."""
    projected: Projected | None = None
    """The least-squares numerators and their errors, if the search has found them."""
    peak: Peak | None = None
    """The same for each channel's highest gain."""

    def params(self) -> tuple[jax.Array, jax.Array]:
        assert self.numerators is not None
        return self.poles, self.numerators


class Progress(enum.IntEnum):
    NONE = 0
    RELOCATED = 1
    FINISHED = 2


class HeadStart(NamedTuple):
    """How far `bulk` has taken a member."""

    poles: jax.Array
    progress: jax.Array
    relocations: jax.Array
    refinements: jax.Array
    converged: jax.Array
    silence: jax.Array
    """The tail under which it did so."""


class Start(NamedTuple):
    """Where refinement begins. After a head start, some or all of it is done."""

    solution: Solution
    refinements: Any = np.int32(0)
    is_finished: Any = np.False_
