"""Whether a residual is noise. The checks of all jobs share this, and no search uses it.

The functions take NumPy or `jax.numpy`, and work along the last axis.
"""

from typing import Any

import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._concerns import Concern

POOR_SHARE = 0.1
"""Of the data's energy: -10 dB. A model that leaves more has missed a third of the amplitude."""
_SIGMAS = 3
"""The allowance for chance in a measure of flatness, which noise exceeds once in 700 records."""


def flags(numpy: Any, **holds: Any) -> Any:
    """The `Concern`s of these names, for the members where each holds."""
    found = sum(numpy.where(value, Concern[name].value, 0) for name, value in holds.items())
    return numpy.asarray(found, np.int32)


def flatness(numpy: Any, power: AnyArray, counts: Any, count: Any, is_real: bool) -> AnyArray:
    """The share of the energy that even noise can account for, at most 1.

    It is the geometric mean of the powers over their mean (Gray and Markel, 1974). The power of a
    complex Gaussian has a logarithm of mean -gamma and variance pi^2 / 6, and that of a real one
    -gamma - log 2 and pi^2 / 2. `count` of the powers that `counts` are independent.
    """
    size = numpy.maximum(numpy.sum(counts * numpy.ones_like(power), axis=-1, keepdims=True), 1)
    mean = numpy.sum(counts * power, axis=-1, keepdims=True) / size
    ratio = power / numpy.where(mean > 0, mean, 1)
    logs = numpy.sum(counts * numpy.log(ratio + 1e-12) / size, axis=-1)
    bias = float(np.euler_gamma + is_real * np.log(2))
    scatter = numpy.sqrt(np.pi**2 / (2 if is_real else 6) / numpy.maximum(count, 1))
    return numpy.exp(numpy.minimum(logs + bias + _SIGMAS * scatter, 0))


def whiteness(numpy: Any, residual: AnyArray, count: Any) -> AnyArray:
    """The `flatness` of its transform. `count` samples are in use, and the others are 0."""
    is_real = not np.iscomplexobj(residual)
    spectrum = numpy.fft.rfft(residual) if is_real else numpy.fft.fft(residual)
    return flatness(numpy, spectrum.real**2 + spectrum.imag**2, True, count / (1 + is_real), False)


def is_poor(numpy: Any, residual: AnyArray, counts: AnyArray, energy: Any) -> AnyArray:
    """Whether what is not white noise in a weighted residual passes `POOR_SHARE` of `energy`."""
    error = numpy.sum(numpy.abs(residual) ** 2, axis=-1)
    structure = 1 - whiteness(numpy, residual, numpy.sum(counts, axis=-1))
    return error * structure > POOR_SHARE * energy


def correlation_factor(numpy: Any, residual: AnyArray) -> AnyArray:
    """By how much the colour of a residual raises the variance of its mean, at least 1.

    It is (1 + rho) / (1 - rho) for a first-order autoregression. White noise on top lowers rho, so
    the ratio of the first two correlations serves in its place where they stand out.
    """
    own, first, second = (
        numpy.sum((residual[..., lag:] * residual[..., : residual.shape[-1] - lag].conj()).real, -1)
        for lag in range(3)
    )
    own = numpy.where(own > 0, own, 1)
    first, second, length = first / own, second / own, residual.shape[-1]
    is_clear = first > _SIGMAS / length**0.5
    decay = numpy.where(is_clear, second / numpy.where(is_clear, first, 1), first)
    return 1 + 2 * numpy.maximum(first, 0) / (1 - numpy.clip(decay, 0, 1 - 10 / (length + 10)))
