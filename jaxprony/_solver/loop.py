"""The one loop that drives every iteration, by any optax transformation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax

from jaxprony._solver.objective import Evaluation


class Visit(NamedTuple):
    params: Any
    memory: Any
    value: jax.Array


class Outcome(NamedTuple):
    best: Visit
    last: Visit
    steps: jax.Array
    converged: jax.Array
    is_lost: jax.Array
    """Whether the last step led to parameters that are not finite."""
    history: jax.Array | None


class State(NamedTuple):
    outcome: Outcome
    params: Any
    optimizer: Any


class Loop(NamedTuple):
    """Up to `steps` steps, keeping the best point visited, the start included.

    An optimizer whose state has a `converged` field decides when to stop. For any other, the loop
    stops once the squared gradient is below `tolerance` times the squared value.
    """

    evaluate: Callable[[Any, Any], Evaluation]
    optimizer: optax.GradientTransformation
    start: Any
    memory: Any
    steps: int | jax.Array
    tolerance: float | jax.Array = 0.0
    history_length: int | None = None

    def run(self, unrolled: bool = False) -> Outcome:
        """`unrolled` makes it differentiable in reverse, by storing every step's parameters."""
        state = self.begin()
        if not unrolled:
            return jax.lax.while_loop(self.is_unfinished, self.advance, state).outcome

        @jax.checkpoint
        def turn(state: State, _: None) -> tuple[State, None]:
            return jax.lax.cond(self.is_unfinished(state), self.advance, lambda x: x, state), None

        return jax.lax.scan(turn, state, length=int(self.steps) + 1)[0].outcome

    def begin(self) -> State:
        params, real = self.start, jax.tree.leaves(self.start)[0].dtype
        start = Visit(params, self.memory, jnp.asarray(jnp.inf, real))
        history = None if self.history_length is None else jnp.zeros(self.history_length, real)
        outcome = Outcome(start, start, jnp.int32(-1), jnp.array(False), jnp.array(False), history)
        return State(outcome, params, jax.tree.map(_strongly_typed, self.optimizer.init(params)))

    def advance(self, state: State) -> State:
        outcome = state.outcome
        point = self.evaluate(state.params, outcome.last.memory)
        chex.assert_rank(point.value, 0)
        chex.assert_trees_all_equal_structs(point.memory, outcome.last.memory)
        value = jnp.where(jnp.isnan(point.value), jnp.inf, point.value)
        value = value.astype(outcome.best.value.dtype)
        visit = Visit(state.params, point.memory, value)
        count = outcome.steps + 1
        # Of two points that rounding cannot tell apart, the later is nearer the minimum.
        size = jax.lax.stop_gradient(jnp.where(jnp.isfinite(value), value, 0))
        slack = rounding_slack(size, point.noise_floor)
        is_best = (value <= outcome.best.value + slack) | (count == 0)
        best = choose(is_best, visit, outcome.best)
        grad, keywords = point.for_optax(is_best)

        def step() -> tuple[Any, Any]:
            updates, inner = optax.with_extra_args_support(self.optimizer).update(
                grad, state.optimizer, state.params, value=value, grad=grad, **keywords
            )
            moved = optax.apply_updates(state.params, updates)
            return moved, optax.tree.cast_like(inner, state.optimizer)

        moved, inner = jax.lax.cond(count < self.steps, step, lambda: state[1:])
        if hasattr(inner, "converged"):
            converged = inner.converged
        else:
            converged = optax.tree.norm(grad, squared=True) <= self.tolerance * value**2
            converged &= jnp.isfinite(value)
        history = outcome.history
        if history is not None:
            error = point.value if point.error is None else point.error
            history = jnp.where(jnp.arange(len(history)) >= count, error, history)
        is_lost = ~jnp.isfinite(optax.tree.norm(moved))
        return State(Outcome(best, visit, count, converged, is_lost, history), moved, inner)

    def is_unfinished(self, state: State) -> jax.Array:
        return ~(state.outcome.converged | state.outcome.is_lost) & (
            state.outcome.steps < self.steps
        )


def rounding_slack(value: jax.Array, negligible: jax.Array | float) -> jax.Array:
    """How far rounding alone can move an objective of that value."""
    return 4 * jnp.finfo(jnp.result_type(value)).eps * abs(value) + negligible


def choose(condition: jax.Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), if_true, if_false)


def _strongly_typed(leaf: Any) -> jax.Array:
    return jnp.asarray(leaf, jnp.result_type(leaf))
