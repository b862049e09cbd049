"""The one loop that drives every iteration, by any optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax


class Point(NamedTuple):
    """What is known about the objective at one set of parameters."""

    value: jax.Array
    grad: Any
    extra_args: dict[str, Any]
    """Passed on to the optimizer's `update`."""
    error: jax.Array
    """The relative squared error, for the history."""
    memory: Any = None
    """Handed to the next evaluation."""


class Visit(NamedTuple):
    params: Any
    memory: Any
    value: jax.Array


class Outcome(NamedTuple):
    best: Visit
    last: Visit
    steps: jax.Array
    converged: jax.Array
    history: jax.Array | None


class _State(NamedTuple):
    outcome: Outcome
    params: Any
    optimizer: Any


def iterate(
    evaluate: Callable[[Any, Any], Point],
    optimizer: optax.GradientTransformation,
    params: Any,
    memory: Any = None,
    *,
    steps: int,
    tolerance: float | jax.Array,
    record: bool = False,
    unrolled: bool = False,
) -> Outcome:
    """Take up to `steps` steps from `params`, and keep the best point visited, the start included.

    An optimizer whose state has a `converged` field decides when to stop. For any other, the loop
    stops once the squared gradient is below `tolerance` times the squared value. `unrolled` makes
    the loop differentiable in reverse, at the cost of storing the parameters of every step.
    """
    optimizer = optax.with_extra_args_support(optimizer)
    real = jax.tree.leaves(params)[0].dtype

    def advance(state: _State) -> _State:
        outcome = state.outcome
        point = evaluate(state.params, outcome.last.memory)
        value = jnp.where(jnp.isnan(point.value), jnp.inf, point.value).astype(real)
        visit = Visit(state.params, point.memory, value)
        count = outcome.steps + 1
        # Of two points that rounding cannot tell apart, the later is nearer the minimum.
        size = jax.lax.stop_gradient(jnp.where(jnp.isfinite(value), abs(value), 0))
        slack = 4 * jnp.finfo(real).eps * size + point.extra_args.get("negligible", 0)
        best = choose((value <= outcome.best.value + slack) | (count == 0), visit, outcome.best)

        def step() -> tuple[Any, Any]:
            updates, inner = optimizer.update(
                point.grad,
                state.optimizer,
                state.params,
                value=value,
                grad=point.grad,
                **point.extra_args,
            )
            moved = optax.apply_updates(state.params, updates)
            return moved, optax.tree.cast_like(inner, state.optimizer)

        moved, inner = jax.lax.cond(count < steps, step, lambda: (state.params, state.optimizer))
        if hasattr(inner, "converged"):
            converged = inner.converged
        else:
            converged = optax.tree.norm(point.grad, squared=True) <= tolerance * value**2
            converged &= jnp.isfinite(value)
        history = outcome.history
        if history is not None:
            history = jnp.where(jnp.arange(steps + 1) >= count, point.error, history)
        return _State(Outcome(best, visit, count, converged, history), moved, inner)

    def unfinished(state: _State) -> jax.Array:
        finite = jnp.isfinite(optax.tree.norm(state.params)) | (state.outcome.steps < 0)
        return ~state.outcome.converged & (state.outcome.steps < steps) & finite

    start = Visit(params, memory, jnp.asarray(jnp.inf, real))
    history = jnp.zeros(steps + 1, real) if record else None
    outcome = Outcome(start, start, jnp.int32(-1), jnp.array(False), history)
    state = _State(outcome, params, jax.tree.map(_strongly_typed, optimizer.init(params)))
    if not unrolled:
        return jax.lax.while_loop(unfinished, advance, state).outcome

    @jax.checkpoint
    def turn(state: _State, _: None) -> tuple[_State, None]:
        return jax.lax.cond(unfinished(state), advance, lambda state: state, state), None

    return jax.lax.scan(turn, state, length=steps + 1)[0].outcome


def choose(condition: jax.Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), if_true, if_false)


def _strongly_typed(leaf: Any) -> jax.Array:
    return jnp.asarray(leaf, jnp.result_type(leaf))
