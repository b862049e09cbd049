"""Fits of one plant under several assumptions, all scored on the same samples."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs import residuals
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._targets import InputOutput

_MOVE = 0.1
"""Of the input's range: a smaller change from one sample to the next may be its noise."""
_RESTLESS = 10
"""An input that moves so often was moving before the record too. With as many moves, nothing is
lost by leaving out the first outputs, or by fitting an initial state that is not there."""


class Scores(NamedTuple):
    """The assumptions lie on the first axis."""

    fit: Fit
    residual: AnyArray
    """Weighted, and 0 where it is not scored."""
    error: AnyArray
    variance: AnyArray
    """What fitting one more unknown to the noise would take off `error`."""


class PlantRecord(NamedTuple):
    """A plant's record, without derivatives. Its arrays have one batch shape, and are finite.

    `u`, and all delays and levels of it, have an axis of inputs after the batch axes.
    """

    target: InputOutput
    u: AnyArray
    y: AnyArray
    weights: AnyArray
    fit: Callable[[InputOutput], Fit]
    """That of the model which is sought."""
    numpy: Any

    @classmethod
    def of(cls, target: InputOutput, fit: Callable[[InputOutput], Fit]) -> Self:
        numpy: Any = jnp if any(isinstance(x, jax.Array) for x in jax.tree.leaves(target)) else np
        target = jax.tree.map(
            lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, target
        )
        weights = numpy.ones(target.y.shape[-1], bool) if target.weights is None else target.weights
        shape = () if isinstance(target.delay, str) else np.shape(target.delay)[:-1]
        y, weights, *_ = numpy.broadcast_arrays(
            target.y, weights, target.u[..., 0, :], np.ones((*shape, 1))
        )
        u = numpy.broadcast_to(target.u, (*y.shape[:-1], *target.u.shape[-2:]))
        u, y = numpy.where(numpy.isfinite(u), 1.0 * u, 0), numpy.where(weights > 0, 1.0 * y, 0)
        return cls(target, u, y, numpy.where(weights > 0, weights, 0), fit, numpy)

    def input_range(self) -> AnyArray:
        return self.numpy.max(abs(self.u - self.u[..., :1]), axis=-1, keepdims=True)

    def is_restless(self) -> AnyArray:
        moves = abs(self.numpy.diff(self.u)) > _MOVE * self.input_range()
        return moves.sum(axis=-1).max(axis=-1) >= _RESTLESS

    def scores(self, delays: AnyArray, rest: AnyArray | None) -> Scores:
        """Behind `delays`, and with each `rest`, which is as `InputOutput._rest`.

        What a plant answers to in its dead time came before the record. A quiet input is taken to
        have been constant there, so that no step is lost. A restless one is unknown, and its record
        is scored from the longest of the delays on.
        """
        numpy, target, index = self.numpy, self.target, np.arange(self.y.shape[-1])
        u, given, first = self.u, target.u, 0 * delays[0, ..., 0]
        if target._unforced:
            held = delays * ~self.is_restless()[..., None]
            earlier = numpy.maximum(index - held[..., None], 0)
            u, given = (
                numpy.take_along_axis(numpy.broadcast_to(x, earlier.shape), earlier, axis=-1)
                for x in (u, given)
            )
            delays = delays - held
            first = delays.max(axis=(0, -1))
        fit = self.fit(target._replace(u=given, delay=delays, _rest=rest))
        weights = self.weights * (index >= first[..., None])
        residual = numpy.nan_to_num(numpy.sqrt(1.0 * weights) * (fit.simulate(u) - self.y))
        error = numpy.where(fit.ok, numpy.sum(abs(residual) ** 2, axis=-1), np.inf)
        energy = numpy.sum(weights * numpy.abs(self.y) ** 2, axis=-1)
        rounding = (1e3 * np.finfo(error.dtype).eps) ** 2 * energy
        count = numpy.maximum(numpy.sum(weights > 0, axis=-1), 1)
        colour = residuals.correlation_factor(numpy, residual)
        return Scores(fit, residual, error, error * colour / count + rounding)

    def at(self, values: AnyArray, index: AnyArray) -> AnyArray:
        """Each member's, from the first axis."""
        return self.numpy.take_along_axis(values, index[None], axis=0)[0]
