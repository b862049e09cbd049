"""A search's modes and residual, and their refinement by the solver, a group at a time.

A step of a search is a generator: it yields windows and is sent their estimates, so that the solver
gets those of many records at once.
"""

import itertools
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Complex

from jaxprony._jobs.modes.objectives.lines import Estimate, SpectralWindow
from jaxprony._jobs.modes.spectral import mode_windows
from jaxprony._jobs.modes.spectral.matching import in_time, noise_window, with_fading
from jaxprony._jobs.modes.spectral.noise import Noise
from jaxprony._jobs.modes.spectral.spectrum import Spectrum, guessed, joined, taken

_Result = TypeVar("_Result")
Steps = Generator[list[SpectralWindow[np.ndarray]], list[Estimate[np.ndarray]], _Result]

_MOST_SWEEPS = 8
"""Each refines every group. Fewer leave groups that overlap unsettled. By trial."""
_REACH = 3
"""In widths: groups that are nearer take turns. More costs a second pass more often, and less lets
both answer for one residual. By trial."""


class SearchState(NamedTuple):
    spectrum: Spectrum
    modes: Estimate[np.ndarray]
    residual: Complex[np.ndarray, "channels points"]
    noise: Noise
    sweeps: int = 0
    strains: tuple[tuple[complex, float], ...] = ()
    """Each mode that stands for a cluster, and its error, which `residual` is without."""
    is_cramped: bool = False
    """Whether a limit ended the search while it was finding modes."""

    @property
    def is_offset(self) -> np.ndarray:
        """No other exponent is exactly 0."""
        return self.modes.exponents == 0

    def error(self) -> float:
        return self.noise.error(self.spectrum, self.residual)

    def with_new_noise(self, is_bold: bool = False) -> "SearchState":
        spectrum, residual, exponents = self.spectrum, self.residual, self.modes.exponents
        # Where a window has silenced the record's end, that end is no measure of the noise.
        is_bold = is_bold and not noise_window(in_time(spectrum, residual, self.noise)).fades
        noise = Noise.of(spectrum, residual, exponents, is_bold)
        return self._replace(noise=with_fading(spectrum, residual, noise, exponents))

    def edited(self, removed: Any, added: Any = ()) -> "SearchState":
        """With modes of no size at the exponents that are `added`, which come last."""
        gone, kept = taken(self.modes, removed), np.delete(np.arange(len(self.is_offset)), removed)
        residual = self.residual + self.spectrum.response(gone.exponents, gone.coefficients)
        modes = joined(taken(self.modes, kept), guessed(added, len(residual)))
        return self._replace(modes=modes, residual=residual)

    def merits(self) -> np.ndarray:
        """Each mode's worth over its bar."""
        bars = self.noise.bars(self.spectrum, self.modes.exponents)
        return np.where(self.is_offset, np.inf, self.modes.worth / bars)

    def sizes(self) -> np.ndarray:
        """How many exponentials each mode is."""
        return (1 + (self.spectrum.is_real & (self.modes.exponents.imag != 0))) * ~self.is_offset

    def is_in_band(self) -> np.ndarray:
        (low, high), exponents, angle = (
            self.spectrum.band,
            self.modes.exponents,
            self.spectrum.angle,
        )
        if not self.spectrum.length:
            is_seen = (exponents.imag == 0) | (exponents.imag >= angle[0])
            return (
                is_seen & (abs(exponents) <= 1) & (exponents.imag >= low) & (exponents.imag <= high)
            )
        return (exponents.imag >= low) & (exponents.imag <= high)


def run(searches: Sequence[Steps[_Result]]) -> list[_Result]:
    """Each one's result. They must have the same number of channels."""
    results: dict[int, _Result] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = searches[index].send(answer)
            except StopIteration as stop:
                results[index] = stop.value
        found = iter(
            mode_windows.solve([x for own in asked.values() for x in own]) if asked else []
        )
        answers = {index: [next(found) for _ in own] for index, own in asked.items()}
    return [results[index] for index in range(len(searches))]


def grouped(state: SearchState) -> list[np.ndarray]:
    """Neighbours, parted where they overlap least."""
    exponents = state.modes.exponents
    order = np.lexsort((exponents.real, exponents.imag))
    widths = state.spectrum.widths(exponents[order])
    gaps = abs(np.diff(exponents[order])) / (widths[1:] + widths[:-1])
    groups: list[np.ndarray] = []
    first = 0
    while len(order) - first > mode_windows.SLOTS:
        least = first + mode_windows.SLOTS // 2
        cut = (
            first
            + mode_windows.SLOTS
            - np.minimum(gaps[least : first + mode_windows.SLOTS], 20)[::-1].argmax()
        )
        groups, first = [*groups, order[first:cut]], cut
    return [*groups, order[first:]] if len(order) else []


def _turns(state: SearchState, groups: list[np.ndarray]) -> list[list[np.ndarray]]:
    """Groups that overlap take turns, or both would answer for the same residual."""
    exponents, widths = state.modes.exponents, state.spectrum.widths(state.modes.exponents)
    are_apart = all(
        np.all(abs(exponents[a, None] - exponents[b]) > _REACH * (widths[a, None] + widths[b]))
        for a, b in itertools.pairwise(groups)
    )
    return list(filter(None, [groups] if are_apart else [groups[::2], groups[1::2]]))


def refined(state: SearchState, near: Any = None) -> Steps[SearchState]:
    """One sweep over the groups, or over those that hold the modes nearest to some exponents."""
    spectrum, groups = state.spectrum, grouped(state)
    if near is not None and groups:
        touched = abs(state.modes.exponents - np.asarray(near)[:, None]).argmin(axis=1)
        groups = [group for group in groups if np.isin(group, touched).any()]
    modes, residual, noise = Estimate(*map(np.copy, state.modes)), state.residual, state.noise
    for own in _turns(state, groups):
        asked = [
            mode_windows.window(spectrum, residual, noise, taken(modes, x), state.is_offset[x])
            for x in own
        ]
        answers, index = (yield asked), np.concatenate(own)
        found = joined(*(taken(x, slice(len(y))) for x, y in zip(answers, own, strict=True)))
        found = _in_own_terms(found, spectrum, noise)
        exponents = np.r_[modes.exponents[index], found.exponents]
        change = np.c_[modes.coefficients[:, index], -found.coefficients]
        is_sized = change.any(axis=0)
        residual = residual + spectrum.response(exponents[is_sized], change[:, is_sized])
        residual = spectrum.without_background(residual, noise.weights(spectrum))
        for all_, part in zip(modes, found, strict=True):
            all_[..., index] = part
    return state._replace(modes=modes, residual=residual, sweeps=state.sweeps + 1)


def _in_own_terms(
    found: Estimate[np.ndarray], spectrum: Spectrum, noise: Noise
) -> Estimate[np.ndarray]:
    """With the channels' sizes, and with frequencies within the range of the samples."""
    levels, exponents = noise.levels[:, None], found.exponents
    coefficients, spread = (
        x[: len(levels)] * levels for x in (found.coefficients, found.coefficient_spread)
    )
    if spectrum.length:
        exponents = exponents - 2j * np.pi * np.round(exponents.imag / (2 * np.pi))
    is_mirrored = spectrum.is_real & (exponents.imag < 0)
    exponents, coefficients = (
        np.where(is_mirrored, x.conj(), x) for x in (exponents, coefficients)
    )
    return found._replace(exponents=exponents, coefficients=coefficients, coefficient_spread=spread)


def settled(state: SearchState, near: Any = None, share: float = 0.0) -> Steps[SearchState]:
    """Sweeps until one gains less than noise would, or than that share of the error."""
    for _ in range(_MOST_SWEEPS):
        before, swept = state.error(), (yield from refined(state, near))
        if swept.error() > 2 * before:  # Broad modes of several groups have all made the same move.
            break
        state, count = swept, len(swept.is_offset) if near is None else len(near)
        if before - state.error() < max(0.2 * count, share * before):
            break
    return state


def pruned(state: SearchState, is_final: bool) -> Steps[SearchState]:
    """Without the modes that are not worth their bar, the weakest of a group first."""
    while True:
        merits = (
            state.merits()
            if is_final
            else 2 * state.modes.worth / state.noise.bar + state.is_offset
        )
        weak = [x[merits[x].argmin()] for x in grouped(state) if merits[x].min() < 1]
        if not weak:
            return state
        state = yield from settled(state.edited(weak), state.modes.exponents[weak], 0.01)


def nearest(state: SearchState, exponents: np.ndarray) -> np.ndarray:
    """Refinement moves every mode a little, so modes are known by their exponents."""
    gaps = np.where(state.is_offset, np.inf, abs(state.modes.exponents - exponents[:, None]))
    return np.array(list(dict.fromkeys(gaps.argmin(axis=1))) if gaps.size else [], int)


def energies_of(state: SearchState) -> np.ndarray:
    sizes = np.sum(abs(state.modes.coefficients) ** 2, axis=0)
    growth = np.maximum(state.modes.exponents.real, 0) * state.spectrum.length
    return sizes * np.exp(2 * growth) / state.spectrum.widths(state.modes.exponents)
