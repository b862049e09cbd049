"""Polynomial coefficients run in blocks, from and to the states that SciPy keeps.

The states z of the transposed direct form are the numerator of the free response Z / A. With poles
near each other, its terms are huge and cancel, and so do the powers of its state matrix. Here Z is
held in the polynomials of A's normalised lattice (Gray and Markel, 1975), whose responses are
orthonormal.

Any invertible basis gives the same filter. So the lattice is that of a stable polynomial near A,
and a constant to derivatives, and what A has beyond it is fed back.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxprony._kernels import blocks
from jaxprony._kernels.lattice import step_down
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._kernels.recursion import Cells
from jaxprony._kernels.state_equations import System, cascade, delay_line

_CONTRACTIONS = (1, 1 - 2**-16, 1 - 2**-10, 1 - 2**-6, 0.75, 0)
"""Factors on the poles, of which the first that makes them stable gives the lattice. The nearer it
is to 1, the nearer the states are to orthonormal. The last gives the direct form itself."""
_LEAST_ROOM = 1e-13
"""Of 1 - |k|^2, for a stable lattice. Less is the rounding of a pole on the circle."""
_MOST_TAPS = 65
"""A longer numerator is a convolution, unless the denominator is as long. Its states' work would
grow with the cube of their number, but up to here they are the quicker way."""


def run_sections(
    sos: Inexact[Array, "sections 6"],
    signal: Inexact[Array, " samples"],
    states: Inexact[Array, "sections 2"],
    length: blocks.Length,
) -> tuple[Inexact[Array, " samples"], Inexact[Array, "sections 2"]]:
    """The output, and the states after `length` samples."""
    sos /= sos[:, 3:4]
    sections, bases = jax.vmap(_realised)(sos[:, :3], sos[:, 3:])
    cells = Cells(*(jnp.moveaxis(part, 0, -1) for part in sections))
    first = jax.vmap(_coordinates)(bases, states).reshape(-1)
    y, last = blocks.run(cascade(cells), signal, first, length)
    return y, jnp.sum(bases * last.reshape(-1, 1, 2), axis=-1)


def run_ratio(
    b: Inexact[Array, " nb+1"],
    a: Inexact[Array, " na+1"],
    signal: Inexact[Array, " samples"],
    states: Inexact[Array, " order"],
    length: blocks.Length,
) -> tuple[Inexact[Array, " samples"], Inexact[Array, " order"]]:
    """The same for b / a. The signal must be 0 after `length` samples."""
    order, dtype = len(states), jnp.result_type(b, a)
    if len(b) > max(len(a), _MOST_TAPS):
        return _run_after_convolution(b, a, signal, states, length)
    system, basis = _realised(
        *(jnp.pad(x / a[0], (0, order + 1 - len(x))).astype(dtype) for x in (b, a))
    )
    y, last = blocks.run(system, signal, _coordinates(basis, states), length)
    return y, matmul(basis, last)


def _run_after_convolution(
    b: jax.Array, a: jax.Array, signal: jax.Array, states: jax.Array, length: blocks.Length
) -> tuple[jax.Array, jax.Array]:
    """Y = (B X + Z) / A. What that sum has beyond the signal's end is still to come."""
    driving = jnp.convolve(
        signal, blocks.at_precision_of(signal, b / a[0]), precision=jax.lax.Precision.HIGHEST
    )
    driving += jnp.pad(blocks.at_precision_of(signal, states), (0, len(signal)))
    y, last = run_ratio(a[:1], a, driving[: len(signal)], jnp.zeros(len(a) - 1), length)
    to_come = jax.lax.dynamic_slice_in_dim(driving, length, len(states))
    return y, to_come + jnp.pad(last, (0, len(states) - len(last)))


def _coordinates(basis: jax.Array, polynomials: jax.Array) -> jax.Array:
    """Back substitution. It is a loop, since batched calls of LAPACK can hang side by side."""
    if not len(basis):
        return polynomials

    def eliminate(left: jax.Array, own: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        column, index = own
        found = left[index] / column[index]
        return left - jnp.tensordot(column, found, 0), found

    left = polynomials.astype(jnp.result_type(basis, polynomials))
    return jax.lax.scan(eliminate, left, (basis.T, jnp.arange(len(basis))), reverse=True)[1]


def _realised(
    b: Inexact[Array, " order+1"], a: Inexact[Array, " order+1"]
) -> tuple[System, Inexact[Array, "order order"]]:
    """The equations for a[0] = 1, and the upper triangle that takes their state to SciPy's."""
    order = len(a) - 1
    if not order:
        return delay_line(0, a.dtype)._replace(d=b[0]), jnp.zeros((0, 0), a.dtype)
    reflections = _nearby_reflections(jax.lax.stop_gradient(a))
    shift, seen, basis, stable = _lattice(reflections)
    forcing = jnp.stack([b[1:] - b[0] * a[1:], a[1:] - stable[1:]], axis=1)
    driven, fed_back = _coordinates(basis, forcing).T
    return System(shift - jnp.outer(fed_back, seen), driven, seen, b[0]), basis


def _nearby_reflections(a: jax.Array) -> jax.Array:
    contracted = a * np.array(_CONTRACTIONS)[:, None] ** np.arange(len(a))
    tried = jax.vmap(step_down)(contracted)
    return tried[jnp.argmax(jnp.all(1 - squared_modulus(tried) > _LEAST_ROOM, axis=1))]


def _lattice(reflections: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The state matrix and output weights, the basis in columns, and the denominator.

    B_m is A_m reversed and conjugated, and its column is scaled by prod sqrt(1 - |k_i|^2), i > m.
    """
    order, dtype = len(reflections), reflections.dtype

    def higher(both: Any, k: jax.Array) -> tuple[Any, jax.Array]:
        forward, late = both[0], jnp.roll(both[1], 1)
        return (forward + k * late, late + k.conj() * forward), both[1][:-1]

    one = jnp.eye(1, order + 1, dtype=dtype)[0]
    (denominator, _), backward = jax.lax.scan(higher, (one, one), reflections)
    cosines = jnp.sqrt(1 - squared_modulus(reflections))
    scales = jnp.cumprod(cosines[::-1])[::-1]
    # The rotations multiply out to a Hessenberg matrix (Gragg, 1993).
    row, column = np.ogrid[:order, :order]
    between = jnp.cumprod(jnp.where(column > row, jnp.roll(cosines, 1), 1), axis=1)
    before = jnp.concatenate([one[:1], reflections[:-1]])
    upper = jnp.where(column >= row, -before.conj()[:, None] * between * reflections, 0)
    forward_shift = upper + jnp.diag(cosines[:-1], -1)
    return forward_shift.T, before.conj() * scales, (backward * scales[:, None]).T, denominator
