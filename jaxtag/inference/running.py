"""Runs the ranges of a job, on every core."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from typing import Any

from jaxtag.inference.replicates import Job, gathered, ranges
from jaxtag.inference.solve import Refits


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_job(
    job: Job, n: int, executor: Any, checkpoint: str | PathLike | None, advance: Callable[[int], None]
) -> Refits:
    """Fit replicates 0 to n − 1, calling `advance` with the size of each range as it ends."""
    parts = []
    with ThreadPoolExecutor(cores()) as pool:
        for part in pool.map(lambda span: job(*span), ranges(job, n)):
            parts.append(part)
            advance(len(part.value))
    return gathered(parts)
