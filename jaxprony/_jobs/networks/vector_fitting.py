"""Rough fits of a network's mixtures, whose number of poles may change from one step to the next.

This is vector fitting (Gustavsen and Semlyen, 1999), in NumPy on the host, so no order needs a
compiled program. Poles are in rad/s, and a complex one stands for its conjugate too.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxprony._jobs.networks.network_poles import MixedSamples
from jaxprony._model.ports.analog_basis import Basis, real_rows

_RIDGE = 1e-13
"""Of a matrix's size. It fixes what the samples leave open, and is just above rounding. More limits
exact fits, and with less Cholesky's method may fail. By trial."""
_COARSE_ERROR = 1e-8
"""Above it normal equations will do, which take half the time of QR and lose half the digits. It is
about the root of double precision's eps."""
_LEAST_DAMPING = 1e-9
"""A pole that is sharper looks no different from the samples. Less costs the basis its digits, and
more blunts true resonances. By trial."""
_FARTHEST = 1e6
"""Nor does one that is beyond the band by a larger factor, with the same trade. By trial."""


class Data(NamedTuple):
    """The samples that count, by rising frequency."""

    w: Float[np.ndarray, " frequencies"]
    gains: Float[np.ndarray, "groups frequencies"]
    """The roots of the weights, for each group of mixtures that share them."""
    wanted: Complex[np.ndarray, "groups mixtures frequencies"]
    """Times the gains, and with an energy of 1."""

    @classmethod
    def of(cls, samples: MixedSamples) -> "Data":
        kept = np.flatnonzero(samples.weights.any(axis=0))
        kept = kept[np.argsort(samples.f[kept], kind="stable")]
        gains = np.sqrt(samples.weights[:, kept].astype(float))
        wanted = samples.H[:, kept].reshape(len(gains), -1, len(kept)) * gains[:, None]
        w = 2 * np.pi * samples.f[kept].astype(float)
        return cls(w, gains, wanted / (np.linalg.norm(wanted) or 1))

    def band(self) -> tuple[float, float]:
        above = self.w[self.w > 0]
        return (above[0], above[-1]) if len(above) else (1.0, 1.0)


class RoughFit(NamedTuple):
    """Least squares on given poles."""

    data: Data
    poles: Complex[np.ndarray, " poles"]
    basis: Basis
    rows: Complex[np.ndarray, "terms frequencies"]
    span: Float[np.ndarray, "2*frequencies terms"]
    """Orthonormal columns for the last group's weighted rows. All groups' could fill the memory."""
    mixes: Float[np.ndarray, "groups terms terms"]
    """For each group, the mixes of the rows that give such columns."""
    along: Float[np.ndarray, "groups mixtures terms"]
    """The data in those columns."""
    missed: Complex[np.ndarray, "groups mixtures frequencies"]
    """The data less the fit."""

    @classmethod
    def on(cls, data: Data, poles: np.ndarray, is_coarse: bool = False) -> "RoughFit":
        basis = Basis.with_poles(poles, float(np.sqrt(np.prod(data.band()))))
        rows, groups = basis.rows(data.w), []
        for gains, wanted in zip(data.gains, real_rows(data.wanted), strict=True):
            span, mixes = _orthonormal(rows * gains, is_coarse)
            along = wanted @ span
            groups.append((mixes, along, (wanted - along @ span.T).view(complex)))
        return cls(data, poles, basis, rows, span, *map(np.array, zip(*groups, strict=True)))

    @property
    def order(self) -> int:
        return self.basis.order

    @property
    def error(self) -> float:
        """Squared, over the data's energy."""
        return float(np.vdot(self.missed, self.missed).real)

    def leaves_white_noise(self) -> bool:
        """Whether neighbouring errors are only as alike as fitting and chance make them."""
        alike = abs(np.sum(self.missed[..., 1:] * self.missed[..., :-1].conj(), axis=-1)).sum()
        points = len(self.data.w)
        return bool(alike < self.error * (self.order / points + 2 / points**0.5))

    def relocated(self) -> "RoughFit":
        """One step of vector fitting: the zeros of the d for which d H lies nearest to the span.

        The mean of d's real part is held at 1, which is Gustavsen's (2006) relaxed normalisation.
        """
        root = self._distances()
        denominator = np.linalg.solve(root, np.linalg.solve(root.T, self.rows.real.mean(axis=1)))
        cascade, (states, direct) = self.basis.cascade(), self.basis.outputs(denominator)
        feedback = np.outer(cascade.drive, states) / (direct or _RIDGE * abs(states).max())
        zeros = self.basis.unit * np.linalg.eigvals(cascade.state_matrix() - feedback)
        return self._with_poles(_stable(zeros[zeros.imag >= 0], self.data))

    def grown(self, order: int) -> "RoughFit":
        """New pairs each take an equal share of the error, and are as wide as its frequencies."""
        pairs, has_single = divmod(order - self.order, 2)
        errors = np.sum(abs(self.missed) ** 2, axis=(0, 1))
        shares = np.cumsum(errors) - errors / 2
        places = np.interp(np.linspace(0, self.error, 2 * pairs + 1), shares, self.data.w)
        centres = np.maximum(places[1::2], self.data.band()[0])
        added = 1j * centres - np.clip(np.diff(places[::2]) / 2, 1e-3 * centres, centres)
        single = [-np.interp(self.error / 2, shares, self.data.w)] * has_single
        return self._with_poles(np.r_[self.poles, _stable(np.r_[added, single], self.data)])

    def pruned(self, order: int) -> "RoughFit":
        """Without the poles that add the least error when they are left out, one after another.

        Each makes its neighbours dearer, so no gap opens. Half a pair becomes a real pole.
        """
        # Next to a pole the basis is all but its residues, which a numerator without it cancels.
        poles, spare = self.poles, self.order - order
        residues = self.basis.rows(-1j * (poles + 1e-7 * poles.real + 1e-13 * poles))
        ways = (residues / abs(residues).max(axis=0)).T @ self.mixes
        ways = np.stack([ways.real, ways.imag], axis=-1)
        while spare > 0:
            sizes = 1 + (poles.imag > 0)
            planes = np.linalg.qr(ways).Q * (np.arange(2) < sizes[:, None, None])
            worths = np.sum((self.along[:, None] @ planes) ** 2, axis=(0, 2, 3))
            least = np.argmin(worths / np.minimum(sizes, spare))
            ways, plane = np.delete(planes, least, axis=1), planes[:, [least]]
            ways -= plane @ (plane.mT @ ways)
            spare -= sizes[least]
            poles = np.r_[np.delete(poles, least), [-abs(poles[least])] * (spare < 0).item()]
        return self._with_poles(poles)

    def _with_poles(self, poles: np.ndarray) -> "RoughFit":
        if self.error > _COARSE_ERROR:
            fit = RoughFit.on(self.data, poles, is_coarse=True)
            if fit.error > _COARSE_ERROR:
                return fit
        return RoughFit.on(self.data, poles)

    def _distances(self) -> np.ndarray:
        """A triangle R for which |R d| is the distance of d H from the span."""
        if self.error > _COARSE_ERROR:
            whole = real_rows(self.rows * np.linalg.norm(self.data.wanted, axis=(0, 1)))
            gram = _ridged_gram(whole)
            for products, span in self._products(is_coarse=True):
                within = products @ span
                gram -= within @ within.T
            with contextlib.suppress(np.linalg.LinAlgError):  # Rounding may leave it indefinite.
                return np.linalg.cholesky(gram, upper=True)
        roots = [
            np.linalg.qr((products - products @ span @ span.T).T, mode="r")
            for products, span in self._products(is_coarse=False)
        ]
        return np.asarray(np.linalg.qr(_ridged(np.concatenate(roots)), mode="r"))

    def _products(self, is_coarse: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows times each mixture, and its group's span."""
        for gains, mixtures in zip(self.data.gains, self.data.wanted, strict=True):
            is_kept = len(self.data.gains) == 1
            span = self.span if is_kept else _orthonormal(self.rows * gains, is_coarse)[0]
            yield from ((real_rows(self.rows * wanted), span) for wanted in mixtures)


def _orthonormal(rows: np.ndarray, is_coarse: bool) -> tuple[np.ndarray, np.ndarray]:
    """Real columns that span the rows, and the mixes of the rows that give them."""
    rows = real_rows(rows)
    if is_coarse:
        mixes = np.linalg.inv(np.linalg.cholesky(_ridged_gram(rows), upper=True))
        return rows.T @ mixes, mixes
    span, root = np.linalg.qr(_ridged(rows.T))
    return span[: rows.shape[1]], np.linalg.inv(root)


def _ridged(columns: np.ndarray) -> np.ndarray:
    return np.r_[columns, _RIDGE * (np.linalg.norm(columns) or 1) * np.eye(columns.shape[1])]


def _ridged_gram(rows: np.ndarray) -> np.ndarray:
    gram = rows @ rows.T
    return gram + _RIDGE * (np.trace(gram) or 1) * np.eye(len(gram))


def _stable(poles: np.ndarray, data: Data) -> np.ndarray:
    """Mirrored into the left half-plane, and kept from the axis, from 0 and from infinity."""
    low, high = data.band()
    poles = poles * np.minimum(_FARTHEST * high / np.maximum(abs(poles), low), 1)
    least = np.maximum(_LEAST_DAMPING * abs(poles), low / _FARTHEST)
    return 1j * poles.imag - np.maximum(abs(poles.real), least)
