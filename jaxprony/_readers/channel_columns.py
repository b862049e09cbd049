"""Which columns of a table are its channels, once its axis is known."""

import numpy as np

from jaxprony._readers.axes import AxisTable, domain_of, falls, is_counter, is_sorted, named
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.trends import is_constant, is_nearly_even, rises
from jaxprony._readers.units import Column


def find_channels(
    table: AxisTable, axis: Column | None, domain: str, options: ReadOptions
) -> list[Column]:
    if options.columns:
        chosen = [named(table, key, "columns") for key in options.columns]
        return [column for column in chosen if column is not axis]
    if not table.has_axis:
        return [column for column in table.columns if column is not axis]
    channels = [column for column in table.columns if _is_channel(column, axis, domain)]
    if axis is None or domain == "time":
        return channels
    _check_one_sweep(axis, channels)
    # Solvers list the parameters of a run, such as a source's phase, before the frequency.
    return [
        column
        for column in channels
        if column.number > axis.number
        or column.label.role in ("real", "imag")
        or not is_constant(column.values)
    ]


def _check_one_sweep(axis: Column, channels: list[Column]) -> None:
    """Sweeps below each other, with a parameter that tells them apart, are not one response."""
    steps = np.diff(axis.values.real)
    if (steps > 0).all():
        return
    restarts = steps * np.nanmedian(steps) < 0
    if not 0 < restarts.sum() < len(steps) / 3:
        return
    for column in channels:
        changes = np.diff(column.values) != 0
        if changes.any() and not np.any(changes & ~restarts):
            raise ValueError(
                f"it holds {restarts.sum() + 1} sweeps below each other, which differ in "
                f"{column.title}: choose one with {option('lines')}"
            )


def _is_channel(column: Column, axis: Column | None, domain: str) -> bool:
    if column is axis or column.clock or is_counter(column):
        return False
    if axis is None:
        return not (domain_of(column) == "time" and rises(column.values))
    return not _repeats_axis(column, axis, domain)


def _repeats_axis(column: Column, axis: Column, domain: str) -> bool:
    # A temperature called T rises with time after a step.
    is_temperature = column.label.is_guess and column.name == "T" != axis.name
    if domain_of(column) == domain and not is_temperature:
        is_alike = domain == "frequency" or falls(column) == falls(axis)
        return (is_alike and is_sorted(column)) or column.number < axis.number
    if column.label.name != axis.label.name or not rises(column.values):
        return False
    is_copy = np.count_nonzero(column.values != axis.values) <= (len(axis.values) > 8)
    return bool(is_copy) or (domain == "time" and is_nearly_even(column.values))


def own_axis(table: AxisTable, axis: Column, channels: list[Column]) -> Column:
    """Some instruments repeat the axis before each channel. The channels must agree on it."""
    domain, current, axes = domain_of(axis) or "time", axis, []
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
        shift = shift[np.isfinite(shift)]
        shift -= shift[:1] if domain == "time" else 0
        if np.any(abs(shift) > 1e-6 * np.nanmax(abs(first.values))) or _differ(first, other):
            raise ValueError(
                f"{first.title} and {other.title} are different axes: choose channels that share "
                f"one with {option('columns')}"
            )
    return first


def _differ(first: Column, other: Column) -> bool:
    return first.label.unit != other.label.unit and other.label.unit is not None
