"""What came before a plant's record: whether it had settled, and its dead time.

After a single step, a free initial state and the response to that step are the same curve, and only
the samples before the step tell them apart. So a plant is taken as settled unless its record shows
that it was not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.plants import dead_time
from jaxprony._jobs.filters.plants.assumptions import PlantRecord, Scores
from jaxprony._targets import InputOutput

_SIGNIFICANT = 14.0
"""In noise variances: the 99.9% point of chi-squared for two unknowns."""
_DECISIVE = 10.0
"""A state that lowers the error by this factor is there. One that only makes up for too low an
order gains far less. By trial."""
_LATER_MOVE = 0.05
"""The input's scatter after its first move, over its range. More would miss a small second step,
and less would take the input's noise for one."""


def decided(target: InputOutput, fit: Callable[[InputOutput], Fit]) -> InputOutput:
    """The target, which has an axis of inputs, with its `delay` and its `_rest`.

    `fit` is that of the model which is sought.
    """
    is_auto = isinstance(target.delay, str)
    if not (is_auto or target._unforced) or target._rest is not None:
        return target
    record = PlantRecord.of(target, fit)
    if not target._unforced:
        return target._replace(delay=dead_time.find(record, None))
    numpy, is_restless = record.numpy, record.is_restless()
    is_before = _before_first_move(numpy, record.u)
    # The fit's own level is taken from the target, since it carries the derivatives.
    level = numpy.sum(numpy.where(is_before & numpy.isfinite(target.u), target.u, 0), axis=-1)
    level = level / is_before.sum(axis=-1).astype(record.u.real.dtype) * target.offset
    settled = numpy.mean(record.u, axis=-1, where=is_before) * target.offset
    rests = numpy.stack([settled, settled + np.nan])
    if numpy is np and is_restless.all():
        delay = dead_time.find(record, rests[1]) if is_auto else target.delay
        return target._replace(delay=delay, _rest=rests[1])

    given = None if is_auto else numpy.broadcast_to(record.target.delay, rests.shape).astype(int)
    delays = dead_time.find(record, rests) if given is None else given
    is_free = is_restless | _needs_state(record, record.scores(delays, rests), is_before)
    is_free = is_free[..., None]
    delay = numpy.where(is_free, delays[1], delays[0]) if is_auto else target.delay
    return target._replace(delay=delay, _rest=numpy.where(is_free, np.nan, level))


def _needs_state(record: PlantRecord, scores: Scores, is_before: AnyArray) -> AnyArray:
    """`scores` are those of the settled plant and of the free one."""
    numpy, (settled, free), bar = record.numpy, scores.error, _SIGNIFICANT * scores.variance[1]
    is_quiet = is_before.all(axis=-2)
    weights = record.weights * is_quiet
    total = weights.sum(axis=-1, keepdims=True)
    mean = numpy.sum(weights * record.y, axis=-1, keepdims=True) / numpy.where(total > 0, total, 1)
    as_constant = numpy.sum(weights * abs(record.y - mean) ** 2, axis=-1)
    has_drift = as_constant > numpy.sum(is_quiet * abs(scores.residual[1]) ** 2, axis=-1) + bar
    # Without an offset the final level gives the gain, whatever the state.
    is_separable = _moves_again(record, is_before) | (not record.target.offset)
    return (settled > free + bar) & (is_separable | has_drift | (settled > _DECISIVE * free))


def _before_first_move(numpy: Any, u: AnyArray) -> AnyArray:
    """A move passes the input's noise, of which the mean second difference is about two sigma."""
    noise = numpy.sum(abs(numpy.diff(u, 2)), axis=-1, keepdims=True) / u.shape[-1]
    return numpy.cumsum(abs(u - u[..., :1]) > 3 * noise, axis=-1) == 0


def _moves_again(record: PlantRecord, is_before: AnyArray) -> AnyArray:
    """Whether the first input to move does: neither at once, nor too late for an answer."""
    numpy, length = record.numpy, record.u.shape[-1]
    first = is_before.sum(axis=-1, keepdims=True)
    progress = (np.arange(length) - first) / numpy.maximum(length - first, 1)
    is_later = (progress > 0.05) & (progress < 0.85)
    count = numpy.maximum(is_later.sum(axis=-1, keepdims=True), 1)
    mean = numpy.sum(is_later * record.u, axis=-1, keepdims=True) / count
    scatter = numpy.sum(is_later * abs(record.u - mean) ** 2, axis=-1, keepdims=True) / count
    is_first = first == first.min(axis=-2, keepdims=True)
    moves = scatter > (_LATER_MOVE * record.input_range()) ** 2
    return numpy.all(moves | ~is_first, axis=(-2, -1))
