"""From a target's raw arrays to a `Problem`: clean each channel, remove its delay, and scale."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxprony._batch.operands import is_inside, padded_weights, without_padding
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search import gains, plant_inputs
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.domains import Domain, Time, on_imaginary_axis, on_unit_circle
from jaxprony._status import Status, input_status
from jaxprony._targets.time import find_onset


class Raw(NamedTuple):
    """One member's arrays. Each has a first axis over the channels, or of length 1."""

    samples: Inexact[Array, "#channels samples"]
    weights: Float[Array, "#channels samples"] | None
    u: Inexact[Array, "#channels inputs samples"] | None
    f: Float[Array, "#channels samples"] | None
    fs: Float[Array, "#channels"] | None
    """None for an analog target that may choose its own bilinear map."""
    delay: Float[Array, "#channels *inputs"] | None
    rest: Inexact[Array, "#channels inputs"] | None = None
    """The inputs at which a plant had settled, or NaN if its initial state is free."""


class Extent(NamedTuple):
    """How much of a member's padded sizes is in use. None stands for all."""

    order: Any = None
    zeros: Any = None
    length: Any = None
    channels: Any = None


class Posed(NamedTuple):
    """A problem, and what is needed to report its solution in the user's terms."""

    problem: Problem
    status: Int[Array, " channels"]
    unit: Float[Array, ""]
    """The user's samples over the problem's."""
    gain: jax.Array
    """The user's numerators over the problem's: a number, or for a plant's inputs a column."""
    missed: Float[Array, " channels"]
    """Energy ahead of the delay, which no model can match."""
    delay: Float[Array, " channels *inputs"]
    fs: jax.Array | None
    delay_unit: jax.Array | None = None
    """For an analog target, the seconds in one unit of a fitted delay."""
    levels: jax.Array | None = None
    """For a plant with an offset, the levels of the inputs and of the output that are taken off."""


def pose(
    raw: Raw,
    form: Form,
    extent: Extent,
    finds_onset: bool,
    has_tail: bool,
    spoiled: jax.Array,
) -> Posed:
    """`spoiled` marks channels whose starting model is not finite."""
    has_weights = raw.weights is not None
    raw = raw._replace(weights=padded_weights(raw.weights, raw.samples, extent.length))
    if raw.u is not None:
        raw = raw._replace(u=without_padding(raw.u, extent.length, np.nan))
    status, counts = _inspect(raw, form, spoiled)
    if extent.channels is not None:
        size = max(len(x) for x in (status, *raw) if x is not None)
        status = jnp.where(is_inside(size, extent.channels), status, np.int32(Status.INVALID_INPUT))
    levels, is_settled = None, None if raw.rest is None else ~jnp.isnan(raw.rest[:, 0])
    if form.unforced == "step":
        raw, levels = _centred(raw, counts & (status == 0)[:, None])
    wanted = jnp.where(counts & (status == 0)[:, None], raw.samples, 0)
    weights = None if raw.weights is None else _at_most_one(_finite(raw.weights))[0]
    weights = None if weights is None else jnp.where(weights > 0, weights, 0)
    wanted, unit = _at_most_one(wanted)
    energies = squared_modulus(wanted) * (1 if weights is None else weights)
    norm = jax.lax.stop_gradient(jnp.sqrt(jnp.sum(energies)))
    norm = jnp.where(norm > 0, norm, 1)
    wanted, energies, unit = wanted / norm, energies / norm**2, unit * norm

    real, count, length = unit.dtype, *wanted.shape
    delay = _delay(raw).astype(real)
    missed, gain, angle, fs = jnp.zeros(count, real), unit, None, None
    domain: Domain = Time()
    peak, recorded, lag, delay_unit = jnp.max(squared_modulus(wanted), axis=1), None, None, None
    if raw.f is not None and form.is_analog:
        f = _finite(raw.f)
        fs = np.pi * _centre(f, counts) if raw.fs is None else raw.fs[0]
        surplus = form.na - form.nb if extent.zeros is None else extent.order - extent.zeros
        domain, source = on_imaginary_axis(np.pi * f / fs, surplus)
        angle = 2 * jnp.arctan(np.pi * f / fs)
        if form.fits_delay:
            top = jax.lax.stop_gradient(jnp.max(f * counts))
            delay_unit = 0.5 / jnp.where(top > 0, top, 1)
            lag = 2 * np.pi * f * delay_unit
        elif raw.delay is not None:
            wanted = wanted * jnp.exp(2j * np.pi * f * delay[:, None])
    elif raw.f is not None:
        angle = _finite(2 * np.pi * _finite(raw.f) / raw.fs[:, None])  # type: ignore[index]
        domain, lag = on_unit_circle(angle), angle if form.fits_delay else None
        source = jnp.ones((1, length), jnp.result_type(real, 1j))
        if form.criterion.has_phase:
            wanted = wanted * jnp.exp(1j * angle * delay[:, None])
    elif raw.u is not None:
        source, loudness = jax.vmap(_at_most_one, 1, (1, 0))(_finite(raw.u))
        gain, delay = unit / loudness[:, None], jnp.round(delay)
        # The first outputs of a free plant answer to unknown inputs, and are left out.
        is_free = bool(form.unforced) * (1 if is_settled is None else ~is_settled)
        skipped = delay.max(axis=1) * is_free
        if raw.delay is not None:
            source = without_padding(_advanced(source, skipped[:, None] - delay), extent.length)
        if raw.delay is not None and form.unforced:
            wanted = _advanced(wanted, skipped)
            weights = jnp.ones((1, length), real) if weights is None else weights
            weights, has_weights = _advanced(weights, skipped), True
        peaks = jnp.vectorize(gains.peak_of_ratio, signature="(n),(n)->()")(source, wanted[:, None])
        peak = peaks.max(axis=1)
    else:
        source = (jnp.arange(length) == 0).astype(real)[None]
        peak = jax.vmap(gains.peak_of_record)(wanted)
        if finds_onset or raw.delay is not None:
            delay = jnp.asarray(find_onset(wanted), real) if finds_onset else jnp.round(delay)
            missed = jnp.sum(jnp.where(jnp.arange(length) < delay[:, None], energies, 0), axis=1)
            wanted = _advanced(wanted, delay)
            weights = _advanced(jnp.ones((1, length), real) if weights is None else weights, delay)
            has_weights = True
        if has_tail:
            recorded = jnp.ones((1, length), bool) if weights is None else _up_to_last(weights > 0)
    if form.is_complex:
        wanted = wanted + 0j
    weights = weights if has_weights else None
    chex.assert_equal_shape_suffix(
        [x for x in (wanted, source, weights, angle) if x is not None], 1
    )
    in_use = None if extent.length is None else extent.length[None]
    channels = Channel(
        domain, source, wanted, weights, angle, peak, recorded, lag, in_use, is_settled
    )
    problem = Problem(
        extent.order, form, channels, traced_count=extent.channels, traced_zeros=extent.zeros
    )
    delay = jnp.broadcast_to(delay, (count, *delay.shape[1:]))
    return Posed(problem, status, unit, gain, missed, delay, fs, delay_unit, levels)


def _delay(raw: Raw) -> jax.Array:
    if raw.delay is not None:
        return _finite(raw.delay)
    return jnp.zeros(1 if raw.u is None else (1, raw.u.shape[1]), np.int32)


def _centred(raw: Raw, counts: jax.Array) -> tuple[Raw, jax.Array]:
    assert raw.u is not None
    u, count = plant_inputs.levels(raw.u, raw.rest), jnp.maximum(jnp.sum(counts, axis=1), 1)
    total = jnp.sum(jnp.where(counts, raw.samples, 0), axis=1)
    y = jax.lax.stop_gradient(total / count.astype(total.real.dtype))[:, None]
    levels = jnp.hstack([jnp.broadcast_to(u, (len(y), u.shape[1])), y])
    return raw._replace(u=raw.u - u[..., None], samples=raw.samples - y), levels


def _inspect(raw: Raw, form: Form, spoiled: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each channel's status, and which of its samples count."""
    faults = [~jnp.isfinite(x) for x in (raw.samples, raw.f) if x is not None]
    faults += [] if raw.u is None else [~jnp.isfinite(raw.u).all(axis=1)]
    shape = np.broadcast_shapes(*(x.shape for x in (*faults, raw.weights) if x is not None))
    # One weight for all samples: XLA would take seconds to fold a long row of constants.
    weights = jnp.ones((shape[0], 1), bool) if raw.weights is None else raw.weights
    counts = jnp.broadcast_to(weights > 0, shape)
    nonfinite = spoiled | ~jnp.all(jnp.isfinite(weights), axis=1)
    for is_faulty in faults:
        nonfinite |= jnp.any(counts & is_faulty, axis=1)
    invalid = jnp.any(weights < 0, axis=1) | ~jnp.any(weights > 0, axis=1)
    if raw.delay is not None:
        nonfinite |= ~jnp.isfinite(raw.delay).reshape(len(raw.delay), -1).all(axis=1)
    invalid |= form.criterion.is_invalid(raw.samples, counts)
    status = input_status(nonfinite, invalid)
    if raw.u is not None:
        is_answered = jnp.any(counts & (raw.samples != 0), axis=1)
        own = plant_inputs.status(raw.u, _delay(raw), bool(form.unforced), is_answered)
        status = jnp.where(status == 0, own, status)
    channels = np.broadcast_shapes(status.shape, shape[:1])
    return jnp.broadcast_to(status.astype(jnp.int32), channels), counts


def _finite(values: jax.Array) -> jax.Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _at_most_one(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    peak = jax.lax.stop_gradient(jnp.max(abs(values)))
    peak = jnp.where(peak > 0, peak, 1)
    return values * (1 / peak), peak


def _centre(f: jax.Array, counts: jax.Array) -> jax.Array:
    """The geometric middle of the band. Only the guard's ridge depends on it."""
    usable = counts & (f > 0)
    low, high = jnp.min(jnp.where(usable, f, jnp.inf)), jnp.max(jnp.where(usable, f, 0))
    return jnp.sqrt(jnp.where(high > 0, low, 1)) * jnp.sqrt(jnp.where(high > 0, high, 1))


def _up_to_last(counts: jax.Array) -> jax.Array:
    index = jnp.arange(counts.shape[1])
    return index <= jnp.max(jnp.where(counts, index, -1), axis=1, keepdims=True)


def _advanced(rows: jax.Array, delay: jax.Array) -> jax.Array:
    return plant_inputs.later(rows, -delay)
