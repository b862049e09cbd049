"""Which members of a run are fitted in one call, and how many make a piece."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.piece_plan import FEWEST_MEMBERS, Cutting, Input
from jaxprony._jobs.sources import BLOCK_SAMPLES

_MOST_WORK = 1 << 28
"""Samples times the squared order in a piece: seconds of work, which is all that a kill loses."""
_MOST_PADDING = 4
"""The factor in length within a bucket. It trades work on padding for programs to compile."""
_ALWAYS_ONE_BUCKET = 1024
"""Up to this length, padding costs less than another program."""


class Bucket(NamedTuple):
    """What members must have in common to be fitted in one call."""

    kind: str
    scale: str | None
    is_complex: bool
    sharing: int
    """How many members share their poles."""
    length: int = 0
    is_padded: bool = False

    def cutting(self, options: FitOptions) -> Cutting:
        work = self.length * options.width**2 * options.starts
        most = max(min(BLOCK_SAMPLES // self.length, _MOST_WORK // work), FEWEST_MEMBERS)
        # Real and complex models are stored in different layouts.
        return Cutting(most, self.sharing, self.is_complex)


def shared_poles(one: Input, total: int, inputs: int, options: FitOptions) -> int:
    """How many members of a run of `total` share the poles of each of this file's.

    Those of a plant's several `inputs`, which are the last axis then, always do.
    """
    last_axis = math.prod(one.shape[-1 - (inputs > 1) :])
    sizes = {"last-axis": last_axis, "file": one.members, "all": total}
    across = options.share_across or ("file" if one.kind == "analog" else "last-axis")
    return sizes[across] if options.shared_poles else inputs


def choose_buckets(
    inputs: Sequence[Input], sharing: Sequence[int], options: FitOptions
) -> dict[str, Bucket]:
    """By each input's name. The longest come first, and take in all that are worth padding."""
    forms = [
        Bucket(one.kind, one.details["scale"], one.details["complex"], count)
        for one, count in zip(inputs, sharing, strict=True)
    ]
    together = options.shared_poles and options.share_across == "all"
    if together and len(set(forms)) > 1:
        raise ValueError("--share-across all needs one kind of response in every file")
    pairs = [(form, one.length) for form, one in zip(forms, inputs, strict=True)]
    buckets: dict[tuple[Bucket, int], Bucket] = {}
    for form in set(forms):
        lengths = sorted({length for own, length in pairs if own == form})
        while lengths:
            longest = lengths[-1]
            shortest = longest / _MOST_PADDING if longest > _ALWAYS_ONE_BUCKET else 0
            if options.loss:  # A loss sees every sample, padding included.
                shortest = longest
            first = 0 if together else bisect.bisect_left(lengths, shortest)
            taken, lengths = lengths[first:], lengths[:first]
            bucket = form._replace(length=longest, is_padded=len(taken) > 1)
            buckets |= {(form, length): bucket for length in taken}
    return {one.name: buckets[pair] for one, pair in zip(inputs, pairs, strict=True)}
