"""A forked child has none of JAX's threads, and would wait for them for ever."""

import functools
import os


def refuse_in_child() -> None:
    if _first_caller() != os.getpid():
        raise RuntimeError(
            "this process was forked from one that had already used jaxprony, and JAX cannot run "
            'in it: start workers with multiprocessing.get_context("spawn"). Or give one call the '
            "whole batch, which uses every core"
        )


@functools.cache
def _first_caller() -> int:
    return os.getpid()
