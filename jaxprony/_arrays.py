"""The types of arrays.

One member's array, inside a compiled stage, is a `jax.Array`, or has its shape in jaxtyping's
words, as in `Float[Array, "channels samples"]`. The two below are for code around the stages.
"""

from typing import TypeAlias

import jax
import numpy as np

AnyArray: TypeAlias = np.ndarray | jax.Array
"""What users give and get, with any batch axes. Results are of the same kind as their input."""

Rows: TypeAlias = np.ndarray | jax.Array
"""A chunk's array, with a row for each member: NumPy's on the host, and JAX's under a trace."""
