"""How a run is cut into pieces, and which members share a compiled program.

The plan follows from the input and the settings alone, so a resumed run and a run on many
processes compute the very same pieces.
"""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxprony._cli.option_groups import FitOptions
from jaxprony._jobs.filters.command.inputs import Input, check_size

_WANTED_PIECES = 8
_FEWEST_MEMBERS, _MOST_MEMBERS = 8, 4096
_SMALL_BATCH = 64
_MOST_SAMPLES = 1 << 21
_MOST_WORK = 1 << 28
_MOST_PADDING = 4
_ALWAYS_ONE_BUCKET = 1024


class Span(NamedTuple):
    """Consecutive members of one input."""

    input: Input
    start: int
    stop: int


class Form(NamedTuple):
    kind: str
    scale: str | None
    complex: bool
    sharing: int
    """How many members share their poles."""


class Bucket(NamedTuple):
    """What members must have in common to be fitted in one call."""

    form: Form
    length: int
    padded: bool


class Plan:
    def __init__(self, inputs: Sequence[Input], options: FitOptions) -> None:
        self.inputs, self._options = inputs, options
        self._firsts = [0, *itertools.accumulate(one.count for one in inputs)]
        self.count = self._firsts[-1]
        self.shape = tuple(inputs[0].shape) if len(inputs) == 1 else (self.count,)
        sizes = {tuple(one.shape[-2:]) for one in inputs}
        if options.passive and len(inputs) > 1 and len(sizes) == 1:
            self.shape = (self.count // self._sharing(inputs[0]), *sizes.pop())
        self._buckets = self._choose_buckets()
        self.piece_starts = list(self._cut())

    def piece(self, index: int) -> range:
        """The members of a piece."""
        last = index + 1 == len(self.piece_starts)
        return range(self.piece_starts[index], self.count if last else self.piece_starts[index + 1])

    def spans(self, members: range) -> Iterator[Span]:
        position = members.start
        while position < members.stop:
            index = bisect.bisect_right(self._firsts, position) - 1
            first, stop = self._firsts[index], min(self._firsts[index + 1], members.stop)
            yield Span(self.inputs[index], position - first, stop - first)
            position = stop

    def bucket(self, one: Input) -> Bucket:
        return self._buckets[self._form(one), one.window]

    def _sharing(self, one: Input) -> int:
        if self._options.passive:
            return math.prod(one.shape[-2:])
        sizes = {"last-axis": math.prod(one.shape[-1:]), "file": one.count, "all": self.count}
        across = self._options.share_across or ("file" if one.kind == "analog" else "last-axis")
        return sizes[across] if self._options.shared_poles else 1

    def _form(self, one: Input) -> Form:
        return Form(one.kind, one.scale, one.complex, self._sharing(one))

    def _choose_buckets(self) -> dict[tuple, Bucket]:
        """Longest first: each bucket takes every shorter length that is worth padding."""
        buckets: dict[tuple, Bucket] = {}
        together = self._options.shared_poles and self._options.share_across == "all"
        forms = {self._form(one) for one in self.inputs}
        if together and len(forms) > 1:
            raise ValueError("--share-across all needs one kind of response in every file")
        for form in forms:
            lengths = sorted({one.window for one in self.inputs if self._form(one) == form})
            while lengths:
                longest = lengths[-1]
                shortest = longest / _MOST_PADDING if longest > _ALWAYS_ONE_BUCKET else 0
                if self._options.loss:  # A loss sees every sample, padding included.
                    shortest = longest
                first = 0 if together else bisect.bisect_left(lengths, shortest)
                taken, lengths = lengths[first:], lengths[:first]
                bucket = Bucket(form, longest, len(taken) > 1)
                check_size((1 if self._options.passive else form.sharing) * longest, self._options)
                buckets |= {(form, length): bucket for length in taken}
        return buckets

    def _cut(self) -> Iterator[int]:
        """Pieces small enough for memory and to lose little to a kill, yet fill every core."""
        wanted = max(-(-self.count // _WANTED_PIECES), min(-(-self.count // 2), _SMALL_BATCH))
        if wanted > _SMALL_BATCH:
            wanted = -(-wanted // _SMALL_BATCH) * _SMALL_BATCH
        start, position, was_complex = 0, 0, None
        for one, first in zip(self.inputs, self._firsts, strict=False):
            bucket = self.bucket(one)
            work = bucket.length * self._options.width**2 * self._options.starts
            size = min(wanted, _MOST_MEMBERS, _MOST_SAMPLES // bucket.length, _MOST_WORK // work)
            size = max(size, _FEWEST_MEMBERS)
            while position < first + one.count:
                # Real and complex models are stored in different layouts, so in different pieces.
                if position - start >= size or one.complex != was_complex:
                    start, was_complex = position, one.complex
                    yield start
                room = min(start + size, first + one.count) - position
                position += -(-room // bucket.form.sharing) * bucket.form.sharing
