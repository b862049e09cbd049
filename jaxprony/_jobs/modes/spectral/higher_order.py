"""What a search leaves, against what a plain fit of a higher order would.

A crowd of broad modes raises every frequency at first, as noise that fades does, so no single one
stands out. But K modes can only follow about 2 K samples of noise, and take all of K modes.
"""

import numpy as np

from jaxprony._jobs.modes.spectral.group_refinement import SearchState, Steps, pruned, settled
from jaxprony._jobs.modes.spectral.matching import as_guesses, candidates, in_time
from jaxprony._jobs.modes.spectral.noise import EVEN, Noise

_DISTINCT = 2.0
"""A residual of so many times its measured noise holds something smooth. Noise stays under 1.5."""
_MOST_TRIED = 24
"""The modes that are added. A larger crowd is found in several such fits, if at all."""
_STALLED = 0.85
"""The fit ends when three rounds leave this share of the error. Among 20 equal modes they leave
less."""
_SAMPLES_A_MODE = 3
"""That a mode can follow in noise: one for each complex unknown, and one for picking its place."""
_MARGIN = 3.0
"""The factor by which the error must fall further than that, for chance."""


def with_hidden_modes(state: SearchState) -> Steps[SearchState | None]:
    """None unless the higher order leaves far less."""
    state = state.with_new_noise()
    spectrum, count = state.spectrum, len(state.is_offset)
    if state.noise.fading is EVEN and state.error() < _DISTINCT * state.residual.size:
        return None
    plain = state.noise._replace(
        fading=EVEN, power=0 * state.noise.power + state.noise.power.mean()
    )
    trial, errors = state._replace(noise=plain), [plain.error(spectrum, state.residual)]
    at_first = _early_energies(state, plain)
    most = count + min(_MOST_TRIED, len(spectrum.angle) // (5 * _SAMPLES_A_MODE))
    while (room := most - len(trial.is_offset)) > 0:
        exponents = candidates(spectrum, trial.residual, plain, (-np.inf, np.inf))[0][:room]
        guesses = as_guesses(spectrum, exponents, len(errors) % 2 == 0)
        trial = yield from settled(trial.edited([], guesses), None, 0.1)
        errors.append(trial.error())
        followed = min(_SAMPLES_A_MODE * (len(trial.is_offset) - count), len(at_first) - 1)
        if _MARGIN * _early_energies(trial, plain)[0] < at_first[followed]:
            return (yield from pruned((yield from settled(trial.with_new_noise())), is_final=False))
        if len(errors) > 3 and errors[-1] > _STALLED * errors[-4]:
            break
    return None


def _early_energies(state: SearchState, noise: Noise) -> np.ndarray:
    """The residual's energy above its late level, from each sample of its first half on."""
    power = np.sum(abs(in_time(state.spectrum, state.residual, noise)) ** 2, axis=0)
    half = max(len(power) // 2, 1)
    late = power[2 * half // 3 : half].mean()
    excess = np.cumsum(power[:half][::-1] - late)[::-1]
    return np.maximum(excess, 0) + late * np.sqrt(half)  # The late level is no surer than that.
