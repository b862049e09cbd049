"""Settings for the whole process, which only the real command may change."""

import gc
import io
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

_CACHE_TROUBLE = re.compile(
    r"Error (reading|writing) persistent compilation cache entry for '(\w+)'"
)


def prepare() -> None:
    """Call before JAX is imported: it reads its settings from the environment once."""
    # Imports and tracing make a million objects that stay; collecting often only rescans them.
    gc.set_threshold(100_000, 20, 50)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Source locations make programs slower to lower, store and look up.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    own = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else _make_cache_folder()
    if own:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(own)
    # A file name may be beyond the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    show = warnings.showwarning

    def mend_or_show(message: Any, *details: Any, **named: Any) -> None:
        # The cache only saves time. An entry cut short by a kill is dropped, to be written anew.
        if not (trouble := _CACHE_TROUBLE.match(str(message))):
            show(message, *details, **named)
        elif own and os.access(own, os.W_OK):
            for entry in own.glob(f"{trouble[2]}-*"):
                entry.unlink(missing_ok=True)

    warnings.showwarning = mend_or_show


def keep_programs() -> None:
    """Keep traced programs beside the compiled ones. This loads JAX."""
    import jax

    from jaxprony._batch import programs

    settings = jax.config.values
    folder = settings["jax_compilation_cache_dir"]
    if folder and "://" not in folder and settings["jax_enable_compilation_cache"]:
        programs.keep_in(Path(folder, "jaxprony-programs"))


def leave(code: int, at_once: bool) -> None:
    """Make the way out short. Fits still running after Ctrl-C are abandoned."""
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        at_once = True
    if at_once:
        os._exit(code)
    gc.freeze()


def _make_cache_folder() -> Path | None:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    try:
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "jaxprony"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # Its contents are run as code.
    except (OSError, RuntimeError):
        return None
    return folder
