"""A chunk's whole fit: clean the samples, search among decays or among all poles, and report."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import Rows
from jaxprony._batch import Chunk
from jaxprony._jobs.modes.exponentials import decay_search, pole_search
from jaxprony._jobs.modes.exponentials.estimates import conclude
from jaxprony._jobs.modes.exponentials.refinement import PoleFit, energy_of
from jaxprony._jobs.modes.objectives.signals import Cleaned, Signals, clean
from jaxprony._jobs.modes.sampled_records import Records
from jaxprony._solver.layouts import Work
from jaxprony._solver.objective import rounding_floor
from jaxprony._solver.runner import Runner

_TINY_LENGTH, _TINY_ORDER = 16, 2
"""Up to these, a member's arithmetic costs less than starting an operation does."""
_APART = 0.1
"""The least distance of plain decays that are not tried as a pair, about 10% of their rates. A pair
that they cannot follow draws them together until they meet."""


class RecordInputs(NamedTuple):
    """With shared poles, the arrays have an axis of channels."""

    y: Any
    weights: Any
    fs: Any
    t: Any = None
    """From the first that counts, which is `origin`."""
    origin: Any = None
    exponents: Any = None
    """To start from."""
    length: Any = None
    """How many samples are no padding, if there may be any."""
    channels: Any = None
    instrument: Any = None


@dataclasses.dataclass(frozen=True)
class RecordPlan:
    order: int
    has_offset: bool
    shares_poles: bool
    is_counted: bool
    start: str
    steps: int
    is_tiny: bool
    may_grow: bool
    tries_decays: bool
    """Whether real exponents are searched first, since they are likely and cheap."""
    tries_poles: bool

    @classmethod
    def of(cls, records: Records, order: int, start: str, steps: int) -> Self:
        is_tiny = records.y.shape[-1] <= _TINY_LENGTH and order <= _TINY_ORDER
        is_tiny &= not records.shares_poles
        is_plain = not records.is_counted and records.instrument is None
        is_likely = start == "auto" and not np.iscomplexobj(records.y) and (is_tiny or not is_plain)
        # One real term that is no decay alternates in sign, which only an even clock can show.
        may_alternate = is_plain and records.t is None
        return cls(
            order,
            records.has_offset,
            records.shares_poles,
            records.is_counted,
            start,
            steps,
            is_tiny,
            may_grow=not records.has_real_decays,
            tries_decays=records.has_real_decays or is_likely,
            tries_poles=not records.has_real_decays
            and (not is_likely or order > 1 or may_alternate),
        )


def fit_chunk(
    chunk: Chunk, inputs: RecordInputs, *, size: int, plan: RecordPlan
) -> dict[str, Rows]:
    """The fields of `FittedModes`. One member works on about `size` numbers at once."""
    kind: Any = "brief" if plan.is_tiny else "lanes" if plan.tries_decays else "products"
    run = Runner.of(chunk, Work(kind, size * inputs.fs.dtype.itemsize))
    cleaned = run.each(_clean, inputs, is_counted=plan.is_counted)
    fields: Any = None
    decays = None
    if plan.tries_decays:
        decays = found, stands = run.search(_decays, cleaned.signals, has_lanes=True, plan=plan)
        if not plan.tries_poles:
            fields = run.each(conclude, cleaned, found, inputs.origin)
        elif not run.is_traced:
            fields = run.only(stands).update(
                None, Runner.each, conclude, cleaned, found, inputs.origin
            )
            run = run.only(~stands)
    if plan.tries_poles:
        run = run if plan.is_tiny else run.laid_out("products")
        given = run, cleaned, inputs, decays, plan
        fields = _poles(*given) if run.is_traced else run.update(fields, _poles, *given[1:])
    return fields if plan.shares_poles else jax.tree.map(lambda x: x[:, 0], fields)


def _clean(inputs: RecordInputs, *, is_counted: bool) -> Cleaned:
    y, weights, instrument = jax.tree.map(jnp.atleast_2d, (*inputs[:2], inputs.instrument))
    t, fs = None if inputs.t is None else inputs.t.reshape(-1), inputs.fs.reshape(())
    return clean(y, weights, fs, t, inputs.length, inputs.channels, instrument, is_counted)


def _decays(run: Runner, signals: Signals, *, plan: RecordPlan) -> tuple[PoleFit, Rows]:
    """The best real exponents, and where there is no sign of better poles."""
    found = decay_search.search(
        run,
        signals,
        order=plan.order,
        has_offset=plan.has_offset,
        may_grow=plan.may_grow,
        steps=plan.steps,
    )
    if not plan.tries_poles:
        return found, run.active
    run = run if plan.is_tiny else run.laid_out("products")
    return found, run.each(_stands, found, signals, by_prony=plan.is_tiny)


def _stands(found: PoleFit, signals: Signals, *, by_prony: bool) -> jax.Array:
    places = found.poles.places
    shape = len(places), found.poles.has_offset
    are_apart = jnp.sum(abs(places[:, None] - places) < _APART) == len(places)
    other = pole_search.rival(signals, shape=shape, by_prony=by_prony)
    is_beaten = other + rounding_floor(found.value, energy_of(signals)) < 0.999 * found.value
    return found.converged & are_apart & ~is_beaten


def _poles(
    run: Runner,
    cleaned: Cleaned,
    inputs: RecordInputs,
    decays: tuple[PoleFit, Rows] | None,
    plan: RecordPlan,
) -> dict[str, Rows]:
    given = None if inputs.exponents is None else inputs.exponents / cleaned.fs[:, None]
    found = run.search(
        pole_search.search,
        cleaned.signals,
        given,
        decays,
        has_lanes=False,
        order=plan.order,
        has_offset=plan.has_offset,
        start=plan.start,
        steps=plan.steps,
    )

    def concluded(run: Runner, is_quick: bool = False) -> dict[str, Rows]:
        return run.each(conclude, cleaned, found, inputs.origin, is_quick=is_quick)

    if run.is_traced:
        return concluded(run)
    fields = run.only(found.is_quick).update(None, concluded, True)
    return run.only(~found.is_quick).update(fields, concluded)
