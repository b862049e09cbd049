"""Files that are written whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

_PARTIAL_NAMES = ".*.jaxprony-partial"


@contextlib.contextmanager
def whole_file(
    path: Path, *, text: bool = False, install: Callable[[Path, Path], None] | None = None
) -> Iterator[IO[Any]]:
    """A file that appears under `path` only once all of it is on disk.

    `install(complete, path)` takes the place of the final renaming.
    """
    partial = path.with_name(_PARTIAL_NAMES.replace("*", f"{path.name}.{secrets.token_hex(4)}"))
    as_text: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    try:
        with open(partial, "w", **as_text) if text else open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        (install or os.replace)(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """Delete what a killed process was in the middle of writing."""
    for path in folder.glob(_PARTIAL_NAMES):
        path.unlink(missing_ok=True)
