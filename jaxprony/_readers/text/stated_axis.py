"""What a file's header says of its axis, which counts for more than its columns' names."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxprony._readers.axes import AxisTable, domain_of, find_axis, is_counter, named
from jaxprony._readers.labels import Label, label_of
from jaxprony._readers.options import SECONDS, ReadOptions, option
from jaxprony._readers.text.stated_settings import StatedSettings, hertz_in, seconds_in
from jaxprony._readers.timing import is_even
from jaxprony._readers.trends import is_geometric
from jaxprony._readers.units import Column


def shared_settings(
    table: AxisTable, each: list[StatedSettings], options: ReadOptions
) -> StatedSettings:
    """LabVIEW states an axis for each channel. Those that are read must agree on it."""
    chosen = [named(table, key, "columns") for key in options.columns or ()] or table.columns
    own = [each[column.number] for column in chosen]
    own = [settings for settings in own if settings.steps] or each
    for other in own[1:]:
        same = other.domain == own[0].domain and other.x_unit == own[0].x_unit
        if other.domain == "frequency":
            same &= (other.steps, other.starts) == (own[0].steps, own[0].starts)
        elif options.fs is None:
            same &= other.steps == own[0].steps
        if not same:
            raise ValueError(
                "its header gives the channels different axes: choose channels that share one "
                f"with {option('columns')}"
            )
    return own[0]


def settle_axis(
    table: AxisTable, settings: StatedSettings, said: Label | None, options: ReadOptions
) -> Column | None:
    """Give the table the axis, rate and start that its header states, and return the axis.

    `said` is the axis as a sentence above the table describes it.
    """
    _apply_domain(table, settings, said)
    # A stated rate speaks against a guess that F is a frequency.
    table.fs = _rate(settings, "time", None)
    hinted = options
    if said and not (options.time_unit or options.frequency_unit):
        hint: dict[str, Any] = {f"{said.role}_unit": said.unit}
        hinted = dataclasses.replace(options, **hint)
    axis, domain = find_axis(table, hinted)
    if axis and said and said.role == domain and not (axis.label.unit or axis.label.written_unit):
        axis.label = dataclasses.replace(said, name=axis.label.name, base=axis.label.base)
    unit = options.time_unit if axis is None else None
    if unit and settings.steps:
        table.notes.applied.add("time_unit")
    table.fs = _rate(settings, domain, unit)
    has_steps = settings.steps and settings.domain != "frequency"
    if table.fs is None and axis is None and options.fs is None and (settings.rates or has_steps):
        raise ValueError(f"its settings do not give one clear sample rate: pass {option('fs')}")
    table.start = next(filter(math.isfinite, _seconds(settings.starts, settings, unit)), 0.0)
    return axis


def _apply_domain(table: AxisTable, settings: StatedSettings, said: Label | None) -> None:
    steps = settings.frequency_steps + settings.steps * (settings.domain == "frequency")
    domain, first = settings.domain, table.columns[0]
    if domain == "time" and [value for value, _ in settings.steps] == [1] and not settings.x_unit:
        # LabVIEW says this of any plain array.
        table.has_axis = True
        return
    may_be_axis = bool(steps) and len(table.columns) > 1
    is_axis = may_be_axis and (is_even(first.values) or is_geometric(first.values))
    if domain is None and steps and not is_axis and not any(map(domain_of, table.columns)):
        # A step of frequency is also stated above the time record that a spectrum was taken of.
        has_start = settings.frequency_starts and not (settings.rates or settings.steps)
        if has_start or any(column.label.unit == "db" for column in table.columns):
            domain = "frequency"
    table.domain = domain
    is_stepped = any(value != 1 for value, _ in steps + settings.steps) and is_counter(first)
    for column in table.columns:
        if domain and column.label.role == "x" and not (is_stepped and column is first):
            column.label = dataclasses.replace(column.label, role=domain)
    if domain == "frequency" and steps and (is_stepped or not (is_axis and table.has_axis)):
        table.implied = _frequencies(steps[0], settings, len(first.values))
    elif domain == "frequency" and not table.has_axis:
        raise ValueError("its header says that it runs over frequency, but gives no step")


def _frequencies(step: tuple[float, str], settings: StatedSettings, count: int) -> Column:
    unit = step[1] or settings.x_unit
    start, start_unit = next(iter(settings.frequency_starts + settings.starts), (0.0, ""))
    start *= hertz_in(start_unit) / hertz_in(unit) if start_unit and start else 1
    label = dataclasses.replace(label_of("frequency", unit), name="start and step")
    return Column(start + step[0] * np.arange(count), label, -1)


def _seconds(
    values: list[tuple[float, str]], settings: StatedSettings, unit: str | None
) -> list[float]:
    return [
        value * (SECONDS[unit] if unit else seconds_in(own or settings.x_unit))
        for value, own in values
    ]


def _rate(settings: StatedSettings, domain: str, unit: str | None) -> float | None:
    is_timed = domain == "time" and settings.domain != "frequency"
    steps = _seconds(settings.steps, settings, unit) if is_timed else []
    # A step is often printed with fewer digits than it needs; a rate seldom is.
    rates = settings.rates + [1 / step for step in steps]
    if rates and all(0 < r < math.inf and math.isclose(r, rates[0], rel_tol=0.02) for r in rates):
        return float(f"{rates[0]:.15g}")
    return None
