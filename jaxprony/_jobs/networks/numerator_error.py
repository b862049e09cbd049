"""A network's squared error as a function of its numerators, on fixed poles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxprony._model.ports.analog_basis import real_rows

_RIDGE_SHARE = 1e-2
"""The share of its error that a model as large as the data pays for regularization. More biases the
fit, and less lets it swing where there are no samples. By trial."""
_ROUNDING = 1e-26
"""Of the energy: a floor of 13 digits, which gives exact data a ridge and an error above 0. A
higher one limits exact fits. By trial."""
_LEAST_FREEDOM = 1e-12
"""Next to a held 0 Hz the freedom is 0, and this keeps the stiffness finite. Less leaves the solve
ill conditioned, and more pulls too weakly there. By trial."""


class Squares(NamedTuple):
    """least + |root (x - best)|^2 summed over the entries x, relative to the data's energy."""

    roots: Float[np.ndarray, "#entries terms terms"]
    """One for all entries, or one for each."""
    best: Float[np.ndarray, "ports ports terms"]
    least: float
    is_used: Bool[np.ndarray, "ports ports"]
    """False for entries that are 0 in the data, and stay so."""
    held: tuple[np.ndarray, np.ndarray] | None = None
    """The basis at 0 Hz, and the values that it must give."""

    @classmethod
    def of(cls, rows: np.ndarray, wanted: np.ndarray, weights: np.ndarray) -> "Squares":
        """With a ridge (Tikhonov regularization), for what the samples leave open.

        A model that is as large as the data, at all frequencies, pays a small share of its error.
        """
        gains = np.repeat(np.sqrt(weights), 2, axis=-1).reshape(-1, 2 * rows.shape[1])
        samples = real_rows(wanted).reshape(len(gains), -1, gains.shape[1]) * gains[:, None]
        gains, samples = (x / (np.linalg.norm(samples) or 1) for x in (gains, samples))
        count, size = len(rows), np.sum(abs(wanted) ** 2, axis=(0, 1)).max() or 1
        # Past the triangle of the basis, each entry's samples have only their error left.
        roots, along, left = [], [], 0.0
        for own, entries in zip(gains, samples, strict=True):
            q, root = np.linalg.qr(np.pad((real_rows(rows) * own).T, [(0, count), (0, 0)]))
            roots.append(root)
            along.append(entries @ q[: len(own)])
            left += np.sum((entries - along[-1] @ q[: len(own)].T) ** 2)
        ridge = np.sqrt(_RIDGE_SHARE * (left + _ROUNDING) / size) * np.eye(count)
        q, ridged = np.linalg.qr(np.array([np.r_[root, ridge] for root in roots]))
        reached = np.array(along) @ q[:, :count]
        best = np.linalg.solve(ridged, reached.swapaxes(1, 2)).swapaxes(1, 2)
        missed = reached @ q.swapaxes(1, 2) - np.pad(along, [(0, 0), (0, 0), (0, count)])
        least = float(left + np.sum(missed**2) + _ROUNDING)
        is_used = np.asarray(wanted.any(axis=-1))
        return cls(ridged, best.reshape(*wanted.shape[:2], count), least, is_used)

    def drawn(self, row: np.ndarray, values: np.ndarray, weight: float) -> "Squares":
        """With weight (x . row - value)^2 added for each entry."""
        pull = np.broadcast_to(weight**0.5 * row, (len(self.roots), 1, len(row)))
        q, roots = np.linalg.qr(np.concatenate([self.roots, pull], axis=1))
        gaps = (values - self.best @ row)[..., None]
        best = self.best + self._times(np.linalg.solve(roots, q[:, -1:].mT), weight**0.5 * gaps)
        least = self.error(best) + weight * float(np.sum((best @ row - values) ** 2))
        return self._replace(roots=roots, best=best, least=least)

    def error(self, numerators: np.ndarray) -> float:
        return self.least + float(np.sum(self._times(self.roots, numerators - self.best) ** 2))

    def stiffness(self, rows: np.ndarray, pulls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each frequency, the error of moving an entry by 1 while those `pulls` hold it.

        Also the share of its freedom to move that holding 0 Hz leaves it.
        """
        mean = np.linalg.qr(self.roots.reshape(-1, len(rows)), mode="r") / len(self.roots) ** 0.5
        root: Any = np.linalg.qr(np.r_[mean, real_rows(rows * np.sqrt(pulls)).T], mode="r")
        ways = np.linalg.solve(root.T, rows)
        whole = left = np.sum(abs(ways) ** 2, axis=0)
        if self.held is not None:
            fixed = np.linalg.solve(root.T, self.held[0])
            left = np.sum(abs(ways - np.outer(fixed, fixed @ ways) / (fixed @ fixed)) ** 2, axis=0)
            left = np.maximum(left, _LEAST_FREEDOM * whole)
        return 1 / left, left / whole

    def pulled(self, rows: np.ndarray, pulls: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From goals at the frequencies of `rows`, the x of least error + sum pull |x - goal|^2."""
        count, gains = len(rows), np.repeat(np.sqrt(pulls), 2)
        basis = real_rows(rows)
        pulling = np.broadcast_to((basis * gains).T, (len(self.roots), len(gains), count))
        q, roots = np.linalg.qr(np.concatenate([self.roots, pulling], axis=1))
        solver = np.linalg.solve(roots, q[:, count:].swapaxes(1, 2)) * gains
        at_best, hold = self.best @ basis, self._holding(roots)

        def solve(goals: np.ndarray) -> np.ndarray:
            found = hold(self.best + self._times(solver, real_rows(goals) - at_best))
            return found * self.is_used[..., None]

        return solve

    def nearest_held(self) -> np.ndarray:
        return self._holding(self.roots)(self.best)

    def _holding(self, roots: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The least change, as `roots` measure it, that gives the held values."""
        if self.held is None:
            return lambda numerators: numerators
        row, values = self.held
        way = np.linalg.solve(roots, np.linalg.solve(roots.swapaxes(1, 2), row[:, None]))
        way /= (row @ way)[:, None]
        return lambda x: x + self._times(way, (values - x @ row)[..., None])

    def _times(self, matrices: np.ndarray, entries: np.ndarray) -> np.ndarray:
        rows = entries.reshape(len(matrices), -1, entries.shape[-1])
        return (rows @ matrices.swapaxes(1, 2)).reshape(*entries.shape[:-1], -1)
