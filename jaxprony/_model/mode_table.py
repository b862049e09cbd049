"""Modes as an engineer reads them: frequency, damping, amplitude and phase."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Row(NamedTuple):
    """The term amplitude exp(-decay_rate t) cos(2 pi frequency t + phase).

    In a complex signal, exp(j ...) takes the cosine's place. What is undefined is None.
    """

    frequency: float | None
    decay_rate: float | None
    damping_ratio: float | None
    q: float | None
    amplitude: float | None
    phase: float | None
    frequency_std: float | None = None
    decay_rate_std: float | None = None
    amplitude_std: float | None = None
    phase_std: float | None = None
    member: tuple[int, ...] = ()
    """The index in the batch."""


_HEADINGS = {
    "frequency": "frequency (Hz)",
    "frequency_std": "+-",
    "decay_rate": "decay rate (1/s)",
    "decay_rate_std": "+-",
    "damping_ratio": "damping ratio",
    "q": "Q",
    "amplitude": "amplitude",
    "amplitude_std": "+-",
    "phase": "phase (rad)",
    "phase_std": "+-",
}


class Table(tuple[Row, ...]):
    """A tuple of named rows that prints as a table."""

    _headings: tuple[tuple[str, str], ...] = tuple(_HEADINGS.items())

    def rows(self) -> list[dict[str, Any]]:
        """The rows as dictionaries that are valid JSON. Only those of a batch have a "member"."""
        return [
            ({"member": list(row.member)} if row.member else {})
            | {name: getattr(row, name) for name in row._fields[:-1]}
            for row in self
        ]

    def _columns(self) -> list[list[str]]:
        """Each with its heading first."""
        columns = [
            [heading, *(_cell(getattr(row, name), heading) for row in self)]
            for name, heading in self._headings
            if heading != "+-" or any(getattr(row, name) is not None for row in self)
        ]
        if any(row.member for row in self):
            columns.insert(0, ["member", *(",".join(map(str, row.member)) for row in self)])
        return columns

    def __repr__(self) -> str:
        columns = self._columns()
        widths = [max(map(len, column)) for column in columns]
        lines = zip(*columns, strict=True)
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def describe(
    member: tuple[int, ...],
    exponent: complex,
    amplitude: complex,
    is_pair: bool,
    spreads: Sequence[complex],
) -> Row:
    """The row of one mode or conjugate pair. `spreads` are its two from `Modes`, or none."""
    decay, natural, size = -exponent.real, abs(exponent), abs(amplitude)
    values = [
        exponent.imag / math.tau,
        decay,
        _ratio(decay, natural),
        _ratio(natural, 2 * decay),
        (1 + is_pair) * size,
        math.atan2(amplitude.imag + 0.0, amplitude.real + 0.0),
    ]
    if spreads:
        of_exponent, of_amplitude = spreads
        values += [of_exponent.imag / math.tau, of_exponent.real]
        values += [(1 + is_pair) * of_amplitude.real, _ratio(of_amplitude.imag, size)]
    # Adding zero turns -0.0 into 0.0.
    cells: list[Any] = [value + 0.0 if math.isfinite(value) else None for value in values]
    return Row(*cells)._replace(member=member)


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.nan


def _cell(value: float | None, heading: str) -> str:
    return "-" if value is None else format(value, ".2g" if heading == "+-" else ".7g")
