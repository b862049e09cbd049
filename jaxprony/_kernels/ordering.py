"""Sorting a few numbers by counting, which XLA runs faster than its own sort."""

import jax
import jax.numpy as jnp
import numpy as np


@jax.jit
def argsort(group: jax.Array, key: jax.Array) -> jax.Array:
    """The stable order by `group`, and within each by `key`. NaN counts as infinite."""
    key, index = jnp.where(jnp.isnan(key), jnp.inf, key), np.arange(len(key), dtype=np.int32)
    is_ahead = (key[:, None] < key) | ((key[:, None] == key) & (index[:, None] < index))
    is_ahead = jnp.where(group[:, None] == group, is_ahead, group[:, None] < group)
    rank = jnp.sum(is_ahead, axis=0, dtype=np.int32)
    return jnp.sum((rank[:, None] == index) * index[:, None], axis=0, dtype=np.int32)
