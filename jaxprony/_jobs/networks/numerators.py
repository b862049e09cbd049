"""One network's numerators on its poles: reciprocal if the data is, held at 0 Hz, and passive."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxprony._jobs.networks import check, enforcement
from jaxprony._jobs.networks.network_poles import MixedSamples, without_delays
from jaxprony._jobs.networks.numerator_error import Squares
from jaxprony._model.ports import singular_peaks
from jaxprony._model.ports.analog_basis import combine
from jaxprony._model.ports.matrix import Ports, highest_gains

_RECIPROCITY_SHARE = 0.1
"""Of the error: what a symmetric model may add, beyond what it would for noise alone. More
overlooks a true asymmetry, and less loses reciprocity by chance. By trial."""
_ROUNDING = 1e-28
"""Of the energy: it keeps quotients and logarithms of errors finite. It lies below the floor of
`Squares`, so it hardly moves them."""
_SETTLING_SHARE = 0.1
"""Of the error: what a model pays that moves as far below the band as in its lowest octave. More
biases a response that still moves there, and less lets spare poles bend it. By trial."""
_GUARDED_GAIN = 2.0
"""How far above its data a model may rise if it need not be passive: the 6 dB of a filter's guard.
Less clips true peaks between samples, and more keeps false ones."""
_ANCHOR_DEPTH = 0.25
"""How far below the model an anchor lies. Deeper and lighter ones would let the poles overshoot,
and nearer and heavier ones hold them back. By trial."""
_FARTHEST_ANCHOR = 1e3
"""Over the highest frequency: forces beyond it pull there. More stretches the solver's grid, and
less misplaces those at infinity. By trial."""


class Rules(NamedTuple):
    ceiling: float | None
    """The highest gain of a passive model. Others are only guarded."""
    holds_dc: bool


class Draft(NamedTuple):
    """A model that is within its ceiling on a grid. Errors are over the data's energy."""

    numerators: Any
    error: Any
    free_numerators: Any
    free_error: Any
    anchored: MixedSamples
    """The solver's samples, with anchors that pull as the ceiling does."""
    anchored_error: Any
    """The model's squared error at those."""


class Final(NamedTuple):
    numerators: Any
    error_db: Any
    peak_db: Any
    network_error_db: Any
    doubt_at_dc: Any


class NumeratorProblem(NamedTuple):
    """The samples that count, without their delays, and least squares on given poles."""

    wanted: Complex[np.ndarray, "ports ports frequencies"]
    w: Float[np.ndarray, " frequencies"]
    weights: Float[np.ndarray, "#ports #ports frequencies"]
    ports: Ports
    """With the numerators of least error."""
    squares: Squares
    is_reciprocal: bool

    @classmethod
    def of(
        cls,
        H: np.ndarray,
        f: np.ndarray,
        weights: np.ndarray,
        delays: np.ndarray,
        sections: np.ndarray,
        fs: float,
        order: int,
        rules: Rules,
    ) -> "NumeratorProblem":
        shape = H.shape if weights.shape[:2] != (1, 1) else (1, 1, len(f))
        counts = np.broadcast_to(weights, shape).any(axis=(0, 1))
        wanted, w = without_delays(H, f, weights, delays)[..., counts], 2 * np.pi * f[counts]
        weights, zeros = (
            np.broadcast_to(weights, shape)[..., counts],
            np.zeros((*delays.shape, order + 1)),
        )
        ports = Ports.of(
            np.broadcast_to(sections, delays.shape + sections.shape), zeros, fs, delays
        )
        rows = ports.bases[0].rows(w)
        squares = Squares.of(rows, wanted, weights)
        added = squares.error(_symmetric(squares.best)) / (squares.least + _ROUNDING) - 1
        by_noise = len(rows) / max(2 * len(w) - len(rows), 1)
        is_reciprocal = added < _RECIPROCITY_SHARE + by_noise and np.array_equal(delays, delays.T)
        goals, own = wanted, weights
        if is_reciprocal:
            own = _symmetric(weights)
            goals = _symmetric(wanted * weights) / np.where(own > 0, own, 1)
            least = squares.error(_symmetric(squares.best))
            squares = Squares.of(rows, goals, own)._replace(least=least)
        at_dc = ports.bases[0].rows(np.zeros(1))[:, 0].real
        if rules.holds_dc and (values := _at_dc(goals, w, own, rules.ceiling)) is not None:
            squares = squares._replace(held=(at_dc, values))
        elif 0 < w.min() <= abs(ports.poles()).min(initial=np.inf):
            squares = squares.drawn(at_dc, *_settling(goals, w, own, squares.least))
        return cls(
            wanted,
            w,
            weights,
            ports._replace(numerators=squares.nearest_held()),
            squares,
            is_reciprocal,
        )

    def errors(self, numerators: np.ndarray) -> np.ndarray:
        """Each entry's weighted squared error."""
        fitted = combine(numerators, self.ports.bases[0].rows(self.w))
        return np.sum(self.weights * abs(fitted - self.wanted) ** 2, axis=-1)

    def energies(self) -> np.ndarray:
        return np.sum(self.weights * abs(self.wanted) ** 2, axis=-1)

    def tidied(self, ports: Ports) -> Ports:
        """Rounding leaves mirrored entries a little apart. Their mean has no higher gain."""
        return (
            ports._replace(numerators=_symmetric(ports.numerators)) if self.is_reciprocal else ports
        )


def draft(
    task: NumeratorProblem,
    rules: Rules,
    samples: MixedSamples,
    mixing: np.ndarray,
    peak_db: float,
    bar: float,
) -> Draft:
    """`peak_db` is how far the solver's guard let the mixtures rise above their data."""
    gain = highest_gains(np.moveaxis(task.wanted, -1, 0)).max()
    ceiling = rules.ceiling or (gain or 1) * max(_GUARDED_GAIN, 10 ** (peak_db / 20))
    ports, held = enforcement.enforce(task.ports, task.squares, ceiling, proves=False, bar=bar)
    ports, energy = task.tidied(ports), task.energies().sum() or 1
    anchored = _anchored(samples, mixing, ports, held, energy)
    mixed = np.tensordot(ports.response(2 * np.pi * anchored.f), mixing, 2).T
    return Draft(
        ports.numerators,
        task.errors(ports.numerators).sum() / energy,
        task.ports.numerators,
        task.errors(task.ports.numerators).sum() / energy,
        anchored,
        np.sum(anchored.weights * abs(mixed - anchored.H) ** 2),
    )


def _anchored(
    samples: MixedSamples, mixing: np.ndarray, ports: Ports, held: enforcement.Held, energy: float
) -> MixedSamples:
    """The forces of enforcement as weighted samples, so that the solver can move the poles too."""
    found = MixedSamples(*map(np.array, samples))
    first = np.flatnonzero(found.weights.any(axis=0))[-1] + 1
    sizes, top = highest_gains(held.forces), 2 * np.pi * _FARTHEST_ANCHOR * found.f.max()
    pulling = np.flatnonzero(sizes)
    groups = np.array_split(pulling, max(min(len(found.f) - first, len(pulling)), 1))
    for place, group in enumerate(filter(len, groups), first):
        strongest = group[sizes[group].argmax()]
        w = np.minimum(np.exp(held.at[[strongest]]), top)
        response = ports.response(w)
        pull = held.forces[strongest] / sizes[strongest] / ports.turns(w, response)
        found.H[:, place] = np.tensordot(response - _ANCHOR_DEPTH * pull, mixing, 2)[0]
        found.f[place] = w[0] / (2 * np.pi)
        found.weights[:, place] = energy * sizes[group].sum() / _ANCHOR_DEPTH
    return found


def final(task: NumeratorProblem, rules: Rules, numerators: np.ndarray) -> Final:
    """A draft with its errors, and if it must be passive, proven so."""
    ports = task.ports._replace(numerators=numerators)
    if rules.ceiling:
        ports = task.tidied(enforcement.enforce(ports, task.squares, rules.ceiling, proves=True)[0])
    errors, energies = task.errors(ports.numerators), task.energies()
    whole = decibels(errors.sum(), energies.sum())
    peak_db = _peak_db(ports, task.wanted)
    doubt = check.doubt_at_dc(ports, task.wanted, task.w, task.weights)
    return Final(ports.numerators, decibels(errors, energies), peak_db, whole, doubt)


def _symmetric(entries: np.ndarray) -> np.ndarray:
    return (entries + entries.swapaxes(0, 1)) / 2


def _at_dc(
    H: np.ndarray, w: np.ndarray, weights: np.ndarray, ceiling: float | None
) -> np.ndarray | None:
    """The nearest real matrix within the ceiling, if every entry has a sample at 0 Hz."""
    own = weights * (w == 0)
    if not own.any(axis=-1).all():
        return None
    values = np.sum(own * H.real, axis=-1) / np.sum(own, axis=-1)
    left, gains, right = np.linalg.svd(values)
    return (values - left * np.maximum(gains - (ceiling or np.inf), 0) @ right) * H.any(axis=-1)


def _settling(
    H: np.ndarray, w: np.ndarray, weights: np.ndarray, error: float
) -> tuple[np.ndarray, float]:
    """Where the data seems to end at 0 Hz, and the weight of that guess in `Squares`.

    With no pole below it, the lowest sample is about as far from 0 Hz as from the octave above it.
    Without the guess, poles near the band's edge would magnify the error on the way there.
    """
    counts = np.broadcast_to(weights > 0, H.shape)
    lowest = np.where(counts, w, np.inf).argmin(axis=-1)[..., None]
    values = np.take_along_axis(H, lowest, axis=-1).real
    octave = counts & (w <= np.maximum(2 * w[lowest], np.sort(w)[:2].max()))
    spread = np.sum(np.max(abs(H - values) ** 2 * octave, axis=-1))
    power = np.sum(weights * abs(H) ** 2) / (np.sum(weights * counts) or 1) * counts[..., 0].size
    return values[..., 0], _SETTLING_SHARE * error / (spread + error * power or 1)


def decibels(above: Any, below: Any) -> Any:
    return 10 * np.log10(np.maximum(above / np.where(below > 0, below, np.inf), _ROUNDING * 1e-6))


def _peak_db(ports: Ports, wanted: np.ndarray) -> np.ndarray:
    grid = singular_peaks.grid(ports._replace(delays=0 * ports.delays))
    finer = (grid[:-1] + share * np.diff(grid) for share in np.arange(6) / 6)
    tops = np.max([abs(ports.response(np.exp(at))).max(axis=0) for at in finer], axis=0)
    data = abs(wanted).max(axis=-1)
    return np.where(data > 0, decibels(tops**2, data**2), 0)
