"""From a start to the nearest best terms, and the derivatives of those terms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxprony._jobs.modes.objectives import counts, tones
from jaxprony._jobs.modes.objectives.projection import expansion, project
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._jobs.modes.objectives.terms import Terms
from jaxprony._kernels.products import squared_modulus
from jaxprony._solver import curvature
from jaxprony._solver.implicit import as_solution
from jaxprony._solver.levenberg_marquardt import accepts, levenberg_marquardt
from jaxprony._solver.loop import Loop, choose
from jaxprony._solver.objective import SecondOrder

TRIAL_STEPS = 10
"""From each start. Fewer may pick the wrong start, and more are spent on those that lose. By
trial."""


class PoleFit(NamedTuple):
    poles: Any
    """`Terms` of either kind."""
    coefficients: Complex[Array, "channels slots"]
    value: Float[Array, ""]
    polish: Float[Array, " slots"]
    """Newton's next step if it is tiny, and otherwise 0."""
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
    is_quick: Bool[Array, ""]
    """Whether `tones` found it, and can report it."""


def unfitted(poles: Terms, signals: Signals) -> PoleFit:
    """A result that any other beats."""
    real, slots = signals.samples.real.dtype, len(poles.index)
    return PoleFit(
        poles,
        jnp.zeros((len(signals.samples), slots), poles.units.dtype),
        jnp.asarray(jnp.inf, real),
        jnp.zeros(slots, real),
        jnp.int32(0),
        jnp.array(False),
        jnp.array(False),
    )


def energy_of(signals: Signals) -> jax.Array:
    """The size of the value for no terms at all. Rounding is in proportion to it."""
    if signals.quantum is not None:
        return jnp.sum(signals.weights * signals.samples)
    return jnp.sum(squared_modulus(signals.weigh(signals.samples)))


def refinement(
    start: PoleFit,
    signals: Signals,
    energy: jax.Array,
    steps: jax.Array | int,
    is_quick: bool = False,
) -> Loop:
    """Levenberg-Marquardt. Its parameters only add up steps, each taken from the best poles."""
    eps = float(jnp.finfo(energy.dtype).eps)
    # The amplitudes for counts are found only to within their background.
    slack = 0 if signals.quantum is None else jnp.sum(signals.each_channel(counts.background))

    def evaluate(params: jax.Array, memory: tuple[jax.Array, PoleFit]) -> SecondOrder:
        origin, best = memory
        poles = best.poles.moved(params - origin, signals)
        guess = best.coefficients
        found = tones.project(poles, signals) if is_quick else project(poles, signals, guess)
        value, grad, hessian, gauss_newton, _ = expansion(poles, found, signals)
        newton, is_convex = curvature.solve(hessian, -grad)
        is_tiny = is_convex & jnp.all(abs(newton) < eps**0.25 * poles.widths(signals))
        visit = best._replace(poles=poles, coefficients=found.coefficients, value=value)
        visit = visit._replace(polish=jnp.where(is_tiny, newton, 0))
        rounding = 4 * eps * jnp.sqrt(energy)
        floor = rounding * (rounding + jnp.sqrt(16 * energy if is_quick else value)) + slack
        hessian = jnp.where(is_convex, hessian, gauss_newton)
        memory = choose(accepts(value, best.value, floor), (params, visit), memory)
        return SecondOrder(
            value=value, grad=grad, hessian=hessian, noise_floor=floor, memory=memory
        )

    origin = jnp.zeros_like(start.polish)
    memory = origin, unfitted(start.poles, signals)
    return Loop(
        evaluate,
        levenberg_marquardt(tolerance=eps ** (0.5 if is_quick else 0.75)),
        origin,
        memory,
        steps,
    )


def differentiable(found: PoleFit, signals: Signals) -> Terms:
    """Its terms, with the derivatives that keep the gradient of the squared error at zero.

    By the implicit function theorem they are -H^-1 dg, for that gradient g and its Hessian H.
    """
    # Under vmap the solution must be batched like its derivative, which a constant is not.
    origin = 0 * jax.lax.stop_gradient(found.poles.exponents.real)
    data = found.poles, signals, found.coefficients
    return found.poles.nudged(as_solution(_gradient, _inverse_hessian, origin, data))


def _gradient(step: jax.Array, data: tuple[Terms, Signals, jax.Array]) -> jax.Array:
    poles, signals, guess = data
    return jnp.sum(project(poles.nudged(step), signals, guess).grad, axis=0)


def _inverse_hessian(
    step: jax.Array, data: tuple[Terms, Signals, jax.Array], rhs: jax.Array
) -> jax.Array:
    """Solve with the true Hessian; away from a minimum, with its Gauss-Newton part."""
    poles, signals, guess = data
    local = expansion(poles, project(poles.nudged(step), signals, guess), signals)
    matrix = jnp.where(curvature.solve(local.hessian, step)[1], local.hessian, local.gauss_newton)
    return curvature.solve(matrix, jnp.where(local.is_still, 0, rhs))[0]
