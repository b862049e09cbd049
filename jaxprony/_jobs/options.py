"""How a job declares its options. Flags and config keys are both made from these fields."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any


@dataclasses.dataclass(frozen=True)
class JobOptions:
    """What to fit and how. A run resumes only if all of its fields are unchanged."""

    def side_files(self) -> dict[str, str]:
        """By option, the files that it names. They are no inputs, and must not change either."""
        return {}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def option(default: Any, help: str, type: Callable[[str], Any] = str, **more: Any) -> Any:
    """A field whose metadata are keywords for argparse's `add_argument`."""
    return dataclasses.field(default=default, metadata={"help": help, "type": type, **more})


def switch(help: str) -> Any:
    return dataclasses.field(default=False, metadata={"help": help, "action": "store_true"})


def number_or(number: type, *words: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        return text.lower() if text.lower() in words else number(text)

    # argparse puts this in its message.
    convert.__name__ = " or ".join([number.__name__, *map(repr, words)])
    return convert


def check_range(options: Any, name: str, low: float, high: float = math.inf) -> None:
    value = getattr(options, name)
    if isinstance(value, int | float) and not low <= value <= high:
        limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:.10g}"
        raise ValueError(f"{flag(name)} must be {limits}, not {value}")
