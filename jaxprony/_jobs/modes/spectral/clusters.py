"""Modes that overlap: twins stay, and a cluster that only imitates one bent decay becomes it."""

from collections.abc import Iterator

import numpy as np

from jaxprony._jobs.modes.spectral.group_refinement import (
    SearchState,
    Steps,
    energies_of,
    nearest,
    settled,
)
from jaxprony._jobs.modes.spectral.scatter import own_lines
from jaxprony._jobs.modes.spectral.spectrum import guessed, joined, taken

_OVERLAP = 1.5
"""In widths: modes that are nearer form a cluster. More tries distinct modes as one, at a
refinement each, and less leaves a bent decay in pieces. By trial."""
_LEFT_BY_ONE = 0.15
"""The share of a cluster's energy that the one mode which replaces it may leave. More merges true
neighbours, and less reports a bent decay as several modes. By trial."""
_LEFT_BY_EACH = 0.025
"""The same if the modes decay alike, or if each channel has a mode of its own. By trial."""
_MANY_CHANNELS = 4
"""With fewer, each of two twins may well show in only some of them."""
_ALIKE = 1.4
"""The ratio of widths within which modes decay alike. More keeps the terms of a bent decay as
twins, and less merges true twins. By trial."""
_DECISIVE = 30
"""In bars: modes that decay alike stay if the weakest is worth more. Higher merges faint twins, and
lower splits bent decays. By trial, as are the next two."""
_COMPLETE = 1e3
"""The same for two modes whose widths are less alike."""
_EXACT = 1e7
"""The same for any cluster."""
_BROAD = 0.15
"""Of the band: the half width from which a few modes can add up to any smooth curve."""


def _clusters(state: SearchState) -> Iterator[np.ndarray]:
    """Each mode that others overlap, strongest first, and those others."""
    exponents, widths = state.modes.exponents, state.spectrum.widths(state.modes.exponents)
    is_left, energies = ~state.is_offset, energies_of(state)
    for leader in np.argsort(-energies):
        own, gaps = widths[leader], abs(exponents.imag - exponents[leader].imag)
        # A narrow peak on a broad one is a mode of its own, and so is the reverse.
        is_alike = (widths < 12 * own) & (own < 3 * widths)
        is_alike |= state.spectrum.is_real & (exponents.imag == 0) & (exponents[leader].imag == 0)
        is_near = is_left & is_alike & (gaps < _OVERLAP * (own + np.minimum(widths, 2 * own)))
        if is_left[leader] and is_near.sum() > 1:
            yield np.flatnonzero(is_near)[np.argsort(-energies[is_near])]
        is_left &= ~(is_near & is_left[leader])


def simplified(state: SearchState) -> Steps[SearchState]:
    """With each cluster as few modes as its data calls for."""
    state = yield from _without_broad(state)
    for cluster in [state.modes.exponents[x] for x in _clusters(state)]:
        state = yield from _thinned(state, cluster)
    for exponent in state.modes.exponents[
        state.spectrum.is_real & (state.modes.exponents.imag != 0)
    ]:
        if exponent.imag < state.spectrum.widths(np.array([exponent]))[0]:
            state = yield from _as_decays(state, exponent)
    return state


def is_broad(state: SearchState) -> np.ndarray:
    return abs(state.modes.exponents.real) > np.ptp(state.spectrum.angle) * _BROAD


def _without_broad(state: SearchState) -> Steps[SearchState]:
    """Modes that hardly ring may cancel each other and the background, so none can go alone."""
    exponents, spectrum = state.modes.exponents, state.spectrum
    broad = np.flatnonzero(is_broad(state))
    if len(broad) < 2:
        return state
    trial = state.edited(broad)
    residual = spectrum.without_background(trial.residual, state.noise.weights(spectrum))
    trial = yield from settled(trial._replace(residual=residual))
    allowed = state.noise.bars(spectrum, exponents[broad]).sum()
    return trial if trial.error() < state.error() + allowed else state


def _thinned(state: SearchState, cluster: np.ndarray) -> Steps[SearchState]:
    spectrum, members = state.spectrum, nearest(state, cluster)
    bar, cost = state.noise.bars(spectrum, cluster)[0], 0.0
    while len(members) > 1:
        exponents = state.modes.exponents[members]
        weakest = state.modes.worth[members].argmin()
        trial = yield from settled(state.edited(members[[weakest]]), exponents)
        if (cost := trial.error() - state.error()) > bar:
            break
        state, members = trial, nearest(trial, np.delete(exponents, weakest))
    own = taken(state.modes, members)
    is_decay = np.any(own.exponents.imag < spectrum.widths(own.exponents)) and spectrum.is_real
    if is_decay and len(members) > 1:
        return (yield from _as_oscillation(state, members))
    # Beyond the band a cluster is background, and what one mode left of it would hide true ones.
    if len(members) < 2 or not state.is_in_band()[members].any():
        return state
    if len(state.residual) >= _MANY_CHANNELS and not is_decay:
        lines = own_lines(state, own)
        is_close = abs(own.exponents[0] - own.exponents[1]) < spectrum.widths(own.exponents).min()
        allowed = max(bar, _LEFT_BY_EACH * (lines.energy if len(members) > 2 else cost))
        if lines.cost < allowed and lines.exponent.real < 0 and (is_close or len(members) > 2):
            shape = spectrum.response(np.array([lines.exponent]), lines.coefficients[:, None])
            return _merged(state, members, (yield from _as_one(state, shape, lines.exponent)))
    if cost > _EXACT * bar:
        return state
    # Twins decay alike, or show two peaks. What imitates a bent decay is quicker, and under it.
    widths = spectrum.widths(own.exponents)
    are_apart = np.all(np.diff(np.sort(own.exponents.imag)) > np.sort(widths)[-2:].sum())
    are_alike = widths.max() < _ALIKE * widths.min()
    # The second term of a bend decays at least twice as fast as the first.
    are_two = len(members) == 2 and cost > _COMPLETE * bar and widths.max() < 1.8 * widths.min()
    if are_apart or are_two or (are_alike and cost > _DECISIVE * bar):
        return state
    shape = spectrum.response(own.exponents, own.coefficients)
    top = spectrum.angle[np.sum(abs(shape) ** 2, axis=0).argmax()]
    one = yield from _as_one(state, shape, own.exponents[0].real + 1j * top)
    allowed = _LEFT_BY_EACH if are_alike else _LEFT_BY_ONE
    if np.sum(abs(one.residual) ** 2) > allowed * np.sum(abs(shape) ** 2):
        return state
    return _merged(state, members, one)


def _as_one(state: SearchState, shape: np.ndarray, guess: complex) -> Steps[SearchState]:
    return settled(SearchState(state.spectrum, guessed([guess], len(shape)), shape, state.noise))


def _merged(state: SearchState, members: np.ndarray, one: SearchState) -> SearchState:
    """What one mode cannot follow stays out of the residual, or it would draw other modes in."""
    spectrum, others = state.spectrum, np.delete(np.arange(len(state.is_offset)), members)
    before, after = (spectrum.response(*x[:2]) for x in (taken(state.modes, members), one.modes))
    strain = one.modes.exponents[0], state.noise.error(spectrum, before - after)
    modes = joined(taken(state.modes, others), one.modes)
    return state._replace(modes=modes, strains=(*state.strains, strain))


def _as_decays(state: SearchState, exponent: complex) -> Steps[SearchState]:
    """An oscillation that dies within its first cycle may be one or two plain decays."""
    index, rate = nearest(state, np.array([exponent])), abs(exponent)
    bar = state.noise.bars(state.spectrum, np.array([exponent]))[0]
    for rates, allowed in ([rate], bar), ([rate / 2, 2 * rate], 1):
        guesses = -np.array(rates, complex)
        trial = yield from settled(state.edited(index, guesses), guesses)
        found = trial.modes.exponents.real[-len(rates) :]
        are_distinct = len(rates) == 1 or abs(found).max() > _ALIKE * abs(found).min()
        if are_distinct and trial.error() < state.error() + allowed:
            return trial
    return state


def _as_oscillation(state: SearchState, members: np.ndarray) -> Steps[SearchState]:
    """Two decays that have all but met may be the two halves of a slow oscillation."""
    members = members[state.modes.exponents[members].imag == 0]
    members = members[np.argsort(state.modes.exponents[members].real)]
    rates = state.modes.exponents[members].real
    for first in np.flatnonzero(np.diff(rates) < 0.1 * abs(rates[1:]))[:1]:
        guess = [rates[first] + 0.3j * abs(rates[first])]
        trial = yield from settled(state.edited(members[first : first + 2], guess), guess)
        if trial.error() < state.error() + 1:
            return trial
    return state
