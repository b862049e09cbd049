"""From the starts to the poles of least squared error, and the derivatives of those poles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxprony._arrays import Rows
from jaxprony._jobs.modes.exponentials import first_poles, peak_starts
from jaxprony._jobs.modes.exponentials.first_poles import Start
from jaxprony._jobs.modes.exponentials.resampling import on_even_clock
from jaxprony._jobs.modes.objectives import tones
from jaxprony._jobs.modes.objectives.poles import Poles
from jaxprony._jobs.modes.objectives.projection import curves, expansion, project
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.eigenvalues import eigenvalues
from jaxprony._kernels.products import squared_modulus
from jaxprony._kernels.scaling import binary_scale
from jaxprony._solver import curvature
from jaxprony._solver.implicit import as_solution
from jaxprony._solver.levenberg_marquardt import accepts, levenberg_marquardt
from jaxprony._solver.loop import Loop, choose
from jaxprony._solver.objective import SecondOrder
from jaxprony._solver.runner import Runner

_TRIAL_STEPS = 10
"""From each start. Fewer may pick the wrong start, and more are spent on those that lose. By
trial."""
_TONE_STEPS = 15
"""From the peaks. A fit that needs more goes to the other starts, and these are lost. By trial."""
_MOST_TONES = 16
"""The highest order that is tried from the peaks. One unclear peak wastes the attempt, which grows
likelier with their number. By trial."""
_SHORTEST_FOR_TONES = 128
"""In samples. A shorter record has coarse peaks, and little time to save. By trial."""


class PoleFit(NamedTuple):
    poles: Poles
    coefficients: Complex[Array, "channels slots"]
    value: Float[Array, ""]
    polish: Float[Array, " slots"]
    """Newton's next step if it is tiny, and otherwise 0."""
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
    is_quick: Bool[Array, ""]
    """Whether `tones` found it, and can report it."""


class _Trials(NamedTuple):
    goes_on: Rows
    turn: Rows
    best: PoleFit


def search(
    run: Runner,
    signals: Signals,
    given: Rows | None,
    *,
    order: int,
    has_offset: bool,
    start: str,
    steps: int,
) -> PoleFit:
    """Take a few steps from each start, then go on from the best, or from `given` exponents."""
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
            limit = numpy.where(is_trial, min(steps, _TRIAL_STEPS), steps - best.steps)
            outcome = run.iterate(_refinement, best._replace(poles=poles), signals, energy, limit)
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
    elif start == "auto" and _suits_tones(run, signals, order, steps):
        best, is_best = _from_peaks(run, signals, nothing, energy, shape)
        first = _Trials(~best.is_quick, is_best * np.int32(len(kinds)), best)
    best = run.repeat(attempt, first, len(kinds) + 1).best
    # Near its minimum the error is too flat to judge a step, but the gradient still has digits.
    return best._replace(polish=best.polish * (best.converged & (steps > 0))[:, None])


def _suits_tones(run: Runner, signals: Signals, order: int, steps: int) -> bool:
    """Under a trace it would only lengthen the program."""
    _, channels, length = signals.samples.shape
    is_plain = signals.gains is None and signals.times is None and channels == 1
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
    outcome = _refinement(start, signals, energy, _TONE_STEPS, is_quick=True).run()
    found = outcome.last.memory[1]._replace(steps=outcome.steps, converged=outcome.converged)
    is_best, has_digits = peak_starts.stands(
        found.poles, tones.project(found.poles, signals), signals
    )
    is_best &= outcome.converged
    return found._replace(is_quick=is_best & has_digits), is_best


def _from_exponents(exponents: jax.Array, signals: Signals, *, has_offset: bool) -> Poles:
    return Poles.from_shifts(jnp.expm1(exponents), signals, has_offset)


def _set_out(signals: Signals, *, shape: tuple[int, bool]) -> tuple[PoleFit, jax.Array]:
    """A result that any other beats, and the data's energy."""
    real, (order, has_offset) = signals.samples.real.dtype, shape
    like = Poles.from_shifts(jnp.zeros(order, jnp.result_type(real, 1j)), signals, has_offset)
    poles = jax.tree.map(jnp.zeros_like, like)
    nothing = PoleFit(
        poles,
        jnp.zeros((len(signals.samples), len(poles.shifts)), poles.shifts.dtype),
        jnp.asarray(jnp.inf, real),
        jnp.zeros(len(poles.shifts), real),
        jnp.int32(0),
        jnp.array(False),
        jnp.array(False),
    )
    return nothing, jnp.sum(squared_modulus(signals.weigh(signals.samples)))


def _by_prony(signals: Signals, *, shape: tuple[int, bool]) -> Poles:
    even, step = (signals, None) if signals.times is None else on_even_clock(signals, 1.0)
    return _poles_of(first_poles.prony(even, *shape), step, signals, shape[1])


def _by_pencil(
    signals: Signals, kind: jax.Array, best: PoleFit | None, *, shape: tuple[int, bool]
) -> Poles:
    even, step = signals, None
    if signals.times is not None:
        share = 1 - (kind == Start.FINE) - 0.5 * (kind == Start.MIDDLE)
        even, step = on_even_clock(signals, share.astype(signals.times.dtype))
    fitted = even.samples if best is None else curves(best.poles, best.coefficients, even)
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


def _refinement(
    start: PoleFit,
    signals: Signals,
    energy: jax.Array,
    steps: jax.Array | int,
    is_quick: bool = False,
) -> Loop:
    """Levenberg-Marquardt. Its parameters only add up steps, each taken from the best poles."""
    eps = float(jnp.finfo(energy.dtype).eps)

    def evaluate(params: jax.Array, memory: tuple[jax.Array, PoleFit]) -> SecondOrder:
        origin, best = memory
        poles = best.poles.moved(params - origin, signals)
        found = (tones.project if is_quick else project)(poles, signals)
        value, grad, hessian, gauss_newton, _ = expansion(poles, found, signals)
        newton, is_convex = curvature.solve(hessian, -grad)
        is_tiny = is_convex & jnp.all(abs(newton) < eps**0.25 * poles.widths(signals))
        visit = best._replace(poles=poles, coefficients=found.coefficients, value=value)
        visit = visit._replace(polish=jnp.where(is_tiny, newton, 0))
        rounding = 4 * eps * jnp.sqrt(energy)
        floor = rounding * (rounding + jnp.sqrt(16 * energy if is_quick else value))
        hessian = jnp.where(is_convex, hessian, gauss_newton)
        memory = choose(accepts(value, best.value, floor), (params, visit), memory)
        return SecondOrder(
            value=value, grad=grad, hessian=hessian, noise_floor=floor, memory=memory
        )

    origin = jnp.zeros_like(start.polish)
    memory = origin, start._replace(value=jnp.full_like(start.value, jnp.inf))
    return Loop(
        evaluate,
        levenberg_marquardt(tolerance=eps ** (0.5 if is_quick else 0.75)),
        origin,
        memory,
        steps,
    )


def differentiable(poles: Poles, signals: Signals) -> Poles:
    """`poles`, with the derivatives that keep the gradient of the squared error at zero.

    By the implicit function theorem they are -H^-1 dg, for that gradient g and its Hessian H.
    """
    # Under vmap the solution must be batched like its derivative, which a constant is not.
    origin = 0 * poles.shifts.real
    step = as_solution(_gradient, _inverse_hessian, origin, (poles, signals))
    return poles.at(poles.shifts + poles.change(step))


def _gradient(step: jax.Array, data: tuple[Poles, Signals]) -> jax.Array:
    poles, signals = data
    return jnp.sum(project(poles.at(poles.shifts + poles.change(step)), signals).grad, axis=0)


def _inverse_hessian(step: jax.Array, data: tuple[Poles, Signals], rhs: jax.Array) -> jax.Array:
    """Solve with the true Hessian; away from a minimum, with its Gauss-Newton part."""
    poles, signals = data
    found = project(poles.at(poles.shifts + poles.change(step)), signals)
    local = expansion(poles, found, signals)
    matrix = jnp.where(curvature.solve(local.hessian, step)[1], local.hessian, local.gauss_newton)
    return curvature.solve(matrix, jnp.where(local.is_still, 0, rhs))[0]
