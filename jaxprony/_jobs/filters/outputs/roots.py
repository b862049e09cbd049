"""A cascade by its roots, in which form a peak of any height or narrowness can be evaluated."""

from typing import NamedTuple, Self

import numpy as np

_ROUNDING = np.finfo(float).eps


class Roots(NamedTuple):
    """H = exp(log_gain) prod(x - zero) / prod(x - pole), where x is z or s."""

    zeros: np.ndarray
    poles: np.ndarray
    log_gain: complex
    is_analog: bool

    @classmethod
    def of(cls, sos: np.ndarray, is_analog: bool) -> Self:
        """Sections in z and in s alike have their highest power first."""
        halves = np.nan_to_num(sos[:, :3]), np.nan_to_num(sos[:, 3:])
        zeros, poles = (np.concatenate([_roots(row) for row in rows]) for rows in halves)
        above, below = (rows[np.arange(len(rows)), (rows != 0).argmax(1)] for rows in halves)
        with np.errstate(divide="ignore"):
            log_gain = np.sum(np.log(above + 0j) - np.log(below + 0j))
        return cls(zeros, poles, log_gain, is_analog)

    def exponents(self, roots: np.ndarray) -> np.ndarray:
        """-decay rate + j angular frequency. A digital root at the origin has none."""
        return roots if self.is_analog else np.log(roots[roots != 0])

    def logarithm_at(self, w: np.ndarray) -> np.ndarray:
        """log H at angular frequencies, in rad/s or rad/sample."""
        return self.logarithm_near(1j * w if self.is_analog else np.exp(1j * w), 0)

    def logarithm_near(self, x: np.ndarray | complex, offset: np.ndarray | float) -> np.ndarray:
        """log H(x + offset), also for an offset too small to add to x."""
        shape = np.broadcast(x, offset).shape
        size, direction = np.zeros(shape), np.ones(shape, complex)
        for roots, power in (self.zeros, 1), (self.poles, -1):
            for root in roots:
                gap = x - root + offset
                # Right on a root the level is endless, and is drawn as far as rounding can tell.
                gap = np.where(gap == 0, _ROUNDING * (abs(root) or 1), gap)
                distance = abs(gap)
                size += power * np.log(distance)
                direction *= (gap if power > 0 else gap.conj()) / distance
        return size + 1j * np.angle(direction) + self.log_gain


def _roots(row: np.ndarray) -> np.ndarray:
    roots = np.roots(row).astype(complex)
    if np.isrealobj(row) and roots.imag.any():
        roots.real = -row[1] / row[0] / 2  # Exact, however little a pair is damped.
    return roots
