"""One command at a time in a folder. The system frees the lock of a process that dies."""

import contextlib
import errno
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from jaxprony._console import complain

_LOCK = ".jaxprony-lock"
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP)


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other commands out. A folder that is made for this, and stays empty, is removed."""
    made = list(itertools.takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    with _held(folder / _LOCK, folder, made):
        # The other processes of a job may outlive their process 0, and go on writing pieces.
        for path in folder.glob(f"{_LOCK}-*"):
            with _held(path, folder):
                pass
        yield


def assisting(folder: Path, index: int) -> contextlib.AbstractContextManager[None]:
    """Keep other commands out while this process works for the one that has the folder."""
    return _held(folder / f"{_LOCK}-{index}", folder)


@contextlib.contextmanager
def _held(path: Path, folder: Path, made: Sequence[Path] = ()) -> Iterator[None]:
    lock = filelock.FileLock(path, blocking=False, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"another jaxprony command is writing to {folder}: wait for it to end, or use "
            "another folder"
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise OSError(error.errno, error.strerror, str(folder)) from error
        complain(f"{folder} cannot be locked, so start no other command in it", "warning")
    try:
        yield
    finally:
        # Deleted while it is held: filelock refuses a lock on a file that has lost its name.
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for empty in made:
                empty.rmdir()
