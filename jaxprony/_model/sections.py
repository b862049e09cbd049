"""Poles, held as sections that stay accurate near the unit circle.

A real section 1 + a1/z + a2/z^2 is held as its margins (P, M, Q) = (1 + a1 + a2, 1 - a1 + a2,
1 - a2): its distances from the three sides of the stability triangle. It is stable exactly when
all three are positive. An odd degree ends in a section with a2 = 0. Complex poles are held as
they are, one to a section.

`order` may be less than the static `size`, and traced: the remaining poles rest at the origin
and have no basis functions. One compiled program can then try every order. `zeros` does the same
for a numerator of another degree than `size`: only that many follow its first coefficient.
"""

import dataclasses
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxprony._jax.storing import stored
from jaxprony._kernels.eigenvalues import quadratic_roots
from jaxprony._kernels.ordering import argsort
from jaxprony._kernels.products import reciprocal, squared_modulus
from jaxprony._kernels.recursion import Cells
from jaxprony._kernels.sweeps import Waves

Order = jax.Array | int


@dataclasses.dataclass(frozen=True)
class RealSections:
    values: Float[Array, "sections 3"]
    size: int
    order: Order
    zeros: jax.Array | None = None

    width = 2
    """States in a section."""

    @classmethod
    def from_roots(cls, roots: jax.Array, order: Order) -> Self:
        """From roots in which conjugates are next to each other."""
        return cls.from_pairs(pair_roots(roots, np.arange(len(roots)) < order), len(roots), order)

    @classmethod
    def from_pairs(cls, pairs: jax.Array, size: int, order: Order) -> Self:
        first, second = pairs.T
        margins = [(1 - first) * (1 - second), (1 + first) * (1 + second), 1 - first * second]
        return cls(jnp.stack(margins, axis=-1).real, size, order)

    @classmethod
    def from_parameters(cls, free: jax.Array, order: Order, radius: float | None) -> Self:
        """From unconstrained numbers. Any finite values give poles within `radius`."""
        size = len(free)
        live = order > np.arange(size + size % 2).reshape(-1, 2).T
        first, second = jnp.where(live, jnp.pad(free, (0, size % 2)).reshape(-1, 2).T, 0)
        if radius is None:
            plus = jnp.where(live[0], first, 1)
            minus = jnp.where(live[1], second, 2 - plus)
            return cls(jnp.stack([plus, minus, 2 - (plus + minus) / 2], axis=-1), size, order)
        margins = bounded_margins(jnp.stack([first, second]), live, radius)
        return cls(jnp.stack(margins, axis=-1), size, order)

    def parameters(self, radius: float | None) -> jax.Array:
        free = self.values[:, :2] if radius is None else _angles(self.values, radius)
        return free.reshape(-1)[: self.size]

    def roots(self) -> jax.Array:
        return _roots(self.values, self._live())[: self.size]

    def analog_roots(self) -> jax.Array:
        """The roots in s = (z - 1) / (z + 1), where a section is M s^2 + 2 Q s + P."""
        plus, minus, damping = self.values.T
        large, small = quadratic_roots(-damping / minus, plus / minus)
        first = jnp.where(self._live()[1], large, -plus / minus)
        return jnp.stack([first, small], axis=-1).reshape(-1)[: self.size]

    def polynomials(self) -> jax.Array:
        """Rows [1, a1, a2]."""
        plus, minus, damping = self.values.T
        a2 = jnp.where(self._live()[1], 1 - damping, 0)
        return jnp.stack([jnp.ones_like(plus), (plus - minus) / 2, a2], axis=-1)

    def cells(self) -> Cells:
        """Allpass sections. If they are stable, the states of their cascade are orthonormal."""
        return _cells(self.values, self._live())

    def waves(self) -> Waves:
        """The same as `cells`."""
        (plus, minus, damping), (is_live, is_pair) = self.values.T, self._live()
        share = jnp.where(is_pair, damping, is_live * minus)
        return Waves(jnp.where(is_pair, plus / 2, plus), is_pair * minus / 2, share, self.cells().b)

    def change_to(self, values: jax.Array) -> jax.Array:
        """For each section, the weights of its states that sum to D(values) / D(self) - 1."""
        d_plus, d_minus, _ = (values - self.values).T
        (s_plus, s_minus), live = _scales(self.values), self._live()
        # Each margin has its own floor, as in `cells`, or a pole on the circle would be misread.
        single = d_plus / (_root_of_size(self.values[:, 0]) * _root_of_size(self.values[:, 1]))
        first = jnp.where(live[1], d_plus / (2 * s_plus), single)
        return jnp.where(live, jnp.stack([first, -d_minus / (2 * s_minus)]), 0)

    def at_origin(self) -> jax.Array:
        return jnp.ones_like(self.values)

    def _live(self) -> jax.Array:
        return jnp.asarray(self.order > np.arange(2 * len(self.values)).reshape(-1, 2).T)


@dataclasses.dataclass(frozen=True)
class ComplexSections:
    values: Complex[Array, " size"]
    size: int
    order: Order
    zeros: jax.Array | None = None

    width = 1

    @classmethod
    def from_roots(cls, roots: jax.Array, order: Order) -> Self:
        return cls(jnp.where(np.arange(len(roots)) < order, roots, 0), len(roots), order)

    @classmethod
    def from_parameters(cls, free: jax.Array, order: Order, radius: float | None) -> Self:
        roots = from_real(free, True)
        if radius is not None:
            roots = roots * (2 * radius / (1 + squared_modulus(roots)))
        return cls.from_roots(roots, order)

    def parameters(self, radius: float | None) -> jax.Array:
        if radius is None:
            return to_real(self.values)
        room = jnp.maximum(radius**2 - squared_modulus(self.values), _eps(self.values))
        return to_real(self.values / (radius + jnp.sqrt(room)))

    def roots(self) -> jax.Array:
        return self.values

    def polynomials(self) -> jax.Array:
        return jnp.stack([jnp.ones_like(self.values), -self.values], axis=-1)

    def cells(self) -> Cells:
        live, room = np.arange(self.size) < self.order, 1 - squared_modulus(self.values)
        scale = _root_of_size(room)
        b, c = (jnp.where(live, x, 0).astype(self.values.dtype) for x in (scale, room / scale))
        direct = jnp.where(live, -self.values.conj(), 1)
        return Cells(self.values[None, None], b[None], c[None], direct)

    def change_to(self, values: jax.Array) -> jax.Array:
        return ((self.values - values) / _root_of_size(1 - squared_modulus(self.values)))[None]

    def at_origin(self) -> jax.Array:
        return jnp.zeros_like(self.values)


Sections = RealSections | ComplexSections


def sections_type(is_complex: bool) -> type[RealSections] | type[ComplexSections]:
    return ComplexSections if is_complex else RealSections


def as_sections(values: jax.Array, size: int) -> Sections:
    return sections_type(jnp.iscomplexobj(values))(values, size, size)


@functools.partial(jax.jit, static_argnums=2)
def bounded_margins(angles: jax.Array, live: Any, radius: float) -> tuple[jax.Array, ...]:
    """(P, M, Q) of sections with poles within `radius`, from two numbers each (axis 0).

    The numbers are the angles of a lattice's rotations. The bound is then reached at a finite
    angle, where Newton's method converges as fast as anywhere else.
    """
    (up, damping), (down, total) = (
        jnp.where(live, 2 * part**2 + _least_margin(angles), 1)
        for part in stored((jnp.sin(angles / 2), jnp.cos(angles / 2)), is_dear=True)
    )
    return within_radius(up * total, down * total, damping, radius)


def within_radius(
    plus: jax.Array, minus: jax.Array, damping: jax.Array, radius: float
) -> tuple[jax.Array, ...]:
    """The margins of the same roots times `radius`."""
    floor = (1 - radius) * (1 - radius + radius * damping)
    return floor + radius * plus, floor + radius * minus, 1 - radius**2 + radius**2 * damping


def allpass_delays(margins: jax.Array, angle: jax.Array) -> jax.Array:
    """The group delay of each section's allpass, in samples."""
    plus, minus, damping = margins.T[..., None]
    cosine, sine = stored((jnp.cos(angle / 2) ** 2, jnp.sin(angle / 2) ** 2))
    low, high = plus * cosine, minus * sine
    size = (low - high) ** 2 + 4 * damping**2 * cosine * sine
    return 2 * damping * (low + high) * reciprocal(size + jnp.finfo(size.dtype).tiny ** 0.5)


@jax.jit
def pair_roots(roots: jax.Array, live: jax.Array | np.ndarray | bool = True) -> jax.Array:
    """Rows of two roots with a real product: conjugates, then neighbouring real roots, then 0."""
    group = jnp.where(live, roots.imag == 0, 2)
    ordered = jnp.where(live, roots, 0)[argsort(group, jax.lax.stop_gradient(roots.real))]
    return jnp.pad(ordered, (0, len(roots) % 2)).reshape(-1, 2)


def to_real(values: jax.Array) -> jax.Array:
    """Complex numbers as their real parts followed by their imaginary parts."""
    if not jnp.iscomplexobj(values):
        return values
    return jnp.concatenate([values.real, values.imag], axis=-1)


def from_real(values: jax.Array, is_complex: bool) -> jax.Array:
    return jax.lax.complex(*jnp.split(values, 2, axis=-1)) if is_complex else values


# Every stage calls these many times. Under `jit` each is traced and lowered once.


@jax.jit
def _cells(margins: jax.Array, live: jax.Array) -> Cells:
    plus, minus, damping = margins.T
    # Roots and their inverses are a kernel each, and products of them fuse into their readers.
    sizes = _root_of_size(margins.T)
    (p, m, q), (by_p, by_m, by_q) = sizes, 1 / sizes
    half, pole, loss = 0.5**0.5, (minus - plus) / 2, damping * by_q

    def entry(of_pair: jax.Array, of_single: Any = 0, idle: float = 0) -> jax.Array:
        return jnp.where(live[1], of_pair, jnp.where(live[0], of_single, idle))

    a = [entry(1 - plus / 2, pole), entry(minus * by_m * p / 2)]
    a += [entry(-plus * by_p * m / 2), entry(minus / 2 - 1)]
    b = [entry(half * p * q, p * m), entry(half * m * q)]
    c = [
        entry(half * plus * by_p * loss, plus * by_p * minus * by_m),
        entry(-half * minus * by_m * loss),
    ]
    return Cells(
        jnp.stack(a).reshape(2, 2, -1), jnp.stack(b), jnp.stack(c), entry(1 - damping, -pole, 1)
    )


@jax.jit
def _roots(margins: jax.Array, live: jax.Array) -> jax.Array:
    plus, minus, damping = margins.T
    side = jnp.where(plus <= minus, 1, -1).astype(plus.dtype)
    nearest = jnp.where(plus <= minus, plus, minus)
    pair = [side * (1 + x) for x in quadratic_roots(-(nearest + damping) / 2, nearest)]
    is_pair = live[1] & ~((plus == 1) & (minus == 1))
    first = jnp.where(is_pair, pair[0], (minus - plus) / 2)
    return jnp.stack([first, jnp.where(is_pair, pair[1], 0)], axis=-1).reshape(-1)


@functools.partial(jax.jit, static_argnums=1)
def _angles(margins: jax.Array, radius: float) -> jax.Array:
    """The inverse of `bounded_margins`, with a row for each section."""
    plus, minus, damping = margins.T
    damping = (damping - (1 - radius**2)) / radius**2
    floor = (1 - radius) * (1 - radius + radius * damping)
    rounding = _eps(plus) * (1 - radius) + _least_margin(plus)
    plus, minus, damping = (
        jnp.maximum(x, rounding)
        for x in ((plus - floor) / radius, (minus - floor) / radius, damping)
    )
    sines, cosines = jnp.sqrt(jnp.array([[plus, damping], [minus, (plus + minus) / 2]]))
    return 2 * jnp.arctan2(sines, cosines).T


def _scales(margins: jax.Array) -> tuple[jax.Array, jax.Array]:
    p, m, q = _root_of_size(margins.T)
    return p * q * 0.5**0.5, m * q * 0.5**0.5


def _eps(like: jax.Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def _least_margin(like: jax.Array) -> float:
    return _eps(like) ** 2


def _root_of_size(margin: jax.Array) -> jax.Array:
    """sqrt |margin|, kept above 0 so that poles on and outside the circle have a basis too."""
    return jnp.sqrt(jnp.maximum(abs(margin), _least_margin(margin)))
