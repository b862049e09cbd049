"""Equalizer presets, whose frequencies and gains would pass for a curve."""

import re

from jaxprony._readers.labels import Label, terms_of

_LINES_SEARCHED = 200
"""For a preset's first band. More see past a longer preamble, and slow every read. By trial."""
_MOST_BANDS = 64
"""A longer table of frequency, gain and Q is data. It is just above the bands that an equalizer
here may have, and higher would refuse more sweeps."""
_BAND = re.compile(
    r"""[\s"']*(filter\W*\d*\W+(on|off)\W+[a-z]|graphiceq\s*:|biquad\s*\d+\s*,?\s*$)""",
    re.IGNORECASE,
)
_MESSAGE = (
    "it is an equalizer preset, a list of filters, and not a table of data: export the frequency "
    "response or impulse response instead"
)


def check_lines(lines: list[str]) -> None:
    """A measurement may list its filters above its values, and is then no preset."""
    bands = sum(_BAND.match(line) is not None for line in lines[:_LINES_SEARCHED])
    if bands and sum(re.match(r"[\s\"']*[-+.]?\d", line) is not None for line in lines) <= bands:
        raise ValueError(_MESSAGE)


def check_labels(labels: list[Label], rows: int) -> None:
    """A few rows of frequency, gain and Q."""
    words = [terms_of(label.name)[:1] for label in labels]
    has_frequency = ["fc"] in words or any(label.role == "frequency" for label in labels)
    has_phase = any(label.role == "phase" for label in labels)
    if (
        rows <= _MOST_BANDS
        and has_frequency
        and ["gain"] in words
        and ["q"] in words
        and not has_phase
    ):
        raise ValueError(_MESSAGE)
