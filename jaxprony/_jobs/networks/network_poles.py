"""The poles that a network's entries share, from the solver.

The error of shared poles does not change when the entries are mixed by an orthogonal matrix, and
n poles span about n such mixtures. The strongest of those are added up into a few responses, which
still hold every pole, so a network of any size costs the solver the same.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxprony._batch import Operand, map_in_numpy
from jaxprony._jobs.filters import calls
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.methods import relocations_before_refining
from jaxprony._jobs.filters.search.plan import Plan
from jaxprony._jobs.networks import scattering
from jaxprony._jobs.networks.scattering import Activity
from jaxprony._model.bound import DEFAULT_MAX_RADIUS
from jaxprony._model.model import Model
from jaxprony._model.ports import matrix
from jaxprony._model.ports.analog_basis import real_rows
from jaxprony._status import Status
from jaxprony._targets import AnalogResponse

_MIXTURES = 8
"""The responses that the solver fits. More cost time in proportion, and in fewer, poles may cancel
or drown. By trial."""
_FEWEST_ANCHORS = 24
"""The room for anchors. More pass on the forces of enforcement more finely, and lengthen every fit.
By trial."""
_LENGTH_STEP = 64
"""Lengths are rounded up to it. More shares more programs, and adds more padding. By trial."""
_SMALL_ORDER = 32
"""Networks within this and the next share their programs. Each fit then takes up to a few tenths of
a second longer, where another shape would take tens of seconds to compile. By trial."""
_SMALL_LENGTH = 512
"""In frequencies, with the room for anchors. By trial."""
_LEAST_SIZE = 16
"""On longer grids, the order up to which fits share their programs. More compiles less often, and
slows the lowest orders. By trial."""
_PLAN = Plan(refines=True, steps=30, tolerance=1e-3, is_checked=False)
"""Nothing is differentiated, so the search need not go on once the error has settled. More steps or
a lower tolerance gain little error for their time. By trial."""


class MixedSamples(NamedTuple):
    """What the solver is shown. After the data's come samples of weight 0, as room for anchors."""

    H: Any
    """(mixture, frequency), without the delays."""
    f: Any
    weights: Any

    def as_target(self) -> AnalogResponse:
        return AnalogResponse(self.H, self.f[..., None, :], weights=self.weights)


class Mixtures(NamedTuple):
    samples: MixedSamples
    mixing: Any
    """(port, port, mixture)"""
    status: Any

    @classmethod
    def of(
        cls,
        target: AnalogResponse,
        delays: Any,
        order: int,
        passive: bool,
        real: np.dtype,
        may_fill: bool,
    ) -> "Mixtures":
        """If it `may_fill` them, all small networks get one shape."""
        (ports, length), weights = target.H.shape[-2:], target.weights
        is_common = weights is None or weights.shape[-3:-1] == (1, 1)
        count = min(_MIXTURES, ports**2) if is_common else ports**2
        length += _FEWEST_ANCHORS + -(length + _FEWEST_ANCHORS) % _LENGTH_STEP
        if may_fill and is_common and order <= _SMALL_ORDER and length <= _SMALL_LENGTH:
            count, length = _MIXTURES, _SMALL_LENGTH

        def like(dtype: Any, *shape: int) -> Any:
            return jax.ShapeDtypeStruct(shape, dtype)

        samples = MixedSamples(
            like(np.result_type(real, 1j), count, length),
            like(real, length),
            like(real, 1 if is_common else count, length),
        )
        return map_in_numpy(
            lambda H, f, weights, delays: _mixed(H, f, weights, delays, samples, order, passive),
            [*scattering.counted(target), Operand(delays, 2)],
            cls(samples, like(real, ports, ports, count), like(np.int32)),
            matrix.NO_GRADIENT,
        )


def without_delays(
    H: np.ndarray, f: np.ndarray, weights: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """And 0 where a sample does not count."""
    turns = np.exp(2j * np.pi * np.nan_to_num(f, posinf=0) * delays[..., None])
    return np.where(weights > 0, H, 0) * turns


def _status(H: np.ndarray, f: np.ndarray, weights: np.ndarray, delays: np.ndarray) -> Status:
    is_finite = np.isfinite(H) & np.isfinite(f) & np.isfinite(delays)[..., None]
    if np.any((weights > 0) & ~is_finite) or not np.isfinite(weights).all():
        return Status.NONFINITE_INPUT
    is_invalid = np.any(weights < 0) or not np.any(weights > 0) or np.any((f < 0) & (weights > 0))
    return Status.INVALID_INPUT if is_invalid else Status.CONVERGED


def _mixed(
    H: np.ndarray,
    f: np.ndarray,
    weights: np.ndarray,
    delays: np.ndarray,
    like: MixedSamples,
    order: int,
    passive: bool,
) -> Mixtures:
    status, entries, count = _status(H, f, weights, delays), len(H) ** 2, like.H.shape[0]
    if not status and passive and Activity.of(H, f, weights).is_active:
        status = Status.ACTIVE_INPUT
    shown = MixedSamples(*(np.zeros(x.shape, np.result_type(x.dtype, float)) for x in like))
    if status:
        return Mixtures(shown, np.zeros((len(H), len(H), count)), status)
    rows, mixing = without_delays(H, f, weights, delays).reshape(entries, -1), np.eye(entries)
    own = np.broadcast_to(weights, H.shape).reshape(entries, -1)[: len(shown.weights)]
    if count < entries:
        left = np.linalg.svd(real_rows(rows * np.sqrt(own)), full_matrices=False)[0][
            :, : order + count
        ]
        mixing = left @ (np.arange(left.shape[1])[:, None] % count == np.arange(count))
    elif count > entries:  # Unlike silent mixtures, copies leave the guard's ridge as it is.
        mixing = np.tile(mixing, count // entries) * np.sqrt(entries / count)
    shown.H[:, : len(f)], shown.weights[:, : len(f)] = mixing.T @ rows, own
    shown.f[: len(f)] = np.where(own.any(axis=0), f, 0)
    return Mixtures(shown, mixing.reshape(len(H), len(H), count), status)


def fit_poles(samples: MixedSamples, order: int, start: Model | None = None) -> Fit:
    """Under one guard. A `start` is only refined."""
    target = samples.as_target()
    relocations = relocations_before_refining(target) if start is None else None
    return _run(target, order, start, _PLAN._replace(relocations=relocations, guard=True))


def move_poles(anchored: MixedSamples, start: Model) -> Fit:
    """The anchors take the place of the guard."""
    return _run(anchored.as_target(), start.na, start, _PLAN)


def _run(target: AnalogResponse, order: int, start: Model | None, plan: Plan) -> Fit:
    call = calls.describe(target, order, order, DEFAULT_MAX_RADIUS, True, start)
    is_filled = target.H.shape[-2:] == (_MIXTURES, _SMALL_LENGTH)
    return calls.run(call.with_one_guard(_SMALL_ORDER if is_filled else _LEAST_SIZE), plan, target)
