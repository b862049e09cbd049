"""The squared error of a few modes in a spectrum, over their exponents alone.

The transform of N samples of exp(alpha n) is the line (1 - exp(N u)) / (1 - exp(u)), with
u = alpha - j angle. In a measured frequency response a mode's line is -1 / u. Any frequencies may
be left out or weighted, which is how a band and coloured noise are met. The coefficients are
solved for: variable projection, with Kaufman's (1975) Jacobian.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from jaxprony._jax.storing import stored
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._solver.objective import SecondOrder

_Array = TypeVar("_Array")
"""NumPy's in the search, and JAX's in the solver."""

_SERIES_BELOW = 1e-4
"""The |N u| below which a line is its Taylor series. Higher shows the terms that are left out, and
lower the rounding of a quotient near 0 / 0. By trial."""


class SpectralWindow(NamedTuple, Generic[_Array]):
    """A fixed number of slots for modes, and of points. Unused ones have no part or no gain."""

    wanted: Complex[_Array, "channels points"]
    angle: Float[_Array, " points"]
    gains: Float[_Array, " points"]
    """One over the noise's size."""
    background: Float[_Array, "terms points"]
    """Rows that stand for all that lies beyond the points."""
    exponents: Complex[_Array, " slots"]
    parts: Float[_Array, "2 slots"]
    """Whether a mode has a real, and an imaginary part."""
    bounds: Float[_Array, "2 2*slots"]
    """The least and the greatest change."""
    length: Float[_Array, ""] | float
    """The record's, or 0 for a frequency response."""
    is_real: Float[_Array, ""] | float


class Estimate(NamedTuple, Generic[_Array]):
    """A spread is the standard error of a real part, plus j times that of an imaginary part."""

    exponents: Complex[_Array, " modes"]
    coefficients: Complex[_Array, "channels modes"]
    """A real signal has the real part of coefficient times exponential."""
    worth: Float[_Array, " modes"]
    """What the error would gain without each mode, with the other exponents as they are."""
    exponent_spread: Complex[_Array, " modes"]
    coefficient_spread: Complex[_Array, "channels modes"]
    """Along the coefficient, and across it."""


def lines(numpy: Any, exponents: Any, angle: Any, length: Any, slopes: bool = True) -> Any:
    """Each exponent's line, and its derivative, with NumPy or JAX."""
    count, alpha = numpy.maximum(length, 1), exponents[:, None]
    nearest = 2 * np.pi / count * numpy.round(alpha.imag * count / (2 * np.pi))
    keep = stored if numpy is jnp else lambda x: x
    turn, shift, top = keep(
        tuple(map(numpy.expm1, (1j * angle, alpha, count * (alpha - 1j * nearest))))
    )
    gap = numpy.where(length > 0, (shift - turn) * (1 + turn).conj(), alpha - 1j * angle)
    top = numpy.where(length > 0, top, -1)
    size = gap.real**2 + gap.imag**2
    is_near = (length > 0) & (size * count**2 < _SERIES_BELOW**2)
    inverse = keep(gap.conj() * (1 / numpy.where(is_near | (size == 0), 1, size)))
    first, second = count * (count - 1) / 2, count * (count - 1) * (count - 2) / 6
    line = numpy.where(is_near, count + gap * (first + gap * second), top * inverse)
    if not slopes:
        return line
    slope = (length * (1 + top) - line * (1 + gap * (length > 0))) * inverse
    return line, numpy.where(is_near, first + gap * (first + 2 * second), slope)


def evaluate(params: jax.Array, window: SpectralWindow[jax.Array]) -> SecondOrder:
    """Gauss-Newton. The parameters are the changes of the real parts, then the imaginary ones."""
    found = _project(params, window)
    rounding = 1e-13 * jnp.sqrt(found.value * found.energy) + 1e-26 * found.energy
    hessian = 2 * found.information
    return SecondOrder(value=found.value, grad=found.grad, hessian=hessian, noise_floor=rounding)


def estimate(params: jax.Array, window: SpectralWindow[jax.Array]) -> Estimate[jax.Array]:
    """For noise of variance 1 at each point, half of it in the real part."""
    found, slots = _project(params, window), len(window.exponents)
    identity = jnp.eye(2 * slots, dtype=params.dtype)
    covariance = factorise(found.information, rounding_ridge(identity)).solve(identity) / 2
    own = found.inverse_gram
    first, cross, second = (
        jnp.diagonal(own)[:slots],
        jnp.diagonal(own, slots),
        jnp.diagonal(own)[slots:],
    )
    second, (a, b) = jnp.where(second > 0, second, 1), jnp.split(found.real, 2, axis=1)
    room = first * second - cross**2
    worth = jnp.sum(a**2 * second - 2 * a * b * cross + b**2 * first, axis=0) / jnp.where(
        room > 0, room, jnp.inf
    )

    def spread(real: jax.Array, mixing: jax.Array) -> jax.Array:
        coefficients = jax.lax.complex(*jnp.split(real, 2))
        size = abs(coefficients)
        along = _turning(jnp.where(size > 0, coefficients.conj() / size, 1))
        drift = matmul(found.inside, mixing)
        whole = own / 2 + matmul(drift, matmul(covariance, drift.T))
        return _roots(jnp.sum(matmul(along, whole) * along, axis=1))

    spreads = _roots(jnp.diagonal(covariance)), jax.vmap(spread)(found.real, found.mixing)
    return Estimate(found.exponents, jax.lax.complex(a, b), worth, *spreads)


class _LineFit(NamedTuple):
    exponents: jax.Array
    real: jax.Array
    value: jax.Array
    energy: jax.Array
    grad: jax.Array
    information: jax.Array
    inverse_gram: jax.Array
    inside: jax.Array
    """The slopes' coefficients in the modes' rows."""
    mixing: jax.Array
    """For each channel, the weights of the slopes in a step."""


def _project(params: jax.Array, window: SpectralWindow[jax.Array]) -> _LineFit:
    (least, most), size = window.bounds, len(params)
    exponents = window.exponents + jax.lax.complex(*jnp.split(jnp.clip(params, least, most), 2))

    def real_rows(rows: jax.Array) -> jax.Array:
        return jnp.concatenate([rows.real * window.gains, rows.imag * window.gains], axis=-1)

    def in_parts(both: jax.Array) -> jax.Array:
        own, mirrored = jnp.split(both, 2)
        own, mirrored = own * (1 - window.is_real / 2), mirrored * (window.is_real / 2)
        rows = jnp.concatenate([own + mirrored, 1j * (own - mirrored)])
        return real_rows(rows * window.parts.reshape(-1, 1))

    both = jnp.concatenate([exponents, exponents.conj()])
    modes, slopes = stored(
        [in_parts(x) for x in stored(lines(jnp, both, window.angle, window.length))]
    )
    basis = jnp.concatenate(
        [modes, real_rows(window.background), real_rows(1j * window.background)]
    )
    wanted = real_rows(window.wanted)
    products = matmul(basis, jnp.concatenate([basis, slopes, wanted]).T)
    gram, right = jnp.split(products, [len(basis)], axis=1)
    factor = factorise(gram, rounding_ridge(gram))
    solved = factor.solve(right)
    left = jnp.concatenate([slopes, wanted]) - matmul(solved.T, basis)
    correction = factor.solve(matmul(basis, left[size:].T)).T
    real, residual = solved[:, size:].T + correction, left[size:] - matmul(correction, basis)

    mixing = jax.vmap(lambda x: _turning(jax.lax.complex(*jnp.split(x, 2))))(real[:, :size])
    grad = -2 * jnp.sum(mixing * matmul(residual, left[:size].T)[..., None], axis=(0, 1))
    moves = ~jnp.where(grad > 0, params <= least, params >= most) & (least < most)
    mixing *= moves
    outside = matmul(left[:size], left[:size].T)
    return _LineFit(
        exponents=exponents,
        real=real[:, :size],
        value=jnp.sum(residual**2),
        energy=jnp.sum(squared_modulus(wanted)),
        grad=grad * moves,
        information=jnp.sum(matmul(mixing.swapaxes(1, 2), matmul(outside, mixing)), axis=0),
        inverse_gram=matmul(factor.whitener.T, factor.whitener)[:size, :size],
        inside=solved[:size, :size],
        mixing=mixing,
    )


def _turning(factors: jax.Array) -> jax.Array:
    """The real matrix that multiplies by them, on real parts followed by imaginary parts."""
    a, b = jnp.diag(factors.real), jnp.diag(factors.imag)
    return jnp.block([[a, -b], [b, a]])


def _roots(variances: jax.Array) -> jax.Array:
    return jax.lax.complex(*jnp.split(jnp.sqrt(jnp.maximum(variances, 0)), 2))
