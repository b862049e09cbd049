"""The squared error as a function of the poles alone: the amplitudes are solved for."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._exponentials.poles import Poles
from jaxprony._exponentials.signals import Signals
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import inner, matmul, squared_modulus


class Projection(NamedTuple):
    """One channel's best fit for given poles, and how it changes with a step in each slot."""

    coefficients: jax.Array
    """For each slot, its pole's complex amplitude at the pole's anchor."""
    value: jax.Array
    grad: jax.Array
    information: jax.Array
    """J'J, for the Jacobian J of the fitted samples with the span of the modes taken out."""
    coupling: jax.Array
    """What completes `information` to the Gauss-Newton matrix."""
    second_order: jax.Array
    """What completes `information` to half the Hessian."""
    inverse_gram: jax.Array
    drift: jax.Array
    """How the best real coefficients follow a step."""
    reach: jax.Array
    """The squared relative change of each slot's mode for a unit step."""


def anchors(exponents: jax.Array, channel: Signals) -> jax.Array:
    """Where each mode is largest among the samples that count. It has size 1 there."""
    return jnp.where(exponents.real > 0, channel.last, channel.first).astype(exponents.real.dtype)


def powers(exponents: jax.Array, channel: Signals) -> jax.Array:
    """z^(n - anchor) as a product of two short tables. Past the last sample it is only finite."""
    length, real = len(channel.samples), exponents.real.dtype
    width = math.isqrt(length - 1) + 1
    coarse, fine = (
        jnp.minimum(jnp.arange(0, stop, stride), channel.last).astype(real)
        for stop, stride in ((length, width), (width, 1))
    )
    # One table, and a barrier, keep the exponential from being evaluated for every sample.
    times = coarse - anchors(exponents, channel)[:, None]
    times = jnp.concatenate([jnp.broadcast_to(fine, (len(times), width)), times], axis=1)
    table = jax.lax.optimization_barrier(jnp.exp(exponents[:, None] * times))
    return (table[:, width:, None] * table[:, None, :width]).reshape(len(table), -1)[:, :length]


def curves(poles: Poles, coefficients: jax.Array, signals: Signals) -> jax.Array:
    """The fitted samples of each channel, also in its gaps."""

    def curve(channel: Signals, coefficients: jax.Array) -> jax.Array:
        once = jnp.where(poles.mates < poles.index, 0, coefficients)
        total = matmul(once, powers(poles.exponents, channel))
        return total.real if poles.is_real else total

    return signals.each_channel(curve, coefficients)


def project(poles: Poles, signals: Signals) -> Projection:
    """Every channel's `Projection`, stacked."""
    return signals.each_channel(lambda channel: _project(poles, channel))


def _project(poles: Poles, channel: Signals) -> Projection:
    def real_rows(rows: jax.Array) -> jax.Array:
        return rows.real if poles.is_real else jnp.concatenate([rows.real, rows.imag], axis=-1)

    exponents, gather = poles.exponents, poles.gather
    basis = real_rows(channel.weigh(powers(exponents, channel)) * poles.units[:, None])
    wanted = real_rows(channel.weigh(channel.samples))
    time = jnp.arange(len(channel.samples), dtype=basis.dtype)
    time = (time if poles.is_real else jnp.tile(time, 2)) - anchors(exponents, channel)[:, None]
    radius = jnp.exp(exponents.real)
    slopes = basis * time / radius[:, None]

    # Two Cholesky passes orthogonalise as well as a QR factorisation.
    gram = inner(basis, basis)
    whitener = factorise(gram, rounding_ridge(gram)).whitener
    white = matmul(whitener, basis)
    second = inner(white, white)
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    inverse = factorise(second + rounding_ridge(gram) * identity).solve(identity)
    solver = matmul(whitener.T, inverse)
    real = matmul(solver, matmul(white, wanted))
    real += matmul(solver, matmul(white, wanted - matmul(real, basis)))
    residual = wanted - matmul(real, basis)
    inside = matmul(inverse, inner(white, slopes))
    outside = slopes - matmul(inside.T, white)

    def times(factors: jax.Array) -> jax.Array:
        """Multiplication of each pole's complex number, as a real matrix over the slots."""
        return ((poles.units.conj() * factors)[:, None] * gather).real

    def paired(moments: jax.Array, factors: jax.Array | float) -> jax.Array:
        """The residual's inner products with second derivatives, from those with each row."""
        whole = jnp.sum(gather.conj() * moments, axis=1)
        return ((poles.units * factors * whole)[:, None] * gather).real

    coefficients = jnp.sum(gather * real, axis=1)
    mixing = times(coefficients)
    moments = matmul(outside, residual)
    turning = paired(moments, 1.0)
    bends = matmul(slopes * (time - 1), residual) / radius
    inverse_gram = matmul(solver, whitener)
    drift = -matmul(matmul(whitener.T, inside), mixing)
    coupling = matmul(turning, matmul(inverse_gram, turning))
    cross = matmul(turning, drift)
    return Projection(
        coefficients=coefficients,
        value=jnp.sum(residual**2),
        grad=-2 * matmul(moments, mixing),
        information=matmul(mixing.T, matmul(inner(outside, outside), mixing)),
        coupling=coupling,
        second_order=-cross - cross.T - coupling - paired(bends, coefficients),
        inverse_gram=inverse_gram,
        drift=drift,
        reach=jnp.sum(slopes**2, axis=1)
        / jnp.maximum(jnp.diagonal(gram), jnp.finfo(gram.dtype).tiny),
    )


def is_still(poles: Poles, found: Projection, signals: Signals) -> jax.Array:
    """Slots that do not move: held ones, and those of modes that are mere rounding error."""
    size = jnp.max(squared_modulus(found.coefficients), axis=0)
    is_idle = size <= (16 * jnp.finfo(size.dtype).eps) ** 2
    return is_idle | poles.is_held(jnp.sum(found.grad, axis=0), signals)


def without(matrix: jax.Array, still: jax.Array) -> jax.Array:
    """`matrix` with the rows and columns of `still` slots set to 0."""
    return jnp.where(still | still[:, None], 0, matrix)
