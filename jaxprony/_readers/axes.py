"""Which column of a table is its axis, and whether it holds times or frequencies."""

import dataclasses

import numpy as np

from jaxprony._readers.contents import Notes, find
from jaxprony._readers.options import HERTZ, ReadOptions, option
from jaxprony._readers.timing import is_even
from jaxprony._readers.trends import (
    falls_evenly,
    falls_like_a_sweep,
    is_constant,
    is_geometric,
    is_nearly_even,
    rises,
    sound,
)
from jaxprony._readers.units import Column


@dataclasses.dataclass
class AxisTable:
    columns: list[Column]
    fs: float | None = None
    start: float = 0.0
    notes: Notes = dataclasses.field(default_factory=Notes)
    domain: str | None = None
    """Either "time" or "frequency", if the file says over which the table runs."""
    has_axis: bool = True
    """False if the file says that all its columns are channels."""
    implied: Column | None = None
    """Frequencies that the file gives by their start and step."""
    switches: list[Column] = dataclasses.field(default_factory=list)
    """Columns of words such as ON and OFF, as 1 and 0. They serve only as inputs."""


def find_axis(table: AxisTable, options: ReadOptions) -> tuple[Column | None, str]:
    """The column of times or frequencies, and which of the two the table runs over."""
    if options.frequency_from is not None:
        table.notes.applied.add("frequency_from")
        return named(table, options.frequency_from, "frequency_from"), "frequency"
    if options.time_from == "none":
        return None, "time"
    if options.time_from is not None:
        table.notes.applied.add("time_from")
        return named(table, options.time_from, "time_from"), "time"
    if axis := _marked_axis(table, options):
        return axis, domain_of(axis) or "time"
    if table.implied:
        return table.implied, "frequency"
    return _unmarked_axis(table, options) if table.has_axis else (None, "time")


def _marked_axis(table: AxisTable, options: ReadOptions) -> Column | None:
    """The best of the columns that a name or a unit marks as times or frequencies."""
    leading = table.columns[0] if len(table.columns) > 1 else None
    curves = _holds_curves(table)
    marked = [
        column
        for column in table.columns
        if domain_of(column)
        and (column is leading or is_sorted(column) or (curves and column.label.unit in HERTZ))
        and not _is_misnamed(column, table, curves, options)
    ]
    if not marked:
        return None
    wanted = [c for c in marked if (options.domain or table.domain) in (None, domain_of(c))]
    candidates = [column for column in wanted if is_sorted(column)] or wanted or marked
    # Beside times that rise, those that fall are a countdown.
    if any(domain_of(c) == "time" and rises(c.values) for c in candidates):
        candidates = [c for c in candidates if domain_of(c) != "time" or not falls(c)]
    candidates = [
        c for c in candidates if not c.label.is_guess or is_nearly_even(c.values)
    ] or candidates
    first = candidates[0]
    # Analysers note the time at which they measured each frequency.
    sweep = next((c for c in candidates if domain_of(c) == "frequency"), first)
    if curves and sweep is not first:
        if not first.clock and is_nearly_even(first.values):
            raise ValueError(
                f"{first.title} and {sweep.title} could each be its axis: pass {option('kind')}"
            )
        return sweep
    # Beside clock times, elapsed times are usually the finer ones.
    finer = [c for c in wanted if first.clock and domain_of(c) == "time" and c.label.unit]
    finer = [c for c in finer if not c.clock]
    if falls(first):
        return next((c for c in finer if is_even(c.values[::-1])), first)
    return next((c for c in finer if is_even(c.values)), first)


def _holds_curves(table: AxisTable) -> bool:
    roles = {column.label.role for column in table.columns}
    has_size = any(
        c.label.role == "magnitude" or c.label.unit in ("db", "linear") for c in table.columns
    )
    return (
        (has_size and "phase" in roles) or {"real", "imag"} <= roles or {"storage", "loss"} <= roles
    )


def _is_misnamed(column: Column, table: AxisTable, curves: bool, options: ReadOptions) -> bool:
    """Whether a column called F or Frequency is a channel or a setting, and not the axis."""
    if not table.has_axis:
        return column.label.is_guess or domain_of(column) != table.domain or not is_sorted(column)
    if domain_of(column) == "time":
        # A temperature called T falls too, but not evenly.
        is_cooling = column.name == "T" and falls(column) and not falls_evenly(column.values)
        return column.label.is_guess and (table.domain == "frequency" or is_cooling)
    if is_constant(column.values) or (table.domain == "time" and not column.label.unit):
        return True
    if not column.label.is_guess or is_sorted(column) or options.domain == "frequency":
        return False
    spectral = (
        c.label.role == "phase" or c.label.unit == "db" or np.iscomplexobj(c.values)
        for c in table.columns
    )
    if curves or options.frequency_range or any(spectral):
        return False
    timed = any(domain_of(other) == "time" for other in table.columns)
    if timed or table.fs or options.domain or np.any(column.values < 0):
        return True
    raise _unclear(column, "runs in no order")


def _unmarked_axis(table: AxisTable, options: ReadOptions) -> tuple[Column | None, str]:
    # Whole numbers are an axis, and not the rows' numbers, if they are given a unit.
    has_unit = options.time_unit or options.frequency_unit or table.domain == "frequency"
    rest = [c for c in table.columns if not is_counter(c) or (has_unit and _may_be_axis(c, table))]
    if (options.domain or table.domain) == "frequency":
        numbered = table.columns[0].label.role == "index" and rest
        return (rest if numbered else table.columns)[0], "frequency"
    if len(table.columns) == 1 and is_even(table.columns[0].values):
        raise ValueError(
            "its only column rises evenly, as times do: if it holds samples, pass "
            + option("time_from", "none")
        )
    if len(rest) < 2:
        return None, "time"
    first = next((c for c in rest if c.label.role == "x" and _rises(c)), rest[0])
    if not _rises(first):
        first = next((c for c in rest if not c.label.name and is_nearly_even(c.values)), first)
    counted = len(rest) < len(table.columns)
    others = [column.values for column in rest if column is not first]
    is_open = not (options.domain or table.domain or first.label.unit)
    if is_open and falls_like_a_sweep(first.values, others):
        if _domain_in_options(options) == "frequency":
            return first, "frequency"
        raise _unclear(first, "falls")
    is_bare = first.label.role == "x" or not first.label.name
    if is_bare and not (first.label.unit or counted) and falls_evenly(first.values):
        return first, "time"
    if not _rises(first) or first.label.unit or (counted and not is_nearly_even(first.values)):
        return None, "time"
    domain = _domain_in_options(options) or table.domain
    return first, domain or _domain_in_steps(first, len(others), options.fs or table.fs, options)


def _may_be_axis(counter: Column, table: AxisTable) -> bool:
    others = table.columns[1:2]
    return (
        counter.label.role != "index"
        and not table.fs
        and not any(is_even(c.values) for c in others)
    )


def _domain_in_options(options: ReadOptions) -> str | None:
    if options.domain or options.time_unit:
        return options.domain or "time"
    return "frequency" if options.frequency_unit else None


def _domain_in_steps(column: Column, channels: int, fs: float | None, options: ReadOptions) -> str:
    values = sound(column.values)
    if is_nearly_even(column.values):
        # Even steps through the audio band are as likely to be Hz as seconds.
        ends = [values[[0, -1]]] if is_even(values) else [values[[0, -1]], values[[1, -2]]]
        if any(high >= 1000 and 0 <= low < high / 2 for low, high in ends):
            raise _unclear(column, "rises evenly")
        return "time"
    low, high = values[int(values[0] <= 0)], values[-1]
    # Modes need a phase, so to them one column of values is a record, unless it is an audio curve.
    if options.for_modes and channels == 1 and not (low >= 10 and high >= 1000):
        return "time"
    if not is_geometric(values):
        raise _unclear(column, "rises in uneven steps")
    # Slow decays are sampled at equal ratios too, from a fraction of a second on.
    is_sweep = low >= 1 or high >= 1000 or (fs is not None and high >= fs / 1000)
    if is_sweep and (channels > 1 if options.for_modes else fs):
        return "frequency"
    raise _unclear(column, "rises by equal ratios")


def _unclear(column: Column, trend: str) -> ValueError:
    first, last = sound(column.values)[[0, -1]]
    return ValueError(
        f"{column.title} {trend} from {first:g} to {last:g}, and nothing says whether this column "
        f"holds times, frequencies or samples: pass {option('kind')}, {option('time_from')} for "
        f"times, {option('frequency_from')} for frequencies, or {option('time_from', 'none')} for "
        "samples"
    )


def named(table: AxisTable, key: str | int, option_name: str) -> Column:
    """The column of this name, with or without its unit, or of this number."""
    columns = table.columns + table.switches * (option_name in ("input_from", "columns"))
    names = [column.name for column in columns]
    stems = [name.replace("[", "(").partition("(")[0].strip().casefold() for name in names]
    if isinstance(key, str) and key not in names and stems.count(key.casefold()) == 1:
        key = stems.index(key.casefold())
    return columns[find(key, names, option_name)]


def domain_of(column: Column) -> str | None:
    if column.clock or column.label.role == "time":
        return "time"
    return "frequency" if column.label.role in ("frequency", "angular") else None


def _rises(column: Column) -> bool:
    return column.clock or rises(column.values)


def falls(column: Column) -> bool:
    return rises(column.values[::-1])


def is_sorted(column: Column) -> bool:
    """A sweep of frequencies may fall, and so may the times of a log with its newest row first."""
    if _rises(column):
        return True
    if domain_of(column) != "time":
        return domain_of(column) == "frequency" and falls(column)
    if column.label.is_guess or np.iscomplexobj(column.values):
        return falls_evenly(column.values)
    steps = np.diff(sound(column.values))
    # Times may repeat, but a duration or a setting beside them mostly does.
    is_moving = 2 * np.count_nonzero(steps) > len(steps)
    return bool(is_moving and (np.all(steps >= 0) or np.all(steps <= 0)))


def is_counter(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    role = column.label.role
    if role not in (None, "x", "index") or column.clock or np.iscomplexobj(column.values):
        return False
    if (role != "index" and column.number) or len(values := sound(column.values)) < 3:
        return False
    if role == "index":
        is_ordered = _rises(column) or falls_evenly(values)
        return is_ordered and _is_whole(values)
    steps = np.diff(values)
    ones = np.count_nonzero(steps == 1)
    return _is_whole(values) and bool(ones > 0.9 * len(steps) or ones >= max(len(steps) - 2, 6))


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.count_nonzero(values % 1) <= (len(values) > 8))
