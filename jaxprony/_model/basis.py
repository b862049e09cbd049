"""The basis in which a numerator is held.

With nb >= na it is nb - na + 1 delays followed by the states of the sections' allpass cascade
(the Kautz basis), and orthonormal. With nb < na, sections that the numerator has no room for
become an all-pole filter in front. They are spread over the list, which keeps that filter flat.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.cholesky import Factor, factorise, rounding_ridge
from jaxprony._kernels.products import inner, matmul, squared_modulus
from jaxprony._kernels.recursion import Cells
from jaxprony._model.domains import Bank, Domain
from jaxprony._model.sections import Sections


class Layout(NamedTuple):
    in_front: np.ndarray
    in_cascade: np.ndarray
    states: int
    delays: int


def layout(sections: Sections, nb: int) -> Layout:
    count, size, width = len(sections.values), sections.size, sections.width
    surplus = min(max(-((nb - size) // width), 0), count)
    in_front = (
        np.arange(surplus) * (count if surplus == count else size // width) // max(surplus, 1)
    )
    states = max(size - surplus * width, 0)
    return Layout(in_front, np.setdiff1d(np.arange(count), in_front), states, nb - states)


def select(cells: Cells, which: np.ndarray) -> Cells:
    return cells if len(which) == len(cells.d) else Cells(*(part[..., which] for part in cells))


def numerator_basis(
    domain: Domain, sections: Sections, nb: int, source: jax.Array, bank: Bank | None = None
) -> jax.Array:
    """The nb + 1 basis filters, applied to `source`. `bank` is that of all the sections."""
    plan = layout(sections, nb)
    if len(plan.in_front):
        source = domain.bank(select(all_pole(sections), plan.in_front)).series(source)[1]
    rows = domain.delays(source, plan.delays)
    if not plan.states:
        return rows.astype(jnp.result_type(rows, sections.values))
    if bank is None or len(plan.in_front):
        bank = domain.bank(select(sections.cells(), plan.in_cascade))
    return jnp.concatenate([rows, bank.series(rows[-1])[0][: plan.states]])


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


class Projection(NamedTuple):
    coefficients: jax.Array
    fitted: jax.Array
    gram: Factor


def project(
    rows: jax.Array, wanted: jax.Array, weights: jax.Array | None, corrections: int = 0
) -> Projection:
    """Weighted least squares with real coefficients. Corrections win back what the Gram lost."""
    weighted = rows if weights is None else rows * weights
    gram = gram_matrix(weighted, rows)
    factor = factorise(gram, rounding_ridge(gram))
    coefficients = factor.solve(inner(weighted, wanted))
    for _ in range(corrections):
        coefficients += factor.solve(inner(weighted, wanted - combine(coefficients, rows)))
    return Projection(coefficients, combine(coefficients, rows), factor)


def gram_matrix(weighted: jax.Array, rows: jax.Array) -> jax.Array:
    # An even order has an odd count, and one column too many costs the product a whole tile.
    return jnp.concatenate([inner(weighted, rows[0])[:, None], inner(weighted, rows[1:])], axis=1)


def all_pole(sections: Sections) -> Cells:
    """Sections 1 / D, scaled to unit energy."""
    change = sections.change_to(sections.at_origin())
    gain = jax.lax.rsqrt(1 + jnp.sum(squared_modulus(change), axis=0))
    return sections.cells()._replace(c=change * gain, d=gain.astype(change.dtype))
