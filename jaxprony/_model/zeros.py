"""The zeros of a numerator that is held in the orthonormal basis, without its polynomial."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.eigenvalues import eigenvalues, system_zeros
from jaxprony._kernels.recursion import Cells
from jaxprony._model.basis import layout, select
from jaxprony._model.domains import resolvent
from jaxprony._model.sections import Sections


def numerator_zeros(sections: Sections, numerator: jax.Array) -> jax.Array:
    """All nb zeros, with conjugates next to each other. A zero numerator has them at 0."""
    nb, width = len(numerator) - 1, sections.width
    if nb == 0:
        return jnp.zeros(0, jnp.result_type(numerator, 1j))
    plan = layout(sections, nb)
    cascade = select(sections.cells(), plan.in_cascade)
    cells = jax.tree.map(
        lambda *parts: jnp.concatenate(parts, axis=-1), _unit_delays(cascade, plan.delays), cascade
    )
    live = np.r_[np.arange(plan.delays) * width, plan.delays * width + np.arange(plan.states)]
    is_zero = jnp.all(numerator == 0)
    numerator = jnp.where(is_zero, np.arange(nb + 1) == 0, numerator)
    numerator = numerator / jax.lax.stop_gradient(jnp.max(abs(numerator)))
    weights = jnp.zeros(cells.b.size, numerator.dtype).at[live].set(numerator[1:])

    state, source = _dense(cells)
    system = jnp.block([[numerator[None]], [source[live, None], state[np.ix_(live, live)]]])
    zeros = system_zeros(_balanced(jax.lax.stop_gradient(system), np.r_[-1, live // width]))
    return jnp.where(is_zero, 0, _as_roots(zeros, (cells, numerator[0], weights)))


def relocated_poles(sections: Sections, ratio: jax.Array) -> jax.Array:
    """The roots of A_new, given the weights of the states in A_new / A - 1."""
    cells, size = sections.cells(), sections.size
    state, source = _dense(cells)
    roots = eigenvalues(state[:size, :size] - source[:size, None] * ratio)
    weights = jnp.pad(ratio, (0, len(source) - size))
    return _as_roots(roots, (cells, jnp.ones((), ratio.dtype), weights))


def _unit_delays(like: Cells, count: int) -> Cells:
    width = len(like.b)
    first = jnp.broadcast_to(jnp.eye(width, 1, dtype=like.b.dtype), (width, count))
    return Cells(jnp.zeros((width, width, count), first.dtype), first, first, 0 * first[0])


def _dense(cells: Cells) -> tuple[jax.Array, jax.Array]:
    """The state matrix and input vector of the cascade."""
    count, size = len(cells.d), cells.b.size
    row, column = np.ogrid[:count, : count + 1]
    # passage[i, j]: the direct gain from the input of section j to the input of section i.
    passage = jnp.cumprod(jnp.where(row > column, jnp.roll(cells.d, 1)[:, None], 1), axis=0)
    between = jnp.where(row > column[:, :-1], passage[:, 1:], 0)
    state = cells.b.T[:, :, None, None] * between[:, None, :, None] * cells.c.T
    own = cells.a.transpose(2, 0, 1)[:, :, None, :]
    state = jnp.where((row == column[:, :-1])[:, None, :, None], own, state)
    return state.reshape(size, size), (cells.b * passage[:, 0]).T.reshape(size)


def _balanced(system: jax.Array, section_of: np.ndarray) -> jax.Array:
    """Undo the tiny inputs and huge weights that poles on the unit circle have in the basis.

    A state is scaled no further than its weight needs: more would make the zeros beside a slow
    resonance sensitive to rounding.
    """
    size, together = abs(system), section_of[:, None] == section_of
    inflow = jnp.max(jnp.where(together, 0, size), axis=1).at[0].set(1)
    allowed = 10 * jnp.max(size[0] * inflow)
    scale = jnp.where(size[0] > allowed, allowed / size[0], 1)
    # The two states of an undamped pair feed each other, and must shrink together.
    scale = jnp.min(jnp.where(together, scale[:, None] / size, 1), axis=0, initial=1).clip(
        max=scale
    )
    system = system * scale / scale[:, None]
    return system.at[0].divide(jnp.max(abs(system[0])))


def _numerator_at(z: jax.Array, rational: tuple[Cells, jax.Array, jax.Array]) -> jax.Array:
    """The numerator polynomial up to a constant, by Horner's rule over the sections."""
    cells, direct, weights = rational

    def prepend(tail: Any, section: Any) -> tuple[Any, None]:
        (above, below), (cell, weight) = tail, section
        states, determinant = resolvent(jax.tree.map(lambda x: x[..., None], cell), z)
        allpass = jnp.sum(cell.c[:, None] * states, axis=0) + cell.d * determinant
        above = jnp.sum(weight[:, None] * states, axis=0) * below + allpass * above
        below = below * determinant
        size = jax.lax.stop_gradient(jnp.maximum(abs(above), abs(below)))
        size = jnp.where(size > jnp.finfo(z.dtype).eps ** 2, size, 1)
        return (above / size, below / size), None

    by_section = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), cells)
    sections = by_section, weights.reshape(len(cells.d), -1)
    start = jnp.zeros_like(z), jnp.ones_like(z)
    above, below = jax.lax.scan(prepend, start, sections, reverse=True)[0]
    return direct * below + above


@jax.custom_jvp
def _as_roots(roots: jax.Array, rational: Any) -> jax.Array:
    """Give `roots` the derivatives they have as roots. A repeated root has none, and gets 0."""
    return roots


@_as_roots.defjvp
def _as_roots_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    roots, rational = _as_roots(*primals), primals[1]
    slope = jax.jvp(lambda z: _numerator_at(z, rational), (roots,), (jnp.ones_like(roots),))[1]
    change = jax.jvp(lambda parts: _numerator_at(roots, parts), (rational,), (tangents[1],))[1]
    simple = abs(slope) > jnp.finfo(roots.dtype).eps ** 2
    return roots, change * jnp.where(simple, -1 / jnp.where(simple, slope, 1), 0)
