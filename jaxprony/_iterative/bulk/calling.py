"""Which calls get a head start."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxprony._batch import Operand, is_on_one_cpu, map_members
from jaxprony._batch.precision import working_precision
from jaxprony._batch.slots import SLOTS
from jaxprony._checks import is_traced
from jaxprony._iterative.bulk.search import head_starts
from jaxprony._iterative.member import Setting
from jaxprony._iterative.plan import Plan
from jaxprony._iterative.solution import HeadStart

FEWEST_MEMBERS = 256
"""A smaller batch is done in a moment anyway, and would only wait for the compiler."""
_MOST_POLES = 48
"""With more, most members are handed back, and nothing is gained."""
_LONGEST = 1 << 16
_MOST_MEMBERS_A_CALL, _MOST_SAMPLES_A_CALL = 2048, 1 << 20
_COPIES_OF_A_RECORD = 16


def head_start(
    operands: Mapping[str, Operand],
    setting: Setting,
    plan: Plan,
    compile_ahead: Callable[[dict[str, Operand]], None],
) -> dict[str, Operand]:
    """More operands for `fit_member`, or none.

    `compile_ahead` is shown their like before they are worked out, so that the two programs can
    compile side by side.
    """
    present = {name: operand for name, operand in operands.items() if operand.value is not None}
    if not (_is_plain_fit(present, setting, plan) and is_on_one_cpu(present)):
        return {}
    shape = np.broadcast_shapes(*(np.shape(x)[: np.ndim(x) - n] for x, n in present.values()))
    values = [operand.value for operand in present.values()]
    precision = working_precision(present["samples"].value, values)
    pays = math.prod(shape) >= FEWEST_MEMBERS and _only_cut_short(operands["weights"].value)
    if any(map(is_traced, values)):
        # A trace cannot change precision, and unrolled steps must be taken to be differentiated.
        if not pays or precision != np.float64 or plan.unrolled:
            return {}
        return _as_operands(_find(present, jax.lax.stop_gradient, setting, plan, precision))
    # With an empty head start, one program finishes batches of every size.
    poles: Any = np.zeros((*shape, setting.form.na))
    empty = _as_operands(HeadStart(poles, *np.zeros((5, *shape))))
    if not pays:
        return empty
    compile_ahead(empty)
    return _as_operands(_find(present, np.asarray, setting, plan, precision))


def _as_operands(found: HeadStart) -> dict[str, Operand]:
    return {f"head_{name}": Operand(x, int(name == "poles")) for name, x in found._asdict().items()}


def _is_plain_fit(present: Mapping[str, Operand], setting: Setting, plan: Plan) -> bool:
    """Whether real impulse responses are fitted within a bound, by the default methods."""
    form = setting.form
    return (
        set(present) <= {"samples", "weights", "delay"}
        and present["samples"].value.shape[-1] <= _LONGEST
        and not (form.is_complex or setting.shares_poles or form.radius is None)
        and 1 <= form.na <= min(form.nb + 1, _MOST_POLES)
        and plan._replace(guard=False) == Plan(*plan[:5])
        and (plan.refines or plan.unrolled)
    )


def _only_cut_short(weights: Any) -> bool:
    """Whether some member's weights do no more than end its record early."""
    if weights is None or is_traced(weights):
        return weights is None
    weights = np.asarray(weights)
    is_flat = np.all((weights == weights[..., :1]) | (weights == 0), axis=-1)
    return bool(np.any(is_flat & np.all(weights[..., 1:] <= weights[..., :-1], axis=-1)))


def _find(
    present: Mapping[str, Operand], detach: Any, setting: Setting, plan: Plan, precision: np.dtype
) -> HeadStart:
    """Silent records and those that ring have programs of their own."""
    length = present["samples"].value.shape[-1]

    def of_kind(is_silent: bool) -> HeadStart:
        return map_members(
            head_starts,
            {name: Operand(detach(value), ndim) for name, (value, ndim) in present.items()},
            {"setting": setting, "plan": plan, "precision": precision, "is_silent": is_silent},
            precision_of=np.float64(0),
            member_size=_COPIES_OF_A_RECORD * SLOTS * length,
            cpu_chunk=max(min(_MOST_MEMBERS_A_CALL, _MOST_SAMPLES_A_CALL // length), 2 * SLOTS),
            takes_chunks=True,
        )

    found = of_kind(setting.tail != "unknown")
    if setting.tail != "auto" or is_traced(found.silence):
        return found
    rings = found.silence == 0
    if 2 * np.sum(rings) < FEWEST_MEMBERS:
        return found
    return HeadStart._make(
        np.where(rings.T, ringing.T, silent.T).T
        for ringing, silent in zip(of_kind(False), found, strict=True)
    )
