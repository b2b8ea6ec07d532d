"""A progress bar on a terminal, and nothing in a pipe."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from jaxtag.report.text import printable


@contextlib.contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount of work done."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.completed:,} of {task.total:,}"),
        bars.TimeRemainingColumn(),
    )
    # Redirected, results that are printed meanwhile would go to the terminal and not to their pipe.
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(title), total=total)
        yield lambda done: bar.advance(task, done)
