"""Sends a job to a Dask client or to any `concurrent.futures` executor."""

import functools
import importlib
import pickle
import sys
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from jaxtag.errors import DataError
from jaxtag.inference.replicates import Job
from jaxtag.inference.solve import Refits

_LEAST_IN_FLIGHT = 256  # Enough for a cluster that is still growing. A range that waits is only two numbers.
_unpacking = threading.Lock()


class Workers(NamedTuple):
    """`submit(first, stop)` gives a future. `in_flight` of them keep every worker busy."""

    submit: Callable[[int, int], Any]
    in_flight: int


def version() -> str:
    return str(importlib.import_module("jaxtag").__version__)


def workers_for(job: Job, executor: Any) -> Workers:
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise DataError(
            f"executor cannot be {executor!r}. Give a concurrent.futures executor, or a Dask client such as "
            "distributed.Client(address_or_cluster)."
        )
    size = getattr(executor, "_max_workers", None)
    in_flight = 2 * size if isinstance(size, int) else _LEAST_IN_FLIGHT
    if isinstance(executor, ThreadPoolExecutor):
        return Workers(functools.partial(executor.submit, job), in_flight)
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise DataError(
            "This pool forks its workers, and JAX hangs in a forked process. Make it with "
            "mp_context=multiprocessing.get_context('spawn'), under `if __name__ == '__main__':`."
        )
    parcel = _packed(job)
    if isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
        # As a task's result, the job goes to each worker once. Unlike scattered data, it outlives them all.
        shared = executor.submit(bytes, parcel, key=f"jaxtag-job-{uuid.uuid4().hex}")
        submit = functools.partial(executor.submit, refit_range, version(), shared, pure=False)
        return Workers(submit, max(_LEAST_IN_FLIGHT, 4 * sum(executor.nthreads().values())))
    return Workers(functools.partial(executor.submit, refit_range, version(), parcel), in_flight)


def refit_range(wanted: str, parcel: bytes, first: int, stop: int) -> Refits:
    """What a worker runs."""
    if wanted != version():
        raise DataError(f"A worker has jaxtag {version()}, but the client has {wanted}. Install the same on all.")
    with _unpacking:
        job = _unpacked(parcel)
    return job(first, stop)


@functools.lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Job:
    """One object for all the ranges of a job, so that they share its compiled programs."""
    return pickle.loads(parcel)


def _packed(job: Job) -> bytes:
    try:
        pickler = importlib.import_module("cloudpickle")  # Dask brings it. It can send a lambda.
    except ImportError:
        pickler = pickle
    try:
        return pickler.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(
            f"This model cannot be sent to another process: {error}. Define its functions at the top level "
            "of a module, or install cloudpickle, and keep open files and locks out of them."
        ) from error
