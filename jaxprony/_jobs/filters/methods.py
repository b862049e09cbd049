"""The iterative fits."""

import numbers
from collections.abc import Callable
from typing import Any

import optax

from jaxprony import _checks as checks
from jaxprony._jobs.filters import calls, causal
from jaxprony._jobs.filters.advice import advisory
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.plants import check as plant_check
from jaxprony._jobs.filters.plants import start as plant_start
from jaxprony._jobs.filters.plants.plant_fit import PlantFit
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.warning import with_warning
from jaxprony._model.bound import DEFAULT_MAX_RADIUS
from jaxprony._model.model import Model
from jaxprony._targets import (
    AnalogResponse,
    ImpulseResponse,
    InputOutput,
    MagnitudeResponse,
    Target,
    as_target,
)

Loss = Callable[[Any, Any], Any]

_RELOCATIONS_TO_CONVERGE = 100
"""The iteration converges only linearly, or not at all. This bounds what the latter costs. By
trial."""


def steiglitz_mcbride(
    target: Any,
    nb: int,
    na: int,
    *,
    steps: int | None = None,
    init: Any = None,
    max_radius: float | None = DEFAULT_MAX_RADIUS,
    shared_poles: bool = False,
    tolerance: float | None = None,
    history: bool = False,
) -> Fit:
    """Iterate the equation-error solve, each time weighted by the last denominator.

    A step minimises |(A_new y - B_new u) / A|^2 (Steiglitz and McBride, 1965; in frequency,
    Sanathanan and Koerner, 1963) and reflects unstable poles. The numerator that is returned has
    the least solution error for its poles. The result is never worse than the start.

    Args:
        target: what is fitted; a bare array stands for an impulse response.
        nb: the numerator's degree.
        na: the denominator's degree.
        steps: take up to this many steps, return the best, and differentiate them as unrolled.
            By default, iterate to the fixed point (within 100 steps) and differentiate that.
        init: starting poles: a `Model`, a pair (b, a) or a denominator. By default they come from
            an equation-error solve.
        max_radius: no pole lies beyond it. None lifts the bound.
        shared_poles: members along the last batch axis share their poles.
        tolerance: converged once a step promises less than this fraction of the error.
        history: also return the error at each step.

    >>> found = steiglitz_mcbride([0.5**n for n in range(20)], 0, 1)
    >>> found.model.poles().real.round(6)
    array([0.5])
    """
    target, nb, na = as_target(target), checks.as_count("nb", nb), checks.as_count("na", na)
    given = None if init is None else _as_model("init", init, denominator_suffices=True)
    if given is not None and given.na != na:
        raise ValueError(f"init has {given.na} poles but na={na}: they must agree")
    plan = Plan(
        relocations=_RELOCATIONS_TO_CONVERGE if steps is None else checks.as_count("steps", steps),
        unrolled=steps is not None or isinstance(target, MagnitudeResponse),
        tolerance=_as_tolerance(tolerance),
        history=bool(history),
    )
    found = _checked(target, plan, nb, na, max_radius, shared_poles, given)
    return with_warning(found, advisory(target._kind))


def refine(
    target: Any,
    model: Any,
    *,
    optimizer: optax.GradientTransformation | None = None,
    norm: float = 2,
    loss: Loss | None = None,
    max_radius: float | None = DEFAULT_MAX_RADIUS,
    steps: int | None = None,
    shared_poles: bool = False,
    tolerance: float | None = None,
    history: bool = False,
    guard: bool = True,
) -> Fit:
    """Lower the solution error of `model`, keeping its degrees.

    `model` is a `Model`, a `Fit` or a pair (b, a). Poles beyond `max_radius` are first brought
    inside. Any other model comes back no worse, with a silent tail counted as error, unless the
    guard removes a resonance from it. A target without a delay of its own takes the model's. The
    other arguments are those of `fit`.

    >>> start = Model.from_ba([1], [1, -0.3])
    >>> refine([0.5**n for n in range(20)], start).model.poles().real.round(6)
    array([0.5])
    """
    target, given = as_target(target), _as_model("model", model, denominator_suffices=False)
    if isinstance(target, InputOutput) and isinstance(target.delay, str):
        target = target._replace(delay=given.delay)
    plan = _refinement(optimizer, norm, loss, steps, tolerance, history, guard)
    found = _checked(target, plan, given.nb, given.na, max_radius, shared_poles, given)
    return with_warning(found, advisory(target._kind))


def fit(
    target: Any,
    nb: int,
    na: int,
    *,
    optimizer: optax.GradientTransformation | None = None,
    norm: float = 2,
    loss: Loss | None = None,
    max_radius: float | None = DEFAULT_MAX_RADIUS,
    starts: int = 1,
    shared_poles: bool = False,
    steps: int | None = None,
    tolerance: float | None = None,
    history: bool = False,
    guard: bool = True,
) -> Fit:
    """Fit stable filters: an equation-error start, Steiglitz-McBride steps, then refinement.

    Minimises the norm of sqrt(weight) (fitted - wanted) over filters
    (b0 + ... + b_nb z^-nb) / (1 + a1 z^-1 + ... + a_na z^-na), for every member of the batch.

    Args:
        target: what is fitted; a bare array stands for an impulse response.
        nb: the numerator's degree.
        na: the denominator's degree.
        optimizer: any optax transformation, for the refinement. The default is
            `levenberg_marquardt`, or L-BFGS with a `loss`.
        norm: any p >= 1, or `inf` for minimax.
        loss: a JAX function loss(fitted, wanted) -> scalar for one member, in place of the norm.
            It sees samples of weight 0 as exactly fitted, and no other weights. Neither a silent
            tail nor the guard is added to it.
        max_radius: no pole lies beyond it. None lifts the bound.
        starts: how many starting points to try; the best result is kept.
        shared_poles: members along the last batch axis share their poles.
        steps: the most refinement steps.
        tolerance: converged once a step promises less than this fraction of the error.
        history: also return the error at each refinement step.
        guard: keep the filter from resonating between the samples, beyond them, or after a record
            whose tail is unknown, unless the data demands it. False: only the samples count.

    >>> found = fit([0.5**n for n in range(20)], 0, 1)
    >>> bool(found.ok), found.model.poles().real.round(6)
    (True, array([0.5]))
    """
    target, nb, na = as_target(target), checks.as_count("nb", nb), checks.as_count("na", na)
    plan = _refinement(optimizer, norm, loss, steps, tolerance, history, guard)
    plan = plan._replace(
        relocations=relocations_before_refining(target),
        starts=checks.as_count("starts", starts, 1),
    )
    found = _checked(target, plan, nb, na, max_radius, shared_poles, None)
    if isinstance(target, AnalogResponse) and isinstance(target.delay, str):
        found = causal.with_shorter_delay(found, target, plan, max_radius, shared_poles)
    return with_warning(found, advisory(target._kind))


def _checked(
    target: Target,
    plan: Plan,
    nb: int,
    na: int,
    max_radius: float | None,
    shared_poles: bool,
    given: Model | None,
) -> Fit:
    """A plant's start is decided before its fit, and its check follows. Others check themselves."""
    own = with_start(target, nb, na, max_radius)
    if isinstance(target, InputOutput) and given is not None:
        given = _with_input_axis(given, target)
    found = calls.run(calls.describe(own, nb, na, max_radius, shared_poles, given), plan, own)
    if not (isinstance(target, InputOutput) and isinstance(found, PlantFit)):
        return found
    concerns = found.concerns | plant_check.estimates(found, target).concerns
    return found._replace(concerns=concerns)._as_asked(target)


def _with_input_axis(model: Model, target: InputOutput) -> Model:
    if not (target.several_inputs and model.shape):
        return model[..., None]
    if model.shape[-1] not in (1, target.u.shape[-2]):
        raise ValueError(
            f"the model has shape {model.shape}, but its last axis must run over the "
            f"{target.u.shape[-2]} inputs"
        )
    return model


def with_start(target: Target, nb: int, na: int, max_radius: float | None) -> Target:
    """A plant with an axis of inputs, its dead times, and whether it had settled."""
    if not isinstance(target, InputOutput):
        return target
    plan = Plan(relocations_before_refining(target), refines=True, guard=True)

    def trial(own: InputOutput) -> Fit:
        return calls.run(calls.describe(own, nb, na, max_radius, False, None), plan, own)

    return plant_start.decided(target._with_input_axis(), trial)


def relocations_before_refining(target: Target) -> int:
    """Only Prony's start for an impulse response is close."""
    return 14 if isinstance(target, ImpulseResponse) else 30


def _refinement(
    optimizer: Any, norm: Any, loss: Any, steps: Any, tolerance: Any, history: bool, guard: Any
) -> Plan:
    if optimizer is not None and not all(hasattr(optimizer, part) for part in ("init", "update")):
        raise TypeError(
            f"optimizer must be an optax transformation such as optax.adam(1e-2), not {optimizer!r}"
        )
    if loss is not None and not callable(loss):
        raise TypeError(f"loss must be a function loss(fitted, wanted), not {loss!r}")
    if isinstance(norm, str) and norm == "inf":
        norm = float("inf")
    if isinstance(norm, bool) or not isinstance(norm, numbers.Real):
        raise TypeError(f"norm must be a plain number p >= 1 or inf, not {norm!r}")
    if not float(norm) >= 1:
        raise ValueError(f"norm must be at least 1 (inf for minimax), not {norm}")
    if loss is not None and norm != 2:
        raise ValueError("give either norm or loss, not both: a loss replaces the norm")
    return Plan(
        refines=True,
        steps=None if steps is None else checks.as_count("steps", steps),
        tolerance=_as_tolerance(tolerance),
        optimizer=optimizer,
        norm=float(norm),
        loss=loss,
        guard=checks.as_flag("guard", guard),
        history=bool(history),
    )


def _as_tolerance(tolerance: Any) -> float | None:
    if tolerance is None:
        return None
    if not isinstance(tolerance, numbers.Real) or not 0 <= float(tolerance) < 1:
        raise ValueError(f"tolerance must be a plain number in [0, 1), not {tolerance!r}")
    return float(tolerance)


def _as_model(name: str, value: Any, denominator_suffices: bool) -> Model:
    if isinstance(value, Fit):
        return value.model
    if isinstance(value, Model):
        return value
    is_array = hasattr(value, "shape") or (isinstance(value, list | tuple) and _is_flat(value))
    if is_array and denominator_suffices:
        return Model.from_ba([1.0], value)
    try:
        b, a = None if is_array else value  # type: ignore[misc]
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a Model or a pair (b, a), not {type(value).__name__}"
        ) from None
    return Model.from_ba(b, a)


def _is_flat(values: Any) -> bool:
    return all(isinstance(value, numbers.Number) for value in values)
