"""Progress on a terminal, and nothing in a pipe: a bar for work of a known size, and else a clock."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from jaxtag.util.wording import printable

QUIET_SECONDS = 3.0
_TICK_SECONDS = 0.5


class _Line:
    """The one line of the terminal that the clocks and the bars of all threads share."""

    def __init__(self) -> None:
        self.steps = 0
        self.clock = threading.Lock()  # held by the outermost work that has a clock
        self._writing = threading.RLock()
        self._bars = 0
        self._width = 0

    def show(self, terminal: TextIO, text: str) -> None:
        """Leaves the cursor at the start of the line, so that a warning is written over the text."""
        with self._writing, contextlib.suppress(OSError, ValueError):  # The terminal may have closed.
            if not self._bars and (text or self._width):
                text = text[: _columns(terminal) - 1]
                terminal.write(f"\r{text:{self._width}}\r")
                terminal.flush()
                self._width = len(text)

    @contextlib.contextmanager
    def left_to_bar(self, terminal: TextIO) -> Iterator[None]:
        with self._writing:
            self.show(terminal, "")
            self._bars += 1
        try:
            yield
        finally:
            with self._writing:
                self._bars -= 1


_LINE = _Line()


def count_step() -> None:
    """Note one step of a search, for the clock's next tick."""
    _LINE.steps += 1


@contextlib.contextmanager
def working(title: str) -> Iterator[None]:
    """Shows the title, the time taken and the steps of any search, once the work has lasted a few seconds.

    The clock has its own thread, so it also runs during a compilation or one long evaluation. Within
    other work that has a clock, it shows nothing. It can decorate a function too.
    """
    if (terminal := _terminal()) is None or not _LINE.clock.acquire(blocking=False):
        yield
        return
    began, ended = time.monotonic(), threading.Event()

    def tick() -> None:
        wait = QUIET_SECONDS
        while not ended.wait(wait):
            minutes, seconds = divmod(int(time.monotonic() - began), 60)
            steps = f"  step {_LINE.steps:,}" if _LINE.steps else ""
            _LINE.show(terminal, f"{title}  {minutes}:{seconds:02}{steps}")
            wait = _TICK_SECONDS

    with contextlib.ExitStack() as cleanup:
        cleanup.callback(_LINE.clock.release)
        cleanup.callback(_LINE.show, terminal, "")
        _LINE.steps = 0
        clock = threading.Thread(target=tick, name="jaxtag-clock", daemon=True)
        clock.start()
        cleanup.callback(clock.join)
        cleanup.callback(ended.set)
        yield


@contextlib.contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount of work done."""
    if (terminal := _terminal()) is None:
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.TimeElapsedColumn(),
        bars.BarColumn(),
        bars.TextColumn("{task.completed:,} of {task.total:,}"),
        bars.TimeRemainingColumn(),
    )
    # Redirected, results that are printed meanwhile would go to the terminal and not to their pipe.
    bar = bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    with _LINE.left_to_bar(terminal), bar:
        task = bar.add_task(printable(title), total=total)
        yield lambda done: bar.advance(task, done)


def _terminal() -> TextIO | None:
    with contextlib.suppress(AttributeError, ValueError):  # It may be absent, closed, or a plain logger.
        if sys.stderr.isatty():
            return sys.stderr
    return None


def _columns(terminal: TextIO) -> int:
    try:
        return os.get_terminal_size(terminal.fileno()).columns or 80
    except OSError:
        return 80
