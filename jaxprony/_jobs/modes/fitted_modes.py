"""What `fit_exponentials` returns."""

from typing import Any

import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._model.modes import Modes
from jaxprony._status import is_usable

OF_EACH_MODE = (
    *("exponents", "amplitudes", "exponent_std", "amplitude_std"),
    *("_is_paired", "_exponent_spread", "_amplitude_spread"),
)
"""The fields that end in an axis of modes."""


class FittedModes(Modes):
    """Modes, their standard errors, and how the fit went. Members not `ok` have no table rows."""

    _fields = (
        *Modes._fields,
        *("exponent_std", "amplitude_std", "offset_std", "error_db", "status", "steps"),
        *("order", "origin", "concerns"),
        *("_exponent_spread", "_amplitude_spread"),
    )
    exponent_std: AnyArray
    """Real: the root of the expected |error|^2, over the real and imaginary parts together."""
    amplitude_std: AnyArray
    offset_std: AnyArray
    error_db: AnyArray
    """10 log10(sum w |fitted - y|^2 / sum w |y|^2); 0 where not `ok`."""
    status: AnyArray
    """Codes of `Status`."""
    steps: AnyArray
    """Refinement steps from the start that was kept."""
    order: AnyArray
    """How many exponentials each member has. Any slots after them hold 0."""
    origin: AnyArray
    """The time of the amplitudes: 0, unless the record lies too far from it."""
    concerns: AnyArray
    """Flags of `Concern`: why the modes may not be right, whatever the status. 0 for none."""
    _exponent_spread: AnyArray
    """The standard error of the real part, plus j times that of the imaginary part."""
    _amplitude_spread: AnyArray
    """The standard error along the amplitude, plus j times that across it."""

    @property
    def ok(self) -> AnyArray:
        """Where the modes are finite and usable, also if the step limit ended the loop."""
        return is_usable(self.status)

    def evaluate(self, t: Any) -> AnyArray:
        """The signal at times `t` on the last axis. Without `t=`, sample n lies at t = n / fs."""
        t = checks.as_array("t", t, real=True)
        if checks.is_readable(self.origin) and not np.any(self.origin):
            return super().evaluate(t)
        found = super().evaluate(t - self.origin[..., None])
        return found if t.ndim else found[..., 0][()]

    def _has_row(self, at: tuple[int, ...]) -> bool:
        return bool(is_usable(self.status[at[:-1]]) and at[-1] < self.order[at[:-1]])

    def _spreads(self) -> tuple[AnyArray, ...]:
        return self._exponent_spread, self._amplitude_spread


def can_reach_zero(numpy: Any, exponents: Any, origin: Any) -> Any:
    """Whether amplitudes at `origin` keep their range and their phase when taken back to t = 0."""
    limits = np.finfo(exponents.dtype)
    has_range = abs(exponents.real * origin) < 0.35 * np.log(limits.max)
    return numpy.all(has_range & (abs(exponents.imag * origin) < limits.eps**-0.5))
