"""The squared error as a function of the poles alone: the amplitudes are solved for.

This is variable projection (Golub and Pereyra, 1973): |y - B B^+ y|^2, with B[n, k] = z_k^n.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxprony._batch.operands import without_padding
from jaxprony._jax.fusing import one_kernel_if_alone
from jaxprony._jax.storing import stored
from jaxprony._jobs.modes.objectives import counts
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._jobs.modes.objectives.terms import Terms
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.fourier import convolve_rows
from jaxprony._kernels.products import small_inner, small_product, squared_modulus


class Projection(NamedTuple):
    """One channel's best fit for given poles, and how it changes with a step in each slot."""

    coefficients: Complex[Array, " slots"]
    """For each slot, its pole's complex amplitude at the pole's anchor."""
    value: Float[Array, ""]
    grad: Float[Array, " slots"]
    information: Float[Array, "slots slots"]
    """J'J, for the Jacobian J of the fitted samples with the span of the modes taken out. That J
    is Kaufman's (1975)."""
    coupling: Float[Array, "slots slots"]
    """What completes `information` to the Gauss-Newton matrix."""
    second_order: Float[Array, "slots slots"]
    """What completes `information` to half the Hessian."""
    inverse_gram: Float[Array, "slots slots"]
    drift: Float[Array, "slots slots"]
    """How the best real coefficients follow a step."""


def anchors(exponents: jax.Array, channel: Signals) -> jax.Array:
    """Where each mode is largest among the samples that count. It has size 1 there."""
    return channel.time_of(jnp.where(exponents.real > 0, channel.last, channel.first))


def powers(poles: Terms, channel: Signals) -> jax.Array:
    """z^(n - anchor) as a product of two short tables. Past the last sample it is only finite."""
    if channel.times is not None:
        exponents, (first, last) = (
            stored(poles.exponents),
            channel.times[jnp.stack([channel.first, channel.last])],
        )
        since = jnp.clip(channel.times, first, last) - anchors(exponents, channel)[:, None]
        return stored(jnp.exp(exponents[:, None] * since))
    coarse, fine = tables(poles, channel.first, channel.last, length=len(channel.samples))
    return (coarse[:, :, None] * fine[:, None]).reshape(len(fine), -1)[:, : len(channel.samples)]


@one_kernel_if_alone
def tables(
    poles: Terms, first: jax.Array, last: jax.Array, *, length: int
) -> tuple[jax.Array, jax.Array]:
    exponents, width = stored(poles.exponents), math.isqrt(length - 1) + 1
    coarse, fine = (
        jnp.minimum(jnp.arange(0, stop, stride), last).astype(exponents.real.dtype)
        for stop, stride in ((length, width), (width, 1))
    )
    coarse = coarse - jnp.where(exponents.real > 0, last, first)[:, None]
    return stored((jnp.exp(exponents[:, None] * coarse), jnp.exp(exponents[:, None] * fine)))


def observed(poles: Terms, channel: Signals, factors: jax.Array | None = None) -> jax.Array:
    """The `powers`, times any `factors`, as the instrument shows them."""
    rows = powers(poles, channel) if factors is None else powers(poles, channel) * factors
    if channel.instrument is None:
        return rows
    decays = without_padding(rows[: poles.moving], channel.last + 1)
    return jnp.concatenate([convolve_rows(channel.instrument, decays), rows[poles.moving :]])


def curves(poles: Terms, coefficients: jax.Array, signals: Signals) -> jax.Array:
    """The fitted samples of each channel, also in its gaps."""

    def curve(channel: Signals, coefficients: jax.Array) -> jax.Array:
        once = jnp.where(poles.mates < poles.index, 0, coefficients)
        total = small_product(once, observed(poles, channel))
        return total.real if poles.is_real else total

    return signals.each_channel(curve, coefficients)


def project(poles: Terms, signals: Signals, guess: jax.Array | None = None) -> Projection:
    """Every channel's `Projection`, stacked. Counts need a `guess` of the coefficients, or 0s."""

    def of_counts(channel: Signals, guess: jax.Array) -> Projection:
        basis, real = observed(poles, channel) * poles.units[:, None], guess * poles.units.conj()
        local, deviance = counts.as_least_squares(basis.real, channel, real.real)
        return _project(poles, local)._replace(value=deviance)

    if signals.quantum is not None:
        return signals.each_channel(of_counts, guess)
    return signals.each_channel(lambda channel: _project(poles, channel))


def _project(poles: Terms, channel: Signals) -> Projection:
    basis, slopes, bends = _weighted_rows(poles, channel)
    wanted = _as_real(poles, channel.weigh(channel.samples))

    # Two Cholesky passes (CholeskyQR2) orthogonalise as well as a QR factorisation.
    gram = small_inner(basis, basis)
    whitener = factorise(gram, rounding_ridge(gram)).whitener
    white = small_product(whitener, basis)
    second = small_inner(white, white)
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    inverse = factorise(second + rounding_ridge(gram) * identity).solve(identity)
    solver = small_product(whitener.T, inverse)
    real = small_product(solver, small_inner(white, wanted))
    real += small_product(solver, small_inner(white, wanted - small_product(real, basis)))
    residual = wanted - small_product(real, basis)
    inside = small_product(inverse, small_inner(white, slopes))
    outside = slopes - small_product(inside.T, white)

    sums = Sums(
        real=real,
        moments=small_inner(outside, residual),
        bends=small_inner(bends, residual),
        outside=small_inner(outside, outside),
        inside=small_product(whitener.T, inside),
        inverse_gram=small_product(solver, whitener),
    )
    return assembled(poles, sums, jnp.sum(residual**2))


def _weighted_rows(poles: Terms, channel: Signals) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each slot's real samples, and their first two derivatives by a step."""

    def weighted(factors: jax.Array | None = None) -> jax.Array:
        rows = channel.weigh(observed(poles, channel, factors))
        return _as_real(poles, rows * poles.units[:, None])

    basis, (pace, bend) = weighted(), (x[:, None] for x in stored(poles.derivatives()))
    since = channel.time_of(jnp.arange(len(channel.samples)))
    if channel.instrument is None and not poles.is_real:
        since = jnp.tile(since, 2)
    once = (since - anchors(stored(poles.exponents), channel)[:, None]) * pace
    if channel.instrument is None:
        return basis, basis * once, basis * once * (once + bend)
    return basis, weighted(once), weighted(once * (once + bend))


def _as_real(poles: Terms, rows: jax.Array) -> jax.Array:
    return rows.real if poles.is_real else jnp.concatenate([rows.real, rows.imag], axis=-1)


class Sums(NamedTuple):
    """What is needed from the samples. A slope is the derivative of a basis row by its pole."""

    real: Float[Array, " slots"]
    """The best coefficients of the basis rows."""
    moments: Float[Array, " slots"]
    """The residual's inner products with the slopes."""
    bends: Float[Array, " slots"]
    """The residual's inner products with the second derivatives."""
    outside: Float[Array, "slots slots"]
    """The Gram matrix of the slopes, less their parts in the span of the basis."""
    inside: Float[Array, "slots slots"]
    """The coefficients of those parts."""
    inverse_gram: Float[Array, "slots slots"]


def assembled(poles: Terms, sums: Sums, value: jax.Array) -> Projection:
    return Projection(value=value, inverse_gram=sums.inverse_gram, **_assemble(poles, sums))


@one_kernel_if_alone
def _assemble(poles: Terms, sums: Sums) -> dict[str, jax.Array]:
    """The fields of `Projection` that differ between channels and need no more samples."""
    gather = poles.gather

    def paired(moments: jax.Array, factors: jax.Array | float) -> jax.Array:
        """Inner products with the residual for every two slots of a pole, from those for one."""
        whole = jnp.sum(gather.conj() * moments, axis=1)
        return ((poles.units * factors * whole)[:, None] * gather).real

    coefficients = jnp.sum(gather * sums.real, axis=1)
    mixing = ((poles.units.conj() * coefficients)[:, None] * gather).real
    turning = paired(sums.moments, 1.0)
    drift = -small_product(sums.inside, mixing)
    coupling = small_product(turning, small_product(sums.inverse_gram, turning))
    cross = small_product(turning, drift)
    return {
        "coefficients": coefficients,
        "grad": -2 * small_product(sums.moments, mixing),
        "information": small_product(mixing.T, small_product(sums.outside, mixing)),
        "coupling": coupling,
        "second_order": -cross - cross.T - coupling - paired(sums.bends, coefficients),
        "drift": drift,
    }


class Expansion(NamedTuple):
    """The squared error of all channels together, to second order in a step."""

    value: jax.Array
    grad: jax.Array
    hessian: jax.Array
    gauss_newton: jax.Array
    is_still: jax.Array
    """Slots left out of all that: held ones, and those of modes that are mere rounding error."""


@one_kernel_if_alone
def expansion(poles: Terms, found: Projection, signals: Signals) -> Expansion:
    total = jax.tree.map(lambda x: jnp.sum(x, axis=0), found)
    size = jnp.max(squared_modulus(found.coefficients), axis=0)
    still = (size <= (16 * jnp.finfo(size.dtype).eps) ** 2) | poles.is_held(total.grad, signals)
    grad = jnp.where(still, 0, total.grad)
    hessian = 2 * (total.information + total.second_order) + poles.bending(grad, signals)
    gauss_newton = 2 * (total.information + total.coupling)
    value = jnp.where(jnp.all(jnp.isfinite(grad)), total.value, jnp.inf)
    return Expansion(value, grad, without(hessian, still), without(gauss_newton, still), still)


def without(matrix: jax.Array, still: jax.Array) -> jax.Array:
    """`matrix` with the rows and columns of `still` slots set to 0."""
    return jnp.where(still | still[:, None], 0, matrix)
