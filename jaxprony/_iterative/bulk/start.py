"""One member's record, its correlations, and Prony's poles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._iterative import tails
from jaxprony._iterative.bulk.equations import Correlations, Record
from jaxprony._iterative.problem import Problem
from jaxprony._kernels.aberth import polynomial_roots
from jaxprony._kernels.cholesky import factorise
from jaxprony._kernels.products import inner

_WORST_CONDITION = 1e10


class Start(NamedTuple):
    record: Record
    correlations: Correlations
    poles: jax.Array
    error_at_origin: jax.Array
    is_trusted: jax.Array
    silence: jax.Array


def prony_start(problem: Problem, tolerance: float, tail: str, is_silent: bool) -> Start:
    """Prony's step is trusted if it is well conditioned and promises more than `tolerance`.

    A member is left out unless its `tail` is first taken to be what `is_silent` says.
    """
    silence = tails.first_guess(problem, tail)
    silence = jnp.zeros(()) if silence is None else silence
    nb, na = problem.form.nb, problem.form.na
    samples, weights = problem.channels.wanted[0, nb - na + 1 :], problem.channels.weights
    length, is_window = len(samples), jnp.array(True)
    horizon = jnp.int32(length)
    if weights is not None:
        weights = jnp.broadcast_to(weights[0], problem.channels.wanted.shape[1:])
        counted = jnp.sum(weights > 0, dtype=jnp.int32)
        is_window = jnp.all(weights == (jnp.arange(len(weights)) < counted))
        horizon = jnp.maximum(counted - (nb - na + 1), 0)
    reverse = jax.lax.dynamic_slice(
        jnp.pad(samples[::-1], (0, length)), [length - horizon], [length]
    )
    spectrum = jnp.fft.rfft(samples, 2 << length.bit_length())
    lags = jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2)[: length + 1]

    # The covariance matrix is the autocorrelation's, less the equations that overhang each end.
    delay, overhang = np.arange(na + 1)[:, None], np.arange(na)
    head = jnp.where(overhang >= delay, samples[abs(overhang - delay)], 0)
    last = jnp.where(delay > overhang, reverse[np.maximum(delay - overhang - 1, 0)], 0)
    ends = head if is_silent else jnp.concatenate([head, last], axis=1)
    covariance = lags[abs(delay - delay.T)] - inner(ends, ends)
    factor = factorise(covariance[1:, 1:])
    denominator = -factor.solve(covariance[1:, 0])
    gain = -jnp.sum(denominator * covariance[1:, 0])

    is_trusted = is_window & factor.is_positive & (gain > tolerance * covariance[0, 0])
    is_trusted &= silence == is_silent
    is_trusted &= lags[0] * jnp.max(jnp.sum(factor.whitener**2, axis=0)) < _WORST_CONDITION
    # Rubbish in one lane would keep all of them searching.
    denominator = jnp.where(is_trusted, denominator, 0.5 * (overhang == na - 1))
    roots = polynomial_roots(denominator)
    signals = jnp.stack([samples, lags[1:], reverse][: 3 - is_silent], axis=1)
    end = None if is_silent else horizon
    return Start(
        Record(samples, end),
        Correlations(signals, lags[0], end),
        problem.parameters(jax.lax.complex(*roots.values)),
        covariance[0, 0],
        is_trusted & roots.are_settled,
        silence,
    )
