"""What `fit_exponentials` returns."""

from jaxprony._checks import Array
from jaxprony._model.modes import Modes
from jaxprony._status import is_usable


class FittedModes(Modes):
    """Modes, their standard errors, and how the fit went. Members not `ok` have no table rows."""

    _fields = (
        *Modes._fields,
        *("exponent_std", "amplitude_std", "offset_std", "error_db", "status", "steps"),
        *("_exponent_spread", "_amplitude_spread"),
    )
    exponent_std: Array
    """Real: the root of the expected |error|^2, over the real and imaginary parts together."""
    amplitude_std: Array
    offset_std: Array
    error_db: Array
    """10 log10(sum w |fitted - y|^2 / sum w |y|^2); 0 where not `ok`."""
    status: Array
    """Codes of `Status`."""
    steps: Array
    """Refinement steps from the start that was kept."""
    _exponent_spread: Array
    """The standard error of the real part, plus j times that of the imaginary part."""
    _amplitude_spread: Array
    """The standard error along the amplitude, plus j times that across it."""

    @property
    def ok(self) -> Array:
        """Where the modes are finite and usable, also if the step limit ended the loop."""
        return is_usable(self.status)

    def _has_rows(self, index: tuple[int, ...]) -> bool:
        return bool(is_usable(self.status[index]))

    def _spreads(self) -> tuple[Array, ...]:
        return self._exponent_spread, self._amplitude_spread
