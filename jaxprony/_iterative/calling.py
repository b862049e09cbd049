"""Between the public functions and one member's fit: check the call, and build the result."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Operand, map_members
from jaxprony._batch.precision import working_precision
from jaxprony._iterative.bulk.calling import head_start
from jaxprony._iterative.member import Setting, fit_member
from jaxprony._iterative.parameters import Form
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.reporting import Report
from jaxprony._iterative.result import Fit
from jaxprony._model.bound import DEFAULT_MAX_RADIUS, as_max_radius, inner_radius
from jaxprony._model.model import Model
from jaxprony._targets import (
    AnalogResponse,
    FrequencyResponse,
    ImpulseResponse,
    InputOutput,
    MagnitudeResponse,
    Target,
)


class Call(NamedTuple):
    operands: dict[str, Operand]
    setting: Setting
    member_size: int

    def map(self, function: Any, only_compile: bool = False, **static: Any) -> Any:
        return map_members(
            function,
            self.operands,
            {"setting": self.setting, **static},
            member_size=self.member_size,
            only_compile=only_compile,
        )

    def precision(self) -> np.dtype:
        values = [operand.value for operand in self.operands.values()]
        return working_precision(self.operands["samples"].value, values)

    def extended(self, operands: dict[str, Operand]) -> "Call":
        return self._replace(operands=self.operands | operands)


def describe(
    target: Target, nb: int, na: int, max_radius: Any, shared_poles: bool, given: Model | None
) -> Call:
    name, samples = _samples(target)
    u: Any = getattr(target, "u", None)
    f: Any = getattr(target, "f", None)
    is_analog, in_frequency = isinstance(target, AnalogResponse), f is not None
    is_complex = not in_frequency and (np.iscomplexobj(samples) or np.iscomplexobj(u))
    delay: Any = getattr(target, "delay", 0)
    is_auto, is_unset = isinstance(delay, str), isinstance(delay, int | float) and delay == 0
    fs = getattr(target, "fs", None) if in_frequency else None

    operands = {
        "samples": Operand(samples),
        "weights": Operand(target.weights),
        "u": Operand(u),
        "f": Operand(f),
    }
    if given is not None:
        _check_given(given, is_analog, in_frequency)
        is_complex |= np.iscomplexobj(given._numerator)
        parts = given._operands()
        operands |= {"given_sections": parts["values"], "given_numerators": parts["numerator"]}
        operands["given_delay"] = parts["delay"]
        fs = given.fs if is_analog else fs
        if is_unset and isinstance(target, ImpulseResponse | FrequencyResponse):
            delay = parts["delay"].value
            is_unset = isinstance(delay, int | float) and delay == 0
    operands |= {"fs": Operand(fs, 0), "delay": Operand(None if is_auto or is_unset else delay, 0)}

    shape = _batch_shape(operands)
    if shared_poles:
        if not shape:
            raise ValueError(f"shared_poles needs a batch axis, but {name} has only its samples")
        operands = {key: _with_channel_axis(operand) for key, operand in operands.items()}
    channels = shape[-1] if shared_poles else 1
    two_sided = in_frequency and not isinstance(target, MagnitudeResponse)
    equations = samples.shape[-1] * (1 + two_sided)
    checks.check_determined(name, equations + (channels - 1) * max(equations - nb - 1, 0), nb, na)

    precision = working_precision(samples, [operand.value for operand in operands.values()])
    radius = inner_radius(as_max_radius(max_radius, is_analog), precision, is_analog)
    scale = getattr(target, "scale", None)
    form = Form(nb, na, radius, bool(is_complex), scale, is_auto and in_frequency, is_analog)
    setting = Setting(form, is_auto and not in_frequency, "unknown", bool(shared_poles))
    return Call(operands, setting, 4 * min(channels, 32) * equations * (nb + 2 * na + 2))


def as_used(call: Call, plan: Plan, target: Target) -> tuple[Call, Plan]:
    """The call with the target's tail, and the plan with its guard, where they can apply.

    Nothing is added to a user's loss. Without a bound on the poles there is no telling what
    follows the samples, unless it is said to be silence, which only a stable filter has.
    """
    form, tail = call.setting.form, getattr(target, "tail", "unknown")
    if not plan.refines or plan.loss or (form.radius is None and tail != "silent"):
        return call, plan._replace(guard=False)
    if form.radius is None:
        form = form._replace(radius=inner_radius(DEFAULT_MAX_RADIUS, call.precision(), False))
    return call._replace(setting=call.setting._replace(form=form, tail=tail)), plan


def run(call: Call, plan: Plan, target: Target) -> Fit:
    call, plan = as_used(call, plan, target)
    if plan.loss is not None:
        call, plan = _with_open_loss(call, plan)

    def compile_ahead(like: dict[str, Operand]) -> None:
        call.extended(like).map(fit_member, only_compile=True, plan=plan)

    head = head_start(call.operands, call.setting, plan, compile_ahead)
    found: Report = call.extended(head).map(fit_member, plan=plan)
    form = call.setting.form
    delay: Any = found.delay
    if call.operands["delay"].value is None and not (form.fits_delay or call.setting.finds_onset):
        delay = 0
    elif isinstance(target, ImpulseResponse):
        delay = delay.astype(np.int32)
    fs = found.fs if isinstance(target, AnalogResponse) else target.fs
    model = Model._of(found.sections, found.numerator, form.na, fs, delay, form.is_analog)
    outcome = found.error_db, found.status, found.steps, found.rms_db, found.history
    return Fit(model, *outcome, peak_db=found.peak_db)


def _samples(target: Target) -> tuple[str, Any]:
    if isinstance(target, ImpulseResponse):
        return "h", target.h
    if isinstance(target, InputOutput):
        return "y", target.y
    if isinstance(target, MagnitudeResponse):
        return "magnitude", target.magnitude
    return "H", target.H


def _check_given(model: Model, is_analog: bool, in_frequency: bool) -> None:
    if model.is_analog != is_analog:
        kinds = ("a digital", "an analog")
        raise ValueError(f"{kinds[model.is_analog]} model cannot start {kinds[is_analog]} fit")
    if in_frequency and np.iscomplexobj(model._numerator):
        raise ValueError("a frequency target needs a real model, but this one is complex")


def _batch_shape(operands: dict[str, Operand]) -> tuple[int, ...]:
    shapes = {
        name: np.shape(value)[: np.ndim(value) - ndim]
        for name, (value, ndim) in operands.items()
        if value is not None
    }
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(
            f"{name.replace('given_', 'model ')} {s}" for name, s in shapes.items() if s
        )
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def _with_channel_axis(operand: Operand) -> Operand:
    value, ndim = operand
    if value is not None and np.ndim(value) == ndim:
        value = value[None] if isinstance(value, jax.Array) else np.asarray(value)[None]
    return Operand(value, ndim + 1)


def _with_open_loss(call: Call, plan: Plan) -> tuple[Call, Plan]:
    """Check the loss, and turn traced values that it closes over into operands."""
    samples, form, precision = call.operands["samples"].value, call.setting.form, call.precision()
    is_complex = form.is_complex or (
        call.operands["f"].value is not None and not form.magnitude_scale
    )
    example = np.ones(samples.shape[-1], np.result_type(precision, 1j) if is_complex else precision)
    with jax.enable_x64(bool(precision == np.float64) or jax.config.read("jax_enable_x64")):
        result = jax.eval_shape(plan.loss, example, example)  # type: ignore[arg-type]
        if getattr(result, "shape", None) != () or np.iscomplexobj(result):
            raise TypeError(f"loss(fitted, wanted) must return a real scalar, not {result}")
        opened, values = jax.closure_convert(plan.loss, example, example)  # type: ignore[arg-type]
    if not values:
        return call, plan
    extra = {f"loss{index:04}": Operand(value, value.ndim) for index, value in enumerate(values)}
    return call.extended(extra), plan._replace(loss=opened)
