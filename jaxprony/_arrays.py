"""The types of arrays.

One member's array, inside a compiled stage, is a `jax.Array`, or has its shape in jaxtyping's
words, as in `Float[Array, "channels samples"]`. The two below are for code around the stages.
"""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Shaped

AnyArray: TypeAlias = np.ndarray | jax.Array
"""What users give and get, with any batch axes. Results are of the same kind as their input."""

Rows: TypeAlias = Shaped[jax.Array, "members ..."]
"""A chunk's array. On the host it is NumPy's, so a schedule uses only what both kinds can do."""
