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
from jaxtag.optimize.solve import Refits
from jaxtag.resampling.job import Job

_LEAST_IN_FLIGHT = 256  # Enough for a cluster that is still growing. A range that waits is only two numbers.
_UNKNOWN_COUNT = 16
_unpacking = threading.Lock()


class Workers(NamedTuple):
    """`submit(first, stop)` gives a future, and `in_flight` of them keep all `size` workers busy.

    Each should get `rounds` ranges: more than one where they may differ in speed.
    """

    submit: Callable[[int, int], Any]
    size: int
    in_flight: int
    rounds: int = 1


def version() -> str:
    return str(importlib.import_module("jaxtag").__version__)


def workers_for(job: Job, executor: Any) -> Workers:
    unusable = isinstance(executor, type) or getattr(executor, "asynchronous", False)
    if unusable or not callable(getattr(executor, "submit", None)):
        raise DataError(
            f"executor cannot be {executor!r}. Give a concurrent.futures executor, or a blocking Dask client "
            "such as distributed.Client(address_or_cluster)."
        )
    # The standard pools show their size and their start method by no public name.
    count, context = getattr(executor, "_max_workers", None), getattr(executor, "_mp_context", None)
    if isinstance(executor, ThreadPoolExecutor) and count:
        return Workers(lambda first, stop: executor.submit(job, first, stop), count, 2 * count)
    parcel = _packed(job)
    if _is_dask_client(executor):
        # As a task's result, the job goes to each worker once. Unlike scattered data, it outlives them all.
        shared = executor.submit(bytes, parcel, key=f"jaxtag-job-{uuid.uuid4().hex}")
        submit = functools.partial(executor.submit, refit_range, version(), shared, pure=False)
        count = sum(executor.nthreads().values()) or _UNKNOWN_COUNT
        return Workers(submit, count, max(_LEAST_IN_FLIGHT, 4 * count), rounds=4)
    task: Callable = refit_range
    if context is not None and context.get_start_method() == "fork":
        from jaxtag.resampling.forked import relayed

        task = functools.partial(relayed, refit_range)
    submit = functools.partial(executor.submit, task, version(), parcel)
    if isinstance(count, int):
        return Workers(submit, count, 2 * count)
    return Workers(submit, _UNKNOWN_COUNT, _LEAST_IN_FLIGHT, rounds=4)


def _is_dask_client(executor: object) -> bool:
    return isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ()))


def refit_range(wanted: str, parcel: bytes, first: int, stop: int) -> Refits:
    """What a worker runs."""
    if wanted != version():
        raise DataError(f"A worker has jaxtag {version()}, but the client has {wanted}. Install one on all.")
    with _unpacking:
        job = _unpacked(parcel)
    return job(first, stop)


@functools.lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Job:
    """One object for all the ranges of a job, so that they share its compiled programs."""
    try:
        return pickle.loads(parcel)
    except (AttributeError, ImportError) as error:
        raise DataError(
            f"A worker cannot load this model: {error}. Give every worker the client's packages and your "
            "own modules. Functions of a script or a notebook need cloudpickle installed."
        ) from error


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
