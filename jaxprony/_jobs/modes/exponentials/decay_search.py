"""The best real exponents. Terms are added one by one, each from a ladder of rates."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import Rows
from jaxprony._jobs.modes.exponentials.refinement import (
    TRIAL_STEPS,
    PoleFit,
    energy_of,
    refinement,
    unfitted,
)
from jaxprony._jobs.modes.objectives.decays import Decays
from jaxprony._jobs.modes.objectives.projection import observed
from jaxprony._jobs.modes.objectives.signals import Signals
from jaxprony._kernels.cholesky import factorise, rounding_ridge
from jaxprony._kernels.products import small_inner, small_product
from jaxprony._solver.runner import Runner

_MOST_RUNGS = 16
"""They are a factor of 1.5 apart for a few hundred samples, and of 3 for seven decades of time.
Newton's method comes from much further."""
_QUICKEST = 2.0
"""The rate of the top rung, in nepers a step. A quicker term is seen by little but one sample."""
_FEW_COUNTS = 100
"""With fewer, a chance cluster in the first bins can lead the ladder to a wrong rung."""


class _Attempts(NamedTuple):
    goes_on: Rows
    turn: Rows
    best: PoleFit


def search(
    run: Runner, signals: Signals, *, order: int, has_offset: bool, may_grow: bool, steps: int
) -> PoleFit:
    """A few steps after each new term, then a few from rates that are evenly spread.

    The better of the two goes on. Members that converge at once do not wait for those that do not.
    """
    numpy, shape = run.numpy, (order, has_offset)
    nothing, energy, trials = run.each(_set_out, signals, shape=shape, may_grow=may_grow)

    def attempt(run: Runner, state: _Attempts) -> _Attempts:
        _, turn, best = state
        is_adding, is_trial = turn < order, turn < trials
        decays = run.only(is_trial).update(
            best.poles, lambda run: run.each(_start, best.poles, signals, turn)
        )
        limit = numpy.where(is_trial, min(steps, TRIAL_STEPS), steps - best.steps)
        outcome = run.iterate(refinement, best._replace(poles=decays), signals, energy, limit)
        taken = outcome.steps + best.steps * ~is_trial
        found = outcome.last.memory[1]._replace(steps=taken, converged=outcome.converged)
        best = run.choose(is_adding | ~is_trial | (found.value < best.value), found, best)
        return _Attempts(
            turn + 1 < trials + (~best.converged & (best.steps < steps)), turn + 1, best
        )

    best = run.repeat(
        attempt, _Attempts(run.active, run.for_all(np.int32(0)), nothing), order + 2
    ).best
    return best._replace(polish=best.polish * (best.converged & (steps > 0))[:, None])


def _set_out(
    signals: Signals, *, shape: tuple[int, bool], may_grow: bool
) -> tuple[PoleFit, jax.Array, jax.Array]:
    """A result that any other beats, the data's energy, and how many turns come before the last."""
    (order, has_offset), duration = shape, signals.duration
    places, is_real = jnp.zeros(order, duration.dtype), not jnp.iscomplexobj(signals.samples)
    decays = Decays(places, places != 0, duration, has_offset, may_grow, is_real)
    is_sparse = (
        signals.quantum is not None and signals.samples.sum() < _FEW_COUNTS * signals.quantum[0]
    )
    trials = order + jnp.asarray((order > 1) | is_sparse, np.int32)
    return unfitted(decays, signals), energy_of(signals), trials


def _start(decays: Decays, signals: Signals, turn: jax.Array) -> Decays:
    """With the term of that index added, or with all spread out once there are no more."""
    order, is_new = len(decays.places), np.arange(len(decays.places)) == turn
    rungs = _ladder(decays, min(signals.samples.shape[-1], _MOST_RUNGS))
    gains = jnp.sum(signals.each_channel(lambda one: _gains(decays, rungs, one)), axis=0)
    is_taken = decays.is_used & (abs(rungs[:, None] - decays.places) < rungs[0] / 2)
    gains = jnp.where(jnp.any(is_taken, axis=1), -1, gains)
    best = jnp.max(jnp.where(gains == jnp.max(gains), rungs, 0))
    places = jnp.where(turn < order, jnp.where(is_new, best, decays.places), _ladder(decays, order))
    return dataclasses.replace(decays, places=places, is_used=decays.is_used | is_new)


def _ladder(decays: Decays, count: int) -> jax.Array:
    shares = (np.arange(count, dtype=decays.places.dtype) + 0.5) / count
    return shares * jnp.arcsinh(_QUICKEST * decays.duration)


def _gains(decays: Decays, rungs: jax.Array, channel: Signals) -> jax.Array:
    """By how much a term at each rung would lower the squared error."""
    if channel.quantum is not None:
        variances = channel.samples + channel.quantum  # Neyman's weights do for a start.
        channel = channel._replace(gains=channel.weigh(jax.lax.rsqrt(variances)))
    decays = dataclasses.replace(decays, is_real=True)
    ladder = dataclasses.replace(decays, places=rungs, is_used=rungs > 0, has_offset=False)
    rows, wanted = channel.weigh(observed(ladder, channel)), channel.weigh(channel.samples)
    wanted = jnp.stack([wanted.real, wanted.imag] if jnp.iscomplexobj(wanted) else [wanted])
    least = jnp.finfo(rows.dtype).eps * jnp.sum(rows**2, axis=1) + jnp.finfo(rows.dtype).tiny
    if len(decays.index) > 1:
        basis = channel.weigh(observed(decays, channel)) * decays.units[:, None]
        gram = small_inner(basis, basis)
        white = small_product(factorise(gram, rounding_ridge(gram)).whitener, basis)
        rows, wanted = (x - small_product(small_inner(x, white), white) for x in (rows, wanted))
    return jnp.sum(small_inner(rows, wanted) ** 2, axis=1) / (jnp.sum(rows**2, axis=1) + least)
