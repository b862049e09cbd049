"""Polynomials on a frequency grid: in 1 / z for a digital filter, in s for an analog one."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.scaling import binary_scale


def grid_powers(omega: jax.Array, degree: int, analog: bool) -> jax.Array:
    """The rows that a polynomial's coefficients multiply, in SciPy's order.

    They are z^0 to z^-degree, or (s / unit)^degree down to 1, where `unit` is
    `binary_scale(omega)`, so that no power overflows.
    """
    base = 1j * omega / binary_scale(omega) if analog else jnp.exp(-1j * omega)
    # Products cost a fraction of what a sine and a cosine for every entry would.
    _, rows = jax.lax.scan(
        lambda row, _: (row * base, row), jnp.ones_like(base), length=degree + 1, reverse=analog
    )
    return rows


def analog_units(omega: jax.Array, lowest: int, count: int) -> tuple[jax.Array, jax.Array]:
    """`count` rising powers of the unit of `grid_powers`, and whether they are out of range."""
    exponents = np.arange(lowest, lowest + count).astype(omega.dtype)
    units = binary_scale(omega) ** exponents
    in_range = jnp.isfinite(units) & (units > 0)
    return jnp.where(in_range, units, 1), ~in_range.all()
