"""What the user sees: results on standard output; errors and progress on standard error."""

import contextlib
import errno
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TextIO

_TICK_SECONDS = 1.0
_BARS: list[Any] = []
"""Those on the terminal now."""
_COMPILING: list[None] = []
"""One entry for each thread that is compiling."""


def one_line(text: object) -> str:
    """File names may hold line breaks and terminal escapes."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def explain(error: BaseException) -> str:
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "out of memory: lower --length, --points or --order, or use --precision single"
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return text + "; make room, then run the same command again to resume" * is_full
    return str(error)


def show(text: str, file: TextIO | None = None) -> None:
    """Print above any bar, also with --quiet."""
    with contextlib.ExitStack() as stack:
        for bar in list(_BARS):
            stack.enter_context(bar.get_lock())
            bar.clear()
            stack.callback(_draw, bar)
        print(text, file=file, flush=True)


def complain(text: object, kind: str = "error") -> None:
    show(f"jaxprony: {kind}: {one_line(text)}", sys.stderr)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Meanwhile bars say why they stand still."""
    _COMPILING.append(None)
    _draw_all()
    try:
        yield
    finally:
        _COMPILING.pop()
        _draw_all()


def _draw_all() -> None:
    for bar in list(_BARS):
        _draw(bar)


def _draw(bar: Any) -> None:
    bar.set_postfix_str("compiling" if _COMPILING else "", refresh=False)
    bar.delay = 0  # tqdm does not erase a bar that it believes to be still waiting.
    bar.refresh()


@contextlib.contextmanager
def _on_terminal(bar: Any) -> Iterator[None]:
    """Printing makes way for the bar, and its clock runs even while one step takes long."""
    is_over = threading.Event()

    def tick() -> None:
        while not is_over.wait(_TICK_SECONDS):
            _draw(bar)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    _BARS.append(bar)
    try:
        yield
    finally:
        _BARS.pop()
        is_over.set()
        clock.join()


class Console:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.may_say = True
        """False if standard output is for something else, such as JSON. Progress still shows."""

    def say(self, text: object) -> None:
        if self.quiet or not self.may_say:
            return
        try:
            show(one_line(text))
        except BrokenPipeError:  # A reader such as `head` has left, but the run is still wanted.
            self.may_say = False

    @contextlib.contextmanager
    def progress(
        self, total: int, unit: str, done: int = 0, *, waits: bool = False
    ) -> Iterator[Any]:
        """A tqdm bar, which is erased at the end. One that `waits` is not shown for quick work."""
        from tqdm import tqdm

        hidden, delay = self.quiet or not sys.stderr.isatty(), _TICK_SECONDS * waits
        bar = tqdm(total=total, initial=done, unit=unit, disable=hidden, leave=False, delay=delay)
        with bar, contextlib.nullcontext() if hidden else _on_terminal(bar):
            yield bar

    @contextlib.contextmanager
    def steps(self, total: int) -> Iterator[Callable[[str], None]]:
        """Progress through steps of different kinds. Call the result with each one's name first."""
        with self.progress(total, " steps") as bar:
            begun = 0

            def begin(name: str) -> None:
                nonlocal begun
                bar.n, begun = begun, begun + 1
                bar.set_description(name)

            yield begin
