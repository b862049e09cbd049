"""What a simulator's operating point sees of a network."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class PortAtDc(NamedTuple):
    """In ohms, with every other port ended in its reference."""

    into: float
    partner: int | None
    """The port to which it passes most, if any."""
    series: float
    """-1 / Y21 of the two."""


def resistances(s: Float[np.ndarray, "ports ports"], z0: np.ndarray) -> list[PortAtDc]:
    """From S at 0 Hz. Neither Y nor Z of the whole need exist: a part in series has no Z."""
    found, passed = [], abs(s) * (1 - np.eye(len(s)))
    for port, other in enumerate(passed.argmax(axis=0).tolist()):
        own, through = s[port, port], passed[other, port]
        into = z0[port] * max(1 + own, 0) / (1 - own) if own < 1 else np.inf
        if not through:
            found.append(PortAtDc(into, None, np.inf))
            continue
        determinant = (1 + own) * (1 + s[other, other]) - s[port, other] * s[other, port]
        series = np.sqrt(z0[port] * z0[other]) * max(determinant, 0) / (2 * through)
        found.append(PortAtDc(into, other, series))
    return found
