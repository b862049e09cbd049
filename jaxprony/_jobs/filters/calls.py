"""Between the public functions and the schedule: check the call, and build the result."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Operand, Padding, map_chunks
from jaxprony._batch.precision import working_precision
from jaxprony._batch.sizes import padded_channels, padded_grid, padded_length
from jaxprony._jobs.filters.criteria.least_squares import LeastSquares
from jaxprony._jobs.filters.criteria.magnitudes import LinearMagnitude, LogMagnitude
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.plants.plant_fit import PlantFit
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search.given import Given
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.filters.search.posing import Raw
from jaxprony._jobs.filters.search.reporting import Report
from jaxprony._jobs.filters.search.schedule import fit_chunk
from jaxprony._jobs.filters.search.subject import Inputs, Setting
from jaxprony._model.bound import DEFAULT_MAX_RADIUS, as_max_radius, inner_radius
from jaxprony._model.model import Model
from jaxprony._model.padding import padded_degrees, padded_filter, padded_size
from jaxprony._model.summed import SummedModel
from jaxprony._targets import (
    FrequencyResponse,
    Target,
)

_CRITERIA = {None: LeastSquares(), "linear": LinearMagnitude(), "db": LogMagnitude()}
"""For each scale that a target may have."""
_FEWEST_POLES_TO_TRANSFORM = 8
"""With fewer, a surrogate saves too little to repay compiling its programs. By trial."""
_LEAST_IN_A_HALF = 1 / 8
"""The share of the samples that each half of the band needs for a surrogate. With fewer, as on a
logarithmic grid over three decades, most are dropped and the rest save little. By trial."""
_SHORT_RECORD = 256
"""Up to this length most of the work in allpass form is on the poles, so padding costs little and
few sizes will do. By trial."""


class Call(NamedTuple):
    operands: Inputs
    """With an `Operand` in place of each array."""
    setting: Setting
    least_size: int = 0
    """The order up to which all share one program."""

    def map(self, function: Any, **static: Any) -> Any:
        """`function` of each chunk. Results with shared poles have a second axis of channels."""
        # A loss would see the padding.
        operands, channels = self._padded(
            pads_samples=not getattr(static.get("plan"), "loss", None)
        )
        setting = self.setting._replace(member_size=_member_size(operands, self.setting))
        trim = functools.partial(channels.cut, axis=1) if channels else None
        # Blocks of many members need a long queue, or their last few would hold them up.
        size, rows = setting.member_size, 1024 if setting.has_allpass_form else 64
        return map_chunks(function, operands, size, rows, trim, setting=setting, **static)

    def _padded(self, pads_samples: bool) -> tuple[Inputs, Padding | None]:
        """The operands at their padded length and count of channels, and the latter's padding."""
        operands, values = self.operands, _values(self.operands)
        raw, given, extent = operands.raw, operands.given, operands.extent
        if pads_samples:
            rule = padded_length if values.raw.f is None else padded_grid
            if self.setting.has_allpass_form and values.raw.f is None:
                rule = functools.partial(padded_length, short=_SHORT_RECORD)
            samples = Padding.of(values.raw.samples.shape[-1], values, rule)
            rows: Any = jax.tree.map(samples.pad, raw[:4], is_leaf=_is_operand)
            raw = Raw._make(rows + raw[4:])
            extent = extent._replace(length=samples.unpadded)
        channels = None
        if self.setting.shares_poles:
            channels = Padding.of(_channel_count(operands), values, padded_channels)
            raw, given = jax.tree.map(
                lambda x: channels.pad(x, 0), (raw, given), is_leaf=_is_operand
            )
            extent = extent._replace(channels=channels.unpadded)
        return operands._replace(raw=raw, given=given, extent=extent), channels

    def precision(self) -> np.dtype:
        return _precision(self.operands)

    def with_operands(self, **fields: Any) -> "Call":
        return self._replace(operands=self.operands._replace(**fields))

    def with_extent(self, **counts: Any) -> "Call":
        named = {name: Operand(value, 0, is_count=True) for name, value in counts.items()}
        return self.with_operands(extent=self.operands.extent._replace(**named))

    def with_one_guard(self, least_size: int) -> "Call":
        return Call(self.operands, self.setting._replace(has_one_guard=True), least_size)


def describe(
    target: Target, nb: int, na: int, max_radius: Any, shared_poles: bool, given: Model | None
) -> Call:
    """A plant, and any model that is given for it, must have an axis of inputs."""
    name, samples, u, f = target._samples_name, target._samples, target._input, target._frequencies
    is_analog, in_frequency = target._is_analog, not target._is_timed
    is_complex = not in_frequency and any(np.iscomplexobj(x) for x in (samples, u) if x is not None)
    delay = target._held_delay
    is_auto, is_unset = isinstance(delay, str), isinstance(delay, int | float) and delay == 0
    fs = target._rate if in_frequency else None

    start: Any = None
    if given is not None:
        _check_given(given, is_analog, in_frequency)
        is_complex |= np.iscomplexobj(given._numerator)
        parts: Any = (given if u is None else given[..., 0])._operands()
        if u is not None:
            shape = (*given.shape[:-1], u.shape[-2], given.nb + 1)
            numpy: Any = jax.numpy if isinstance(given._numerator, jax.Array) else np
            parts["numerator"] = Operand(numpy.broadcast_to(given._numerator, shape), 2)
        start = Given(parts["values"], parts["numerator"], parts["delay"])
        fs = given.fs if is_analog else fs
        has_delay = u is None and target._scale is None
        if is_unset and has_delay and target._delay_ahead is None:
            delay = parts["delay"].value
            is_unset = isinstance(delay, int | float) and delay == 0
    held = None if isinstance(delay, str) or is_unset else delay
    rows: Any = [Operand(samples), Operand(target.weights), Operand(u, 2), Operand(f)]
    by_input = [Operand(x, int(u is not None)) for x in (held, vars(target).get("_rest"))]
    numbers: Any = [Operand(fs, 0), *by_input]
    operands = Inputs(Raw._make(rows + numbers), start)

    shape = _batch_shape(operands)
    if shared_poles:
        if not shape:
            raise ValueError(f"shared_poles needs a batch axis, but {name} has only its samples")
        operands = jax.tree.map(_with_channel_axis, operands, is_leaf=_is_operand)
    channels = shape[-1] if shared_poles else 1
    equations = extent(target, shared_poles)[1]
    checks.check_determined(name, equations + (channels - 1) * max(equations - nb - 1, 0), nb, na)

    radius = inner_radius(as_max_radius(max_radius, is_analog), _precision(operands), is_analog)
    criterion, fits_delay = _CRITERIA[target._scale], is_auto and in_frequency
    form = Form(
        nb, na, radius, criterion, bool(is_complex), fits_delay, is_analog, target._unforced
    )
    form = form if u is None else form._replace(is_plant=True, inputs=u.shape[-2])
    if form.coefficients > nb + 1 and form.coefficients + na > equations:
        more = "an initial state" if form.inputs == 1 else f"{form.inputs} inputs"
        raise ValueError(f"{equations} samples are too few for these degrees and {more}")
    finds_onset = is_auto and not in_frequency
    return Call(operands, Setting(form, finds_onset, "unknown", bool(shared_poles)))


def as_used(call: Call, plan: Plan, target: Target) -> tuple[Call, Plan]:
    """The call with the target's tail, and the plan with its guard, where they can apply.

    Nothing is added to a user's loss. Without a bound on the poles there is no telling what
    follows the samples, unless it is said to be silence, which only a stable filter has.
    """
    form, tail = call.setting.form, target._tail
    if not plan.refines or plan.loss or (form.radius is None and tail != "silent"):
        tail, plan = "unknown", plan._replace(guard=False)
    elif form.radius is None:
        form = form._replace(radius=inner_radius(DEFAULT_MAX_RADIUS, call.precision(), False))
    if isinstance(target, FrequencyResponse):
        is_like = plan.refines and plan.relocations is not None and _may_transform(target, form)
    else:
        is_like = target._kind == "impulse" and (tail != "unknown" or plan.unrolled)
    is_special = form.is_complex or call.setting.shares_poles or form.radius is None
    has_allpass_form = is_like and not is_special and 1 <= form.na <= form.nb + 1
    setting = call.setting._replace(form=form, tail=tail, has_allpass_form=has_allpass_form)
    return call._replace(setting=setting), plan


def run(call: Call, plan: Plan, target: Target) -> Fit:
    call, plan = as_used(call, plan, target)
    if plan.loss is not None:
        call, plan = _with_open_loss(call, plan)
    form, padded = call.setting.form, _at_padded_degrees(call, plan)
    found: Report = padded.map(fit_chunk, plan=plan)
    used = (np.s_[: form.na],) if form.is_complex else np.s_[: (form.na + 1) // 2, :]
    sections, numerator = found.sections[(..., *used)], found.numerator[..., : form.nb + 1]
    delay: Any = found.delay
    is_given = _value(call.operands.raw.delay) is not None
    if (ahead := target._delay_ahead) is not None:
        delay = delay + ahead
    elif not (is_given or form.fits_delay or call.setting.finds_onset):
        delay = 0
    elif target._is_timed:
        delay = delay.astype(np.int32)
    fs = found.fs if form.is_analog else target._rate
    assert fs is not None
    model = Model._of(
        sections, numerator, form.na, fs, 0 if form.is_plant else delay, form.is_analog
    )
    outcome = found.error_db, found.status, found.steps, found.rms_db, found.history
    fit = Fit(model, *outcome, peak_db=found.peak_db, concerns=found.concerns)
    return _as_plant(fit, found, padded.setting.form, delay) if form.is_plant else fit


def _as_plant(fit: Fit, found: Report, padded: Form, delay: Any) -> PlantFit:
    """From the fit of its first input without a delay."""
    first, numpy = fit.model, jax.numpy if isinstance(found.numerator, jax.Array) else np
    shape, size = (*first.shape, padded.inputs), max(first.nb, first.na) + 1
    forced = found.numerator[..., : padded.forced].reshape(*shape, -1)[..., : first.nb + 1]
    unforced = found.numerator[..., padded.forced :][..., :size]
    unforced = unforced if padded.unforced else numpy.zeros((*first.shape, size), forced.dtype)
    each = jax.tree.map(
        lambda x: numpy.repeat(x, padded.inputs, axis=len(first.shape)), first[..., None]
    )
    longest = delay if isinstance(delay, int) else delay.max(axis=-1)
    return PlantFit._of(
        fit._replace(model=SummedModel.of(each._replace(_numerator=forced, delay=delay))),
        first._replace(_numerator=unforced, delay=longest),
        found.levels,
    )


def _may_transform(target: FrequencyResponse, form: Form) -> bool:
    """Whether it is known to cover the band, so that it may stand for a long enough record."""
    if any(map(checks.is_traced, (target.f, target.fs, target.weights))) or form.fits_delay:
        return False
    share = np.asarray(target.f) / np.asarray(target.fs)[..., None]
    if share.shape[-1] <= 2 * form.nb + 4 or form.na < _FEWEST_POLES_TO_TRANSFORM:
        return False
    is_plain = target.weights is None or not np.diff(np.asarray(target.weights)).any()
    rises = np.all(np.diff(share, prepend=0, append=0.5 + 1e-6) >= 0)
    upper = np.mean(share > 0.25, axis=-1)
    return bool(is_plain and rises and np.all(np.minimum(upper, 1 - upper) >= _LEAST_IN_A_HALF))


def extent(target: Target, shared_poles: bool) -> tuple[int, int]:
    """How many channels share their poles, and how many equations each gives."""
    samples = target._samples
    return samples.shape[-2] if shared_poles and samples.ndim > 1 else 1, target._equations


def _at_padded_degrees(call: Call, plan: Plan) -> Call:
    """The call with the poles and zeros beyond its degrees masked, if they can be."""
    form, shares_poles = call.setting.form, call.setting.shares_poles
    given: Any = call.operands.given
    least = call.least_size
    nb, na = padded_degrees(max(form.nb, least), max(form.na, least), shares_poles)
    values = _values(call.operands)
    can_mask = plan.refines and not (plan.optimizer or plan.loss or (given and form.is_complex))
    has_room = form.na > 0 and nb + na < values.raw.samples.shape[-1]
    if not (can_mask and has_room) or any(map(checks.is_traced, jax.tree.leaves(values))):
        return call
    if given is not None:
        sections, numerators = padded_filter(given.sections, given.numerators, nb, na)
        given = given._replace(sections=sections, numerators=numerators)
    call = call.with_extent(order=form.na, zeros=None if nb == na else form.nb)
    setting = call.setting._replace(form=form._replace(nb=nb, na=na))
    return Call(call.operands._replace(given=given), setting)


def _member_size(operands: Inputs, setting: Setting) -> int:
    raw: Any = operands.raw
    form, is_shared = setting.form, setting.shares_poles
    channels = _channel_count(operands) if is_shared else 1
    is_two_sided = raw.f.value is not None and form.criterion.has_phase
    rows = form.inputs * padded_size(form.nb, is_shared) + 2 * padded_size(form.na, is_shared) + 2
    return 4 * min(channels, 32) * raw.samples.member_shape[-1] * (1 + is_two_sided) * rows


def _channel_count(operands: Inputs) -> int:
    arrays = jax.tree.leaves(operands[:2], is_leaf=_is_operand)
    return np.broadcast_shapes(*(x.member_shape[:1] for x in arrays if x.value is not None))[0]


def _check_given(model: Model, is_analog: bool, in_frequency: bool) -> None:
    if model.is_analog != is_analog:
        kinds = ("a digital", "an analog")
        raise ValueError(f"{kinds[model.is_analog]} model cannot start {kinds[is_analog]} fit")
    if in_frequency and np.iscomplexobj(model._numerator):
        raise ValueError("a frequency target needs a real model, but this one is complex")


def _is_operand(value: Any) -> bool:
    return isinstance(value, Operand)


def _value(operand: Any) -> Any:
    return operand.value


def _values(operands: Inputs) -> Inputs:
    return jax.tree.map(_value, operands, is_leaf=_is_operand)


def _precision(operands: Inputs) -> np.dtype:
    values = _values(operands)
    return working_precision(values.raw.samples, values)


def _batch_shape(operands: Inputs) -> tuple[int, ...]:
    named: dict[str, Any] = operands.raw._asdict()
    if operands.given is not None:
        named |= {f"model {name}": x for name, x in operands.given._asdict().items()}
    shapes = {
        name: np.shape(value)[: np.ndim(value) - ndim]
        for name, (value, ndim, *_) in named.items()
        if value is not None
    }
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def _with_channel_axis(operand: Operand) -> Operand:
    value, ndim = operand[:2]
    if value is not None and np.ndim(value) == ndim:
        value = value[None] if isinstance(value, jax.Array) else np.asarray(value)[None]
    return Operand(value, ndim + 1)


def _with_open_loss(call: Call, plan: Plan) -> tuple[Call, Plan]:
    """Check the loss, and turn traced values that it closes over into operands."""
    raw, form, precision = call.operands.raw, call.setting.form, call.precision()
    is_complex = form.is_complex or (_value(raw.f) is not None and form.criterion.has_phase)
    samples = _value(raw.samples)
    example = np.ones(samples.shape[-1], np.result_type(precision, 1j) if is_complex else precision)
    with jax.enable_x64(bool(precision == np.float64) or jax.config.read("jax_enable_x64")):
        result = jax.eval_shape(plan.loss, example, example)  # type: ignore[arg-type]
        if getattr(result, "shape", None) != () or np.iscomplexobj(result):
            raise TypeError(f"loss(fitted, wanted) must return a real scalar, not {result}")
        opened, values = jax.closure_convert(plan.loss, example, example)  # type: ignore[arg-type]
    if not values:
        return call, plan
    closed_over = tuple(Operand(value, value.ndim) for value in values)
    return call.with_operands(closed_over=closed_over), plan._replace(loss=opened)
