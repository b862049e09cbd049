"""The passive network of least error on given poles.

That is a convex problem in the numerators x: the least squared error such that no singular value
of S(x) passes 1. Douglas-Rachford splitting (Lions and Mercier, 1979) alternates between a
least-squares solve, whose one small matrix serves every entry, and clipping singular values at a
working set of frequencies. After each round the set takes in the new peaks. Any model becomes
passive when it is divided by its highest gain, so the search can stop at any time, and does once
that costs next to nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxprony._jobs.networks.numerator_error import Squares
from jaxprony._model.ports import singular_peaks
from jaxprony._model.ports.analog_basis import combine, real_rows
from jaxprony._model.ports.matrix import Ports

_MOST_ROUNDS = 100
"""Each scans the grid. After them the best model is divided by its gain, so fewer add error. By
trial."""
_TURNS = 10
"""Of the splitting, in a round. More polish on a set that is about to change, and fewer take more
scans. By trial."""
_CLOSE = 0.02
"""The share of the error that is not worth another round: 0.09 dB. Less takes more. By trial."""
_MOST_MARGIN = 3e-3
"""The most, as a share of the ceiling, by which gains are held below it. More adds error, and less
lets peaks rise between the frequencies for more rounds. By trial."""
_THINNING = 6
"""Between its peaks, an active band is held at one in that many points of the grid. More takes more
rounds, and fewer make each dearer. By trial."""
_HELD_TO = 1e-10
"""Moving the value at 0 Hz by this share counts as `_CLOSE` of the error. Less takes more rounds,
and more lets that value go. By trial."""
_PROVEN_TO = 1e-10
"""The proof looks for gains this share above the ceiling. Less finds crossings in the rounding of
gains that touch it, and more proves less. By trial."""


class Held(NamedTuple):
    """The frequencies at which gains are held down, and the force that it takes at each."""

    at: Float[np.ndarray, " frequencies"]
    forces: Complex[np.ndarray, "frequencies ports ports"]

    def sizes(self) -> np.ndarray:
        return np.linalg.norm(self.forces, axis=(1, 2))


def enforce(
    ports: Ports, squares: Squares, ceiling: float, proves: bool, bar: float = np.inf
) -> tuple[Ports, Held]:
    """With no gain above `ceiling`. A model that has none stays as it is.

    That holds at the peaks of a grid, and if it `proves`, at every frequency. The search is
    given up once its error passes `bar`.
    """
    grid, shape = singular_peaks.grid(ports), ports.owners.shape
    held = Held(np.zeros(0), np.zeros((0, *shape), complex))
    best, least, before = ports, np.inf, np.inf

    def divided(ports: Ports, gain: float) -> tuple[Ports, float]:
        """The model within the ceiling, and its error. Moving a held value counts dearly."""
        share = max(gain / ceiling, 1)
        numerators = ports.numerators / share
        moved = 0 if squares.held is None else _CLOSE * ((share - 1) / _HELD_TO) ** 2
        return ports._replace(numerators=numerators), squares.error(numerators) * (1 + moved)

    for turn in range(_MOST_ROUNDS):
        error = squares.error(ports.numerators)
        precision = (
            _HELD_TO if squares.held else float(np.clip(np.sqrt(_CLOSE * error) / 10, 1e-13, 1e-4))
        )
        scan = singular_peaks.Scan.of(ports, grid)
        found = singular_peaks.peaks(ports, scan, ceiling * (1 - _MOST_MARGIN), precision)
        scaled, cost = divided(ports, found.gains.max(initial=scan.gains.max()))
        if cost < least:
            best, least = scaled, cost
        if error > bar:
            return best, held
        if least < (1 + 2 * _CLOSE) * error and (turn == 0 or error > (1 - _CLOSE) * before):
            if not proves:
                return best, held
            whole = singular_peaks.complete(
                best, singular_peaks.Scan.of(best, grid), ceiling * (1 + _PROVEN_TO)
            )
            proven, cost = divided(best, whole.gains.max())
            if cost < (1 + 2 * _CLOSE) * least:
                return proven, held
            grid, least = np.union1d(grid, whole.at[whole.gains > ceiling]), np.inf
        ports, held = _round(ports, squares, _renewed(held, scan, found, ceiling), ceiling, error)
        before = error
    return divided(
        best, singular_peaks.with_highest(best, singular_peaks.Scan.of(best, grid)).gains.max()
    )[0], held


def _renewed(
    held: Held, scan: singular_peaks.Scan, found: singular_peaks.Scan, ceiling: float
) -> Held:
    """Without the frequencies that need no force, and with those that now need some."""
    kept = held.sizes() > 0
    is_new = (scan.gains > ceiling) & (np.arange(len(scan.at)) % _THINNING == 0)
    at = np.r_[held.at[kept], found.at, scan.at[is_new]]
    at, first = np.unique(at, return_index=True)
    forces = np.zeros((len(at), *held.forces.shape[1:]), complex)
    forces[first < kept.sum()] = held.forces[kept][first[first < kept.sum()]]
    return Held(at, forces)


def _round(
    ports: Ports, squares: Squares, held: Held, ceiling: float, error: float
) -> tuple[Ports, Held]:
    w = np.exp(held.at)
    rows, turns = ports.bases[0].rows(w), ports.turns(w, ports.response(w))
    # Each frequency pulls as hard as the model resists there, forces included.
    forces = held.sizes()
    stiffness, freedom = squares.stiffness(rows, forces)
    pulls = np.maximum(stiffness, forces)
    # A margin covers the gaps between the frequencies, and is as wide as next to no error buys.
    spare = _CLOSE * error
    margins = np.sqrt(spare / len(rows) / stiffness)
    margins = np.minimum(margins, spare / (np.sqrt(forces) * np.sqrt(forces).sum() + 1e-300))
    levels = ceiling - np.minimum(margins, _MOST_MARGIN * ceiling) * freedom
    solve, roots = squares.pulled(rows, pulls), np.sqrt(pulls)[:, None, None]

    def response(numerators: np.ndarray) -> np.ndarray:
        return turns * np.moveaxis(combine(numerators, rows), -1, 0)

    def step(point: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        excess = _excess(point / roots, levels)
        numerators = solve(np.moveaxis((point / roots - 2 * excess) / turns, 0, -1))
        return roots * (response(numerators) + excess), (numerators, excess)

    start = _passive_part(response(ports.numerators), levels) + held.forces / roots**2
    numerators, excess = _fixed_point(step, roots * start)
    return ports._replace(numerators=numerators), held._replace(forces=excess * roots**2)


def _excess(matrices: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What each has beyond the nearest matrix whose singular values are at most its level."""
    squares, right = np.linalg.eigh(matrices.conj().swapaxes(1, 2) @ matrices)
    shares = 1 - levels[:, None] / np.maximum(np.sqrt(abs(squares)), levels[:, None])
    return (matrices @ right * shares[:, None]) @ right.conj().swapaxes(1, 2)


def _passive_part(matrices: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return matrices - _excess(matrices, levels)


def _fixed_point(
    step: Callable[[np.ndarray], tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]],
    point: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What `step` gives beside its image near its fixed point, by Anderson acceleration (1965)."""
    images: list[np.ndarray] = []
    moves: list[np.ndarray] = []
    least = np.inf
    for _ in range(_TURNS):
        image, found = step(point)
        move = real_rows(image - point).ravel()
        if (size := float(move @ move)) > least and len(images) > 1:
            point, images, moves = images[-1], [], []
            continue
        best, least = found, size
        images, moves = [*images, image], [*moves, move]
        if not size:
            break
        stacked = np.array(moves)
        gram = stacked @ stacked.T / size
        shares = np.linalg.solve(gram + 1e-9 * np.diag(np.diag(gram)), np.ones(len(gram)))
        point = np.tensordot(shares / shares.sum(), images, 1)
    return best
