"""A member's best terms in the user's units, with their standard errors and concerns."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._concerns import Concern
from jaxprony._jobs.modes import check
from jaxprony._jobs.modes.exponentials import leftover
from jaxprony._jobs.modes.exponentials.refinement import PoleFit, differentiable
from jaxprony._jobs.modes.fitted_modes import can_reach_zero
from jaxprony._jobs.modes.objectives import counts, tones
from jaxprony._jobs.modes.objectives.projection import (
    Projection,
    anchors,
    curves,
    project,
    without,
)
from jaxprony._jobs.modes.objectives.signals import Cleaned, Signals, safe_root
from jaxprony._jobs.modes.objectives.terms import Terms
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import small_product, squared_modulus
from jaxprony._model.modes import mode_order
from jaxprony._status import is_usable, result_status


class _Assessed(NamedTuple):
    """A fit under the weights of its own noise."""

    signals: Signals
    fits: Projection
    noise: jax.Array
    """The standard deviation of a weighted sample."""
    errors: jax.Array
    """Each channel's squared error, under the user's weights."""


def conclude(
    cleaned: Cleaned, found: PoleFit, origin: jax.Array | None, *, is_quick: bool = False
) -> dict[str, jax.Array]:
    """The fields of `FittedModes`, for each channel."""
    polished = found.poles.moved(found.polish, jax.lax.stop_gradient(cleaned.signals))
    signals, fs, found = cleaned.signals, cleaned.fs, found._replace(poles=polished)
    poles: Any = differentiable(found, signals)
    fits = (
        tones.project(poles, signals) if is_quick else project(poles, signals, found.coefficients)
    )
    origin = jnp.zeros_like(fs) if origin is None else origin.reshape(())
    keeps_origin = ~can_reach_zero(jnp, poles.exponents * fs, origin)
    lead = jnp.where(keeps_origin, 0, origin * fs)
    energy = jnp.sum(squared_modulus(signals.weigh(signals.samples)), axis=1)
    exponents, is_heard = poles.exponents + 0j, energy > 0
    equations = (2 - poles.is_real) * cleaned.counts - len(exponents)
    freedom = jnp.sum(jnp.where(cleaned.status == 0, equations, 0)) - int(poles.is_free.sum())
    signals, fits, noise, errors = _assess(cleaned, poles, fits, freedom)
    knows_noise = (freedom > 0) | (cleaned.variance is not None)

    covariance = _covariance(poles, fits)
    turn = poles.gather * poles.derivatives()[0][:, None]
    amplitudes, amplitude_spread = signals.each_channel(
        lambda channel, fit: _amplitudes(poles, turn, covariance, channel, fit, noise, lead), fits
    )
    left, modes, record, colour = leftover.examine(poles, fits.coefficients, signals)
    amplitudes, amplitude_spread = amplitudes * cleaned.unit + 0j, amplitude_spread * cleaned.unit
    exponent_spread, is_poor = noise * _spread(turn, covariance), None
    if cleaned.variance is None:
        of_exponents, of_amplitudes = map(jnp.sqrt, leftover.variance_factors(left, modes))
        exponent_spread *= of_exponents
        amplitude_spread *= of_amplitudes
    else:
        is_poor = leftover.counts_are_unlikely(poles, fits, cleaned)
    modes = modes._replace(std=jnp.where(knows_noise, _size(exponent_spread), np.inf))
    concerns = jnp.where(is_heard, check.concerns(jnp, left, modes, record, is_poor=is_poor), 0)
    if cleaned.variance is not None:
        concerns = jnp.where(is_heard, concerns, np.int32(Concern.UNDETERMINED))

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
        return jnp.where(knows_noise | ~has_modes, error, unknown)

    exponent_std, amplitude_std = _size(fs * exponent_spread), _size(amplitude_spread)
    ratio = jnp.where(ok, errors / jnp.where(is_heard, energy, 1), 1)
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
        "concerns": concerns * ok,
        "colour": colour,
        "deviance": fits.value / (1 if cleaned.variance is None else cleaned.variance),
        "_amplitude_spread": known(amplitude_spread[:, order]),
    }


def _assess(cleaned: Cleaned, poles: Terms, fits: Projection, freedom: jax.Array) -> _Assessed:
    """Counts get the weights of Fisher's information, and their noise needs no estimate."""
    signals = cleaned.signals
    if cleaned.variance is None:
        variance = jnp.sum(fits.value) / jnp.maximum(freedom, 1).astype(fits.value.dtype)
        return _Assessed(signals, fits, safe_root(variance), fits.value)

    expected = curves(poles, fits.coefficients, signals)
    errors = jnp.sum(signals.weights * (signals.samples - expected) ** 2, axis=1)
    gains = signals.each_channel(counts.fisher_gains, expected)
    signals = signals._replace(gains=gains, quantum=None)
    local = project(poles, signals._replace(samples=expected))
    fits = local._replace(coefficients=fits.coefficients, value=fits.value)
    return _Assessed(signals, fits, jnp.sqrt(cleaned.variance), errors)


def _covariance(poles: Terms, fits: Projection) -> jax.Array:
    """That of the step in each slot, for unit noise. It is huge, but finite, for a surplus mode.

    It is (J'J)^-1, the Cramér-Rao bound in white Gaussian noise.
    """
    is_fixed = jnp.asarray(~poles.is_free)
    information = without(jnp.sum(fits.information, axis=0), is_fixed)
    identity = jnp.eye(len(information), dtype=information.dtype)
    information += jnp.finfo(information.dtype).eps ** 2 * identity
    return without(factorise(information, rounding_ridge(identity)).solve(identity), is_fixed)


def _amplitudes(
    poles: Terms,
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
    through_poles = small_product(direct, fit.drift) - (anchor * size)[:, None] * turn
    spread = _root(_variances(direct, fit.inverse_gram) + _variances(through_poles, covariance))
    amplitudes = fit.coefficients * to_origin
    if poles.is_real:
        amplitudes = jnp.where(poles.mates == poles.index, amplitudes.real, amplitudes)
    return amplitudes, noise * spread * jnp.exp(-poles.exponents.real * anchor)


def _variances(rows: jax.Array, covariance: jax.Array) -> jax.Array:
    """Of the real parts of rows @ x, plus j times those of the imaginary parts."""
    parts = jnp.stack([rows.real, rows.imag])
    return jax.lax.complex(*jnp.sum(small_product(parts, covariance) * parts, axis=-1))


def _root(variances: jax.Array) -> jax.Array:
    return jax.lax.complex(safe_root(variances.real), safe_root(variances.imag))


def _spread(rows: jax.Array, covariance: jax.Array) -> jax.Array:
    return _root(_variances(rows, covariance))


def _size(x: jax.Array) -> jax.Array:
    """|x| without overflow, and with derivative 0 at 0."""
    return jnp.where(x == 0, 0, abs(jnp.where(x == 0, 1, x)))
