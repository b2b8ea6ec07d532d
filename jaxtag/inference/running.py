"""Runs the ranges of a job, on every core or on an executor, and keeps those that finish."""

import contextlib
import itertools
import os
import queue
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from typing import Any

from jaxtag.inference.replicates import Job, gathered, ranges
from jaxtag.inference.solve import Refits
from jaxtag.inference.workers import Workers, workers_for

Span = tuple[int, int]


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_job(
    job: Job, n: int, executor: Any, checkpoint: str | PathLike | None, advance: Callable[[int], None]
) -> Refits:
    """Fit replicates 0 to n − 1, calling `advance` with the size of each range as it ends."""
    spans = ranges(job, n)
    parts: dict[Span, Refits] = {}
    with contextlib.ExitStack() as cleanup:
        if executor is None:
            executor = ThreadPoolExecutor(cores())
            cleanup.callback(executor.shutdown, wait=False)  # Ctrl-C should not wait for a compilation.
        workers, folder = workers_for(job, executor), None
        if checkpoint is not None:
            from jaxtag.inference.checkpoint import Checkpoint

            folder = Checkpoint(checkpoint, job)
            parts = {span: part for span in spans if (part := folder.read(*span)) is not None}
            advance(sum(stop - first for first, stop in parts))
        results = _as_finished(workers, [span for span in spans if span not in parts])
        for (first, stop), part in cleanup.enter_context(contextlib.closing(results)):
            parts[first, stop] = part
            if folder is not None:
                folder.write(first, stop, part)
            advance(stop - first)
    return gathered([parts[span] for span in spans])


def _as_finished(workers: Workers, spans: Iterable[Span]) -> Generator[tuple[Span, Refits], None, None]:
    """Each range with its fits. Only so many are submitted at once, and closing this cancels those."""
    waiting = iter(spans)
    running: dict[Span, Any] = {}
    finished: queue.SimpleQueue[Span] = queue.SimpleQueue()
    try:
        while True:
            for span in itertools.islice(waiting, workers.in_flight - len(running)):
                running[span] = workers.submit(*span)
                running[span].add_done_callback(lambda _, span=span: finished.put(span))
            if not running:
                return
            try:
                span = finished.get(timeout=0.5)  # On Windows, an endless wait is deaf to Ctrl-C.
            except queue.Empty:
                continue
            yield span, running.pop(span).result()
    finally:
        for future in running.values():
            with contextlib.suppress(Exception):  # The first error matters, not that its cluster is gone.
                future.cancel()
