"""The static choices of one call, and the limits and tolerances that follow from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

_CLOSE_ENOUGH_TO_REFINE = 0.05
"""Refinement takes over once a Steiglitz-McBride step promises less than this share of the error.
Sooner, it ends in worse local minima; later, steps are wasted. By trial."""
_SQUARES_STEPS = 100
"""Several times what most fits take. It trades the last digits of a few against the time that a
block waits for them. By trial."""
_USER_STEPS = 300
"""More, since a user's optimizer or loss has no Hessian to go by."""
_MOST_RELOCATIONS = 40
"""High orders get more, up to this. Each costs about as much as a Newton step, and the later ones
seldom find a better minimum. By trial."""


class Plan(NamedTuple):
    relocations: int | None = None
    """Steiglitz-McBride steps; None skips that stage. Before refining, high orders get more."""
    unrolled: bool = False
    refines: bool = False
    steps: int | None = None
    tolerance: float | None = None
    optimizer: optax.GradientTransformation | None = None
    norm: float = 2.0
    loss: Callable[..., jax.Array] | None = None
    starts: int = 1
    history: bool = False
    guard: bool = False
    is_checked: bool = True
    """False for a step of another job, which checks its own result."""

    def tolerance_at(self, precision: np.dtype) -> float:
        """In double precision, tight enough that a fit is a smooth function of its data."""
        default = 1e-22 if precision == np.float64 else 1e-5
        return default if self.tolerance is None else self.tolerance

    def relocation_tolerance(self, precision: np.dtype) -> float:
        return _CLOSE_ENOUGH_TO_REFINE if self.refines else self.tolerance_at(precision)

    def relocation_limit(self, order: Any) -> Any:
        least = self.relocations or 0
        return jnp.clip(5 * order // 8, least, _MOST_RELOCATIONS) if self.refines else least

    def for_relocation(self) -> "Plan":
        """Only what that stage reads, so that calls which differ in the rest share its program."""
        if self.refines:
            return Plan(self.relocations, refines=True)
        return Plan(self.relocations, self.unrolled, tolerance=self.tolerance, history=self.history)

    def for_descent(self) -> "Plan":
        return self._replace(relocations=None, starts=1, guard=False)

    def step_limit(self, default: int = _SQUARES_STEPS) -> int:
        if self.steps is not None:
            return self.steps
        return _USER_STEPS if self.optimizer or self.loss else default
