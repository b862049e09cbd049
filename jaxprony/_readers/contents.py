"""What every format hands over: responses that are read on demand, and their axis."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxprony._readers.options import option
from jaxprony._readers.places import Places


@dataclasses.dataclass(frozen=True)
class Stored:
    """An array in a file. Indexing it with one slice for each axis reads that box."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        return self.read(box)


Arrays = Mapping[str, Stored | np.ndarray]


def load(array: Stored | np.ndarray) -> np.ndarray:
    return np.asarray(array[tuple(slice(0, size) for size in array.shape)])


@dataclasses.dataclass(frozen=True)
class Members:
    """An array seen as a flat list of responses, whose samples run along `axis`."""

    array: Stored | np.ndarray
    axis: int = -1
    name: str = ""
    labels: Sequence[str] | None = None
    squeeze: bool = False
    picks: tuple[int, ...] | None = None

    @property
    def length(self) -> int:
        return self.array.shape[self.axis]

    @property
    def shape(self) -> tuple[int, ...]:
        if self.picks is not None:
            return (len(self.picks),) if len(self.picks) > 1 else ()
        return () if self.squeeze and math.prod(self.batch) == 1 else self.batch

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """Single precision stays single; everything else becomes double."""
        kind, size = self.array.dtype.kind, self.array.dtype.itemsize
        if kind == "c":
            return np.dtype(np.complex64 if size == 8 else np.complex128)
        return np.dtype(np.float32 if kind == "f" and size <= 4 else np.float64)

    @property
    def batch(self) -> tuple[int, ...]:
        """That of all that the array holds."""
        axis = self.axis % len(self.array.shape)
        return (*self.array.shape[:axis], *self.array.shape[axis + 1 :])

    def indices(self, start: int, stop: int) -> Sequence[int]:
        """Where members start:stop lie among all that the array holds."""
        return (self.picks or range(self.count))[start:stop]

    def names(self, start: int, stop: int) -> list[str]:
        indices = self.indices(start, stop)
        if self.labels is not None:
            return [self.labels[index] for index in indices]
        if math.prod(self.batch) == 1:
            return [self.name or "0"] * len(indices)
        places = np.transpose(np.unravel_index(np.array(indices, int), self.batch)).tolist()
        return [f"{self.name}[{','.join(map(str, place))}]" for place in places]

    def pick(self, keys: Sequence[str | int], option_name: str) -> "Members":
        """The members with these names or numbers."""
        found = (find(key, self.labels or [], option_name, self.count) for key in keys)
        return dataclasses.replace(self, picks=tuple(found))

    def holding(self, rows: np.ndarray) -> "Members":
        """The same members with other samples, given as a matrix."""
        array, labels = rows.reshape(*self.shape, -1), self.names(0, self.count)
        return dataclasses.replace(self, array=array, axis=-1, labels=labels, picks=None)

    def rows(self, start: int, stop: int, window: slice) -> np.ndarray:
        """Members start:stop as a matrix, with only the samples in `window`."""
        indices, axis = self.indices(start, stop), self.axis % len(self.array.shape)
        spans = [(start, start + len(indices))]
        if self.picks is not None:
            spans = [(index, index + 1) for index in indices]
        rows = np.empty((len(indices), window.stop - window.start), self.dtype)
        filled = 0
        for box in (box for span in spans for box in _boxes(self.batch, *span)):
            block = np.moveaxis(self.array[(*box[:axis], window, *box[axis:])], axis, -1)
            count = math.prod(block.shape[:-1])
            rows[filled : filled + count].reshape(block.shape)[...] = block
            filled += count
        return rows


class Notes(list[str]):
    """What was assumed about a file, in words, and the options that had a say."""

    def __init__(self) -> None:
        super().__init__()
        self.applied: set[str] = set()
        self.cautions: list[str] = []

    def warn(self, note: str) -> None:
        """For rows that were left out, moved or filled in, which nobody may overlook."""
        self.append(note)
        self.cautions.append(note)


@dataclasses.dataclass
class Contents:
    """A file as its format understands it, before `fs`, `kind` and ranges are applied."""

    samples: Members
    origin: str
    """Where in the file the samples are, in words."""
    fs: float | None = None
    start: float = 0.0
    times: np.ndarray | None = None
    """Times as the file has them, in units of `time_unit` seconds."""
    time_unit: float = 1.0
    f: np.ndarray | None = None
    """Frequencies in Hz. Real samples are then linear magnitudes."""
    analog: bool = False
    parameter: str | None = None
    """The letter of a network's parameters."""
    z0: np.ndarray | None = None
    """For S-parameters, each port's reference, if it is a resistance."""
    mode_order: str | None = None
    """For mixed-mode data, each port's mode."""
    u: Members | None = None
    """A plant's inputs: one set for all of `samples`, or one set after the other for each."""
    inputs: int = 1
    """How many make a set."""
    delay: np.ndarray | None = None
    """Samples of delay left out of the responses, broadcast to the batch shape."""
    places: Places | None = None
    gaps: bool = False
    """Whether NaN marks a sample that was not taken."""
    chosen: bool = False
    """Whether the format has applied `columns` and `input_from` itself."""
    notes: Notes = dataclasses.field(default_factory=Notes)

    @property
    def has_own_inputs(self) -> bool:
        """Whether each of `samples` has inputs that act on it alone."""
        return self.u is not None and self.u.count > self.inputs

    def input_rows(self, members: Sequence[int]) -> list[int]:
        """Where the inputs of those members lie in `u`, if each has its own."""
        return [member * self.inputs + place for member in members for place in range(self.inputs)]


def find(key: str | int, names: Sequence[str], option_name: str, count: int | None = None) -> int:
    """The position of `key`, which is a name in any case or else a number from 0."""
    count = len(names) if count is None else count
    if isinstance(key, str):
        for fold in (str, str.casefold):
            matches = [i for i, name in enumerate(names) if fold(name) == fold(key.strip())]
            if len(matches) == 1:
                return matches[0]
    if str(key).isdecimal() and int(key) < count:
        return int(key)
    known = f"one of {listing(names)}, or " if any(names) else ""
    raise ValueError(
        f"{key!r} does not name one column or channel: {option(option_name)} takes {known}"
        f"a number from 0 to {count - 1}"
    )


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def _boxes(shape: tuple[int, ...], start: int, stop: int) -> Iterator[tuple[Any, ...]]:
    """The few boxes that make up the flat positions start:stop of an array, in order."""
    if not shape:
        yield from [()] * (stop - start)
        return
    inner = math.prod(shape[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        if offset == 0 and (whole := (stop - start) // inner):
            yield (slice(row, row + whole), *(slice(0, size) for size in shape[1:]))
            start += whole * inner
        else:
            end = min(inner, offset + stop - start)
            yield from ((slice(row, row + 1), *box) for box in _boxes(shape[1:], offset, end))
            start += end - offset
