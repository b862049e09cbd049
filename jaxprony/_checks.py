"""Checks of a call's arguments, with messages that say what to change."""

import numbers
import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxprony._arrays import AnyArray


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_readable(value: Any) -> bool:
    """Whether this process can look at the values now."""
    return not is_traced(value) and getattr(value, "is_fully_addressable", True)


def as_array(name: str, value: Any, *, real: bool = False) -> AnyArray:
    """`value` as a numeric array. JAX arrays stay JAX arrays; masked entries become NaN."""
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value * 1.0, np.nan)
    if not isinstance(value, jax.Array):
        holds_jax = isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value)))
        try:
            value = jax.numpy.asarray(value) if holds_jax else np.asarray(value)
        except ValueError as error:
            raise ValueError(
                f"{name} has rows of different lengths: pad them, and give the padding weight 0"
            ) from error
    if not (jax.numpy.issubdtype(value.dtype, np.number) or value.dtype == bool):
        raise TypeError(f"{name} must hold numbers, not values of type {value.dtype}")
    if real and np.iscomplexobj(value):
        raise TypeError(f"{name} must be real, but it is complex")
    return value


def as_samples(name: str, value: Any, *, real: bool = False) -> AnyArray:
    """`value` as an array with at least one sample on its last axis."""
    value = as_array(name, value, real=real)
    if value.ndim == 0 or value.shape[-1] == 0:
        raise ValueError(f"{name} needs samples on its last axis, but has shape {value.shape}")
    return value


def as_polynomials(b: Any, a: Any) -> tuple[AnyArray, AnyArray]:
    """A numerator and a denominator, with their coefficients on the last axis."""
    b, a = as_samples("b", b), as_samples("a", a)
    check_broadcast("b's batch", b.shape[:-1], "a's batch", a.shape[:-1])
    if is_readable(a) and np.any(np.asarray(a)[..., 0] == 0):
        raise ValueError("a[0] must not be 0")
    return b, a


def as_sos(sos: Any) -> AnyArray:
    """Second-order sections in SciPy's layout."""
    sos = as_array("sos", sos)
    if sos.ndim < 2 or sos.shape[-1] != 6 or sos.shape[-2] == 0:
        raise ValueError(f"sos must have shape (..., sections, 6), not {sos.shape}")
    if is_readable(sos) and np.any(np.asarray(sos)[..., 3] == 0):
        raise ValueError("sos[..., 3], each section's a0, must not be 0")
    return sos


def as_count(name: str, value: Any, minimum: int = 0) -> int:
    """`value` as a Python integer, such as a degree or a number of steps."""
    if is_traced(value):
        raise TypeError(f"{name} sets array shapes: under jit, make it a static argument")
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return operator.index(value)


def as_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a plain number, not {value!r}")
    return float(value)


def as_range(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = value
        return as_number(name, low), as_number(name, high)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be two plain numbers, low and high, not {value!r}") from None


def as_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_rate(fs: Any) -> AnyArray | float:
    """A sample rate as a float, or as an array if it is traced or differs between members."""
    if fs is None:
        raise TypeError("fs must be the sample rate in Hz, not None")
    fs = as_array("fs", fs, real=True)
    if not is_readable(fs):
        return fs
    if not np.all(np.isfinite(fs) & (np.asarray(fs) > 0)):
        raise ValueError(f"fs must be a positive, finite sample rate, not {fs}")
    return fs if fs.ndim else float(fs)


def as_weights(weights: Any, name: str, samples: AnyArray) -> AnyArray | None:
    """Weights that broadcast against `samples`, with a last axis of full length."""
    if weights is None:
        return None
    weights = as_array("weights", weights, real=True)
    check_broadcast("weights", weights.shape, name, samples.shape)
    if weights.ndim and weights.shape[-1] > samples.shape[-1]:
        raise ValueError(f"weights has {weights.shape[-1]} samples but {name} has 1")
    if is_readable(weights) and np.any(np.asarray(weights) < 0):
        raise ValueError("weights must not be negative; give a sample weight 0 to ignore it")
    library = jax.numpy if isinstance(weights, jax.Array) else np
    return library.broadcast_to(weights, (*weights.shape[:-1], samples.shape[-1]))


def check_broadcast(
    name: str, shape: tuple[int, ...], other_name: str, other_shape: tuple[int, ...]
) -> None:
    try:
        np.broadcast_shapes(shape, other_shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {shape}, which does not broadcast against {other_name} "
            f"with shape {other_shape}"
        ) from None


def check_broadcast_to(
    name: str, shape: tuple[int, ...], whole_name: str, whole: tuple[int, ...], advice: str = ""
) -> None:
    if not broadcasts_to(shape, whole):
        raise ValueError(
            f"{name} has shape {shape}, which does not broadcast to {whole_name} with shape "
            f"{whole}{advice and ': '}{advice}"
        )


def broadcasts_to(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(own in (1, wanted) for own, wanted in pairs)


def check_same_length(name: str, value: AnyArray, other_name: str, other: AnyArray) -> None:
    if value.shape[-1] != other.shape[-1]:
        raise ValueError(
            f"{name} has {value.shape[-1]} samples on its last axis but {other_name} has "
            f"{other.shape[-1]}: the lengths must agree"
        )
    check_broadcast(name, value.shape, other_name, other.shape)


def check_determined(name: str, equations: int, nb: int, na: int) -> None:
    if nb + na + 1 > equations:
        raise ValueError(
            f"nb={nb} and na={na} make {nb + na + 1} unknowns, but the samples of {name} give "
            f"only {equations} equations: lower nb or na, or give more samples"
        )


def as_delay(delay: Any, name: str, samples: AnyArray) -> AnyArray | str:
    """The word "auto", or real delays for the batch axes of `samples`."""
    if isinstance(delay, str):
        return as_choice("delay", delay, ["auto"])
    delay = as_array("delay", delay, real=True)
    check_broadcast("delay", delay.shape, f"the batch axes of {name}", samples.shape[:-1])
    return delay
