"""Where an iteration begins: poles, and for frequency targets a phase and a delay."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._batch.operands import without_padding
from jaxprony._jobs.filters.problem.channels import Channel, Problem
from jaxprony._jobs.filters.problem.minimum_phase import frequency_quantiles, minimum_phase
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._jobs.filters.problem.visibility import visibility
from jaxprony._kernels.ordering import argsort
from jaxprony._kernels.products import matmul, squared_modulus
from jaxprony._model.domains import Frequency, Time
from jaxprony._model.sections import from_real

_RING_SHARE = 1e-4
"""Of the squared error: too little to matter, and enough for rounding to tell the poles apart."""
_DELAY_OFFSETS = (0.0, -1.0, -2.5, -5.0, 1.0)
"""From the best match, in units of `Channel.lag`. Each is a whole fit. Most are shorter, since
poles can add delay but not take it back. By trial."""
_DELAYS_TRIED = (2048, 16384)
"""The fewest and the most. Each costs a sum over the grid, and more reach longer delays."""


class Scatter(NamedTuple):
    """How a start spreads its pairs of poles over the band."""

    shifts: Any
    """Each pair's place within its share of the band, from 0 to 1."""
    bandwidth: Any
    """Their damping, over that share."""

    @classmethod
    def drawn(cls, seeds: range, size: int, real: np.dtype) -> "Scatter":
        """A row for each seed. Its first shifts do not depend on `size`."""
        draws = np.array([np.random.default_rng(seed).random(1 + size) for seed in seeds], real)
        return cls(draws[:, 1:], 10 ** (1.8 * draws[:, 0] - 1.5))


def first_starts(problem: Problem) -> jax.Array:
    """One row of pole parameters, or one for each of several delays if that is fitted."""
    roots = _first_poles(problem)
    if not problem.form.fits_delay:
        return problem.parameters(roots)[None]
    delays = _excess_delay(problem) + jnp.asarray(_DELAY_OFFSETS, roots.real.dtype)
    return jax.vmap(problem.parameters, (None, 0))(roots, delays)


def later_starts(problem: Problem, first: jax.Array, scatter: Scatter) -> jax.Array:
    """For each row of `scatter`, the `first` starts with other poles."""
    roots = jax.vmap(lambda one: _scattered_poles(problem, one))(scatter)
    if not problem.form.fits_delay:
        return jax.vmap(problem.parameters)(roots)
    delays = jnp.tile(first[:, -1], len(roots))
    return jax.vmap(problem.parameters)(jnp.repeat(roots, len(first), axis=0), delays)


def by_worth(problem: Problem, poles: jax.Array, numerators: jax.Array) -> jax.Array:
    """The roots, by the energy that the response f would lose without each, highest first.

    With the poles' allpass B, that is (1 - |p|^2) |f(p) / B(p)|^2. Both have a pole at p itself.
    A resonance that the samples do not see is worth little, whatever its energy.
    """
    sections, form = problem.sections(poles), problem.form
    roots = sections.roots()
    room = abs(1 - squared_modulus(roots))
    upper = roots if form.is_complex else jax.lax.complex(roots.real, abs(roots.imag))
    bank = Frequency(upper + 1e-3j * room).bank(sections.cells())
    states, allpass = bank.series(jnp.ones_like(roots))
    weights = from_real(numerators, form.is_complex)[:, 1 : form.na + 1].astype(roots.dtype)
    worth = room * jnp.sum(squared_modulus(matmul(weights, states[: form.na] / allpass)), axis=0)
    seen = jnp.repeat(visibility(poles, problem), sections.width)[: form.na]
    worth = jnp.nan_to_num(worth * jnp.minimum(seen, 1) ** 2)
    if not form.is_complex:  # Rounding must not part conjugates.
        worth = jnp.where(roots.imag == 0, worth, worth[np.arange(form.na) // 2 * 2])
    return roots[argsort(jnp.arange(form.na) >= problem.order, -worth)]


def resized(problem: Problem, roots: jax.Array, count: jax.Array) -> jax.Array:
    """Pole parameters from the first `count` of `roots`, cut to the order or filled up to it."""
    index, order = np.arange(len(roots)), problem.order
    added = dataclasses.replace(problem, traced_order=jnp.maximum(order - count, 0))
    roots = jnp.where(index < count, roots, _first_poles(added)[index - count])
    if not problem.form.is_complex:
        is_split = jnp.sum((roots.imag != 0) & (index < order)) % 2 == 1
        roots = jnp.where(is_split & (index == order - 1), roots.real, roots)
    found = problem.parameters(roots)
    return found[:-1] if problem.form.fits_delay else found


def spread_out(space: PoleSpace, params: jax.Array, error: jax.Array) -> jax.Array:
    """For poles at the origin, a ring whose polynomial adds next to nothing to the squared `error`.

    Equal sections have equal gradients, so no optimizer would ever tell them apart.
    """
    place, order = np.arange(space.form.na, dtype=params.dtype), jnp.maximum(space.order, 1)
    radius = (_RING_SHARE * error) ** (0.5 / order.astype(params.dtype))
    angle = np.pi * (place // 2 * 2 + 1) / order * (1 - place % 2 * 2)
    ring = radius * jax.lax.complex(
        jnp.cos(angle), jnp.where(place // 2 * 2 + 1 < order, jnp.sin(angle), 0)
    )
    is_at_origin = jnp.all(abs(space.sections(params).roots()) < 0.01)
    return jnp.where(is_at_origin, space.parameters(ring), params)


def _first_poles(problem: Problem) -> jax.Array:
    """The origin in time, and lightly damped pairs spread evenly over a frequency grid.

    On a logarithmic grid the delays that poles at the origin stand for are nearly dependent.
    """
    size, real = problem.form.na, problem.channels.wanted.real.dtype
    if isinstance(problem.channels.domain, Time):
        return jnp.zeros(size, jnp.result_type(real, 1j))
    return _scattered_poles(problem, Scatter(np.full(size, 0.5), 0.5))


def _scattered_poles(problem: Problem, scatter: Scatter) -> jax.Array:
    form, real = problem.form, problem.channels.wanted.real.dtype
    if form.na == 0:
        return jnp.zeros(0, jnp.result_type(real, 1j))
    position, width = np.arange(form.na), 1 if form.is_complex else 2
    shift, bandwidth = scatter.shifts[position // width], scatter.bandwidth
    groups = jnp.maximum((problem.order + width - 1) // width, 1)
    shares = (position // width + shift + np.array([[0], [-0.5], [0.5]])).astype(real) / groups
    shares = jnp.clip(shares, 0, 1).astype(real)
    if isinstance(problem.channels.domain, Time):
        angle, below, above = shares * (2 * np.pi / width)
    else:
        first = jax.tree.map(lambda x: x[0], problem.channels)
        weights = problem.channels.weights
        first = first._replace(own_weights=None if weights is None else jnp.max(weights, axis=0))
        angle, below, above = frequency_quantiles(first, shares)
    decay = jnp.minimum(bandwidth * (above - below), 2 * bandwidth * angle + 1e-12) + 1e-12
    if form.is_complex:
        return jnp.exp(jax.lax.complex(-decay, angle))
    roots = jnp.exp(jax.lax.complex(-decay, jnp.where(position % 2 == 1, -angle, angle)))
    is_single = (position == problem.order - 1) & (position % 2 == 0)
    return jnp.where(is_single, jnp.tan(np.pi / 4 - 0.49 * angle), roots)


def _excess_delay(problem: Problem) -> jax.Array:
    """The delay at which the minimum-phase response best matches the target."""
    first = jax.tree.map(lambda x: x[0], problem.channels)
    rows, top = first.samples, jnp.max(first.lag * first.counts())
    count, most = jnp.clip(4 * rows, *_DELAYS_TRIED), np.clip(4 * len(first.lag), *_DELAYS_TRIED)
    lags = jnp.sort(without_padding(first.lag, first.length, np.nan))
    spacing = jnp.where(rows > 1, jnp.nanmedian(jnp.diff(lags, append=np.nan)), top)
    # Quarter turns at the top frequency, unless the grid cannot tell so many delays apart.
    span = jnp.minimum(count * np.pi / 2 / top, 2 * np.pi / jnp.maximum(spacing, 1e-12))
    delays = span * (jnp.minimum(jnp.arange(most), count - 1).astype(top.dtype) / count - 1 / 16)

    def match(channel: Channel) -> jax.Array:
        lag = jnp.asarray(channel.lag)
        excess = channel.weigh(channel.wanted * minimum_phase(channel).conj())

        def at(delay: jax.Array) -> jax.Array:
            return squared_modulus(matmul(jnp.exp(1j * lag * delay), excess))

        return jax.lax.map(at, delays, batch_size=256)

    return jnp.nan_to_num(
        delays[jnp.argmax(jnp.sum(problem.each_channel(match), axis=0))], posinf=0, neginf=0
    )
