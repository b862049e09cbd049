"""The model of a plant with several inputs, whose output is the sum of their responses."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxprony._model import systems
from jaxprony._model.model import Model

if TYPE_CHECKING:
    import control
    from scipy import signal


class SummedModel(Model):
    """The last batch axis runs over the inputs, whose filters share their poles."""

    @classmethod
    def of(cls, model: Model) -> "SummedModel":
        return _as(cls, model)

    def apart(self) -> Model:
        """The same filters as a plain batch."""
        return _as(Model, self)

    def __getitem__(self, index: Any) -> Any:
        """An index that chooses among the inputs leaves a plain batch."""
        found, places = self.apart()[index], np.arange(self.shape[-1])
        if any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(index)):
            return found
        chosen = np.broadcast_to(places, self.shape)[index]
        keeps_inputs = chosen.shape[-1:] == places.shape and np.all(chosen == places)
        return self.of(found) if keeps_inputs else found

    def to_scipy(self) -> "signal.dlti":
        """One system with all the inputs, and an output for each row of the batch."""
        from scipy import signal

        *matrices, step = self._matrices("to_scipy")
        return signal.dlti(*matrices, dt=step)

    def to_control(self) -> "control.StateSpace":
        """The same for python-control."""
        return systems.python_control().ss(*self._matrices("to_control"))

    def _matrices(self, call: str) -> tuple[Any, ...]:
        """A, B, C and D, and the sampling period."""
        from scipy.linalg import block_diag

        if len(self.shape) > 2:
            index = ", ".join("0" * (len(self.shape) - 2))
            raise ValueError(
                f"{call} takes the outputs and inputs of one plant, but the model has shape "
                f"{self.shape}: index it, as in model[{index}].{call}()"
            )
        outputs = list(self.apart()) if len(self.shape) == 2 else [self.apart()]
        a, b, c, d = zip(*(_of_one_output(list(x), call) for x in outputs), strict=True)
        rates = np.unique(self.fs)
        if len(rates) > 1:
            raise ValueError(f"{call} needs one sample rate for all outputs, not {rates}")
        return block_diag(*a), np.vstack(b), block_diag(*c), np.vstack(d), 1 / float(rates[0])


def _as(kind: type[Any], model: Model) -> Any:
    found = object.__new__(kind)
    found._set(**vars(model))
    return found


def _of_one_output(filters: list[Model], call: str) -> tuple[np.ndarray, ...]:
    """With one set of states for the poles, and a line of delays for each input.

    Filters with the same poles have the same A and B. So their transposes differ only in B and D.
    """
    from scipy.linalg import block_diag

    for one in filters:
        systems.check_convertible(one, call)
    each = [systems.matrices(one._replace(delay=0)) for one in filters]
    delays = [int(one.delay) for one in filters]
    a = block_diag(each[0][0].T, *(np.eye(delay, k=-1) for delay in delays))
    size = first = len(each[0][0])
    # Rows are the next states and then the output. Columns are the states and then the inputs.
    system = np.pad(a, ((0, 1), (0, len(filters))))
    system[-1, :size] = each[0][1][:, 0]
    for place, ((_, _, c, d), delay) in enumerate(zip(each, delays, strict=True)):
        source = len(a) + place
        if delay:
            system[first, source], source, first = 1, first + delay - 1, first + delay
        system[:size, source], system[-1, source] = c[0], d[0, 0]
    (a, b), (c, d) = (np.hsplit(rows, [len(a)]) for rows in np.vsplit(system, [len(a)]))
    return a, b, c, d
