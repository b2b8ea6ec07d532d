"""The threads that share out a process's own work, and the memory that they work in."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads(use: str) -> ThreadPoolExecutor:
    """A thread for each core. Each `use` has its own, so that the tasks of one may wait for another's."""
    return _pool(use, cores(), os.getpid())


@functools.lru_cache(maxsize=2)
def _pool(use: str, count: int, process: int) -> ThreadPoolExecutor:
    """One pool for all the work of a `process`: a forked child inherits no threads.

    New threads would each get another of malloc's arenas, to page in and never give back.
    """
    return ThreadPoolExecutor(count, f"jaxtag-{use}")


@functools.cache
def reuse_memory() -> None:
    """Free one large array, untouched, so that a program's arrays are not paged in afresh at every call.

    glibc returns freed memory to the system unless it has seen a larger piece freed, of under 32 MiB.
    The page faults add 16% to the refits of the `decoupled` benchmark without SEs, and 14% with them.
    """
    np.empty(31 * 2**20, np.uint8)
