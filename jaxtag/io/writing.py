"""Writes a fit, with its model and its data, as JSON. docs/results.md describes the format.

The file holds the arguments of public constructors and estimates by name, and nothing of how either is laid
out in memory, so that every later version can read it.
"""

import dataclasses
import json
import warnings
from os import PathLike
from typing import Any

import pandas as pd

from jaxtag._version import __version__
from jaxtag.errors import DataError, FitWarning
from jaxtag.io.document import FORMAT, VERSION
from jaxtag.io.estimates import encode_estimates
from jaxtag.io.reading import read_fit
from jaxtag.io.values import encode, encode_table
from jaxtag.models.growth import Growth
from jaxtag.models.retention import Retention
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result
from jaxtag.util import limits
from jaxtag.util.files import write_whole


def save(fit: Result, path: str | PathLike) -> None:
    objects = _Objects()
    objects.reference(fit)
    head = {"format": FORMAT, "version": VERSION, "jaxtag": __version__}
    lines = [json.dumps(entry, allow_nan=False, separators=(",", ":")) for entry in objects.entries]
    text = json.dumps(head).removesuffix("}") + ', "objects": [\n' + ",\n".join(lines) + "\n]}\n"
    cure = "Fit a table with only the columns that the model uses."
    limits.within(len(text), limits.MAX_FILE_BYTES, "bytes", "The saved fit", cure)
    _check_it_would_load(text)
    write_whole(path, text)


class _Objects:
    """Tables, models and fits, each written once and after those that it refers to."""

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # Holding each object keeps its id from being reused.

    def reference(self, thing: Any) -> dict[str, int]:
        if id(thing) not in self._seen:
            entry = self._entry(thing)
            self._seen[id(thing)] = (len(self.entries), thing)
            self.entries.append(entry)
        return {"object": self._seen[id(thing)][0]}

    def _entry(self, thing: Any) -> dict[str, Any]:
        if isinstance(thing, pd.DataFrame):
            return {"type": "table", **encode_table(thing)}
        if isinstance(thing, Result):
            return {"type": "Fit", "model": self.reference(thing.problem), **encode_estimates(thing)}
        if isinstance(thing, Problem):
            return self._constructed(thing.spec.kind, thing.arguments())
        if isinstance(thing, Retention | Growth):
            return self._constructed(type(thing).__name__, dataclasses.asdict(thing))
        raise DataError(
            f"An option of this model is a {type(thing).__name__}, which cannot be saved. "
            "Give it as a number, text, a list or a dict."
        )

    def _constructed(self, kind: str, arguments: dict[str, Any]) -> dict[str, Any]:
        return {
            "type": kind,
            "arguments": {name: encode(value, self.reference) for name, value in arguments.items()},
        }


def _check_it_would_load(text: str) -> None:
    """The time to learn that a file is of no use is while the fit is still at hand."""
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            read_fit(json.loads(text))
    except DataError as error:
        raise DataError(f"This fit is not saved, because the file would not load: {error}") from None
