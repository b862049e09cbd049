"""The basis in which a numerator is held.

With nb >= na it is nb - na + 1 delays followed by the states of the sections' allpass cascade
(the basis of Kautz, 1954), and orthonormal. With nb < na, sections that the numerator has no room
for become an all-pole filter in front. They are spread over the list, which keeps that filter flat.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.cholesky import Factor, factorise, rounding_ridge
from jaxprony._kernels.products import inner, matmul, squared_modulus, stacked
from jaxprony._kernels.recursion import Cells, in_a_row, unit_delays
from jaxprony._model.domains import Bank, Domain
from jaxprony._model.sections import Sections


class ChainLayout(NamedTuple):
    in_front: np.ndarray
    in_cascade: np.ndarray
    states: int
    delays: int


def layout(sections: Sections, nb: int) -> ChainLayout:
    count, size, width = len(sections.values), sections.size, sections.width
    surplus = min(max(-((nb - size) // width), 0), count)
    in_front = (
        np.arange(surplus) * (count if surplus == count else size // width) // max(surplus, 1)
    )
    states = max(size - surplus * width, 0)
    return ChainLayout(in_front, np.setdiff1d(np.arange(count), in_front), states, nb - states)


def select(cells: Cells, which: np.ndarray) -> Cells:
    return cells if len(which) == len(cells.d) else Cells(*(part[..., which] for part in cells))


class Chain(NamedTuple):
    """The cells that a source passes through. Their states are the basis."""

    front: Cells | None
    most_delays: int
    delays: Any
    """How many of those are in use."""
    cascade: Cells
    rows: Any
    """For each coefficient its row: the source, its delays, the cascade's states, then zeros."""

    def after_front(self) -> tuple[Cells, Any]:
        """The rest as one cascade, a sample late, and which of its states each coefficient has.

        A coefficient that is not in use has the place after the last state.
        """
        count, width = self.most_delays + 1, len(self.cascade.b)
        delays = unit_delays(self.cascade, count)
        if not isinstance(self.delays, int):
            delays = _passing_unless(np.arange(count) <= self.delays, delays)
        places = self.rows + self.rows.clip(max=count) * (width - 1)
        return in_a_row(delays, self.cascade), places


def chain(sections: Sections, nb: int) -> Chain:
    if is_masked(sections, nb):
        return _masked_chain(sections, nb)
    plan = layout(sections, nb)
    front = select(all_pole(sections), plan.in_front) if len(plan.in_front) else None
    cascade = select(sections.cells(), plan.in_cascade)
    return Chain(front, plan.delays, plan.delays, cascade, np.arange(nb + 1))


def is_masked(sections: Sections, nb: int) -> bool:
    """Whether the difference of the degrees is data. Only its sign is static then."""
    return sections.zeros is not None and nb != sections.size


def _masked_chain(sections: Sections, nb: int) -> Chain:
    """`layout` for traced degrees. Every section is in both places, and idle in one of them."""
    assert sections.zeros is not None
    order, width, index = sections.order, sections.width, np.arange(len(sections.values))
    count = -(-order // width)
    surplus = jnp.clip(-((sections.zeros - order) // width), 0, count)
    chosen = index * jnp.where(surplus == count, count, order // width) // jnp.maximum(surplus, 1)
    is_in_front = jnp.any((chosen == index[:, None]) & (index < surplus), axis=1)
    delays = sections.zeros - jnp.maximum(order - surplus * width, 0)

    front, cascade, most_delays = None, sections.cells(), nb - sections.size
    if nb < sections.size:
        front, most_delays = _passing_unless(is_in_front, all_pole(sections)), width - 1
        cascade = _passing_unless(~is_in_front, cascade)
    is_state = jnp.repeat(~is_in_front, width) & (np.arange(cascade.b.size) < order)
    is_used = jnp.concatenate([np.arange(most_delays + 1) <= delays, is_state])
    rows = jnp.sum(jnp.cumsum(is_used) <= np.arange(nb + 1)[:, None], axis=1)
    return Chain(front, most_delays, delays, cascade, rows)


def _passing_unless(is_used: jax.Array, cells: Cells) -> Cells:
    return Cells(
        *(jnp.where(is_used, x, idle) for x, idle in zip(cells, (0, 0, 0, 1), strict=True))
    )


def numerator_basis(
    domain: Domain, sections: Sections, nb: int, source: jax.Array, bank: Bank | None = None
) -> jax.Array:
    """The nb + 1 basis filters, applied to `source`. `bank` is that of all the sections."""
    parts = chain(sections, nb)
    if parts.front is not None:
        source = domain.bank(parts.front).series(source)[1]
    rows = domain.delays(source, parts.most_delays)
    if not len(parts.cascade.d):
        return rows.astype(jnp.result_type(rows, sections.values))
    if bank is None or parts.front is not None:
        bank = domain.bank(parts.cascade)
    states = bank.series(rows[parts.delays])[0]
    if is_masked(sections, nb):
        return jnp.concatenate([rows, states, jnp.zeros_like(states[:1])])[parts.rows]
    return stacked([rows, states[: nb - parts.delays]])


def surplus_poles(sections: Sections, nb: int) -> Any:
    """How many more poles there are than zeros, or 0."""
    if nb >= sections.size:
        return 0
    return sections.size - nb if sections.zeros is None else sections.order - sections.zeros


def respond(
    domain: Domain, sections: Sections, numerator: jax.Array, source: jax.Array
) -> jax.Array:
    return combine(numerator, numerator_basis(domain, sections, len(numerator) - 1, source))


def combine(coefficients: jax.Array, rows: jax.Array) -> jax.Array:
    if jnp.iscomplexobj(rows) and not jnp.iscomplexobj(coefficients):
        return jax.lax.complex(matmul(coefficients, rows.real), matmul(coefficients, rows.imag))
    return matmul(coefficients, rows)


def over_reals(rows: jax.Array, sections: Sections) -> jax.Array:
    """Rows whose real combinations span what the model's coefficients can reach."""
    return jnp.concatenate([rows, 1j * rows]) if jnp.iscomplexobj(sections.values) else rows


class BasisFit(NamedTuple):
    coefficients: jax.Array
    fitted: jax.Array
    gram: Factor


def project(
    rows: jax.Array, wanted: jax.Array, weights: jax.Array | None, corrections: int = 0
) -> BasisFit:
    """Weighted least squares with real coefficients. Corrections win back what the Gram lost."""
    gram = gram_matrix(rows, weights)
    factor = factorise(gram, rounding_ridge(gram))
    coefficients = factor.solve(inner(rows, wanted, weights))
    for _ in range(corrections):
        coefficients += factor.solve(inner(rows, wanted - combine(coefficients, rows), weights))
    return BasisFit(coefficients, combine(coefficients, rows), factor)


def gram_matrix(rows: jax.Array, weights: jax.Array | None) -> jax.Array:
    # An even order has an odd count, and one column too many costs the product a whole tile.
    first, others = (inner(rows, x, weights) for x in (rows[0], rows[1:]))
    return jnp.concatenate([first[:, None], others], axis=1)


def all_pole(sections: Sections) -> Cells:
    """Sections 1 / D, scaled to unit energy."""
    change = sections.change_to(sections.at_origin())
    gain = jax.lax.rsqrt(1 + jnp.sum(squared_modulus(change), axis=0))
    return sections.cells()._replace(c=change * gain, d=gain.astype(change.dtype))
