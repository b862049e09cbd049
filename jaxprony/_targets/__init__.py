"""What is fitted: checked, immutable descriptions of the data."""

from typing import Any

from jaxprony._targets.frequency import AnalogResponse, FrequencyResponse, MagnitudeResponse
from jaxprony._targets.time import ImpulseResponse, InputOutput

__all__ = [
    "AnalogResponse",
    "FrequencyResponse",
    "ImpulseResponse",
    "InputOutput",
    "MagnitudeResponse",
    "Target",
    "as_target",
]

Target = ImpulseResponse | InputOutput | FrequencyResponse | MagnitudeResponse | AnalogResponse


def as_target(target: Any) -> Target:
    """A bare array stands for an impulse response."""
    return target if isinstance(target, Target) else ImpulseResponse(target)
