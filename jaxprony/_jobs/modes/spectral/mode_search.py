"""Which modes stand above the noise.

Modes are added where they best match the residual, refined with their neighbours, and dropped if
they do not repay their place. The noise is measured anew each round. Broad or crowded modes pass
for noise until most are fitted, so what is left is then tried with a plain fit of a higher order.
Last, any cluster that one mode explains becomes that mode.
"""

import numpy as np

from jaxprony._jobs.modes.objectives.lines import Estimate
from jaxprony._jobs.modes.spectral.clusters import simplified
from jaxprony._jobs.modes.spectral.group_refinement import (
    SearchState,
    Steps,
    energies_of,
    nearest,
    pruned,
    refined,
    settled,
)
from jaxprony._jobs.modes.spectral.higher_order import with_hidden_modes
from jaxprony._jobs.modes.spectral.matching import as_guesses, candidates
from jaxprony._jobs.modes.spectral.noise import Noise
from jaxprony._jobs.modes.spectral.spectrum import Spectrum, guessed

_MOST_ROUNDS = 60
"""Of adding modes. More prolong a search that never settles, and fewer miss weak modes. By
trial."""
_MOST_CLEANINGS = 4
"""Of pruning and merging. Each may leave another mode spare, and costs more refinements. By
trial."""
_MOST_MODES = 2000
"""It bounds the time of a search, which misses any weaker ones. By trial."""
_FEW_POINTS = 300
"""With fewer, modes that are not yet found can pass for noise, so the search looks further. More
spends those rounds on longer records too. By trial."""
_FAR_FELT = 30
"""In bars: a mode that is worth more moves all others when it is added. Less refines all groups
more often, and more leaves their errors to pass for modes. By trial."""
_FLEETING = 0.15
"""In nepers a sample. In a long recording, what dies faster is the knock itself. More reports the
knock, and less hides well damped modes. By trial."""
_RINGING = 0.25
"""A damping ratio. What has less rings for two cycles, and is a mode however soon it dies."""
_MOST_LEAPS = 3
"""Fits at a higher order. One is nearly always enough, and each costs a search."""
_SLOW = 15
"""In radians over the whole record: a slower mode may be drift of coloured noise. More hides faint
slow modes, and less reports drift. By trial."""
_DRIFT = 10
"""The bars that such a mode needs, with the same trade. By trial."""
_FAINTEST = 1e-10
"""Of the greatest worth. Rounding to six digits can make a mode of that size. More hides faint
modes of exact data. By trial."""
_CLEAR = 4.0
"""The factor by which a mode's peak must pass what bent decays leave around it. Less is the usual
ripple of such a residual. Half of it is enough for the modes that leave it."""
_AROUND = 8
"""Points to either side of a narrow mode over which that is averaged, for the same ripple."""


def search(
    spectrum: Spectrum, has_offset: bool, order: int | None
) -> Steps[tuple[SearchState, np.ndarray]]:
    """The modes, and which of them are reported: with an `order`, that many exponentials."""
    residual = spectrum.without_background(spectrum.values, spectrum.weights)
    none = guessed([], len(residual))
    state = SearchState(spectrum, none, residual, Noise.of(spectrum, residual, none.exponents))
    if has_offset:
        state = yield from refined(state.edited([], [0]))
    state = yield from _grown(state.with_new_noise())
    for _ in range(_MOST_LEAPS):
        if (higher := (yield from with_hidden_modes(state))) is None:
            break
        state = yield from _grown(higher)
    state = yield from settled(state.with_new_noise())
    for _ in range(_MOST_CLEANINGS):
        count, state = len(state.is_offset), (yield from pruned(state, is_final=True))
        state = yield from simplified(state)
        if len(state.is_offset) == count:
            break
        state = yield from settled(state.with_new_noise())
    state, is_shown = yield from _reported(state, order)
    return _with_true_errors(state), is_shown


def _with_true_errors(state: SearchState) -> SearchState:
    """A mode is known less well if it is not quite exponential, or lasts only in loud noise."""
    modes = state.modes
    variances = state.noise.fading.powers(state.spectrum.rates(modes.exponents))
    for exponent, error in state.strains:
        variances[nearest(state, np.array([exponent]))] += error / 4
    factors = np.sqrt(variances)
    spreads = modes.exponent_spread * factors, modes.coefficient_spread * factors
    return state._replace(modes=Estimate(*modes[:3], *spreads))


def _grown(state: SearchState) -> Steps[SearchState]:
    spectrum, count = state.spectrum, len(state.spectrum.angle)
    best, failures, patience = state, 0, 4 if count < _FEW_POINTS else 2
    for _ in range(_MOST_ROUNDS):
        exponents, gains = candidates(spectrum, state.residual, state.noise, (-np.inf, np.inf))
        room = min(count // 4, _MOST_MODES) - len(state.is_offset)
        if failures >= patience or gains[0] < _least_promise(count, state.noise):
            return best
        if room < 1:
            break
        before, guesses = state, as_guesses(spectrum, exponents[:room], failures % 2 == 0)
        state = yield from settled(
            state.edited([], guesses), None if gains[0] > _FAR_FELT else guesses, 0.3
        )
        state = state.with_new_noise(is_bold=True)
        gain = state.noise.error(spectrum, before.residual) - state.error()
        if gain > state.noise.bar * state.noise.fading.powers(spectrum.rates(guesses)).min():
            best = state = yield from pruned(state, is_final=False)
            failures = 0
        else:
            failures += 1
            if count >= _FEW_POINTS:
                state, failures = before, failures + bool(guesses.imag.all())
    return best._replace(is_cramped=bool(gains[0] > _FAR_FELT))


def _least_promise(count: int, noise: Noise) -> float:
    """In bars: the gain of a match that is worth refining. Unsure noise may hide a larger one."""
    is_sure = noise.is_white and count >= _FEW_POINTS // 3
    return 0.4 + 0.2 * is_sure + 0.2 * (count >= _FEW_POINTS)


def _stands_out(state: SearchState) -> np.ndarray:
    """Whether each mode is above the noise in its own skirts too.

    Coloured noise begins with a transient, which is clear where that noise is weak, but no mode.
    """
    spectrum, noise, modes = state.spectrum, state.noise, state.modes
    found = np.ones(len(modes.exponents), bool)
    if not spectrum.length:
        found = modes.exponents.real < spectrum.spacing(modes.exponents.imag) / 2
    found &= modes.worth >= _FAINTEST * modes.worth.max(initial=0, where=~state.is_offset)
    if state.strains:
        found &= _passes_strain(state)
    if not spectrum.length or noise.is_white:
        return found
    sizes = np.sum(abs(modes.coefficients / noise.levels[:, None]) ** 2, axis=0)
    for index, exponent in enumerate(modes.exponents):
        line = abs(spectrum.rows(np.array([exponent]), spectrum.angle)[0]) ** 2
        energy = sizes[index] * line.sum() / (4 if spectrum.is_real and exponent.imag else 1)
        bar = noise.bar * (_DRIFT if abs(exponent) * spectrum.length < _SLOW else 0.5)
        found[index] &= energy > bar * (line @ noise.power) / line.sum()
    slowest = np.maximum(
        max(_FLEETING, 200 / spectrum.length), _RINGING * abs(modes.exponents.imag)
    )
    return found & (modes.exponents.real > -slowest)


def _passes_strain(state: SearchState) -> np.ndarray:
    """A bent decay, or one that differs between channels, also has faint skirts and side lobes.

    They are far above the noise, but no clearer than what the one mode for that decay leaves.
    """
    spectrum, modes = state.spectrum, state.modes
    left = spectrum.values - spectrum.response(modes.exponents, modes.coefficients)
    strain = spectrum.without_background(left - state.residual, state.noise.weights(spectrum))
    strain = np.sum(abs(strain / state.noise.levels[:, None]) ** 2, axis=0)
    sizes = np.sum(abs(modes.coefficients / state.noise.levels[:, None]) ** 2, axis=0)
    found, bars = np.ones(len(sizes), bool), np.full(len(sizes), _CLEAR)
    bars[nearest(state, np.array([exponent for exponent, _ in state.strains]))] /= 2
    for index, exponent in enumerate(modes.exponents):
        line = abs(spectrum.rows(np.array([exponent]), spectrum.angle)[0]) ** 2
        peak = sizes[index] * line.max() / (4 if spectrum.is_real and exponent.imag else 1)
        width = np.hypot(exponent.real, _AROUND * spectrum.spacing(exponent.imag))
        near = 1 / (1 + ((spectrum.angle - exponent.imag) / width) ** 2) ** 2
        found[index] = peak > bars[index] * np.average(strain, weights=near)
    return found


def _reported(state: SearchState, order: int | None) -> Steps[tuple[SearchState, np.ndarray]]:
    if order is None:
        return state, state.is_in_band() & _stands_out(state) & ~state.is_offset
    for _ in range(order):
        if (missing := order - state.sizes() @ state.is_in_band()) < 1:
            break
        found = candidates(state.spectrum, state.residual, state.noise, state.spectrum.band)[0][:1]
        guess = as_guesses(state.spectrum, found, missing == 1)
        state = yield from settled(state.edited([], guess), guess)
    ranked = np.argsort(-energies_of(state) * state.is_in_band(), kind="stable")
    is_shown, sizes = np.zeros(len(ranked), bool), state.sizes()
    for index in ranked[(state.is_in_band() & ~state.is_offset)[ranked]]:
        is_shown[index] = sizes @ is_shown + sizes[index] <= order
    return state, is_shown
