"""The stages of `stages.py` for a chunk of members, as far as partial fractions can be trusted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxprony._batch.slots import Iteration, iterate_in_slots, map_in_slots
from jaxprony._iterative.bulk import equations, start
from jaxprony._iterative.bulk.grams import Bank
from jaxprony._iterative.levenberg_marquardt import levenberg_marquardt
from jaxprony._iterative.loop import Loop, Point, State
from jaxprony._iterative.member import Setting, read_arrays
from jaxprony._iterative.parameters import PoleSpace
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.problem import rounding_floor
from jaxprony._iterative.solution import HeadStart, Progress
from jaxprony._kernels.aberth import fraction_zeros
from jaxprony._kernels.split import Split

# A step loses about the digits of its condition number, and a Hessian twice those of its basis.
# An error that is found as a difference must also stay well above rounding.
_WORST_RELOCATION = 1e10
_WORST_BASIS = 1e6
_LEAST_ERROR = 1e-9
_ABOVE_ROUNDING = 1e6
_LEAST_SEPARATION = 1e-7


class _Relocating(NamedTuple):
    converged: jax.Array
    is_trusted: jax.Array


def head_starts(
    *,
    count: jax.Array,
    setting: Setting,
    plan: Plan,
    precision: np.dtype,
    is_silent: bool,
    **arrays: Any,
) -> HeadStart:
    """How far each member gets. It works in double precision, whatever the fit's `precision`."""
    space = PoleSpace(None, setting.form)
    tolerance = plan.relocation_tolerance(precision)

    def prepare(arrays: dict[str, Any]) -> start.Start:
        given = jax.tree.map(lambda x: x.astype(precision), arrays)
        problem = read_arrays(setting, given)[0].problem
        problem = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(np.float64), problem)
        return start.prony_start(problem, tolerance, setting.tail, is_silent)

    starts = map_in_slots(prepare, arrays, count)
    found = iterate_in_slots(_relocations(space, plan, tolerance), starts, count)
    if not plan.refines:
        return found
    refinement = _refinement(space, plan, plan.tolerance_at(precision))
    return iterate_in_slots(refinement, (starts.record, found), count)


def _relocations(space: PoleSpace, plan: Plan, tolerance: float) -> Iteration:
    def loop(data: start.Start) -> Loop:
        def evaluate(params: jax.Array, _: None) -> Point:
            bank, is_distinct = _bank(space, params)
            found = equations.relocation(bank, data.correlations, order=space.form.na)
            is_trusted = is_distinct & (found.condition < _WORST_RELOCATION)
            is_trusted &= found.error > _LEAST_ERROR
            extras = {"found": found, "bank": bank, "is_trusted": is_trusted}
            return Point(found.error, jnp.zeros_like(params), extras, found.error, is_trusted)

        return Loop(evaluate, _relocation(space, tolerance), plan.relocations or 0)

    def is_trusted(state: State, data: start.Start) -> jax.Array:
        return data.is_trusted & state.outcome.last.memory & state.optimizer.is_trusted

    def conclude(state: State, data: start.Start) -> HeadStart:
        best, _, steps, converged, _ = state.outcome
        usable = is_trusted(state, data) & (best.value < data.error_at_origin)
        reached = Progress.RELOCATED if plan.refines else Progress.FINISHED
        progress = jnp.where(usable, reached, Progress.NONE)
        return HeadStart(
            best.params, progress, steps, jnp.zeros_like(steps), converged, data.silence
        )

    return _iteration(loop, lambda data: data.poles, is_trusted, conclude)


def _relocation(space: PoleSpace, tolerance: float) -> optax.GradientTransformationExtraArgs:
    def update(
        updates: Any,
        state: _Relocating,
        params: Any = None,
        *,
        found: equations.Relocation,
        bank: Bank,
        is_trusted: jax.Array,
        **unused: Any,
    ) -> tuple[jax.Array, _Relocating]:
        # Rubbish in one lane would keep all of them searching.
        ratio = jnp.where(is_trusted, found.ratio, 0)
        ratio = jnp.pad(ratio, (0, len(ratio) % 2)).reshape(-1, 2).T
        numerators = jnp.stack([sum(ratio * bank.b), sum(ratio * bank.lag)], axis=1)
        poles = space.sections(params).roots()
        roots = fraction_zeros(
            numerators, jnp.stack(bank.denominator, axis=1), Split(poles.real, poles.imag)
        )
        moved = space.parameters(jax.lax.complex(*roots.values))
        return moved - params, _Relocating(found.gain <= tolerance * found.error, roots.are_settled)

    return optax.GradientTransformationExtraArgs(
        lambda _: _Relocating(jnp.array(False), jnp.array(True)), update
    )


def _refinement(space: PoleSpace, plan: Plan, tolerance: float) -> Iteration:
    def loop(data: tuple[equations.Record, HeadStart]) -> Loop:
        def evaluate(params: jax.Array, _: None) -> Point:
            bank, is_distinct = _bank(space, params)
            found = equations.expansion(bank, data[0], order=space.form.na)
            is_trusted = is_distinct & (found.condition < _WORST_BASIS)
            is_trusted &= found.error > _LEAST_ERROR + _ABOVE_ROUNDING * found.rounding
            sections = space.sections(params)
            rates = sections.change_to(sections.values + 1)
            grad, hessian = equations.in_parameters(found, params, rates, radius=space.form.radius)
            extras = {
                "curvature": hessian,
                "negligible": rounding_floor(found.error) + found.rounding,
            }
            return Point(found.error, grad, extras, found.error, is_trusted)

        return Loop(evaluate, levenberg_marquardt(tolerance=tolerance), plan.step_limit())

    # The error is known well enough that a step that lowered it stands in any case.
    def is_trusted(state: State, data: tuple[equations.Record, HeadStart]) -> jax.Array:
        return (data[1].progress == Progress.RELOCATED) & state.outcome.best.memory

    def conclude(state: State, data: tuple[equations.Record, HeadStart]) -> HeadStart:
        best, _, steps, converged, _ = state.outcome
        progress = jnp.where(is_trusted(state, data), Progress.FINISHED, data[1].progress)
        return data[1]._replace(
            poles=best.params, progress=progress, refinements=steps, converged=converged
        )

    return _iteration(loop, lambda data: data[1].poles, is_trusted, conclude)


def _iteration(
    loop: Callable[[Any], Loop],
    first: Callable[[Any], jax.Array],
    is_trusted: Callable[[State, Any], jax.Array],
    conclude: Callable[[State, Any], HeadStart],
) -> Iteration:
    return Iteration(
        lambda data: loop(data).begin(first(data), jnp.array(True)),
        lambda state, data: loop(data).advance(state),
        lambda state, data: loop(data).is_unfinished(state) & is_trusted(state, data),
        conclude,
    )


def _bank(space: PoleSpace, params: jax.Array) -> tuple[Bank, jax.Array]:
    """The sections, and whether none has both poles so near 1 or -1 that a1 and a2 blur them."""
    sections = space.sections(params)
    plus, minus, damping = sections.values.T
    separation = jnp.minimum(plus, minus) + damping**2
    return Bank(*sections.cells()[:2]), jnp.all(separation > _LEAST_SEPARATION)
