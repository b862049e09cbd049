"""Polynomials on a frequency grid: in 1 / z for a digital filter, in s for an analog one."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.scaling import binary_scale
from jaxprony._kernels.split import Split


def grid_powers(omega: jax.Array, degree: int, analog: bool) -> jax.Array:
    """The rows that a polynomial's coefficients multiply, in SciPy's order.

    They are z^0 to z^-degree, or (s / unit)^degree down to 1, where `unit` is
    `binary_scale(omega)`, so that no power overflows.
    """
    return jax.lax.complex(*power_parts(omega, degree, analog))


def power_parts(omega: jax.Array, degree: int, analog: bool) -> Split:
    """`grid_powers` as real and imaginary parts."""
    if analog:
        base = Split(jnp.zeros_like(omega), omega / binary_scale(omega))
    else:
        base = Split(jnp.cos(omega), -jnp.sin(omega))
    return _powers(base, degree=degree, falling=analog)


@one_kernel
def _powers(base: Split, *, degree: int, falling: bool) -> Split:
    """Products cost a fraction of what a sine and a cosine for every entry would."""
    one = Split(jnp.ones_like(base.real), jnp.zeros_like(base.real))
    return jax.lax.scan(
        lambda row, _: (row.times(base), row), one, length=degree + 1, reverse=falling
    )[1]


def analog_units(omega: jax.Array, lowest: int, count: int) -> tuple[jax.Array, jax.Array]:
    """`count` rising powers of the unit of `grid_powers`, and whether they are out of range."""
    exponents = np.arange(lowest, lowest + count).astype(omega.dtype)
    units = binary_scale(omega) ** exponents
    in_range = jnp.isfinite(units) & (units > 0)
    return jnp.where(in_range, units, 1), ~in_range.all()
