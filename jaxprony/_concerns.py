"""Why a result may not be right, whatever its status."""

import enum
from collections.abc import Mapping
from typing import NamedTuple

MOST_NAMED = 5
"""Members in a warning, which must stay readable."""


class Concern(enum.IntFlag):
    """The flags in a result's `concerns` array. Their numbers are stored in files and never change.

    `status` says whether the solver finished. These say what a check of the finished result found.

    >>> Concern(3)
    <Concern.PEAK|POOR_FIT: 3>
    """

    PEAK = 1
    """The model passes its data's peak by more than 6 dB."""
    POOR_FIT = 2
    """Much of the data is unexplained, and is not noise."""
    UNDETERMINED = 4
    """The data does not fix something that is reported."""
    GROWING = 8
    """A mode grows or has no damping, in a record that does not behave so."""
    OUTSIDE_RANGE = 16
    """What the result does beyond the fitted range is likely to do harm."""
    ORDER_LIMIT = 32
    """An automatic order would have gone higher."""


class ConcernWarning(RuntimeWarning):
    """A call's one warning: how many of its results have which `Concern`, and what to try."""


class Advice(NamedTuple):
    """What a concern means for one kind of result. It serves Python and the command alike."""

    fault: str
    """It follows "3 of 100"."""
    remedy: str = ""

    def sentence(self, count: int, total: int, members: str) -> str:
        named = f": {members}" * bool(members)
        remedy = f". {self.remedy}" * bool(self.remedy)
        return f"{count:,} of {total:,} {self.fault}{named}{remedy}"


Advisory = Mapping[Concern, Advice]


def concern_names(flags: int) -> str:
    """As tables hold them: "peak poor_fit", or nothing."""
    return " ".join(str(one.name).lower() for one in Concern(int(flags)))
