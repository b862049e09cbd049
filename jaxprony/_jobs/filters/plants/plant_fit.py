"""The fit of a plant that has an offset or an initial state."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._model.model import Model


class PlantFit(Fit):
    _fields = (*Fit._fields, "_unforced", "_levels")
    _unforced: Model
    """What the input does not explain: its response to a step if there are levels, else a pulse."""
    _levels: AnyArray | None
    """On the last axis, those of the input and the output that `model` leaves out."""

    def __init__(self) -> None:
        raise TypeError("a PlantFit comes from a fit of an InputOutput, or from load_results")

    @classmethod
    def _of(cls, fit: Fit, unforced: Model, levels: AnyArray | None) -> "PlantFit":
        return cls._extending(fit, _unforced=unforced, _levels=levels)

    @property
    def offset(self) -> AnyArray:
        """The output at which the plant settles if its input is 0."""
        if self._levels is None:
            return 0 * self.error_db
        gain, own = (model.frequency_response(0.0) for model in (self.model, self._unforced))
        found = self._levels[..., 1] + own - gain * self._levels[..., 0]
        return found if np.iscomplexobj(self.model._numerator) else found.real

    def simulate(self, u: Any) -> AnyArray:
        """The output for input `u`, from the fitted state. In the dead time it holds its level."""
        u, levels = checks.as_samples("u", u), self._levels
        checks.check_broadcast("u's batch", u.shape[:-1], "the fit", self.model.shape)
        index = np.arange(u.shape[-1])
        drive = ((index == 0) | (levels is not None)).astype(self.model._numerator.dtype)
        y = self._unforced._replace(delay=0).filter(drive)
        if levels is not None:
            u, y = u - levels[..., :1], y + levels[..., 1:]
        y = y + self.model._replace(delay=0).filter(u)
        numpy: Any = jnp if isinstance(y, jax.Array) else np
        earlier = numpy.maximum(index - numpy.asarray(self.model.delay).astype(int)[..., None], 0)
        return numpy.take_along_axis(y, numpy.broadcast_to(earlier, y.shape), axis=-1)
