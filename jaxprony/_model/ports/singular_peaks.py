"""Where a network's highest singular value peaks, and where it crosses a level.

Frequencies are logarithms of rad/s. A grid that resolves every pole finds nearly all peaks at
little cost, and the Hamiltonian's eigenvalues find the rest.
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxprony._model.ports.matrix import Ports

_REACH = 28.0
"""In nepers beyond the outermost poles. The response is then that at 0 Hz or at infinity to
exp(-28) = 7e-13, well within the slack of passivity. More only adds points."""
_STEP = 0.5
"""The most that the poles' allpass turns between two points, in radians. A coarser grid is cheaper,
and leaves more peaks to the Hamiltonian. By trial."""
_MOST_HALVINGS = 45
"""They take the first intervals down to about 1e-13 of their frequency, near its rounding. Only a
pole on the axis would ask for more."""
_MOST_RAISINGS = 8
"""Each solves an eigenproblem. The level converges quadratically, so few are used, and the cap only
ends a search that rounding keeps going. By trial."""
_FLAT = 1e-13
"""A smaller rise counts as rounding. Lower refines false peaks on a flat response, and higher
leaves true ones unrefined. By trial."""
_MOST_DECADES_SQUARED = 4
"""How far poles may lie from their median in the problem of half the size. That has an eighth of
the work, but squares their spread, and so loses up to 8 digits."""


class Scan(NamedTuple):
    """Rising frequencies, and the gain at each."""

    at: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, ports: Ports, at: np.ndarray) -> "Scan":
        return cls(at, ports.gains(np.exp(at)))

    def joined(self, other: "Scan") -> "Scan":
        at, first = np.unique(np.r_[self.at, other.at], return_index=True)
        return Scan(at, np.r_[self.gains, other.gains][first])

    def summits(self, floor: float) -> np.ndarray:
        """The indices of local maxima that may pass `floor` between their neighbours."""
        before, own, after = np.r_[0, self.gains[:-1]], self.gains, np.r_[self.gains[1:], 0]
        drop = np.maximum(own - before, own - after)
        drop[[0, -1]] = 0
        is_end = np.isin(np.arange(len(own)), [0, len(own) - 1])
        is_summit = is_end | ((own >= before) & (own > after) & (drop > _FLAT))
        return np.flatnonzero(is_summit & (own + drop > floor))


def grid(ports: Ports) -> np.ndarray:
    poles = ports.poles()
    corners = np.log(np.r_[abs(poles), ports.bases[0].unit])
    low, high = corners.min() - _REACH, corners.max() + _REACH
    at = np.unique(np.r_[np.linspace(low, high, 9), np.log(poles.imag[poles.imag > 0])].clip(low))
    starts, ends, found = at[:-1], at[1:], [at]
    for _ in range(_MOST_HALVINGS):
        left, right = np.exp(starts)[:, None], np.exp(ends)[:, None]
        distance = abs(1j * np.clip(poles.imag, left, right) - poles)
        turning = np.sum(-2 * poles.real / distance**2, axis=1) / len(ports.bases)
        nearness = np.max(1 / distance, axis=1, initial=0)
        is_coarse = (right - left)[:, 0] * np.maximum(turning, nearness) > _STEP
        # Beyond every pole, the response changes with 1 / frequency.
        is_coarse &= starts < corners.max() + 3
        is_coarse |= ends - starts > 2
        middles = (starts + ends)[is_coarse] / 2
        starts, ends = np.r_[starts[is_coarse], middles], np.r_[middles, ends[is_coarse]]
        found.append(middles)
    if horizon := ports.horizon():
        step = _STEP / np.ptp(ports.skew())
        found.append(np.log(np.r_[np.arange(step, horizon, step), horizon * (1 + 1e-12)]))
    return np.unique(np.concatenate(found))


def peaks(ports: Ports, scan: Scan, floor: float, precision: float = _FLAT) -> Scan:
    """The local maxima that may pass `floor`, each found to `precision` of its height."""
    index = scan.summits(floor)
    at, gains = scan.at[index], scan.gains[index]
    inside = (index > 0) & (index < len(scan.at) - 1)
    if inside.any():
        from scipy.optimize import elementwise  # Half a second that other commands do not wait.

        found = elementwise.find_minimum(
            lambda x: -ports.gains(np.exp(x).ravel()).reshape(x.shape),
            tuple(scan.at[index[inside] + side] for side in (-1, 0, 1)),
            tolerances={"frtol": precision, "xrtol": 1e-15},
        )
        is_higher = -found.f_x > gains[inside]
        at[inside] = np.where(is_higher, found.x, at[inside])
        gains[inside] = np.where(is_higher, -found.f_x, gains[inside])
    return Scan(at, gains)


def complete(ports: Ports, scan: Scan, level: float) -> Scan:
    """`scan` with a point in every band where the gain passes `level`, and with their peaks."""
    if not (ports.growth or ports.horizon()):
        edges = np.unique(np.log(crossings(ports, level)).clip(*scan.at[[0, -1]]))
        scan = scan.joined(Scan.of(ports, np.r_[edges, (edges[1:] + edges[:-1]) / 2]))
    return scan.joined(peaks(ports, scan, level))


def with_highest(ports: Ports, scan: Scan, precision: float = 1e-10) -> Scan:
    """`scan` with the highest peak of all: the level is raised until nothing passes it.

    That is the method of Boyd and Balakrishnan (1990), and of Bruinsma and Steinbuch (1990).
    """
    scan = scan.joined(peaks(ports, scan, scan.gains.max()))
    for _ in range(_MOST_RAISINGS):
        level = scan.gains.max() * (1 + precision)
        if not level or (scan := complete(ports, scan, level)).gains.max() <= level:
            break
    return scan


def bands(ports: Ports, scan: Scan, level: float) -> np.ndarray:
    """Rows of rad/s between which the gain passes `level`, from a `complete` scan."""
    is_above = scan.gains > level
    before = np.flatnonzero(np.diff(is_above))
    edges = scan.at[before]
    if len(before):
        from scipy.optimize import elementwise

        found = elementwise.find_root(
            lambda x: ports.gains(np.exp(x).ravel()).reshape(x.shape) - level,
            (edges, scan.at[before + 1]),
        )
        edges = np.where(np.isfinite(found.x), found.x, edges)
    return np.r_[[0.0] * int(is_above[0]), np.exp(edges), [np.inf] * int(is_above[-1])].reshape(
        -1, 2
    )


def crossings(ports: Ports, level: float) -> np.ndarray:
    """Frequencies in rad/s, among them all at which a singular value equals `level`.

    Those are the imaginary eigenvalues of the Hamiltonian pencil

        [A  0   B        0      ]       [I      ]
        [0 -A'  0       -C'     ]  - s  [  I    ]
        [C  0   D       -level I]       [    0  ]
        [0  B' -level I  D'     ]       [      0]

    which, unlike the Hamiltonian matrix, exists when D has such a singular value too. Rounding
    moves eigenvalues off the axis, so every one is returned, for the caller to try.

    A reciprocal network may take its own equations for their transpose. The sum of the two states
    then has the eigenvalues s^2, in a matrix of half the size.
    """
    poles = abs(ports.poles())
    if not len(poles):
        return np.zeros(0)
    # The shift is real, so no crossing lies on it.
    unit, shift = float(np.exp(np.median(np.log(poles)))), 0.83
    a, b, c, d = ports.state_space(unit)
    size, count = b.shape
    identity, direct, zeros = np.eye(size), -level * np.eye(count), np.zeros
    is_halved = ports.is_reciprocal() and abs(np.log10(poles / unit)).max() < _MOST_DECADES_SQUARED
    a2, b2, c2, d2 = (a, b, c, d) if is_halved else (a.T, c.T, b.T, d.T)
    pencil = np.block(
        [
            [a - shift * identity, zeros((size, size)), b, zeros((size, count))],
            [zeros((size, size)), -a2 - shift * identity, zeros((size, count)), -b2],
            [c, zeros((count, size)), d, direct],
            [zeros((count, size)), c2, direct, d2],
        ]
    )
    inverse = np.linalg.inv(pencil)[: 2 * size, : 2 * size]
    if is_halved:
        inverse = inverse.reshape(2, size, 2, size).sum(axis=(0, 2)) / 2
    values = scipy.linalg.eigvals(inverse, overwrite_a=True, check_finite=False)
    values = values[values != 0]
    found = np.sqrt(shift**2 + shift / values).imag if is_halved else (1 / values).imag
    return unit * np.unique(abs(found[found != 0]))
