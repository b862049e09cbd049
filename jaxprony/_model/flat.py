"""Poles spread over the band, from which training can move each a short way to where it belongs."""

import numpy as np

from jaxprony._model.basis import layout
from jaxprony._model.sections import RealSections


def spread_sections(order: int) -> np.ndarray:
    """The margins of poles at even angles, each as wide as the gap to the next.

    Narrower peaks would give no gradient between them, and wider ones would all do the same. The
    real pole of an odd order lies at the origin.
    """
    pairs = order // 2
    gap = np.pi / max(pairs, 1)
    poles = np.exp(gap * (1j * (np.arange(pairs) + 0.5) - 0.5))
    margins = np.stack([abs(1 - poles) ** 2, abs(1 + poles) ** 2, 1 - abs(poles) ** 2], axis=1)
    return np.concatenate([margins, np.ones((order % 2, 3))])


def flat_sections(nb: int, na: int) -> np.ndarray:
    """Sections in whose basis the first coefficient alone gives H = 1."""
    margins = np.ones(((na + 1) // 2, 3))
    plan = layout(RealSections(margins, na, na), nb)  # type: ignore[arg-type]
    margins[plan.in_cascade] = spread_sections(plan.states)
    return margins
