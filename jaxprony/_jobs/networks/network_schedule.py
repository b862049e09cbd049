"""The stages of a network's fit at one order.

The solver finds poles, and enforcement the best passive numerators on them. If that adds much
error, the poles were ill placed for a passive model: the solver then moves them under the forces
of enforcement, and the better result stays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._batch import Operand, map_in_numpy
from jaxprony._checks import is_traced
from jaxprony._jobs import residuals
from jaxprony._jobs.filters.check import POOR_DB
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.search.gains import LIMIT_DB
from jaxprony._jobs.networks import check, low_poles, network_poles, numerators, scattering
from jaxprony._jobs.networks.network_fit import NetworkFit
from jaxprony._jobs.networks.network_poles import MixedSamples, Mixtures
from jaxprony._jobs.networks.numerators import Draft, Final, NumeratorProblem, Rules
from jaxprony._model.model import Model
from jaxprony._model.ports import matrix
from jaxprony._model.ports.analog_basis import Basis
from jaxprony._status import Status, is_usable
from jaxprony._targets import AnalogResponse
from jaxprony._targets.mixed_mode import ModeOrder

_MOST_MOVES = 3
"""Each costs a refinement and an enforcement. Fewer leave more of the error that passivity adds. By
trial."""
_WORTHWHILE = 1.07
"""The factor in squared error, 0.3 dB, that a move must have to gain. Less spends moves on less. By
trial."""


class NetworkProblem(NamedTuple):
    target: AnalogResponse
    delays: AnyArray
    order: int
    rules: Rules
    real: np.dtype

    def like(self, *shape: int) -> Any:
        return jax.ShapeDtypeStruct(shape, self.real)

    def on_poles(
        self, function: Callable[..., Any], model: Model, is_wanted: Any, like: Any, *more: Operand
    ) -> Any:
        """`function(task, *more)` for each network that `is_wanted`, and zeros for the rest."""

        def of_network(is_wanted: bool, *arrays: Any) -> Any:
            if not is_wanted:
                return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), like)
            H, f, weights, delays, sections, fs, *own = arrays
            task = NumeratorProblem.of(H, f, weights, delays, sections, fs, self.order, self.rules)
            return function(task, *own)

        operands = [
            Operand(is_wanted, 0),
            *scattering.counted(self.target),
            Operand(self.delays, 2),
        ]
        operands += [Operand(model._sections[..., 0, :, :], 2), Operand(_rate_of(model.fs), 0)]
        return map_in_numpy(of_network, [*operands, *more], like, matrix.NO_GRADIENT)


def fit_at_order(problem: NetworkProblem, start: Basis | None = None) -> NetworkFit:
    """`start` holds poles that only need refining."""
    ports, is_passive = problem.target.H.shape[-2], problem.rules.ceiling is not None
    # A trace compiles for its own shapes in any case.
    may_fill = not any(map(is_traced, jax.tree.leaves(problem.target)))
    mixtures = Mixtures.of(
        problem.target, problem.delays, problem.order, is_passive, problem.real, may_fill
    )
    given = (
        _as_model(start, len(mixtures.samples.H), problem.real) if start and problem.order else None
    )
    mixed = network_poles.fit_poles(mixtures.samples, problem.order, given)
    numpy: Any = jnp if isinstance(mixed.status, jax.Array) else np
    # An entry without samples is 0, and does not spoil the others.
    status = numpy.where(mixed.status == Status.INVALID_INPUT, 0, mixed.status).max(axis=-1)
    status = numpy.where(mixtures.status != 0, mixtures.status, status)
    ok = is_usable(status)
    mixed = mixed._replace(model=low_poles.lifted(mixed.model, mixtures.samples, ok))
    first = _draft(problem, mixtures, mixed, ok)
    model, best = (
        _moved(problem, mixtures, mixed, first, numpy) if is_passive else (mixed.model, first)
    )
    entries = problem.like(ports, ports)
    found = problem.on_poles(
        lambda task, own: numerators.final(task, problem.rules, own),
        model,
        ok,
        Final(
            problem.like(ports, ports, problem.order + 1), entries, entries, *[problem.like()] * 2
        ),
        Operand(best.numerators, 3),
    )

    def in_entries(values: Any, own: int = 0) -> Any:
        values = numpy.expand_dims(numpy.asarray(values), (-own - 1, -own - 2))
        shape = found.error_db.shape + values.shape[values.ndim - own :]
        return numpy.array(numpy.broadcast_to(values, shape))

    def as_model(mixed: Model, own: Any) -> Model:
        sections, fs = in_entries(mixed._sections[..., 0, :, :], 2), in_entries(_rate_of(mixed.fs))
        delays = numpy.asarray(problem.delays, problem.real)
        return Model._of(
            sections, own, problem.order, fs, numpy.where(in_entries(ok), delays, 0), True
        )

    outcome = found.error_db, in_entries(status), in_entries(mixed.steps[..., 0])
    free_error = numpy.where(ok, numpy.maximum(first.free_error, 1e-34), 1)
    # A weak entry may pass its own data, and no passive one passes 1.
    has_peak = numpy.any(numpy.asarray(mixed.peak_db) > LIMIT_DB, axis=-1) & (not is_passive)
    is_poor = found.network_error_db > POOR_DB
    is_open = ~is_poor & (found.doubt_at_dc > check.MOST_DOUBT)
    flags = residuals.flags(numpy, PEAK=has_peak, POOR_FIT=is_poor, UNDETERMINED=is_open)
    concerns = in_entries(ok * flags)
    modes = ModeOrder.of(problem.target.mode_order, ports).pins[:, None]
    return NetworkFit._of(
        Fit(as_model(model, found.numerators), *outcome, peak_db=found.peak_db, concerns=concerns),
        as_model(mixed.model, first.free_numerators),
        order=in_entries(np.int32(problem.order)),
        network_error_db=in_entries(found.network_error_db),
        free_error_db=in_entries(10 * numpy.log10(free_error)),
        z0=numpy.array(
            numpy.broadcast_to(numpy.asarray(problem.target.z0)[..., None], found.error_db.shape)
        ),
        modes=numpy.array(numpy.broadcast_to(modes, (*found.error_db.shape, 2))),
    )


def _rate_of(fs: Any) -> Any:
    """Each network's, from that of its mixtures. The solver gives an analog model an array."""
    return fs[..., 0]


def _as_model(basis: Basis, count: int, real: np.dtype) -> Model:
    """In the shape of the solver's result, so that moving the poles takes the same programs."""
    sections, numerators = np.tile(basis.margins, (count, 1, 1)), np.zeros((count, basis.order + 1))
    fs = np.full(count, basis.unit / 2, real)
    return Model._of(sections.astype(real), numerators.astype(real), basis.order, fs, 0, True)


def _draft(
    problem: NetworkProblem, mixtures: Mixtures, mixed: Fit, is_wanted: Any, bar: Any = np.inf
) -> Draft:
    samples, axes = mixtures.samples, (2, 1, 2)
    entries = problem.like(*problem.target.H.shape[-3:-1], problem.order + 1)
    shapes = (
        jax.ShapeDtypeStruct(x.shape[-k:], x.dtype) for x, k in zip(samples, axes, strict=True)
    )
    assert mixed.peak_db is not None
    return problem.on_poles(
        lambda task, *own: numerators.draft(task, problem.rules, MixedSamples(*own[:3]), *own[3:]),
        mixed.model,
        is_wanted,
        Draft(
            entries, problem.like(), entries, problem.like(), MixedSamples(*shapes), problem.like()
        ),
        *map(Operand, samples, axes),
        Operand(mixtures.mixing, 3),
        Operand(mixed.peak_db.max(axis=-1), 0),
        Operand(bar, 0),
    )


def _moved(
    problem: NetworkProblem, mixtures: Mixtures, mixed: Fit, first: Draft, numpy: Any
) -> tuple[Model, Draft]:
    """The poles after their moves, as the solver's model, and the draft on them."""
    model, best, goes_on = mixed.model, first, problem.order > 0
    for _ in range(_MOST_MOVES * goes_on):
        goes_on &= (
            best.error > _WORTHWHILE * first.free_error + float(np.finfo(problem.real).eps) ** 1.5
        )
        if not is_traced(goes_on) and not numpy.any(goes_on):
            break
        H, _, weights = best.anchored
        moved = network_poles.move_poles(best.anchored, model)
        errors = numpy.sum(weights * abs(H) ** 2, axis=-1) * 10 ** (moved.error_db / 10)
        goes_on &= moved.ok.all(axis=-1) & (errors.sum(axis=-1) < best.anchored_error)
        moved = moved._replace(model=low_poles.lifted(moved.model, mixtures.samples, goes_on))
        other = _draft(problem, mixtures, moved, goes_on, best.error)
        is_better = goes_on & (other.error < best.error)
        goes_on &= _WORTHWHILE * other.error < best.error

        def choose(new: Any, old: Any, is_better: Any = is_better) -> Any:
            return numpy.where(
                is_better.reshape(is_better.shape + (1,) * (new.ndim - is_better.ndim)), new, old
            )

        model = model._replace(_sections=choose(moved.model._sections, model._sections))
        best = jax.tree.map(choose, other, best)
    return model, best
