"""The Steiglitz-McBride step as an optax transformation: the poles move to the roots of A_new.

It takes a `Linearized` evaluation, whose solution is the ratio in A_new / A = 1 + ratio . states.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._kernels.aberth import cascade_zeros
from jaxprony._model.sections import Sections, from_real


class _RelocationState(NamedTuple):
    converged: jax.Array


def relocation(
    space: PoleSpace, tolerance: float, roots: Callable[[Sections, jax.Array], jax.Array]
) -> optax.GradientTransformationExtraArgs:
    def update(
        ratio: Any,
        state: _RelocationState,
        params: Any = None,
        *,
        promised_gain: jax.Array,
        **unused: Any,
    ) -> tuple[jax.Array, _RelocationState]:
        form, converged = space.form, _RelocationState(promised_gain <= tolerance)
        if form.na == 0:
            return ratio, converged
        poles, delay = (ratio[:-1], params[-1] + ratio[-1]) if form.fits_delay else (ratio, 0.0)
        found = roots(space.sections(params), from_real(poles, form.is_complex))
        return space.parameters(found, delay) - params, converged

    return optax.GradientTransformationExtraArgs(
        lambda _: _RelocationState(jnp.array(False)), update
    )


def distinct_roots(sections: Sections, ratio: jax.Array, precision: Any) -> jax.Array:
    """Those of a real A_new, sooner than `relocated_poles`. NaN if they are too close to settle."""
    found = cascade_zeros(sections.cells(), ratio, sections.roots(), sections.order, precision)
    return jnp.where(found[1], found[0], jnp.nan)
