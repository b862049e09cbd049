"""A user's own function of the fitted and the wanted samples."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxprony._jobs.filters.criteria.contract import Response
from jaxprony._jobs.filters.problem.channels import Channel, Problem, total


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Loss:
    function: Callable[..., Array] = dataclasses.field(metadata={"static": True})
    """function(fitted, wanted, *closed_over)"""
    closed_over: tuple[Array, ...]
    unit: Float[Array, ""]
    """The factor that gives the samples the user's units again."""

    def total(
        self, problem: Problem, responses: Inexact[Array, "channels samples"]
    ) -> Float[Array, ""]:
        return total(problem.each_channel(self._of_channel, responses))

    def _of_channel(self, channel: Channel, fitted: Response) -> Float[Array, ""]:
        wanted = channel.wanted
        if channel.weights is not None:
            wanted = jnp.where(channel.weights > 0, wanted, fitted)
        # A silent or failed channel is not the loss's business, and could make it NaN.
        heard = jnp.any(channel.wanted != 0)
        fitted, wanted = (jnp.where(heard, x * self.unit, 1) for x in (fitted, wanted))
        value = self.function(fitted, wanted, *self.closed_over)
        return jnp.where(heard, value, 0).astype(fitted.real.dtype)
