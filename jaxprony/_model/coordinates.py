"""Responses over infinite time, as finitely many coordinates in an orthonormal basis."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.platforms import side_by_side
from jaxprony._kernels.products import matmul
from jaxprony._kernels.recursion import Cells, in_a_row
from jaxprony._kernels.stein import driven_coordinates
from jaxprony._model.basis import chain, numerator_basis
from jaxprony._model.probes import numerator_from
from jaxprony._model.sections import Sections

_MOST_CONSTANT_ROWS = 100
"""Up to this many are constants, which cost nothing to run and ever more to compile. By trial."""


class Coordinates(NamedTuple):
    """A bank beside those in time and frequency. Sums over its samples are sums over all time.

    The basis is a model's delays, then its sections twice over, so it also holds the model's
    response after any one of those sections.
    """

    cells: Cells
    cascade: Cells

    @classmethod
    def of(cls, sections: Sections, nb: int) -> "Coordinates":
        cells = sections.cells()
        return cls(cells, in_a_row(_orthonormal_cascade(sections, nb)[0], cells))

    def parallel(self, signal: jax.Array) -> jax.Array:
        return _as_rows(_filtered(self.cells, self.cascade, signal), signal)

    def both_ways(self, signal: jax.Array, pull: jax.Array) -> tuple[jax.Array, ...]:
        # The transposed state matrix is that of the transposed cells in reverse order.
        a, b, c, d = jax.tree.map(lambda x: x[..., ::-1].conj(), self.cascade)
        forward, backward = side_by_side(
            functools.partial(_filtered, self.cells),
            (self.cascade, signal),
            (Cells(a.swapaxes(0, 1), c, b, d), pull.reshape(len(d), -1)[::-1].conj().reshape(-1)),
        )
        return _as_rows(forward, signal), _as_rows(backward[::-1].conj(), pull)


def if_needed(sections: Sections, is_needed: jax.Array) -> Sections:
    """While coordinates have no weight, the poles may be where they have no value."""
    values = jnp.where(is_needed, sections.values, sections.at_origin())
    return dataclasses.replace(sections, values=values)


def basis_coordinates(sections: Sections, nb: int) -> jax.Array:
    """The nb + 1 rows of `numerator_basis` in `Coordinates.of(sections, nb)`."""
    cells, places = _orthonormal_cascade(sections, nb)
    # XLA multiplies constants while it compiles, which takes it many seconds for large ones.
    arange = np.arange if len(places) <= _MOST_CONSTANT_ROWS else jnp.arange
    index = arange(cells.b.size + sections.width * len(sections.values))
    is_own = (index == places[:, None]) & (index < cells.b.size)
    rows = jnp.asarray(is_own, sections.values.dtype)
    return rows if nb >= sections.size else matmul(in_orthonormal_basis(sections, nb), rows)


def in_orthonormal_basis(sections: Sections, nb: int) -> jax.Array:
    """With fewer zeros than poles: the rows of `numerator_basis` in the basis with as many."""

    def coefficients(row: jax.Array) -> jax.Array:
        return numerator_from(
            lambda points: numerator_basis(points, sections, nb, jnp.ones_like(points.z))[row],
            sections,
            sections.size,
        )

    return jax.vmap(coefficients)(jnp.arange(nb + 1))


def _orthonormal_cascade(sections: Sections, nb: int) -> tuple[Cells, Any]:
    return chain(sections, max(nb, sections.size)).after_front()


def _filtered(cells: Cells, cascade: Cells, signal: jax.Array) -> jax.Array:
    # Those of a real filter are real, also where they travel with complex samples.
    signal = signal if jnp.iscomplexobj(cells.b) else signal.real
    return driven_coordinates(cells, cascade, signal.reshape(cascade.b.T.shape))


def _as_rows(states: jax.Array, like: jax.Array) -> jax.Array:
    return states.transpose(3, 1, 0, 2).reshape(-1, len(like))
