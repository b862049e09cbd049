"""The files of a folder mostly share their header and their times, which are worked out once."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_LONGEST = 8192
"""Letters or bytes in one argument. With a longer one a call is not remembered, since the cache
would keep it in memory. By trial."""
_Function = TypeVar("_Function", bound=Callable[..., Any])


def remembered(most: int) -> Callable[[_Function], _Function]:
    """Keep the latest results of a function of its arguments alone. Nobody may change them."""

    def decorate(function: _Function) -> _Function:
        cached = functools.lru_cache(most, typed=True)(function)

        @functools.wraps(function)
        def call(*arguments: Hashable) -> Any:
            return (function if any(map(_is_long, arguments)) else cached)(*arguments)

        return cast(_Function, call)

    return decorate


def _is_long(argument: Hashable) -> bool:
    if isinstance(argument, tuple):
        return sum(len(str(item)) + 1 for item in argument) > _LONGEST
    return isinstance(argument, str | bytes) and len(argument) > _LONGEST
