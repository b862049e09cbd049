"""From the starts to the poles of least squared error, and the derivatives of those poles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._exponentials import starts
from jaxprony._exponentials.poles import Poles
from jaxprony._exponentials.projection import curves, expansion, project
from jaxprony._exponentials.signals import Signals
from jaxprony._exponentials.starts import Start
from jaxprony._iterative import curvature
from jaxprony._iterative.implicit import as_solution
from jaxprony._iterative.levenberg_marquardt import accepts, levenberg_marquardt
from jaxprony._iterative.loop import Loop, Point, choose
from jaxprony._kernels.eigenvalues import eigenvalues
from jaxprony._kernels.fusing import one_kernel
from jaxprony._kernels.products import squared_modulus
from jaxprony._kernels.scaling import binary_scale

_TRIAL_STEPS = 10
_choose = one_kernel(choose)
_from_shifts = one_kernel(Poles.from_shifts)


class Found(NamedTuple):
    poles: Poles
    coefficients: jax.Array
    value: jax.Array
    polish: jax.Array
    """Newton's next step if it is tiny, and otherwise 0."""
    steps: jax.Array
    converged: jax.Array


def search(signals: Signals, *, order: int, has_offset: bool, start: str, steps: int) -> Found:
    """Take a few steps from each start, then go on from the best. One loop compiles once."""
    kinds = starts.schedule(start, signals.gains is not None)
    real, eps = signals.samples.real.dtype, jnp.finfo(signals.samples.dtype).eps
    energy = jnp.sum(squared_modulus(signals.weigh(signals.samples)))

    def starting_poles(turn: jax.Array, best: Found) -> Poles:
        kind = jnp.asarray(kinds, jnp.int32)[turn]

        def prony() -> jax.Array:
            return starts.prony(signals, order, has_offset)

        def pencil() -> jax.Array:
            fitted = signals.samples
            if len(kinds) > 1:
                fitted = curves(best.poles, best.coefficients, signals)
            return starts.pencil(kind, signals, fitted, order, has_offset)

        if start == "auto":
            matrix = jax.lax.cond(kind == Start.PRONY, prony, pencil)
        else:
            matrix = prony() if start == "prony" else pencil()
        matrix = jnp.where(jnp.isfinite(matrix), matrix, 0)
        scale = binary_scale(matrix)
        return _from_shifts(eigenvalues(matrix / scale) * scale, signals, has_offset=has_offset)

    def attempt(state: tuple[jax.Array, Found]) -> tuple[jax.Array, Found]:
        turn, best = state
        is_trial = turn < len(kinds)
        poles = jax.lax.cond(is_trial, starting_poles, lambda *_: best.poles, turn, best)
        limit = jnp.where(is_trial, min(steps, _TRIAL_STEPS), steps - best.steps)
        found = _refine(best._replace(poles=poles), signals, energy, limit)
        found = found._replace(steps=found.steps + jnp.where(is_trial, 0, best.steps))
        best = _choose(~is_trial | (found.value < best.value), found, best)
        is_exact = best.value <= (64 * eps) ** 2 * energy
        return jnp.maximum(turn + 1, is_exact * len(kinds)).astype(jnp.int32), best

    def unfinished(state: tuple[jax.Array, Found]) -> jax.Array:
        turn, best = state
        return turn < len(kinds) + (~best.converged & (best.steps < steps))

    shifts = jnp.zeros(order, jnp.result_type(real, 1j))
    like = _from_shifts(shifts, signals, has_offset=has_offset)
    poles = jax.tree.map(jnp.zeros_like, like)
    nothing = Found(
        poles,
        jnp.zeros((len(signals.samples), len(poles.shifts)), poles.shifts.dtype),
        jnp.asarray(jnp.inf, real),
        jnp.zeros(len(poles.shifts), real),
        jnp.int32(0),
        jnp.array(False),
    )
    best = jax.lax.while_loop(unfinished, attempt, (jnp.int32(0), nothing))[1]
    # Near its minimum the error is too flat to judge a step, but the gradient still has digits.
    polish = jnp.where(best.converged & (steps > 0), best.polish, 0)
    return best._replace(poles=best.poles.moved(polish, signals))


def _refine(start: Found, signals: Signals, energy: jax.Array, steps: jax.Array) -> Found:
    """Levenberg-Marquardt. Its parameters only add up steps, each taken from the best poles."""
    eps = float(jnp.finfo(energy.dtype).eps)

    def evaluate(params: jax.Array, memory: tuple[jax.Array, Found]) -> Point:
        origin, best = memory
        poles = best.poles.moved(params - origin, signals)
        found = project(poles, signals)
        value, grad, hessian, gauss_newton, _ = expansion(poles, found, signals)
        newton, is_convex = curvature.solve(hessian, -grad)
        is_tiny = is_convex & jnp.all(abs(newton) < eps**0.25 * poles.widths(signals))
        visit = best._replace(poles=poles, coefficients=found.coefficients, value=value)
        visit = visit._replace(polish=jnp.where(is_tiny, newton, 0))
        rounding = 4 * eps * jnp.sqrt(energy)
        extra_args = {
            "curvature": jnp.where(is_convex, hessian, gauss_newton),
            "negligible": rounding * (rounding + jnp.sqrt(value)),
        }
        accepted = accepts(value, best.value, extra_args["negligible"])
        memory = _choose(accepted, (params, visit), memory)
        return Point(value, grad, extra_args, value, memory)

    origin = jnp.zeros_like(start.polish)
    loop = Loop(evaluate, levenberg_marquardt(tolerance=eps**0.75, damping=1e-3), steps)
    outcome = loop.run(origin, (origin, start._replace(value=jnp.full_like(start.value, jnp.inf))))
    return outcome.last.memory[1]._replace(steps=outcome.steps, converged=outcome.converged)


def differentiable(poles: Poles, signals: Signals) -> Poles:
    """`poles`, with the derivatives that keep the gradient of the squared error at zero."""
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
