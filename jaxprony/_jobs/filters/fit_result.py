"""What an iterative fit returns."""

from typing import Any, ClassVar, Self

import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.plants.free_response import from_own_state
from jaxprony._model.model import Model
from jaxprony._pytree import Record, index_batch
from jaxprony._status import is_usable


class Fit(Record):
    """A fitted model and how the fit went, with one entry for each member of the batch."""

    _fields: ClassVar[tuple[str, ...]] = (
        "model",
        "error_db",
        "status",
        "steps",
        "rms_db",
        "history",
        "peak_db",
        "concerns",
    )
    model: Model
    error_db: AnyArray
    """10 log10(sum w |fitted - wanted|^2 / sum w |wanted|^2) of `model`; 0 where not `ok`."""
    status: AnyArray
    """Codes of `Status`."""
    steps: AnyArray
    """Steps taken, over all stages."""
    rms_db: AnyArray | None
    """For magnitude targets, the weighted rms difference in dB where the target is not 0."""
    history: AnyArray | None
    """With `history=True`, `error_db` before the first step and after each, on the last axis."""
    peak_db: AnyArray | None
    """The model's highest gain at any frequency, in dB above the data's highest.

    0 where not `ok`, and None in results that release 0.1 stored.
    """
    concerns: AnyArray
    """Flags of `Concern`: why the model may not be right, whatever its status. 0 for none."""
    names: np.ndarray | None = None
    """The file and channel of each member of `model`, in results that were loaded from a folder."""

    def __init__(
        self,
        model: Model,
        error_db: AnyArray,
        status: AnyArray,
        steps: AnyArray,
        rms_db: AnyArray | None = None,
        history: AnyArray | None = None,
        names: np.ndarray | None = None,
        peak_db: AnyArray | None = None,
        concerns: AnyArray | None = None,
    ) -> None:
        self._set(model=model, error_db=error_db, status=status, steps=steps)
        self._set(rms_db=rms_db, history=history, names=names, peak_db=peak_db)
        self._set(concerns=0 * status if concerns is None else concerns)

    @property
    def ok(self) -> AnyArray:
        """Where the model is finite and usable, also if the step limit ended the loop."""
        return is_usable(self.status)

    @classmethod
    def _extending(cls, fit: "Fit", **fields: Any) -> Self:
        """A subclass's instance, with the fields that it adds to `fit`."""
        found = object.__new__(cls)
        found._set(**{name: getattr(fit, name) for name in (*Fit._fields, "names")}, **fields)
        return found

    def simulate(self, u: Any, y: Any = None) -> AnyArray:
        """The output for input `u`, with the fitted delay, and any offset and initial state.

        Args:
            u: the input. For a plant with several, it has the shape (..., inputs, samples).
            y: the output that was measured with it, or only its first samples. The initial state
                is then estimated anew from the first tenth of the record, or from ten samples for
                each state if that is more. This checks a plant on a record that was not fitted.
        """
        output = self._from_fitted_state(u)
        return output if y is None else from_own_state(output, y, self._dynamics)

    def _from_fitted_state(self, u: Any) -> AnyArray:
        return self.model.filter(u)

    @property
    def _dynamics(self) -> Model:
        """A filter for each member, with its poles, its count of states and its delay."""
        return self.model

    def __getitem__(self, index: Any) -> Self:
        shape = self._dynamics.shape
        names = index_batch(self.names, index, shape)
        return index_batch(self, index, shape)._replace(names=names)
