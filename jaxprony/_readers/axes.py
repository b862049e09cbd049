"""Which column of a table is its axis, and whether it holds times or frequencies."""

import dataclasses

import numpy as np

from jaxprony._readers.contents import find
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.timing import is_even
from jaxprony._readers.units import Column


@dataclasses.dataclass
class Table:
    columns: list[Column]
    fs: float | None = None
    start: float = 0.0
    notes: list[str] = dataclasses.field(default_factory=list)


def find_axis(table: Table, options: ReadOptions) -> tuple[Column | None, str]:
    """The column of times or frequencies, and which of the two the table runs over."""
    if options.frequency_from is not None:
        return named(table, options.frequency_from, "frequency_from"), "frequency"
    if options.time_from == "none":
        return None, "time"
    if options.time_from is not None:
        return named(table, options.time_from, "time_from"), "time"
    leading = table.columns[0] if len(table.columns) > 1 else None
    marked = [c for c in table.columns if _domain_of(c) and (c is leading or _is_sorted(c))]
    wanted = [column for column in marked if options.domain in (None, _domain_of(column))]
    if marked:
        first = (wanted or marked)[0]
        # Beside clock times, elapsed times are usually the finer ones.
        finer = [c for c in wanted if first.clock and _domain_of(c) == "time" and c.label.unit]
        axis = next((c for c in finer if not c.clock and is_even(c.values)), first)
        return axis, _domain_of(axis) or "time"
    rest = [column for column in table.columns if not is_counter(column)]
    if options.domain == "frequency":
        return table.columns[0], "frequency"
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
    if options.domain is None and not first.label.unit and _falls_like_an_axis(first.values):
        raise _unclear(first, "falls")
    if not _rises(first) or first.label.unit or (counted and not is_even(first.values)):
        return None, "time"
    return first, _unmarked_domain(first, options)


def _unmarked_domain(column: Column, options: ReadOptions) -> str:
    values = column.values[np.isfinite(column.values)]
    if options.domain or options.time_unit or options.frequency_unit:
        return options.domain or ("time" if options.time_unit else "frequency")
    # Even steps through the audio band are as likely to be Hz as seconds.
    wide = values[-1] >= 1000 and 0 <= values[0] < values[-1] / 2
    if is_even(values) and not wide:
        return "time"
    if _is_geometric(values) and not is_even(values):
        return "frequency"
    raise _unclear(column, "rises evenly" if is_even(values) else "rises in uneven steps")


def _unclear(column: Column, trend: str) -> ValueError:
    return ValueError(
        f"{column.title} {trend} from {column.values[0]:g} to {column.values[-1]:g}, and nothing "
        f"says whether it holds times, frequencies or samples: pass {option('kind')}, or "
        f"{option('time_from', 'none')} for samples"
    )


def named(table: Table, key: str | int, option_name: str) -> Column:
    """The column of this name, with or without its unit, or of this number."""
    names = [column.name for column in table.columns]
    stems = [name.replace("[", "(").partition("(")[0].strip().casefold() for name in names]
    if isinstance(key, str) and key not in names and stems.count(key.casefold()) == 1:
        key = stems.index(key.casefold())
    return table.columns[find(key, names, option_name)]


def _domain_of(column: Column) -> str | None:
    if column.clock or column.label.role == "time":
        return "time"
    return "frequency" if column.label.role in ("frequency", "angular") else None


def _rises(column: Column) -> bool:
    """Whether nearly every step is upwards, as on an axis with a few faults."""
    values = column.values[np.isfinite(column.values)]
    if column.clock or np.iscomplexobj(values) or len(values) < 2:
        return column.clock
    steps = np.diff(values)
    if np.count_nonzero(steps < 0) > len(steps) // 50 or values[-1] <= values[0]:
        return False
    return bool(np.mean(steps > 0) > 0.9) or is_even(values)


def _is_sorted(column: Column) -> bool:
    """Times rise, but a sweep of frequencies may also fall."""
    backwards = dataclasses.replace(column, values=column.values[::-1])
    return _rises(column) or (_domain_of(column) == "frequency" and _rises(backwards))


def _falls_like_an_axis(values: np.ndarray) -> bool:
    is_sweep = _is_geometric(values[::-1]) and values[0] >= 1000 and values[-1] >= 1e-3
    return is_sweep or is_even(values[::-1])


def _is_geometric(values: np.ndarray) -> bool:
    if np.iscomplexobj(values) or not (values[0] > 0 and values[-1] > 4 * values[0]):
        return False
    octaves = np.log2(values)
    return bool(abs(octaves - np.linspace(octaves[0], octaves[-1], len(values))).max() < 0.05)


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


def is_channel(column: Column, axis: Column | None, domain: str) -> bool:
    if column is axis or column.clock or is_counter(column):
        return False
    if axis is None:
        return not (_domain_of(column) == "time" and _rises(column))
    return not _repeats_axis(column, axis, domain)


def _repeats_axis(column: Column, axis: Column, domain: str) -> bool:
    if _domain_of(column) == domain:
        return _rises(column) or column.number < axis.number
    if column.label.name != axis.label.name or not _rises(column):
        return False
    return np.array_equal(column.values, axis.values) or (
        domain == "time" and is_even(column.values)
    )


def own_axis(table: Table, axis: Column, channels: list[Column]) -> Column:
    """Some instruments repeat the axis before each channel. The channels must agree on it."""
    domain, current, axes = _domain_of(axis) or "time", axis, []
    chosen, previous = set(channels), axis
    for column in table.columns[table.columns.index(axis) + 1 :]:
        follows_channel = previous is not current
        if follows_channel and not column.clock and _repeats_axis(column, axis, domain):
            current = column
        elif column in chosen:
            axes.append(current)
        if current is column or not _repeats_axis(column, axis, domain):
            previous = column
    first, *others = dict.fromkeys(axes or [axis])
    for other in others:
        shift = other.values - first.values
        shift -= shift[0] if domain == "time" else 0
        if np.nanmax(abs(shift)) > 1e-6 * np.nanmax(abs(first.values)) or _differ(first, other):
            raise ValueError(
                f"{first.title} and {other.title} are different axes: choose channels that share "
                f"one with {option('columns')}"
            )
    return first


def _differ(first: Column, other: Column) -> bool:
    return first.label.unit != other.label.unit and other.label.unit is not None
