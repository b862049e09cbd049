"""All that the search asks of a criterion."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Inexact

from jaxprony._jobs.filters.problem.channels import Channel, Problem, total
from jaxprony._jobs.filters.problem.level_bounds import Outline, Walls
from jaxprony._kernels.products import squared_modulus

Poles = Float[Array, " poles"]
"""The free numbers that stand for them. See `PoleSpace`."""
Numerator = Float[Array, " numerator"]
"""One channel's, in the form that its criterion chooses."""
Response = Inexact[Array, " samples"]


class Jacobian(NamedTuple):
    """One channel's derivatives, by each pole parameter and then by its numerator's."""

    rows: Inexact[Array, "params samples"]
    """Those of the response, turned so that the real part lies along the error."""
    excess: Float[Array, " probes"] | None = None
    """How far it passes its level bounds, if it has any."""
    excess_rows: Float[Array, "params probes"] | None = None


@dataclasses.dataclass(frozen=True)
class Criterion(abc.ABC):
    """It is static: its class is part of the name under which a program is kept."""

    has_phase: ClassVar[bool]
    """Whether the samples are the response itself. A linear solve then gives the numerator."""

    # The error.

    @abc.abstractmethod
    def observed(self, response: Response) -> Response:
        """The model's counterpart of the samples."""

    def deviation(self, channel: Channel, response: Response) -> Response:
        """The error of each sample."""
        return self.observed(response) - channel.wanted

    def squared_errors(self, channel: Channel, response: Response) -> Float[Array, " samples"]:
        return channel.weigh(squared_modulus(self.deviation(channel, response)))

    def mean_square(self, problem: Problem, responses: Array) -> Float[Array, ""]:
        return jnp.sum(problem.each_channel(self.squared_errors, responses)) / problem.size()

    def relative_error(self, problem: Problem, responses: Array) -> Float[Array, ""]:
        """sum w |observed - wanted|^2 at the given samples, whose own energy is 1."""
        fitted = self.observed(responses)
        if problem.channels.recorded is not None:
            fitted = fitted * problem.channels.recorded
        return total(problem.each_channel(lambda c, own: c.energy(own - c.wanted), fitted))

    def squared_nepers(self, channel: Channel, response: Response) -> Float[Array, ""] | None:
        """The mean squared difference of levels, if that is reported."""
        return None

    def energy(self, problem: Problem) -> Array | int:
        """That of the numbers which are compared. It sets the error's rounding."""
        return 1

    def is_invalid(self, samples: Array, counts: Array) -> Bool[Array, " channels"] | bool:
        """Whether a channel has samples that cannot be compared this way."""
        return False

    # The start.

    @abc.abstractmethod
    def first_response(self, channel: Channel) -> Complex[Array, " samples"] | Response:
        """What a numerator is first fitted to by linear least squares."""

    def linear_weights(self, channel: Channel) -> Float[Array, " samples"] | None:
        """Those under which a small error of the response measures this criterion."""
        return channel.weights

    # The numerator, where it is searched for together with the poles.

    @abc.abstractmethod
    def from_coefficients(
        self, problem: Problem, poles: Poles, coefficients: Array, responses: Array
    ) -> Float[Array, "channels numerator"]:
        """From coefficients in the orthonormal basis, and the responses that they give."""

    @abc.abstractmethod
    def to_coefficients(self, problem: Problem, poles: Poles, numerator: Numerator) -> Numerator:
        """The reverse, for one channel."""

    @abc.abstractmethod
    def respond(
        self, problem: Problem, channel: Channel, poles: Poles, numerator: Numerator
    ) -> Response:
        """As much of the response as `observed` needs."""

    @abc.abstractmethod
    def jacobian(
        self, problem: Problem, walls: Walls, poles: Poles, numerator: Numerator, response: Response
    ) -> Jacobian: ...

    @abc.abstractmethod
    def along_and_across(
        self, channel: Channel, response: Response
    ) -> tuple[Float[Array, " samples"], Array | float]:
        """The real error along `Jacobian.rows`, and the share of its curvature across them."""

    def with_bending(
        self, problem: Problem, curvature: Array, numerators: Array, grad: Array
    ) -> Float[Array, "channels numerator numerator"]:
        """The numerators' Gauss-Newton `curvature`, plus what any bound on them adds."""
        return curvature

    # The guard.

    def outlines(self, problem: Problem) -> Outline | None:
        """What the level bounds need to know of each channel's samples."""
        return None

    @abc.abstractmethod
    def excess(
        self, problem: Problem, walls: Walls, poles: Poles, numerator: Numerator, response: Response
    ) -> Float[Array, " probes"]:
        """In nepers, beyond the level bounds."""


def modulus(response: jax.Array) -> jax.Array:
    """|response|, with derivatives at 0."""
    return jnp.sqrt(squared_modulus(response) + jnp.finfo(response.dtype).eps ** 4)


def log_modulus(response: jax.Array) -> jax.Array:
    return jnp.log(modulus(response))
