"""Which precision a call computes in."""

from typing import Any

import jax
import numpy as np


def holds_jax(inputs: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs))


def library_of(inputs: Any) -> Any:
    return jax.numpy if holds_jax(inputs) else np


def working_precision(samples: Any, inputs: Any) -> np.dtype:
    """The real type for a call: single only if `samples` is, or if JAX input allows no more."""
    types = [np.dtype(leaf.dtype) for leaf in jax.tree.leaves(samples)]
    single = all(_is_single(dtype) for dtype in types)
    if single or (holds_jax(inputs) and not jax.config.read("jax_enable_x64")):
        return np.dtype(np.float32)
    return np.dtype(np.float64)


def type_at(precision: np.dtype, value: Any) -> np.dtype:
    """The real or complex type of that precision, whichever `value` needs."""
    return np.result_type(precision, np.complex64) if np.iscomplexobj(value) else precision


def doubled(values: jax.Array) -> jax.Array:
    """In double precision, which needs `with_doubles`."""
    return values.astype(np.promote_types(values.dtype, np.float64))


def _is_single(dtype: np.dtype) -> bool:
    return jax.numpy.issubdtype(dtype, np.inexact) and jax.numpy.finfo(dtype).bits <= 32
