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
_SAMPLES_A_MODE = 3.0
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
    early, duration = _early_part(state, plain)
    most = count + min(_MOST_TRIED, len(spectrum.angle) // 8)
    while (room := most - len(trial.is_offset)) > 0:
        exponents = candidates(spectrum, trial.residual, plain, (-np.inf, np.inf))[0][:room]
        guesses = as_guesses(spectrum, exponents, len(errors) % 2 == 0)
        trial = yield from settled(trial.edited([], guesses), None, 0.1)
        errors.append(trial.error())
        by_chance = np.exp(-_SAMPLES_A_MODE * (len(trial.is_offset) - count) / duration)
        if _MARGIN * _early_part(trial, plain)[0] < by_chance * early:
            return (yield from pruned((yield from settled(trial.with_new_noise())), is_final=False))
        if len(errors) > 3 and errors[-1] > _STALLED * errors[-4]:
            break
    return None


def _early_part(state: SearchState, noise: Noise) -> tuple[float, float]:
    """The residual's energy above its late level, and the samples in which that falls by e."""
    power = np.sum(abs(in_time(state.spectrum, state.residual, noise)) ** 2, axis=0)
    half = len(power) // 2
    late = power[2 * half // 3 : half].mean()
    excess = np.cumsum(power[:half] - late)
    energy = max(excess[-1], 0) + late * np.sqrt(half)  # The late level is no surer than that.
    return energy, max(np.argmax(excess > excess[-1] / 2), 0.5) / np.log(2) + 0.5
