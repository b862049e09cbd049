"""What an iterative fit returns."""

from typing import Any, ClassVar, Self

import numpy as np

from jaxprony._arrays import AnyArray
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
    """Each member's file and channel, in results that were loaded from a folder."""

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
        found._set(**vars(fit), **fields)
        return found

    def simulate(self, u: Any) -> AnyArray:
        """The output for input `u`, with the fitted delay, and any offset and initial state."""
        return self.model.filter(u)

    def __getitem__(self, index: Any) -> Self:
        names = None if self.names is None else self.names[index]
        return index_batch(self, index, self.model.shape)._replace(names=names)
