"""How sections act on a signal: by recursion in time, by multiplication in frequency.

This is all that separates a time target from a frequency target. Signals are rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._jax.fusing import one_kernel
from jaxprony._jax.platforms import unrolling
from jaxprony._jax.storing import stored
from jaxprony._kernels.products import stored_in_parts
from jaxprony._kernels.recursion import Cells, run_both_ways, run_in_parallel, run_in_series
from jaxprony._kernels.split import Split


class Recursions(NamedTuple):
    """Sections at work in time."""

    cells: Cells

    def series(self, signal: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The states and the output of the cascade."""
        if not len(self.cells.d):
            return signal[None][:0], signal
        states, output = run_in_series(self.cells, signal)
        return states.reshape(-1, len(signal)), output

    def parallel(self, signal: jax.Array) -> jax.Array:
        """The states of each section when it is driven by `signal` directly."""
        return run_in_parallel(self.cells, signal).reshape(len(signal), -1).T

    def both_ways(self, signal: jax.Array, pull: jax.Array) -> tuple[jax.Array, ...]:
        """`parallel` of `signal`, and its adjoint of `pull`."""
        forward, backward = run_both_ways(self.cells, signal, pull.conj())
        return forward.reshape(len(signal), -1).T, backward.reshape(len(signal), -1).conj().T


class Gains(NamedTuple):
    """The same in frequency, worked out once for all signals."""

    states: Split
    """`resolvent` divided out, as (section, state, frequency)."""
    entering: Split
    """The gain of what lies before each section."""
    whole: Split

    @jax.jit
    def series(self, signal: jax.Array) -> tuple[jax.Array, jax.Array]:
        rows = self.states.times(Split(*(x[:, None] for x in self.entering)))
        return stored(_driven(rows, signal)).joined(), self.whole.scaled(signal).joined()

    def parallel(self, signal: jax.Array) -> jax.Array:
        return _driven(self.states, signal).joined()

    def both_ways(self, signal: jax.Array, pull: jax.Array) -> tuple[jax.Array, ...]:
        adjoint = Split(self.states.real, -self.states.imag)
        return self.parallel(signal), _driven(adjoint, pull).joined()


class Time(NamedTuple):
    def bank(self, cells: Cells) -> Recursions:
        return Recursions(cells)

    def delays(self, signal: jax.Array, most: int) -> jax.Array:
        """`signal` delayed by 0, 1, ..., `most` samples."""
        length = len(signal)
        # Rows one longer than the view's shift along by one each.
        rows = jnp.broadcast_to(jnp.pad(signal, (0, most + 1)), (most + 1, length + most + 1))
        return rows.reshape(-1)[: (most + 1) * (length + most)].reshape(most + 1, -1)[:, :length]


class Frequency(NamedTuple):
    z: jax.Array

    @jax.jit
    def bank(self, cells: Cells) -> Gains:
        states = self._states(cells)
        passed = states.scaled(cells.c.T[..., None])
        gains = Split(*(sum(x[:, k] for k in range(len(cells.c))) for x in passed))
        whole, entering = _passed_on(gains.plus(Split.of(cells.d[:, None])))
        return Gains(states, entering, whole)

    def delays(self, signal: jax.Array, most: int) -> jax.Array:
        if not most:
            return signal[None].astype(jnp.result_type(signal, self.z))
        steps = jnp.broadcast_to(self.z.conj(), (most, len(signal)))
        return jnp.cumprod(jnp.concatenate([signal[None], steps]), axis=0)

    def _states(self, cells: Cells) -> Split:
        z, a, b = stored(Split.of(self.z)), cells.a[..., None], cells.b.T[..., None]
        if len(a) == 1:
            return stored(
                Split(*(x[:, None] for x in z.minus(Split.of(a[0, 0])).inverse())).scaled(b)
            )
        first, second = z.affine(1, -a[0, 0]), z.affine(1, -a[1, 1])
        determinant = stored(first.times(second).affine(1, -a[0, 1] * a[1, 0]))
        scale = stored(1 / (determinant.squared_modulus() + jnp.finfo(z.real.dtype).tiny))
        inverse = Split(determinant.real * scale, -determinant.imag * scale)
        other, rest = stored([x.T[..., None] for x in _adjugate_terms(cells)])
        numerators = z.affine(1, -other).affine(b, rest)
        return stored(numerators.times(Split(*(x[:, None] for x in inverse))))


def _driven(states: Split, signal: jax.Array) -> Split:
    rows = Split(*(x.reshape(-1, len(signal)) for x in states))
    return rows.scaled(stored_in_parts(signal))


@one_kernel
def _passed_on(gains: Split) -> tuple[Split, Split]:
    """The gain of a whole cascade, and of what lies before each section."""
    zeros = jnp.zeros(gains.real.shape[1:], gains.real.dtype)
    return jax.lax.scan(
        lambda entering, gain: (entering.times(gain), entering),
        Split(zeros + 1, zeros),
        gains,
        unroll=unrolling(len(gains.real)),
    )


Domain = Time | Frequency
Bank = Recursions | Gains


def resolvent(cells: Cells, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(zI - a)^-1 b as numerators over a determinant."""
    a, b = cells.a, cells.b
    if len(b) == 1:
        return b * jnp.ones_like(z), z - a[0, 0]
    other, rest = _adjugate_terms(cells)
    return (z - other) * b + rest, (z - a[0, 0]) * (z - a[1, 1]) - a[0, 1] * a[1, 0]


def _adjugate_terms(cells: Cells) -> tuple[jax.Array, jax.Array]:
    """The numerators of two states are (z - first) b + second."""
    a, b = cells.a, cells.b
    return jnp.stack([a[1, 1], a[0, 0]]), jnp.stack([a[0, 1], a[1, 0]]) * b[::-1]


def on_unit_circle(angle: jax.Array) -> Frequency:
    return Frequency(jax.lax.complex(jnp.cos(angle), jnp.sin(angle)))


def on_imaginary_axis(
    s_over_j: jax.Array, surplus_poles: int | jax.Array
) -> tuple[Frequency, jax.Array]:
    """The bilinear image of s, and the source that gives a filter there its analog degrees.

    B(s) / A(s) is a ratio of polynomials in 1/z of the same degrees, times (1 + s)^(nb - na).
    """
    one_plus_s = jax.lax.complex(jnp.ones_like(s_over_j), s_over_j)
    return Frequency(one_plus_s / one_plus_s.conj()), (1 / one_plus_s) ** surplus_poles
