"""What every target tells the methods, so that none has to ask for its class."""

from typing import ClassVar

from jaxprony._arrays import AnyArray
from jaxprony._pytree import Record


class Sampled(Record):
    _kind: ClassVar[str]
    """As `read` and the command line call it."""
    _samples_name: ClassVar[str]
    _is_timed: ClassVar[bool] = False
    _is_analog: ClassVar[bool] = False

    weights: AnyArray | None

    @property
    def _samples(self) -> AnyArray:
        """Those that are fitted."""
        return getattr(self, self._samples_name)

    @property
    def _input(self) -> AnyArray | None:
        """The signal that drives the system, unless that is an impulse."""
        return None

    @property
    def _frequencies(self) -> AnyArray | None:
        return vars(self).get("f")

    @property
    def _rate(self) -> AnyArray | float | None:
        return vars(self).get("fs")

    @property
    def _scale(self) -> str | None:
        """If the samples are magnitudes: "db" or "linear"."""
        return vars(self).get("scale")

    @property
    def _tail(self) -> str:
        return vars(self).get("tail", "unknown")

    @property
    def _unforced(self) -> str | None:
        """What drives the part of the output that the input does not explain, if there is one."""
        return None

    @property
    def _delay_ahead(self) -> AnyArray | float | None:
        """The delay that the samples leave out, and that results must get."""
        return None

    @property
    def _held_delay(self) -> AnyArray | float | str:
        """The delay that the samples include."""
        return vars(self).get("delay", 0) if self._delay_ahead is None else 0

    @property
    def _equations(self) -> int:
        """Real ones for each member, or complex ones for a complex signal in time."""
        is_two_sided = not self._is_timed and self._scale is None
        return self._samples.shape[-1] * (1 + is_two_sided)
