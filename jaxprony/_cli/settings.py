"""The settings of one run, gathered from its flags and its config."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxprony._cli.option_groups import (
    ClusterOptions,
    EqualizerOptions,
    FitOptions,
    OutputOptions,
    flag,
)
from jaxprony._limits import USUAL_POINTS
from jaxprony._readers.options import ReadOptions

OF_EQUALIZERS = ("points", "weights", "precision")
"""The fitting options that apply to them."""
EQUALIZER_DEFAULTS: dict[str, Any] = {
    "kind": "magnitude",
    "export": ("apo",),
    "points": USUAL_POINTS,
}


class Settings(NamedTuple):
    inputs: list[str]
    fit: FitOptions
    output: OutputOptions
    read: ReadOptions
    cluster: ClusterOptions
    equalizer: EqualizerOptions | None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Settings":
        if not values.get("inputs"):
            raise ValueError('inputs is missing: list files or folders, as in inputs = ["a.wav"]')
        equalizer = None
        if values.get("command") == "eq" or values.keys() & _names(EqualizerOptions):
            equalizer = pick(EqualizerOptions, values)
            values = _for_equalizers(values, equalizer)
        groups: Any = (pick(group, values) for group in GROUPS.values())
        return cls._make([list(values["inputs"]), *groups, equalizer])

    @property
    def goal(self) -> str | None:
        """The file of an equalizer's target curve."""
        path = self.equalizer.target if self.equalizer else None
        return os.path.expanduser(path) if path else None

    def recorded(self) -> dict[str, Any]:
        """Those that decide the results, as JSON can hold them."""
        values = dataclasses.asdict(self.fit) | dataclasses.asdict(self.read)
        if self.equalizer:
            unused = _names(FitOptions) - {*OF_EQUALIZERS}
            values = {name: value for name, value in values.items() if name not in unused}
            values = dataclasses.asdict(self.equalizer) | values
        return {name: _plain(value) for name, value in values.items()}


GROUPS: dict[str, Any] = {
    "fitting": FitOptions,
    "results": OutputOptions,
    "reading": ReadOptions,
    "several processes": ClusterOptions,
}


def pick(group: Any, values: Mapping[str, Any]) -> Any:
    return group(**{name: values[name] for name in _names(group) if name in values})


def _names(group: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(group)}


def _for_equalizers(values: Mapping[str, Any], options: EqualizerOptions) -> dict[str, Any]:
    """Their run is one of magnitudes on a logarithmic grid, with a section for each band."""
    assert options.filters
    if foreign := sorted(values.keys() & _names(FitOptions) - {*OF_EQUALIZERS}):
        raise ValueError(f"{flag(foreign[0])} is for free filters, and --filters for equalizers")
    values = {**EQUALIZER_DEFAULTS, **values}
    if values["kind"] not in ("magnitude", "impulse"):
        raise ValueError("--kind must be magnitude or impulse: an equalizer corrects only levels")
    if values["points"] <= 4 * options.filters:
        raise ValueError(f"{options.filters} bands need --points above {4 * options.filters}")
    return {**values, "order": 2 * options.filters, "scale": "db"}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
