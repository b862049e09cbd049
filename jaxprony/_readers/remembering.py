"""The files of a folder mostly share their header and their times, which are worked out once."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_MOST_RESULTS = 1024
_LONGEST = 8192
"""Letters or bytes in one argument. With longer ones, a call is not remembered."""
_Function = TypeVar("_Function", bound=Callable[..., Any])


def remembered(function: _Function) -> _Function:
    """For a function of its arguments alone, whose results nobody changes."""
    cached = functools.lru_cache(_MOST_RESULTS, typed=True)(function)

    @functools.wraps(function)
    def call(*arguments: Hashable) -> Any:
        for one in arguments:
            if isinstance(one, str | bytes) and len(one) > _LONGEST:
                return function(*arguments)
        return cached(*arguments)

    return cast(_Function, call)
