"""Writes one fit or many, with the model and its data, as JSON. docs/results.md has the format.

The file holds the arguments of public constructors and estimates by name, and nothing of how either is laid
out in memory, so that every later version can read it.
"""

import dataclasses
import json
import os
import warnings
from os import PathLike
from typing import Any

import pandas as pd

from jaxtag._version import __version__
from jaxtag.errors import DataError, FitWarning, message_of, warn
from jaxtag.io.document import FORMAT, VERSION, checksum, compact
from jaxtag.io.estimates import encode_estimates
from jaxtag.io.own_model import encode_own_model, is_own
from jaxtag.io.reading import read_result
from jaxtag.io.replicates import encode_replicates
from jaxtag.io.values import encode, encode_table
from jaxtag.models.growth import Growth
from jaxtag.models.retention import Retention
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.resampling.checkpoint.loading import StoredReplicates
from jaxtag.resampling.replicates import Replicates
from jaxtag.util import limits
from jaxtag.util.files import write_whole


def save(result: Result | Results, path: str | PathLike) -> None:
    objects = _Objects()
    objects.reference(result)
    head = {"format": FORMAT, "version": VERSION, "jaxtag": __version__}
    text = json.dumps(head).removesuffix("}") + ', "objects": [\n' + ",\n".join(objects.lines) + "\n]}\n"
    cure = "Fit a table with only the columns that the model uses."
    limits.within(len(text), limits.MAX_FILE_BYTES, "bytes", "The saved fit", cure)
    loaded = _as_it_would_load(text)
    write_whole(path, text)
    if isinstance(result, Replicates) and isinstance(loaded, Replicates):
        for caution in loaded.warnings[len(result.warnings) :]:
            warn(f"{os.fsdecode(path)} is saved. {caution}")


class _Objects:
    """Tables, models and fits, each written once and after those that it refers to."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # Holding each object keeps its id from being reused.
        self._tables: dict[str, int] = {}  # Each fit of a sweep has its own copy of the same tables.

    def reference(self, thing: Any) -> dict[str, int]:
        if id(thing) not in self._seen:
            line, position = compact(self._entry(thing)), len(self.lines)
            if isinstance(thing, pd.DataFrame):
                position = self._tables.setdefault(line, position)
            self.lines += [line] * (position == len(self.lines))
            self._seen[id(thing)] = (position, thing)
        return {"object": self._seen[id(thing)][0]}

    def _entry(self, thing: Any) -> dict[str, Any]:
        if isinstance(thing, pd.DataFrame):
            return {"type": "table", **encode_table(thing)}
        if isinstance(thing, Result):
            entry = {"type": "Fit", "model": self.reference(thing.problem), **encode_estimates(thing)}
            return _sealed(entry) if is_own(thing.problem) else entry
        if isinstance(thing, Results):
            return _sealed(self._many(thing))
        if isinstance(thing, Problem) and is_own(thing):
            return _sealed({"type": "OwnModel", **encode_own_model(thing)})
        if isinstance(thing, Problem):
            return self._constructed(thing.spec.kind, thing.arguments())
        if isinstance(thing, Retention | Growth):
            return self._constructed(type(thing).__name__, dataclasses.asdict(thing))
        raise DataError(
            f"An option of this model is a {type(thing).__name__}, which cannot be saved. "
            "Give it as a number, text, a list or a dict."
        )

    def _many(self, fits: Results) -> dict[str, Any]:
        if isinstance(fits, StoredReplicates):
            return {"type": "Checkpoint", **encode_replicates(fits)}
        assert isinstance(fits, SeparateFits | Replicates)
        made = {"model": self.reference(fits.problem), "method": fits.call.method}
        if isinstance(fits, Replicates):
            entry = self._constructed("Replicates", dict(fits.call.arguments)) | made
            return entry | {"fit": encode(fits.parent, self.reference), **encode_replicates(fits)}
        return (
            self._constructed("Fits", dict(fits.call.arguments))
            | made
            | {
                "labels": encode_table(fits.params.index.to_frame(index=False)),
                "fits": [self.reference(fit) for fit in fits.members],
            }
        )

    def _constructed(self, kind: str, arguments: dict[str, Any]) -> dict[str, Any]:
        return {
            "type": kind,
            "arguments": {name: encode(value, self.reference) for name, value in arguments.items()},
        }


def _sealed(entry: dict[str, Any]) -> dict[str, Any]:
    return entry | {"checksum": checksum(entry)}


def _as_it_would_load(text: str) -> Result | Results:
    """The time to learn that a file is of no use is while the fit is still at hand."""
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return read_result(json.loads(text))
    except DataError as error:
        raise DataError("Nothing is saved, because the file would not load: " + message_of(error)) from None
