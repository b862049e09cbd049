"""An analog model's basis, written in s, where it keeps its digits over any number of decades.

A section is D(s) = M s^2 + 2 Q s + P, or M s + P at the end of an odd order. Its states are
2 sqrt(P Q) / D and 2 sqrt(M Q) s / D, and it passes D(-s) / D(s) on to the next. The basis is 1,
and then each state times (1 - s) / sqrt(2).
"""

from typing import NamedTuple

import numpy as np

_LEAST_MARGIN = np.finfo(float).eps ** 2
"""A margin of 0 would be divided by. This is the floor that `sections` has in float64."""


class StateCascade(NamedTuple):
    """x' = own x + drive v in each section, which passes v + passed . x on as the next v."""

    own: np.ndarray
    """Block diagonal."""
    drive: np.ndarray
    passed: np.ndarray

    def state_matrix(self) -> np.ndarray:
        section = np.arange(len(self.drive)) // 2
        return self.own + np.outer(self.drive, self.passed) * (section[:, None] > section)


class Basis(NamedTuple):
    margins: np.ndarray
    """Rows (P, M, Q)."""
    order: int
    unit: float
    """The rad/s at which s is j."""

    @classmethod
    def of(cls, sections: np.ndarray, order: int, fs: float) -> "Basis":
        margins = np.asarray(sections, float)
        return cls(np.where(abs(margins) < _LEAST_MARGIN, _LEAST_MARGIN, margins), order, 2 * fs)

    @classmethod
    def with_poles(cls, upper: np.ndarray, unit: float) -> "Basis":
        """From stable poles in rad/s, without the conjugates of those that are complex."""
        pairs, rates = upper[upper.imag > 0] / unit, np.sort(-upper[upper.imag == 0].real) / unit
        slow, fast = rates[: len(rates) // 2 * 2].reshape(-1, 2).T
        plus, damping = np.r_[abs(pairs) ** 2, slow * fast], np.r_[-pairs.real, (slow + fast) / 2]
        margins = np.c_[plus, np.ones_like(plus), damping]
        margins *= 4 / (1 + plus + 2 * damping)[:, None]
        if len(rates) % 2:
            margins = np.r_[margins, [[2 * rates[-1] / (1 + rates[-1]), 2 / (1 + rates[-1]), 1]]]
        return cls(margins, 2 * len(pairs) + len(rates), unit)

    @property
    def is_stable(self) -> bool:
        return bool(np.all(self.margins > 0))

    def rows(self, w: np.ndarray) -> np.ndarray:
        """The order + 1 functions at `w` rad/s, which may be complex."""
        s, pairs = 1j * w / self.unit, self.order // 2
        plus, minus, damping = self.margins[:pairs].T[..., None]
        even, odd = plus + minus * s**2, 2 * damping * s
        below = even + odd
        entering = np.cumprod(np.r_[[(1 - s) / 2**0.5], (even - odd) / below], axis=0)
        shared = 2 * entering[:-1] / below
        rows = np.ones((self.order + 1, len(s)), complex)
        rows[1 : 2 * pairs : 2] = shared * np.sqrt(abs(plus * damping))
        rows[2::2] = shared * np.sqrt(abs(minus * damping)) * s
        if self.order % 2:
            plus, minus, _ = self.margins[-1]
            rows[-1] = entering[-1] * np.sqrt(abs(2 * plus * minus)) / (plus + minus * s)
        return rows

    def poles(self) -> np.ndarray:
        """In rad/s."""
        plus, minus, damping = self.margins[: self.order // 2].T
        large = -(damping + np.copysign(1, damping) * np.sqrt(damping**2 - plus * minus + 0j))
        single = -self.margins[-1:, 0] / self.margins[-1:, 1]
        return self.unit * np.r_[large / minus, plus / large, single[: self.order % 2]]

    def cascade(self) -> StateCascade:
        """With time in units of 1 / `unit`."""
        own, (drive, passed) = np.zeros((self.order,) * 2), np.zeros((2, self.order))
        plus, minus, damping = self.margins[: self.order // 2].T
        first = 2 * np.arange(len(plus))
        natural, size = np.sqrt(abs(plus / minus)), np.sqrt(abs(minus * damping))
        own[first, first + 1], own[first + 1, first] = natural, -plus / minus / natural
        own[first + 1, first + 1] = -2 * damping / minus
        drive[first + 1], passed[first + 1] = 2 * size / minus, -2 * damping / size
        if self.order % 2:
            plus, minus, _ = self.margins[-1]
            own[-1, -1], drive[-1] = -plus / minus, np.sqrt(abs(2 * plus * minus)) / minus
        return StateCascade(own, drive, passed)

    def outputs(self, numerators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each numerator, the weights of the cascade's states, and of its input."""
        cascade, weights = self.cascade(), numerators[..., 1:] / 2**0.5
        return (
            weights - weights @ cascade.state_matrix(),
            numerators[..., 0] - weights @ cascade.drive,
        )


def real_rows(rows: np.ndarray) -> np.ndarray:
    """Complex samples on the last axis as twice as many real ones."""
    return np.ascontiguousarray(rows, complex).view(float)


def combine(numerators: np.ndarray, rows: np.ndarray) -> np.ndarray:
    flat = numerators.reshape(-1, len(rows)) @ real_rows(rows)
    return flat.view(complex).reshape(*numerators.shape[:-1], rows.shape[1])
