"""The one warning that a call gives of its results' concerns."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxprony._checks import is_readable
from jaxprony._concerns import MOST_NAMED, Advisory, ConcernWarning

_Result = TypeVar("_Result")

_is_quiet = contextvars.ContextVar("is_quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For fits that are only a step, or whose caller tells of them. It holds in this thread."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def with_warning(
    result: _Result, advisory: Advisory, notes: Sequence[str] = (), members: Any = None
) -> _Result:
    """`result`, after any warning. A public function calls this, and its caller is blamed.

    `members` indexes those of its concerns that are counted, if not all are.
    """
    found: Any = result
    if is_readable(found.concerns) and is_readable(found.error_db) and not _is_quiet.get():
        concerns = np.asarray(found.concerns)[() if members is None else members]
        lines = [*notes]
        for concern, advice in advisory.items():
            if len(own := np.argwhere(concerns & concern.value)):
                sentence = advice.sentence(len(own), concerns.size, _listed(own))
                lines.append(f"{sentence} [{concern.name}]")
        if lines:
            warnings.warn("\n".join(lines), ConcernWarning, stacklevel=3)
    return result


def _listed(members: np.ndarray) -> str:
    rest = len(members) - MOST_NAMED
    named = ", ".join(str(index) for index in members[:MOST_NAMED].tolist() if index)
    return named + f" and {rest:,} more (see .concerns)" * (rest > 0)
