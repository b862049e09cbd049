"""Any optax transformation as the step, and what it must be handed."""

from typing import Any

import jax
import optax

from jaxprony._solver.levenberg_marquardt import LevenbergMarquardtState


def takes_curvature(optimizer: optax.GradientTransformation, params: Any) -> bool:
    """Line searches refuse extra arguments that they do not know, so only its users get it."""
    states = jax.tree.leaves(jax.eval_shape(optimizer.init, params), is_leaf=_is_marquardt)
    return any(map(_is_marquardt, states))


def _is_marquardt(state: Any) -> bool:
    return isinstance(state, LevenbergMarquardtState)
