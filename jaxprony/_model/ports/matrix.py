"""One network's model as a matrix over frequency, and as state equations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxprony._model.ports.analog_basis import Basis, combine

_CYCLES_FOLLOWED = 1024
"""Each adds points to the grid. Beyond them the worst phase is assumed, so fewer may call a passive
network active. By trial."""
_NUMBERS_AT_ONCE = 1 << 21
"""32 MB of complex responses and bases. More save calls of NumPy, and cost memory. By trial."""


class Ports(NamedTuple):
    bases: tuple[Basis, ...]
    """One for each distinct set of poles."""
    owners: np.ndarray
    """(port, port): which of them each entry has."""
    numerators: np.ndarray
    delays: np.ndarray
    """In seconds."""
    growth: int = 0
    """Surplus zeros: every entry has that many more factors 1 + s."""

    @classmethod
    def of(
        cls,
        sections: np.ndarray,
        numerators: np.ndarray,
        fs: np.ndarray | float,
        delays: np.ndarray,
    ) -> "Ports":
        """From the arrays of a model with equal degrees."""
        shape, order = numerators.shape[:2], numerators.shape[2] - 1
        keys = np.c_[np.broadcast_to(fs, shape).ravel(), sections.reshape(np.prod(shape), -1)]
        distinct, owners = np.unique(keys.astype(float), axis=0, return_inverse=True)
        bases = tuple(Basis.of(key[1:].reshape(-1, 3), order, key[0]) for key in distinct)
        delays = np.broadcast_to(delays, shape).astype(float)
        return cls(bases, owners.reshape(shape), numerators.astype(float), delays)

    def poles(self) -> np.ndarray:
        return np.concatenate([basis.poles() for basis in self.bases])

    def is_reciprocal(self) -> bool:
        return all(np.array_equal(x, x.swapaxes(0, 1)) for x in (self.owners, self.numerators))

    def response(self, w: np.ndarray) -> np.ndarray:
        """(frequency, port, port), without the delays."""
        found = np.empty((*self.owners.shape, len(w)), complex)
        for index, basis in enumerate(self.bases):
            own, rows = self.owners == index, basis.rows(w)
            found[own] = combine(
                self.numerators[own], rows * (1 + 1j * w / basis.unit) ** self.growth
            )
        return np.moveaxis(found, -1, 0)

    def delayed_response(self, w: np.ndarray) -> np.ndarray:
        return self.response(w) * np.exp(-1j * w[:, None, None] * self.delays)

    def skew(self) -> np.ndarray:
        """What is left of the delays without those of lines at the ports, which change no gain."""
        is_used, count = self.numerators.any(axis=-1), len(self.delays)
        if np.ptp(self.delays) == 0:
            return np.zeros_like(self.delays)
        rows, columns = np.nonzero(is_used)
        lines = np.c_[np.eye(count)[rows], np.eye(count)[columns]]
        left = np.zeros_like(self.delays)
        left[is_used] = (
            self.delays[is_used] - lines @ np.linalg.lstsq(lines, self.delays[is_used])[0]
        )
        return np.where(abs(left) > 1e-12 * abs(self.delays).max(), left, 0)

    def horizon(self) -> float:
        """The rad/s up to which skewed delays are followed, or 0 if there are none."""
        spread = np.ptp(self.skew())
        return 2 * np.pi * _CYCLES_FOLLOWED / spread if spread else 0.0

    def turns(self, w: np.ndarray, response: np.ndarray) -> np.ndarray | float:
        """What skewed delays multiply `response` by. Beyond the horizon, the worst they can do."""
        if not (skew := self.skew()).any():
            return 1.0
        w = w[:, None, None]
        return np.exp(-1j * np.where(w > self.horizon(), np.angle(response), w * skew))

    def gains(self, w: np.ndarray) -> np.ndarray:
        """The highest singular value at each frequency."""
        size = self.numerators.shape[-1] + self.owners.size
        found = []
        for part in np.array_split(w, len(w) * size // _NUMBERS_AT_ONCE + 1):
            response = self.response(part)
            found.append(highest_gains(response * self.turns(part, response)))
        return np.concatenate(found)

    def columns(self) -> Iterator[tuple[int, Basis, np.ndarray]]:
        """Each port that drives a basis, that basis, and the ports that listen to it."""
        for port, owners in enumerate(self.owners.T):
            for index in np.unique(owners):
                yield port, self.bases[index], np.flatnonzero(owners == index)

    def state_space(self, unit: float = 1.0) -> tuple[np.ndarray, ...]:
        """A, B, C and D without the delays, for s in multiples of `unit` rad/s."""
        columns, count = list(self.columns()), len(self.owners)
        size, first = sum(basis.order for _, basis, _ in columns), 0
        a, b, c, d = map(np.zeros, [(size, size), (size, count), (count, size), (count, count)])
        for port, basis, listeners in columns:
            cascade, own, rate = (
                basis.cascade(),
                slice(first, first + basis.order),
                basis.unit / unit,
            )
            weights, d[listeners, port] = basis.outputs(self.numerators[listeners, port])
            a[own, own], b[own, port] = rate * cascade.state_matrix(), rate**0.5 * cascade.drive
            c[listeners, own], first = rate**0.5 * weights, own.stop
        return a, b, c, d


def highest_gains(matrices: np.ndarray) -> np.ndarray:
    squares = np.linalg.eigvalsh(matrices.conj().swapaxes(-1, -2) @ matrices)[..., -1]
    return np.sqrt(np.maximum(squares, 0))


NO_GRADIENT = "networks have no derivatives: train through fit(target, n, n, shared_poles=True)"


def check_square(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or shape[-1] != shape[-2] or not shape[-1]:
        raise ValueError(
            f"{name} needs square matrices, with the batch shape (..., ports, ports), but these "
            f"responses have the shape {shape}. One port has (1, 1)"
        )
