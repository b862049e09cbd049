"""What each stage of a fit hands to the next."""

from typing import NamedTuple

import jax

from jaxprony._iterative.criteria import Norm
from jaxprony._iterative.problem import Restraint


class Solution(NamedTuple):
    poles: jax.Array
    numerators: jax.Array | None
    """None where they are the least-squares ones for the poles. For magnitudes, see `cascade`."""
    value: jax.Array
    steps: jax.Array
    converged: jax.Array
    history: jax.Array | None = None
    norm: Norm | None = None
    """The norm under which it is stationary."""
    restraint: Restraint = Restraint()
    """The same for what the objective counts beside the samples."""
    peak_angles: jax.Array | None = None
    """Where each channel's gain is highest, if that is known."""
