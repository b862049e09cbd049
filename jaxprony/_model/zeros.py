"""The zeros of a numerator that is held in the orthonormal basis, without its polynomial."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact

from jaxprony._jax.platforms import on_accelerator, unrolling
from jaxprony._kernels.aberth import cascade_zeros
from jaxprony._kernels.eigenvalues import eigenvalues, system_zeros
from jaxprony._kernels.recursion import Cells, state_space
from jaxprony._model.basis import chain
from jaxprony._model.domains import resolvent
from jaxprony._model.sections import Sections

_MOST_BY_QR = 24
"""On a CPU, rough roots of more poles come from Aberth's iteration. Its work grows with the square
and QR's with the cube, but it may not settle. By trial."""
_MOST_BY_QR_ALONE = 8
"""The same where QR stays as a fallback, which is for steps that cost little beside their roots.
At 16 poles those take a quarter of the time. With fewer it saves too little to repay compiling
both. By trial."""


def numerator_zeros(
    sections: Sections, numerator: Inexact[Array, " coefficients"]
) -> Complex[Array, " coefficients-1"]:
    """All nb zeros, with conjugates next to each other. A zero numerator has them at 0."""
    nb, width = len(numerator) - 1, sections.width
    if nb == 0:
        return jnp.zeros(0, jnp.result_type(numerator, 1j))
    # The first coefficient is the direct gain, so the cell that delays it is left out.
    cells, places = chain(sections, nb).after_front()
    cells, live = jax.tree.map(lambda x: x[..., 1:], cells), places[1:] - width
    is_zero = jnp.all(numerator == 0)
    numerator = jnp.where(is_zero, np.arange(nb + 1) == 0, numerator)
    numerator = numerator / jax.lax.stop_gradient(jnp.max(abs(numerator)))
    weights = jnp.zeros(cells.b.size + 1, numerator.dtype).at[live].set(numerator[1:])[:-1]

    # A coefficient that is not in use gets a state of zeros, and so a zero at the origin.
    state, source = (jnp.pad(x, (0, 1)) for x in state_space(cells))
    system = jnp.block([[numerator[None]], [source[live, None], state[live[:, None], live]]])
    zeros = system_zeros(_balanced(jax.lax.stop_gradient(system), jnp.append(-1, live // width)))
    return jnp.where(is_zero, 0, _as_roots(zeros, (cells, numerator[0], weights)))


def relocated_poles(
    sections: Sections, ratio: jax.Array, is_rough: bool = False, may_crowd: bool = False
) -> jax.Array:
    """The roots of A_new, given the weights of the states in A_new / A - 1.

    Poles in frequency `may_crowd` over many decades, which at times only QR resolves.
    """
    cells, size = sections.cells(), sections.size

    def by_qr() -> jax.Array:
        state, source = state_space(cells)
        return eigenvalues(state[:size, :size] - source[:size, None] * ratio)

    least = _MOST_BY_QR_ALONE if may_crowd else _MOST_BY_QR
    if (on_accelerator() or (is_rough and size > least)) and not jnp.iscomplexobj(ratio):
        # QR would take size^3 operations, or thousands of launches. Without it, the next step
        # mends a cluster that has not settled.
        given = jax.lax.stop_gradient((cells, ratio, sections.roots()))
        roots, have_settled = cascade_zeros(*given, sections.order, ratio.dtype)
        if may_crowd and not on_accelerator():
            roots = jax.lax.cond(have_settled & jnp.isfinite(roots).all(), lambda: roots, by_qr)
    else:
        roots = by_qr()
    weights = jnp.pad(ratio, (0, cells.b.size - size))
    return _as_roots(roots, (cells, jnp.ones((), ratio.dtype), weights))


def _balanced(system: jax.Array, section_of: jax.Array) -> jax.Array:
    """Undo the tiny inputs and huge weights that poles on the unit circle have in the basis.

    A state is scaled no further than its weight needs: more would make the zeros beside a slow
    resonance sensitive to rounding.
    """
    size, together = abs(system), section_of[:, None] == section_of
    inflow = jnp.max(jnp.where(together, 0, size), axis=1).at[0].set(1)
    allowed = 10 * jnp.max(size[0] * inflow)
    scale = jnp.where(size[0] > allowed, allowed / size[0], 1)
    # The two states of an undamped pair feed each other, and must shrink together.
    needed_by_partner = jnp.min(jnp.where(together, scale[:, None] / size, 1), axis=0)
    scale = jnp.minimum(scale, needed_by_partner)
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
    above, below = jax.lax.scan(
        prepend, start, sections, reverse=True, unroll=unrolling(len(cells.d))
    )[0]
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
