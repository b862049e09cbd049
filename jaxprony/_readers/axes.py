"""Which column of a table is its axis, and whether it holds times or frequencies."""

import dataclasses

import numpy as np

from jaxprony._readers.contents import Notes, find
from jaxprony._readers.options import HERTZ, ReadOptions, option
from jaxprony._readers.timing import is_even
from jaxprony._readers.trends import falls_like_a_sweep, is_constant, is_geometric, rises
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
    candidates = [
        column for column in candidates if not column.label.is_guess or is_even(column.values)
    ] or candidates
    first = candidates[0]
    # Analysers note the time at which they measured each frequency.
    sweep = next((c for c in candidates if domain_of(c) == "frequency"), first)
    if curves and sweep is not first:
        if not first.clock and is_even(first.values):
            raise ValueError(
                f"{first.title} and {sweep.title} could each be its axis: pass {option('kind')}"
            )
        return sweep
    # Beside clock times, elapsed times are usually the finer ones.
    finer = [c for c in wanted if first.clock and domain_of(c) == "time" and c.label.unit]
    return next((c for c in finer if not c.clock and is_even(c.values)), first)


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
        return column.label.is_guess and table.domain == "frequency"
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
        first = next((c for c in rest if not c.label.name and is_even(c.values)), first)
    counted = len(rest) < len(table.columns)
    others = [column.values for column in rest if column is not first]
    is_open = not (options.domain or table.domain or first.label.unit)
    if is_open and falls_like_a_sweep(first.values, others):
        if _domain_in_options(options) == "frequency":
            return first, "frequency"
        raise _unclear(first, "falls")
    if not _rises(first) or first.label.unit or (counted and not is_even(first.values)):
        return None, "time"
    return first, _domain_in_options(options) or table.domain or _domain_in_steps(first)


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


def _domain_in_steps(column: Column) -> str:
    values = column.values[np.isfinite(column.values)]
    # Even steps through the audio band are as likely to be Hz as seconds.
    wide = values[-1] >= 1000 and 0 <= values[0] < values[-1] / 2
    if is_even(values) and not wide:
        return "time"
    if is_geometric(values) and not is_even(values):
        return "frequency"
    raise _unclear(column, "rises evenly" if is_even(values) else "rises in uneven steps")


def _unclear(column: Column, trend: str) -> ValueError:
    return ValueError(
        f"{column.title} {trend} from {column.values[0]:g} to {column.values[-1]:g}, and nothing "
        f"says whether this column holds times, frequencies or samples: pass {option('kind')}, "
        f"{option('frequency_from')}, or {option('time_from', 'none')} for samples"
    )


def named(table: AxisTable, key: str | int, option_name: str) -> Column:
    """The column of this name, with or without its unit, or of this number."""
    names = [column.name for column in table.columns]
    stems = [name.replace("[", "(").partition("(")[0].strip().casefold() for name in names]
    if isinstance(key, str) and key not in names and stems.count(key.casefold()) == 1:
        key = stems.index(key.casefold())
    return table.columns[find(key, names, option_name)]


def domain_of(column: Column) -> str | None:
    if column.clock or column.label.role == "time":
        return "time"
    return "frequency" if column.label.role in ("frequency", "angular") else None


def _rises(column: Column) -> bool:
    return column.clock or rises(column.values)


def is_sorted(column: Column) -> bool:
    """Times rise, but a sweep of frequencies may also fall."""
    return _rises(column) or (domain_of(column) == "frequency" and rises(column.values[::-1]))


def is_counter(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    role, values = column.label.role, column.values
    if (
        role not in (None, "x", "index")
        or column.clock
        or len(values) < 3
        or np.iscomplexobj(values)
    ):
        return False
    if role == "index":
        return bool(np.all(values == np.round(values))) and _rises(column)
    return column.number == 0 and values[0] % 1 == 0 and np.mean(np.diff(values) == 1) > 0.9
