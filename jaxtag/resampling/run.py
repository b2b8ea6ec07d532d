"""Runs the ranges of a job, on every core or on an executor, and keeps those that finish."""

import contextlib
import itertools
import math
import queue
from collections.abc import Callable, Generator, Iterator
from os import PathLike
from typing import Any

import numpy as np

from jaxtag.optimize.solve import Refits
from jaxtag.optimize.threads import threads
from jaxtag.resampling.job import Job, capacity
from jaxtag.resampling.workers import Workers, workers_for

Span = tuple[int, int]

_CHECKPOINTED_ROUNDS = 16


def run_job(
    job: Job, n: int, executor: Any, checkpoint: str | PathLike | None, advance: Callable[[int], None]
) -> Refits:
    """Fit replicates 0 to n − 1, calling `advance` with the size of each range as it ends.

    The result's `point` is on the user's scale, as in a checkpoint, which must outlast any change of basis.
    """
    basis = job.draws.problem.parameters.basis
    fields: list[np.ndarray] = []
    missing = np.ones(n, bool)

    def place(first: int, part: Refits) -> None:
        if not fields:
            fields.extend(np.empty((n, *field.shape[1:]), field.dtype) for field in part)
        rows = slice(first, min(first + len(part.value), n))
        for whole, field in zip(fields, part, strict=True):
            whole[rows] = field[: n - first]
        advance(int(missing[rows].sum()))
        missing[rows] = False

    with contextlib.ExitStack() as cleanup:
        if executor is None:
            executor = threads("refits")
        workers, folder = workers_for(job, executor), None
        if checkpoint is not None:
            from jaxtag.resampling.checkpoint.folder import Checkpoint

            folder = Checkpoint(checkpoint, job)
            for first, part in folder.kept(n):
                place(first, part)
        rounds = workers.rounds if folder is None else _CHECKPOINTED_ROUNDS
        size = range_size(int(missing.sum()), capacity(job.draws.problem), workers.size, rounds)
        finishing = cleanup.enter_context(contextlib.closing(_as_finished(workers, spans(missing, size))))
        for first, found in finishing:
            part = found._replace(point=basis.values(found.point))
            if folder is not None:
                folder.write(first, part)
            place(first, part)
    return Refits(*fields)


def range_size(replicates: int, most: int, workers: int, rounds: int) -> int:
    """A size that gives each worker as many ranges as the next, and at least `rounds` if that is cheap."""
    rounds = max(rounds, math.ceil(replicates / (workers * most)))
    size = math.ceil(replicates / (workers * rounds))
    # Full ranges draw nothing twice. In one far from full, the fixed costs outweigh the fits.
    return most if size > 0.9 * most else max(size, most // 32, 1)


def spans(missing: np.ndarray, size: int) -> Iterator[Span]:
    """The missing replicates, cut at the multiples of `size`."""
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        for cut in range(first - first % size, stop, size):
            yield max(cut, first), min(cut + size, stop)


def _as_finished(workers: Workers, waiting: Iterator[Span]) -> Generator[tuple[int, Refits], None, None]:
    """Each range's start, and its fits. Only so many are submitted at once; closing this cancels those."""
    running: dict[int, Any] = {}
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    try:
        while True:
            for first, stop in itertools.islice(waiting, workers.in_flight - len(running)):
                running[first] = workers.submit(first, stop)
                running[first].add_done_callback(lambda _, first=first: finished.put(first))
            if not running:
                return
            try:
                ended = [finished.get(timeout=0.5)]  # On Windows, an endless wait is deaf to Ctrl-C.
            except queue.Empty:  # A Dask client that has closed calls nothing back.
                ended = [first for first, future in running.items() if future.done()]
            for first in ended:
                if first in running:
                    yield first, running.pop(first).result()
    finally:
        for future in running.values():
            with contextlib.suppress(Exception):  # The first error matters, not that its cluster is gone.
                future.cancel()
