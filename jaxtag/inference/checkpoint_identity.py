"""What a checkpoint must share with a job, for its replicates to be that job's."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxtag.inference.frozen import Frozen
from jaxtag.inference.replicates import Job
from jaxtag.inference.workers import version

# Each entry of an identity, as it reads in "This checkpoint is from ...".
DIFFERENCES = {
    "format": "another checkpoint format",
    "version": "another version of jaxtag",
    "seed": "another seed",
    "se": "another choice of se",
    "model": "another model",
    "data": "other data or known values",
    "draws": "other draws (another method, cluster, truth or estimate)",
}


def identity(job: Job) -> dict[str, Any]:
    draws, model = job.draws, job.draws.model
    table = model._parameters
    return {
        "format": 1,
        "version": version(),
        "seed": int(draws.seed),
        "se": bool(job.se),
        "model": _digest([model._kernel, table.names, table.lower, table.upper, table.prior], np.float64),
        "data": _digest(model._data, np.float64),
        # Estimates differ in their last digits between processors. A first draw shows a change in NumPy's.
        "draws": _digest([draws.sampler, job.start, draws.data(0, 1)], np.float32),
    }


def _digest(thing: Any, precision: type) -> str:
    total = hashlib.sha256()
    for piece in _pieces(thing, precision):
        total.update(len(piece).to_bytes(8, "little") + piece)
    return total.hexdigest()


def _pieces(thing: Any, precision: type) -> Iterator[bytes]:
    """The content of a kernel, a sampler or data, the same in every process."""
    if isinstance(thing, np.ndarray | np.generic) and thing.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            numbers: Any = thing.astype(precision if thing.dtype.kind == "f" else np.int64)
        yield from (str(thing.shape).encode(), numbers.tobytes())
    elif isinstance(thing, np.ndarray | np.generic):
        yield repr(thing.tolist()).encode()
    elif isinstance(thing, str | int | float | None):
        yield repr(thing).encode()
    elif isinstance(thing, Frozen):
        yield thing.digest.encode()
    else:
        parts = _parts(thing)
        yield f"{type(thing).__name__} {len(parts)}".encode()
        for part in parts:
            yield from _pieces(part, precision)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, Mapping):
        return sorted(thing.items(), key=lambda item: str(item[0]))
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing) if field.compare]
    # Passing over it could let one model's checkpoint stand for another's.
    raise TypeError(f"A checkpoint cannot identify a {type(thing).__name__}. Make it a dataclass of arrays.")
