"""Settings for the whole process, which only the real command may change."""

import gc
import io
import os
import sys


def prepare() -> None:
    """Call before JAX is imported: it reads its settings from the environment once."""
    # Imports and tracing make a million objects that stay; collecting often only rescans them.
    gc.set_threshold(100_000, 20, 50)
    # A file name may be beyond the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def leave(code: int, at_once: bool) -> None:
    """Make the way out short. Fits still running after Ctrl-C are abandoned."""
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        at_once = True
    if at_once:
        os._exit(code)
    gc.freeze()
