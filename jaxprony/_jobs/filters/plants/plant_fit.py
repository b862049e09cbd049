"""The fit of a plant that has an offset, an initial state or several inputs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._model.model import Model
from jaxprony._model.summed import SummedModel
from jaxprony._targets import InputOutput


class PlantFit(Fit):
    """With several inputs its model is a `SummedModel`, which has one more axis than all else."""

    _fields = (*Fit._fields, "_unforced", "_levels")
    _unforced: Model
    """What the inputs do not explain: its response to a step if there are levels, else a pulse.

    Its delay is the longest of the inputs'.
    """
    _levels: AnyArray | None
    """On the last axis, those of the inputs and then of the output, which `model` leaves out."""

    def __init__(self) -> None:
        raise TypeError("a PlantFit comes from a fit of an InputOutput, or from load_results")

    @classmethod
    def _of(cls, fit: Fit, unforced: Model, levels: AnyArray | None) -> "PlantFit":
        return cls._extending(fit, _unforced=unforced, _levels=levels)

    @classmethod
    def _from(cls, fit: Fit) -> "PlantFit":
        """That of any plant. One that starts at rest has an unforced part of 0."""
        if isinstance(fit, PlantFit):
            return fit
        zeros = np.zeros((*fit.model.shape, max(fit.model.nb, fit.model.na) + 1))
        unforced = fit.model._replace(_numerator=zeros.astype(fit.model._numerator.dtype))
        return cls._of(fit, unforced, None)

    @property
    def offset(self) -> AnyArray:
        """The output at which the plant settles if its inputs are 0."""
        if self._levels is None:
            return 0 * self.error_db
        gains, own = (model.frequency_response(0.0) for model in (self._filters, self._unforced))
        found = self._levels[..., -1] + own - (gains * self._levels[..., :-1]).sum(axis=-1)
        return found if np.iscomplexobj(self.model._numerator) else found.real

    @property
    def _dynamics(self) -> Model:
        return self._unforced

    @property
    def _filters(self) -> Model:
        """With a last batch axis over the inputs, also if there is only one."""
        return self.model.apart() if isinstance(self.model, SummedModel) else self.model[..., None]

    def _from_fitted_state(self, u: Any) -> AnyArray:
        u = checks.as_samples("u", u)
        if not isinstance(self.model, SummedModel):
            u = u[..., None, :]
        elif u.shape[-2:-1] != self.model.shape[-1:]:
            raise ValueError(
                f"u must have shape (..., {self.model.shape[-1]}, samples), with a row for each "
                f"input, not {u.shape}"
            )
        checks.check_broadcast("u's batch", u.shape[:-2], "the fit", self._unforced.shape)
        forced, unforced = self._parts(u)
        return forced.sum(axis=-2) + unforced

    def _parts(self, u: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Of the output: the response to each input, and what is left.

        A free state is that at the end of the longest dead time, until which the output is held.
        """
        filters, levels, index = self._filters, self._levels, np.arange(u.shape[-1])
        drive = ((index == 0) | (levels is not None)).astype(filters._numerator.dtype)
        unforced = self._unforced._replace(delay=0).filter(drive)
        if levels is not None:
            u, unforced = u - levels[..., :-1, None], unforced + levels[..., -1:]
        numpy: Any = jnp if any(isinstance(x, jax.Array) for x in (u, unforced)) else np

        def later(rows: AnyArray, delay: AnyArray) -> AnyArray:
            rows, since = numpy.broadcast_arrays(rows, index - delay.astype(int)[..., None])
            return numpy.take_along_axis(rows, since.clip(0, len(index) - 1), axis=-1)

        is_free = numpy.any(self._unforced._numerator[..., levels is not None :] != 0, axis=-1)
        start = numpy.asarray(self._unforced.delay * is_free)
        lags = filters.delay - start[..., None]
        forced = filters._replace(delay=0).filter(later(u, lags) * (index >= lags[..., None]))
        return later(forced, start[..., None]), later(unforced, start)

    def _as_asked(self, target: InputOutput) -> Fit:
        """Without the axis of inputs, unless the target has one."""
        if target.several_inputs:
            return self
        alone = self._replace(model=self._filters[..., 0])
        return alone if target._unforced else Fit._extending(alone)

    def _by_input(self) -> "PlantFit":
        """A member for each input of each output, which repeats what is that output's."""
        filters, levels = self._filters, self._levels
        repeated = jax.tree.map(
            lambda x: np.repeat(x, filters.shape[-1], axis=len(filters.shape) - 1),
            self._replace(model=None, _levels=None, names=None)[..., None],
        )
        if levels is not None:
            levels = np.stack(np.broadcast_arrays(levels[..., :-1], levels[..., -1:]), axis=-1)
        return repeated._replace(model=filters, _levels=levels, names=self.names)

    def _summed(self) -> "PlantFit":
        """The reverse of `_by_input`."""
        levels, names = self._levels, self.names
        first = self._replace(model=None, _levels=None, names=None)[..., 0]
        if levels is not None:
            levels = np.concatenate([levels[..., 0], levels[..., :1, 1]], axis=-1)
        unforced = first._unforced._replace(delay=np.max(self.model.delay, axis=-1))
        model = SummedModel.of(self.model)
        return first._replace(model=model, _unforced=unforced, _levels=levels, names=names)
