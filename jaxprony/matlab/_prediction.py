"""`lpc`, `levinson`, `arcov`, `armcov` and `arburg`. Each column of a matrix is a channel."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxprony._arrays import AnyArray
from jaxprony._batch import Operand, map_members
from jaxprony._kernels import lattice
from jaxprony._linear import linear_prediction
from jaxprony._linear.samples import screen
from jaxprony._status import is_usable
from jaxprony.matlab._arrays import as_channels, as_whole, is_omitted, nan_unless, padded


def lpc(x: Any, p: int | None = None) -> tuple[AnyArray, AnyArray]:
    """`[a, g] = lpc(x, p)`: the autocorrelation method. `g` is the variance of the error.

    The order `p` is one less than the length by default.
    """
    x = as_channels("x", x)
    length = x.shape[-1]
    order = length - 1 if is_omitted(p) else as_whole("p", p)
    if order > length:
        raise ValueError(f"p={order} must not exceed the {length} samples in each column of x")
    x = padded(x, order + 1)
    result = linear_prediction(x, order)
    return nan_unless(result.ok, result.a, result.variance * (x.shape[-1] / length))


def levinson(r: Any, n: int | None = None) -> tuple[AnyArray, AnyArray, AnyArray]:
    """`[a, e, k] = levinson(r, n)`: the predictor for the autocorrelation `r`, from lag 0 up.

    The order `n` is one less than the length, by default and at most. `e` is the power of the
    error, and `k` holds the reflection coefficients, in a column for each channel.
    """
    r = as_channels("r", r)
    r = r if is_omitted(n) else r[..., : as_whole("n", n) + 1]
    ok, *outputs = map_members(_levinson_member, {"r": Operand(r)}, cpu_chunk=256)
    a, e, k = nan_unless(ok, *outputs)
    return a, e, k.T


def _levinson_member(r: jax.Array) -> tuple[jax.Array, ...]:
    status, _, (r,) = screen(None, r)
    a, reflection, errors = lattice.levinson(r)
    return is_usable(status) & jnp.isfinite(a).all(), a, errors[-1], reflection


def arcov(x: Any, p: int) -> tuple[AnyArray, AnyArray]:
    """`[a, e] = arcov(x, p)`: the covariance method. `e` is the variance of the error."""
    result = linear_prediction(as_channels("x", x), as_whole("p", p), method="covariance")
    return nan_unless(result.ok, result.a, result.variance)


def armcov(x: Any, p: int) -> tuple[AnyArray, AnyArray]:
    """`[a, e] = armcov(x, p)`: the modified covariance method, forwards and backwards."""
    result = linear_prediction(as_channels("x", x), as_whole("p", p), method="modified")
    return nan_unless(result.ok, result.a, result.variance)


def arburg(x: Any, p: int) -> tuple[AnyArray, AnyArray, AnyArray]:
    """`[a, e, rc] = arburg(x, p)`: Burg's method. `rc` has a column for each channel."""
    result = linear_prediction(as_channels("x", x), as_whole("p", p), method="burg")
    assert result.reflection is not None
    a, e, rc = nan_unless(result.ok, result.a, result.variance, result.reflection)
    return a, e, rc.T
