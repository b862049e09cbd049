"""From several starts to the best poles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import Rows
from jaxprony._jobs.modes.exponentials import first_poles, peak_starts
from jaxprony._jobs.modes.exponentials.first_poles import Start
from jaxprony._jobs.modes.exponentials.refinement import (
    TRIAL_STEPS,
    PoleFit,
    energy_of,
    refinement,
    unfitted,
)
from jaxprony._jobs.modes.exponentials.resampling import on_even_clock
from jaxprony._jobs.modes.objectives import tones
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.projection import curves, project
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.eigenvalues import eigenvalues
from jaxprony._kernels.scaling import binary_scale
from jaxprony._solver.runner import Runner

_TONE_STEPS = 15
"""From the peaks. A fit that needs more goes to the other starts, and these are lost. By trial."""
_MOST_TONES = 16
"""The highest order that is tried from the peaks. One unclear peak wastes the attempt, which grows
likelier with their number. By trial."""
_SHORTEST_FOR_TONES = 128
"""In samples. A shorter record has coarse peaks, and little time to save. By trial."""


class _Trials(NamedTuple):
    goes_on: Rows
    turn: Rows
    best: PoleFit


def search(
    run: Runner,
    signals: Signals,
    given: Rows | None,
    decays: tuple[PoleFit, Rows] | None,
    *,
    order: int,
    has_offset: bool,
    start: str,
    steps: int,
) -> PoleFit:
    """Take a few steps from each start, then go on from the best, or from `given` exponents.

    Any `decays` are a fit to beat, and the members for which nothing will.
    """
    kinds, shape = first_poles.schedule(start, signals), (order, has_offset)
    numpy, eps = run.numpy, float(jnp.finfo(signals.samples.dtype).eps)
    nothing, energy = run.each(_set_out, signals, shape=shape)

    def attempt(run: Runner, state: _Trials) -> _Trials:
        (_, turn, best), is_trial = state, state.turn < len(kinds)
        kind = numpy.asarray(kinds, np.int32)[turn % len(kinds)]

        def by_prony(run: Runner) -> Poles:
            return run.each(_by_prony, signals, shape=shape)

        def by_pencil(run: Runner) -> Poles:
            return run.each(_by_pencil, signals, kind, best if kinds[1:] else None, shape=shape)

        def refined(run: Runner) -> PoleFit:
            limit = numpy.where(is_trial, min(steps, TRIAL_STEPS), steps - best.steps)
            outcome = run.iterate(refinement, best._replace(poles=poles), signals, energy, limit)
            taken = outcome.steps + best.steps * ~is_trial
            found = outcome.last.memory[1]._replace(steps=taken, converged=outcome.converged)
            return run.choose(~is_trial | (found.value < best.value), found, best)

        poles, has_start = best.poles, run.active
        if start == "auto":
            splits = run.only(is_trial & (kind == Start.SPLIT.value))
            poles, has_start = splits.update(
                (poles, has_start), lambda run: run.each(first_poles.split, *best[:2], signals)
            )
        if start != "pencil":
            poles = run.only(is_trial & (kind == Start.PRONY.value)).update(poles, by_prony)
        if start != "prony":
            is_pencil = (kind != Start.PRONY.value) & (kind != Start.SPLIT.value)
            poles = run.only(is_trial & is_pencil).update(poles, by_pencil)
        best = run.only(has_start).update(best, refined)
        is_exact = best.value <= (64 * eps) ** 2 * energy
        turn = numpy.maximum(turn + 1, is_exact * np.int32(len(kinds)))
        return _Trials(turn < len(kinds) + (~best.converged & (best.steps < steps)), turn, best)

    first = _Trials(run.active, run.for_all(np.int32(0)), nothing)
    if given is not None:
        poles = run.each(_from_exponents, given, signals, has_offset=has_offset)
        first = _Trials(run.active, first.turn + len(kinds), nothing._replace(poles=poles))
    elif decays is not None:
        best = run.each(_from_decays, decays[0], signals)
        first = _Trials(~decays[1], first.turn, best._replace(converged=decays[1]))
    elif start == "auto" and _suits_tones(run, signals, order, steps):
        best, is_best = _from_peaks(run, signals, nothing, energy, shape)
        first = _Trials(~best.is_quick, is_best * np.int32(len(kinds)), best)
    best = run.repeat(attempt, first, len(kinds) + 1).best
    # Near its minimum the error is too flat to judge a step, but the gradient still has digits.
    return best._replace(polish=best.polish * (best.converged & (steps > 0))[:, None])


def _suits_tones(run: Runner, signals: Signals, order: int, steps: int) -> bool:
    """Under a trace it would only lengthen the program."""
    _, channels, length = signals.samples.shape
    extras = signals.gains, signals.times, signals.instrument, signals.quantum
    is_plain = all(x is None for x in extras) and channels == 1
    is_paired = order % 2 == 0 or np.iscomplexobj(signals.samples)
    fits = order <= _MOST_TONES and length >= _SHORTEST_FOR_TONES and steps >= _TONE_STEPS
    return is_plain and is_paired and fits and not run.is_traced


def _from_peaks(
    run: Runner, signals: Signals, nothing: PoleFit, energy: Rows, shape: tuple[int, bool]
) -> tuple[PoleFit, Rows]:
    """The fit from the spectrum's peaks where no other start could do better, and where that is."""
    poles, is_clear = run.each(_by_peaks, signals, shape=shape)

    def refined(run: Runner) -> tuple[PoleFit, Rows]:
        found, is_best = run.each(_as_tones, nothing._replace(poles=poles), signals, energy)
        return run.choose(is_best, found, nothing), is_best

    return run.only(is_clear).update((nothing, is_clear & False), refined)


def _by_peaks(signals: Signals, *, shape: tuple[int, bool]) -> tuple[Poles, jax.Array]:
    return peak_starts.from_peaks(signals, *shape)


def _as_tones(start: PoleFit, signals: Signals, energy: jax.Array) -> tuple[PoleFit, jax.Array]:
    outcome = refinement(start, signals, energy, _TONE_STEPS, is_quick=True).run()
    found = outcome.last.memory[1]._replace(steps=outcome.steps, converged=outcome.converged)
    is_best, has_digits = peak_starts.stands(
        found.poles, tones.project(found.poles, signals), signals
    )
    is_best &= outcome.converged
    return found._replace(is_quick=is_best & has_digits), is_best


def _from_exponents(exponents: jax.Array, signals: Signals, *, has_offset: bool) -> Poles:
    return Poles.from_shifts(jnp.expm1(exponents), signals, has_offset)


def _set_out(signals: Signals, *, shape: tuple[int, bool]) -> tuple[PoleFit, jax.Array]:
    shifts = jnp.zeros(shape[0], jnp.result_type(signals.samples, 1j))
    poles = jax.tree.map(jnp.zeros_like, Poles.from_shifts(shifts, signals, shape[1]))
    return unfitted(poles, signals), energy_of(signals)


def _from_decays(found: PoleFit, signals: Signals) -> PoleFit:
    decays = found.poles
    exponents = decays.exponents[: decays.moving] + 0j
    poles = _from_exponents(exponents, signals, has_offset=decays.has_offset)
    return unfitted(poles, signals)._replace(
        value=found.value, steps=found.steps, converged=found.converged
    )


def rival(signals: Signals, *, shape: tuple[int, bool], by_prony: bool) -> jax.Array:
    """The value at one start, which would see what plain decays cannot follow."""
    if by_prony:
        poles = _by_prony(signals, shape=shape)
    else:
        poles = _by_pencil(signals, jnp.int32(Start.WHOLE), None, shape=shape)
    return jnp.sum(project(poles, signals, unfitted(poles, signals).coefficients).value)


def _by_prony(signals: Signals, *, shape: tuple[int, bool]) -> Poles:
    plain = signals.as_plain()
    even, step = (plain, None) if signals.times is None else on_even_clock(plain, 1.0)
    return _poles_of(first_poles.prony(even, *shape), step, signals, shape[1])


def _by_pencil(
    signals: Signals, kind: jax.Array, best: PoleFit | None, *, shape: tuple[int, bool]
) -> Poles:
    even, step = signals.as_plain(), None
    if signals.times is not None:
        share = 1 - (kind == Start.FINE) - 0.5 * (kind == Start.MIDDLE)
        even, step = on_even_clock(even, share.astype(signals.times.dtype))
    clock = even if signals.instrument is None else signals
    fitted = even.samples if best is None else curves(best.poles, best.coefficients, clock)
    return _poles_of(first_poles.pencil(kind, even, fitted, *shape), step, signals, shape[1])


def _poles_of(
    matrix: jax.Array, step: jax.Array | None, signals: Signals, has_offset: bool
) -> Poles:
    """`matrix` is from a clock of that `step`, if not from the samples' own."""
    matrix = jnp.where(jnp.isfinite(matrix), matrix, 0)
    scale = binary_scale(matrix)
    shifts = eigenvalues(matrix / scale) * scale
    if step is not None:
        is_real = (shifts.imag == 0) & ~jnp.iscomplexobj(signals.samples)
        shifts = jnp.expm1(jnp.log1p(jnp.where(is_real, abs(1 + shifts) - 1, shifts)) / step)
    return Poles.from_shifts(shifts, signals, has_offset)
