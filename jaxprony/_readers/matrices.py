"""Which way an array's samples run, and whether a matrix carries its own axis."""

import math

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Members, Stored
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.timing import is_even
from jaxprony._readers.trends import (
    falls_like_a_sweep,
    is_geometric,
    is_nearly_even,
    is_straight,
    rises,
)
from jaxprony._readers.units import Column

FEW_CHANNELS = 16
"""An axis up to this long may be channels, and a longer one samples. Higher turns batches of short
records around, and lower asks for `axis` more often. By trial."""
_GLANCE = 4096
"""Samples by which a line is judged. More notice a late change, and read more of a large file. By
trial."""


def axis_number(options: ReadOptions) -> int | None:
    """The row or column that the options name as times or frequencies."""
    key = options.time_from if options.frequency_from is None else options.frequency_from
    return int(str(key)) if str(key).isdecimal() else None


def sample_axis(
    name: str, array: Stored | np.ndarray, axis: Column | None, options: ReadOptions, matlab: bool
) -> int:
    shape = array.shape
    last, longest = len(shape) - 1, int(np.argmax(shape))
    fitting = [i for i, size in enumerate(shape) if axis is None or size == len(axis.values)]
    if options.axis is not None:
        if not -len(shape) <= options.axis <= last or options.axis % len(shape) not in fitting:
            raise ValueError(f"{option('axis')} must be one of {fitting} for the shape {shape}")
        return options.axis % len(shape)
    if len(fitting) == 1 or math.prod(shape) == shape[longest]:
        return fitting[0] if len(fitting) == 1 else longest
    if axis is None and last == 1 and options.time_from != "none":
        if (number := axis_number(options)) is not None or options.domain == "frequency":
            if (found := _axis_of_table(array, number or 0)) is not None:
                return found
            if min(shape) > FEW_CHANNELS:
                raise _unclear(name, shape)
        elif shape[0] > max(shape[1], FEW_CHANNELS) and _starts_with_times(array, 0):
            if shape[1] <= FEW_CHANNELS:
                return 0
            # In a batch of rising gains, the second samples rise with the first.
            first, second = _line(array, 0, 0), _line(array, 0, 1)
            if first[0] <= 0 and not abs(np.corrcoef(first, second)[0, 1]) > 0.9:
                raise _unclear(name, shape)
    if not matlab and (axis is not None or shape[last] > 4 or shape[longest] <= FEW_CHANNELS):
        return fitting[-1]
    if axis is None and shape[last] > max(shape[:last]):
        return last
    if axis is None and last == 1 and shape[0] > shape[1] <= FEW_CHANNELS:
        return 0
    if not matlab and shape[last] == shape[longest]:
        return last
    raise _unclear(name, shape)


def _unclear(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{repr(name) if name else 'the array'} has shape {shape}, and nothing says which axis "
        f"holds the samples: pass {option('axis')}"
    )


def _axis_of_table(array: Stored | np.ndarray, number: int) -> int | None:
    """The one way in which row or column `number` is in order, as an axis is."""
    lines = {axis: _line(array, axis, number) for axis in (0, 1) if number < array.shape[1 - axis]}
    lines = {axis: x for axis, x in lines.items() if rises(x) or rises(x[::-1])}
    if len(lines) == 2 and min(array.shape) <= FEW_CHANNELS < max(array.shape):
        return int(np.argmax(array.shape))
    return next(iter(lines)) if len(lines) == 1 else None


def _line(array: Stored | np.ndarray, axis: int, number: int) -> np.ndarray:
    """The start of a row or column: enough to judge it by, however large the file."""
    window = slice(0, min(array.shape[axis], _GLANCE))
    return Members(array, axis).rows(number, number + 1, window)[0]


def _starts_with_times(array: Stored | np.ndarray, axis: int) -> bool:
    first = _line(array, axis, 0)
    is_times = is_nearly_even(first) or is_straight(first)
    return is_times and not is_even(_line(array, axis, 1))


def is_table(members: Members, options: ReadOptions) -> bool:
    """Whether a matrix carries its own times or frequencies."""
    array, along = members.array, members.axis
    if len(array.shape) != 2 or members.count < 2 or options.time_from == "none":
        return False
    if options.domain == "frequency" or options.time_from is not None:
        return True
    if along == 1 and members.length <= FEW_CHANNELS:
        return False
    if _starts_with_times(array, along):
        return True
    if along == 1 or members.count > FEW_CHANNELS or members.length <= FEW_CHANNELS:
        return False
    first, *others = members.rows(0, members.count, slice(0, min(members.length, _GLANCE)))
    return (is_geometric(first) and not is_geometric(others[0])) or falls_like_a_sweep(
        first, others
    )


def table_rows(members: Members) -> np.ndarray:
    size = members.count * members.length * members.dtype.itemsize
    if size > limits.MAX_MEMORY_BYTES or members.count > limits.MAX_TEXT_COLUMNS:
        raise ValueError(
            f"it holds its own axis, and is above the limit for such a table of "
            f"{limits.MAX_MEMORY_BYTES:,} bytes and {limits.MAX_TEXT_COLUMNS:,} channels: save the "
            f"axis apart, or pass {option('time_from', 'none')} if all of it is samples"
        )
    return members.rows(0, members.count, slice(0, members.length))
