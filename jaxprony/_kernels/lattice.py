"""The order recursions of linear prediction: Levinson's, Burg's, and the one that undoes them.

Each order m takes A(z) += k z^-m conj(A)(1 / z), and multiplies the error's power by 1 - |k|^2.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxprony._jax.fusing import one_kernel
from jaxprony._kernels.products import squared_modulus


class Lattice(NamedTuple):
    a: Inexact[Array, " order+1"]
    reflection: Inexact[Array, " order"]
    errors: Float[Array, " order+1"]
    """The power of the prediction error at each order from 0 up."""


@one_kernel
def levinson(r: Inexact[Array, " lags"]) -> Lattice:
    """The predictor for the autocorrelation r[k] = E x[n + k] conj(x[n]), positive or not.

    At order m, k = -sum_i a[i] r[m - i] / error (Levinson, 1947; Durbin, 1960).
    """

    def stage(state: Any, _: None) -> Any:
        a, mirror, error = state
        mirror = _delayed(mirror)
        k = -_ratio((mirror.conj() * r).sum(), error)
        error *= 1 - squared_modulus(k)
        return (*_cross(a, mirror, k), error), (k, error)

    one = _unit(len(r), r.dtype)
    (a, _, _), (k, errors) = jax.lax.scan(stage, (one, one, r[0].real), length=len(r) - 1)
    return Lattice(a, k, jnp.concatenate([r[:1].real, errors]))


@one_kernel
def burg(
    x: Inexact[Array, " samples"],
    weights: Float[Array, " samples"] | None,
    noise: Float[Array, ""],
    *,
    order: int,
) -> Lattice:
    """Burg's predictor for `x` plus white noise of `noise` times its power.

    k = -2 sum f conj(b) / sum (|f|^2 + |b|^2) for the forward and backward errors (Burg, 1975).
    An error counts with the weight of its latest sample, unless it rests on one of weight 0.
    """
    energy = (squared_modulus(x) * (1 if weights is None else weights)).sum()
    power = _ratio(energy, len(x) if weights is None else weights.sum())

    def stage(state: Any, reach: jax.Array) -> Any:
        forward, backward, a, mirror, counts, error = state
        backward, mirror = _delayed(backward), _delayed(mirror)
        if counts is not None:
            counts = jnp.where(_delayed(counts) > 0, counts, 0)
        counted = jnp.arange(len(x), dtype=jnp.int32) > reach if counts is None else counts
        cross = (counted * forward * backward.conj()).sum()
        total = (counted * (squared_modulus(forward) + squared_modulus(backward))).sum()
        cross += noise * energy * (a * mirror.conj()).sum()
        total += 2 * noise * energy * squared_modulus(a).sum()
        k = -2 * _ratio(cross, total)
        error *= 1 - squared_modulus(k)
        return (*_cross(forward, backward, k), *_cross(a, mirror, k), counts, error), (k, error)

    one, power = _unit(order + 1, x.dtype), power * (1 + noise)
    start = x, x, one, one, weights, power
    (_, _, a, *_), (k, errors) = jax.lax.scan(stage, start, jnp.arange(order, dtype=jnp.int32))
    return Lattice(a, k, jnp.concatenate([power[None], errors]))


@one_kernel
def step_down(a: Inexact[Array, " taps"]) -> Inexact[Array, " taps-1"]:
    """The reflection coefficients of the polynomial `a`. All are below 1 if it is stable.

    That is the test of Schur and Cohn.
    """

    def stage(state: Any, _: None) -> Any:
        k = state[1][0].conj()
        a, mirror = (x / (1 - squared_modulus(k)) for x in _cross(state[0], state[1], -k))
        return (a, jnp.pad(mirror[1:], (0, 1))), k

    return jax.lax.scan(stage, (a, a[::-1].conj()), length=len(a) - 1, reverse=True)[1]


def _cross(forward: jax.Array, backward: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
    return forward + k * backward, backward + k.conj() * forward


def _delayed(x: jax.Array) -> jax.Array:
    return jnp.pad(x[:-1], (1, 0))


def _unit(length: int, dtype: jnp.dtype) -> jax.Array:
    return (jnp.arange(length) == 0).astype(dtype)


def _ratio(top: jax.Array, bottom: Any) -> jax.Array:
    """0 where `bottom` is, so that a signal with nothing left to predict adds no stage."""
    return jnp.where(bottom != 0, top / jnp.where(bottom != 0, bottom, 1), 0)
