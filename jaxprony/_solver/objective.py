"""The contract between an objective and the loop: what is known at one set of parameters.

An objective is a function `evaluate(params, memory)` that returns one of the classes below. The
class says which steps can follow, so objectives and steps need not know each other.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxprony._solver.curvature import Curvature


@dataclasses.dataclass(frozen=True, kw_only=True)
class Evaluation(abc.ABC):
    value: Float[Array, ""]
    noise_floor: Float[Array, ""] | float = 0.0
    """How far rounding can move the value. A smaller change is neither a gain nor a loss."""
    error: Float[Array, ""] | None = None
    """The relative squared error for the history, if that is not the value itself."""
    memory: PyTree = None
    """Handed to the next evaluation, and kept with the best."""

    @abc.abstractmethod
    def for_optax(self, is_best: Bool[Array, ""]) -> tuple[PyTree, dict[str, Any]]:
        """What a step's `update` takes as its gradient, and its keywords beside the value."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class FirstOrder(Evaluation):
    """For any optax optimizer."""

    grad: PyTree
    value_fn: Callable[[PyTree], Float[Array, ""]]
    """The objective itself, which a line search calls."""

    def for_optax(self, is_best: Bool[Array, ""]) -> tuple[PyTree, dict[str, Any]]:
        return self.grad, {"value_fn": self.value_fn}


@dataclasses.dataclass(frozen=True, kw_only=True)
class SecondOrder(Evaluation):
    """For `levenberg_marquardt`."""

    grad: PyTree
    hessian: Curvature
    """The true one or its Gauss-Newton part, over the flattened parameters."""

    def for_optax(self, is_best: Bool[Array, ""]) -> tuple[PyTree, dict[str, Any]]:
        return self.grad, {"curvature": self.hessian, "negligible": self.noise_floor}


@dataclasses.dataclass(frozen=True, kw_only=True)
class LazySecondOrder(Evaluation):
    """The same, where derivatives are dear. A step that failed is shortened without them."""

    derivatives: Callable[[], tuple[PyTree, Curvature]]
    """The gradient and the Hessian."""

    def for_optax(self, is_best: Bool[Array, ""]) -> tuple[PyTree, dict[str, Any]]:
        derivatives = jax.jit(self.derivatives)
        shapes = derivatives.eval_shape()
        unknown = jax.tree.map(lambda x: jnp.full(x.shape, jnp.nan, x.dtype), shapes)
        grad, hessian = jax.lax.cond(is_best, derivatives, lambda: unknown)
        return grad, {"curvature": hessian, "negligible": self.noise_floor}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Linearized(Evaluation):
    """For a fixed-point iteration, whose step solves a linear problem and follows no gradient."""

    solution: Float[Array, " params"]
    promised_gain: Float[Array, ""]
    """The fraction of the error that the step expects to remove."""

    def for_optax(self, is_best: Bool[Array, ""]) -> tuple[PyTree, dict[str, Any]]:
        return self.solution, {"promised_gain": self.promised_gain}


class Objective(NamedTuple):
    """One that a user's optimizer may run on, with an evaluation for either kind of step."""

    second_order: Callable[[PyTree], SecondOrder | LazySecondOrder]
    first_order: Callable[[PyTree], FirstOrder] | None = None


def rounding_floor(value: Float[Array, ""], energy: Array | float = 1.0) -> Float[Array, ""]:
    """The `noise_floor` of a squared error |r|^2, for data y of that energy.

    Rounding changes r by about eps |y|, and so |r|^2 by about eps |y| (|r| + eps |y|).
    """
    eps = float(jnp.finfo(value.dtype).eps)
    return 4 * eps * (jnp.sqrt(value * energy) + 4 * eps * energy)
