"""What each stage of a fit hands to the next."""

from typing import NamedTuple

import jax
from jaxtyping import Array, Bool, Float, Int

from jaxprony._jobs.filters.criteria.norms import Norm
from jaxprony._jobs.filters.objectives.variable_projection import Projected
from jaxprony._jobs.filters.problem.channels import Regularization
from jaxprony._model.peak import Peak


class Solution(NamedTuple):
    """The shapes are one member's. Between stages each array has a first axis over the members."""

    poles: Float[Array, " poles"]
    numerators: Float[Array, "channels numerator"] | None
    """None where they are the least-squares ones for the poles. Their form is the criterion's."""
    value: Float[Array, ""]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
    history: Float[Array, " steps"] | None = None
    norm: Norm | None = None
    """The norm under which it is stationary."""
    regularization: Regularization = Regularization()
    """The same for what the objective counts beside the samples."""
    projected: Projected | None = None
    """The least-squares numerators and their errors, if the search has found them."""
    peak: Peak | None = None
    """The same for the highest gain of each of `Form.filters`."""
    refused: Float[Array, ""] | None = None
    """The factor by which the guard has raised the squared error."""
    is_surrogate: Bool[Array, ""] | None = None
    """Whether these are the poles of a surrogate for the target."""

    def misfit(self) -> jax.Array:
        """The least-squares error at the given samples, of all channels together."""
        assert self.projected is not None
        return self.projected.misfit.sum(axis=-1)

    def params(self) -> tuple[jax.Array, jax.Array]:
        assert self.numerators is not None
        return self.poles, self.numerators
