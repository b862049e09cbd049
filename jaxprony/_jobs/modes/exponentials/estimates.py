"""A chunk's whole fit: clean the samples, search, and report in the user's terms."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch import Chunk
from jaxprony._jobs.modes import check
from jaxprony._jobs.modes.exponentials import leftover
from jaxprony._jobs.modes.exponentials.pole_search import PoleFit, differentiable, search
from jaxprony._jobs.modes.fitted_modes import can_reach_zero
from jaxprony._jobs.modes.objectives import tones
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.projection import Projection, anchors, project, without
from jaxprony._jobs.modes.objectives.signals import Cleaned, Signals, clean, safe_root
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._model.modes import mode_order
from jaxprony._solver.layouts import Work
from jaxprony._solver.runner import Runner
from jaxprony._status import is_usable, result_status


class RecordInputs(NamedTuple):
    """With shared poles, the arrays have an axis of channels."""

    y: Any
    weights: Any
    fs: Any
    t: Any = None
    """From the first that counts, which is `origin`."""
    origin: Any = None
    exponents: Any = None
    """To start from."""
    length: Any = None
    """How many samples are no padding, if there may be any."""
    channels: Any = None


def fit_chunk(
    chunk: Chunk, inputs: RecordInputs, *, shares_poles: bool, size: int, **plan: Any
) -> dict[str, jax.Array]:
    """The fields of `FittedModes`. One member works on about `size` numbers at once."""
    run = Runner.of(chunk, Work("products", size * inputs.fs.dtype.itemsize))
    cleaned = run.each(_clean, inputs)
    given = None if inputs.exponents is None else inputs.exponents / cleaned.fs[:, None]
    found = run.search(search, cleaned.signals, given, has_lanes=False, **plan)

    def concluded(run: Runner, is_quick: bool = False) -> dict[str, jax.Array]:
        return run.each(_conclude, cleaned, found, inputs.origin, is_quick=is_quick)

    if run.is_traced:
        fields = concluded(run)
    else:
        fields = run.only(found.is_quick).update(None, lambda run: concluded(run, True))
        fields = run.only(~found.is_quick).update(fields, concluded)
    return fields if shares_poles else jax.tree.map(lambda x: x[:, 0], fields)


def _clean(inputs: RecordInputs) -> Cleaned:
    y, weights = jax.tree.map(jnp.atleast_2d, inputs[:2])
    t = None if inputs.t is None else inputs.t.reshape(-1)
    return clean(y, weights, inputs.fs.reshape(()), t, inputs.length, inputs.channels)


def _conclude(
    cleaned: Cleaned, found: PoleFit, origin: jax.Array | None, *, is_quick: bool
) -> dict[str, jax.Array]:
    polished = found.poles.moved(found.polish, jax.lax.stop_gradient(cleaned.signals))
    # The checkpoint keeps a batch's gradient from storing every member's intermediate arrays.
    report = jax.checkpoint(functools.partial(_report, is_quick=is_quick))
    return report(cleaned, found._replace(poles=polished), origin)


def _report(
    cleaned: Cleaned, found: PoleFit, origin: jax.Array | None, is_quick: bool
) -> dict[str, jax.Array]:
    signals, fs = cleaned.signals, cleaned.fs
    poles = differentiable(found.poles, signals)
    fits = (tones.project if is_quick else project)(poles, signals)
    origin = jnp.zeros_like(fs) if origin is None else origin.reshape(())
    keeps_origin = ~can_reach_zero(jnp, poles.exponents * fs, origin)
    lead = jnp.where(keeps_origin, 0, origin * fs)
    energy = jnp.sum(squared_modulus(signals.weigh(signals.samples)), axis=1)
    exponents, is_heard = poles.exponents, energy > 0
    equations = (2 - poles.is_real) * cleaned.counts - len(exponents)
    freedom = jnp.sum(jnp.where(cleaned.status == 0, equations, 0)) - poles.moving
    noise = safe_root(jnp.sum(fits.value) / jnp.maximum(freedom, 1).astype(energy.dtype))

    covariance = _covariance(poles, fits)
    turn = poles.gather * jnp.exp(-exponents.real)[:, None]
    amplitudes, amplitude_spread = signals.each_channel(
        lambda channel, fit: _amplitudes(poles, turn, covariance, channel, fit, noise, lead), fits
    )
    left, modes, record = leftover.examine(poles, fits.coefficients, signals)
    of_exponents, of_amplitudes = map(jnp.sqrt, leftover.variance_factors(left, modes))
    amplitudes, amplitude_spread = amplitudes * cleaned.unit, amplitude_spread * cleaned.unit
    exponent_spread = noise * of_exponents * _spread(turn, covariance)
    amplitude_spread *= of_amplitudes
    modes = modes._replace(std=jnp.where(freedom > 0, _size(exponent_spread), np.inf))
    concerns = check.concerns(jnp, left, modes, record)

    is_finite = jnp.isfinite(found.value) & jnp.all(jnp.isfinite(amplitudes), axis=1)
    status = result_status(cleaned.status, is_finite, found.converged | ~is_heard, freedom < 0)
    ok = is_usable(status)
    has_modes = jnp.any(ok & is_heard)
    fs = jnp.where(has_modes, fs, 0)

    is_paired = poles.is_real & (poles.mates != poles.index) & has_modes
    is_second, share = is_paired & (poles.mates < poles.index), jnp.where(is_paired, 0.5, 1)
    exponents = jnp.where(is_second, exponents.conj(), exponents)
    amplitudes = jnp.where(is_second, amplitudes.conj(), amplitudes) * share
    amplitudes = jnp.where(ok[:, None], amplitudes, 0)
    amplitude_spread = jnp.where(ok[:, None], amplitude_spread * share, 0)
    stride = 2 - poles.is_real
    order = stride * mode_order(exponents[: poles.moving : stride], poles.is_real)
    has_offset = poles.moving < len(exponents)
    offset = amplitudes[:, -1] if has_offset else jnp.zeros_like(amplitudes[:, -1])

    def known(error: jax.Array) -> jax.Array:
        """Without spare samples the noise, and so every standard error, is unknown."""
        unknown = complex(np.inf, np.inf) if jnp.iscomplexobj(error) else np.inf
        return jnp.where((freedom > 0) | ~has_modes, error, unknown)

    exponent_std, amplitude_std = _size(fs * exponent_spread), _size(amplitude_spread)
    ratio = jnp.where(ok, fits.value / jnp.where(is_heard, energy, 1), 1)
    shared = {
        "exponents": fs * exponents[order],
        "exponent_std": known(exponent_std[order]),
        "steps": found.steps,
        "order": jnp.int32(len(order)),
        "origin": jnp.where(keeps_origin, origin, 0),
        "_exponent_spread": known(fs * exponent_spread[order]),
        "_is_paired": is_paired[order],
    }
    return {name: jnp.broadcast_to(x, ok.shape + x.shape) for name, x in shared.items()} | {
        "amplitudes": amplitudes[:, order],
        "amplitude_std": known(amplitude_std[:, order]),
        "offset": offset.real if poles.is_real else offset,
        "offset_std": known(amplitude_std[:, -1]) if has_offset else offset.real,
        "error_db": 10 * jnp.log10(jnp.maximum(ratio, jnp.finfo(ratio.dtype).eps ** 2 / 100)),
        "status": status,
        "concerns": concerns * (ok & is_heard),
        "_amplitude_spread": known(amplitude_spread[:, order]),
    }


def _covariance(poles: Poles, fits: Projection) -> jax.Array:
    """That of the step in each slot, for unit noise. It is huge, but finite, for a surplus mode.

    It is (J'J)^-1, the Cramér-Rao bound in white Gaussian noise.
    """
    is_offset = jnp.asarray(poles.index >= poles.moving)
    information = without(jnp.sum(fits.information, axis=0), is_offset)
    identity = jnp.eye(len(information), dtype=information.dtype)
    information += jnp.finfo(information.dtype).eps ** 2 * identity
    return without(factorise(information, rounding_ridge(identity)).solve(identity), is_offset)


def _amplitudes(
    poles: Poles,
    turn: jax.Array,
    covariance: jax.Array,
    channel: Signals,
    fit: Projection,
    noise: jax.Array,
    lead: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Amplitudes `lead` steps before the start, and their spreads. `turn` is how exponents move.

    The error has two independent parts: that for known poles, and what the poles' errors bring.
    """
    anchor, size = anchors(poles.exponents, channel) + lead, _size(fit.coefficients)
    to_origin = jnp.exp(-poles.exponents * anchor)
    is_large = size > jnp.finfo(size.dtype).eps ** 2
    along = jnp.where(is_large, fit.coefficients.conj() / jnp.where(is_large, size, 1), 1)
    direct = along[:, None] * poles.gather
    through_poles = matmul(direct, fit.drift) - (anchor * size)[:, None] * turn
    spread = _root(_variances(direct, fit.inverse_gram) + _variances(through_poles, covariance))
    amplitudes = fit.coefficients * to_origin
    if poles.is_real:
        amplitudes = jnp.where(poles.mates == poles.index, amplitudes.real, amplitudes)
    return amplitudes, noise * spread * jnp.exp(-poles.exponents.real * anchor)


def _variances(rows: jax.Array, covariance: jax.Array) -> jax.Array:
    """Of the real parts of rows @ x, plus j times those of the imaginary parts."""
    parts = jnp.stack([rows.real, rows.imag])
    return jax.lax.complex(*jnp.sum(matmul(parts, covariance) * parts, axis=-1))


def _root(variances: jax.Array) -> jax.Array:
    return jax.lax.complex(safe_root(variances.real), safe_root(variances.imag))


def _spread(rows: jax.Array, covariance: jax.Array) -> jax.Array:
    return _root(_variances(rows, covariance))


def _size(x: jax.Array) -> jax.Array:
    """|x| without overflow, and with derivative 0 at 0."""
    return jnp.where(x == 0, 0, abs(jnp.where(x == 0, 1, x)))
