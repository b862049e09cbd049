"""One member as the stages see it: its problem, and all that is worked out before the search."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxprony._arrays import Rows
from jaxprony._jobs.filters.criteria.losses import Loss
from jaxprony._jobs.filters.objectives.allpass_form import AllpassForm, allpass_form_of
from jaxprony._jobs.filters.problem.channels import Problem
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search import starts, tails
from jaxprony._jobs.filters.search.given import Given, given_parameters
from jaxprony._jobs.filters.search.posing import Extent, Posed, Raw, pose


class Setting(NamedTuple):
    """What is static about the target."""

    form: Form
    finds_onset: bool
    tail: str
    shares_poles: bool
    member_size: int = 0
    """Roughly how many numbers one member works on at once."""
    has_allpass_form: bool = False
    """Whether members have an `AllpassForm`, as their own problem or as a surrogate for it."""
    has_one_guard: bool = False
    """Whether channels that share poles are one system, with one bound on its gain."""


class Inputs(NamedTuple):
    """A call's arrays. With shared poles, those of `raw` and `given` have an axis of channels."""

    raw: Raw
    given: Given | None = None
    closed_over: tuple[Any, ...] = ()
    """The traced values that a loss uses."""
    extent: Extent = Extent()
    goal_db: Rows | None = None


class Subject(NamedTuple):
    posed: Posed
    given: Given | None
    loss: Loss | None
    allpass: AllpassForm | None
    starts: Float[Array, "starts poles"]
    """A row of pole parameters for the first start, or for it behind each of several delays."""
    silence: jax.Array | None
    """The first guess at the tail."""
    residual_dof_fraction: jax.Array
    is_probe: jax.Array
    """Whether a rough answer will do, with a loose tolerance and no guard."""
    warm_steps: jax.Array
    """Unless 0, the starts come from another fit, and take only that many relocations."""

    @property
    def problem(self) -> Problem:
        return self.posed.problem


def read(inputs: Inputs, setting: Setting) -> tuple[Posed, Given | None]:
    raw, given = inputs[:2] if setting.shares_poles else jax.tree.map(lambda x: x[None], inputs[:2])
    given, spoiled = (None, jnp.zeros(1, bool)) if given is None else given.finite()
    has_tail = setting.tail != "unknown"
    posed = pose(raw, setting.form, inputs.extent, setting.finds_onset, has_tail, spoiled)
    if setting.has_one_guard:
        channels = posed.problem.channels
        channels = channels._replace(peak=jnp.max(channels.peak, keepdims=True))
        posed = posed._replace(problem=dataclasses.replace(posed.problem, channels=channels))
    if given is None:
        return posed, None
    if posed.delay_unit is not None:
        given = given._replace(delay=given.delay / posed.delay_unit)
    is_channel = posed.problem.is_channel()[: len(given.numerators)]
    return posed, given._replace(numerators=(is_channel * given.numerators.T).T / posed.gain)


def prepare(inputs: Inputs, *, setting: Setting, loss: Any) -> Subject:
    posed, given = read(inputs, setting)
    problem, fixed = jax.lax.stop_gradient((posed.problem, given))
    is_silent = setting.tail != "unknown" or inputs.raw.f is not None
    return Subject(
        posed=posed,
        given=given,
        loss=loss and Loss(loss, inputs.closed_over, posed.unit),
        allpass=allpass_form_of(problem, is_silent) if setting.has_allpass_form else None,
        starts=starting_points(problem, fixed),
        silence=tails.first_guess(problem, setting.tail),
        residual_dof_fraction=tails.residual_dof_fraction(problem),
        is_probe=jnp.array(False),
        warm_steps=jnp.int32(0),
    )


def starting_points(problem: Problem, given: Given | None) -> jax.Array:
    if given is None:
        return starts.first_starts(problem)
    return given_parameters(problem, given)[None]
