"""Ports that are differential and common modes of pairs of pins, as Touchstone 2 orders them."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_MODE = re.compile(r"S([1-9]\d{0,5})|([DC])([1-9]\d{0,5}),([1-9]\d{0,5})")


class ModeOrder(NamedTuple):
    pins: Int[np.ndarray, "ports 2"]
    """From 1: (i, -j) for Di,j, (i, j) for Ci,j and (i, 0) for Si. All 0 in a plain network."""

    @classmethod
    def of(cls, text: str | None, ports: int) -> "ModeOrder":
        if text is None:
            return cls(np.zeros((ports, 2), np.int32))
        found = [_MODE.fullmatch(word) for word in re.sub(r"\s*,\s*", ",", text.upper()).split()]
        pins = [
            (int(x[1] or x[3]), int(x[4] or 0) * (-1 if x[2] == "D" else 1)) for x in found if x
        ]
        order = cls(np.array(pins, np.int32).reshape(-1, 2))
        if not len(found) == len(pins) == ports or not order.is_whole():
            raise ValueError(
                f"the mixed-mode order {text[:60]!r} must name each of the {ports} ports, "
                "either alone or in both modes of a pair, as in 'D1,2 C1,2 S3'"
            )
        return order

    def is_whole(self) -> bool:
        """Whether the modes say all about pins 1 to N. A slice of a network's ports may not."""
        i, j = self.pins.T
        differential, common = (
            sorted(map(sorted, abs(self.pins[own]).tolist())) for own in (j < 0, j > 0)
        )
        named = sorted([*i[j >= 0], *j[j > 0]])
        return differential == common and named == list(range(1, len(i) + 1))

    def names(self) -> list[str]:
        """Each port's, such as D1,2, or its number in a plain network."""
        return [
            f"{'D' if j < 0 else 'C'}{i},{abs(j)}" if j else f"S{i}" if i else str(port)
            for port, (i, j) in enumerate(self.pins.tolist(), 1)
        ]

    def voltages(self) -> Float[np.ndarray, "ports pins"]:
        """Each port's voltage from the pins': a pair's difference, and its mean."""
        if not self.is_whole():
            return np.eye(len(self.pins))
        (i, j), unit = self.pins.T, np.eye(len(self.pins) + 1)[:, 1:]
        return (unit[i] + np.sign(j)[:, None] * unit[abs(j)]) / (1 + (j > 0))[:, None]

    def factors(self) -> Float[np.ndarray, " ports"]:
        """Each port's reference over that of its pins."""
        return 2.0 ** -np.sign(self.pins[:, 1])
