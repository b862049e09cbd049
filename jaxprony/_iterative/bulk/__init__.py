"""A head start for large batches of impulse responses on the CPU, many members to a vector.

It takes the same steps as `stages`, several times faster, and stops wherever it cannot vouch for
them. `member` goes on from there, so no result depends on it by more than rounding.
"""

import math
from collections.abc import Mapping

import numpy as np

from jaxprony._batch import Operand, map_members, runs_on_cpu_threads
from jaxprony._batch.precision import working_precision
from jaxprony._batch.slots import SLOTS
from jaxprony._iterative.bulk.search import head_starts
from jaxprony._iterative.member import Setting
from jaxprony._iterative.stages import HeadStart, Plan

FEWEST_MEMBERS = 256
"""A smaller batch is done in a moment anyway, and would only wait for the compiler."""
_LONGEST = 1 << 16
_MOST_MEMBERS_A_CALL, _MOST_SAMPLES_A_CALL = 1024, 1 << 20
_COPIES = 16


def is_possible(operands: Mapping[str, Operand], setting: Setting, plan: Plan) -> bool:
    """Whether this is the default least-squares fit of real impulse responses, in host memory."""
    form = setting.form
    others = (operands[name].value for name in operands if name not in _OPERANDS)
    is_plain = Plan(plan.relocations, plan.unrolled, plan.refines, plan.steps, plan.tolerance)
    return (
        all(value is None for value in others)
        and not (form.is_complex or setting.shares_poles or form.radius is None)
        and 1 <= form.na <= form.nb + 1
        and plan == is_plain
        and (plan.refines or plan.unrolled)
        and operands["samples"].value.shape[-1] <= _LONGEST
        and runs_on_cpu_threads(operands)
    )


_OPERANDS = ("samples", "weights", "delay")


def head_start(operands: Mapping[str, Operand], setting: Setting, plan: Plan) -> dict[str, Operand]:
    """Operands for `fit_member`. Where it would not pay they say "none", for the same program."""
    plain = {
        name: Operand(np.asarray(value), ndim)
        for name, (value, ndim) in operands.items()
        if value is not None
    }
    shape = np.broadcast_shapes(*(x.shape[: x.ndim - ndim] for x, ndim in plain.values()))
    samples = operands["samples"].value
    if math.prod(shape) >= FEWEST_MEMBERS and _only_cut_short(plain.get("weights")):
        chunk = max(min(_MOST_MEMBERS_A_CALL, _MOST_SAMPLES_A_CALL // samples.shape[-1]), 2 * SLOTS)
        precision = working_precision(samples, [operand.value for operand in operands.values()])
        found = map_members(
            head_starts,
            plain,
            {"setting": setting, "plan": plan, "precision": precision},
            precision_of=np.float64(0),
            member_size=_COPIES * SLOTS * samples.shape[-1],
            cpu_chunk=chunk,
            takes_chunks=True,
        )
    else:
        found = HeadStart(np.zeros((*shape, setting.form.na)), *np.zeros((4, *shape)))
    return {f"head_{name}": Operand(x, x.ndim - len(shape)) for name, x in found._asdict().items()}


def _only_cut_short(weights: Operand | None) -> bool:
    """Whether some member's weights do no more than end its record early."""
    if weights is None:
        return True
    first = weights.value[..., :1]
    is_flat = (weights.value == first) | (weights.value == 0)
    is_falling = weights.value[..., 1:] <= weights.value[..., :-1]
    return bool(np.any(is_flat.all(axis=-1) & is_falling.all(axis=-1)))
