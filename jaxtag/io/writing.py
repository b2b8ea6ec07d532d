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
from jaxtag.api.fit import Fit
from jaxtag.api.model import Model
from jaxtag.errors import DataError, FitWarning
from jaxtag.io.estimates import encode_estimates
from jaxtag.io.reading import read_fit
from jaxtag.io.values import encode, encode_table
from jaxtag.util import limits
from jaxtag.util.files import write_whole

FORMAT = "jaxtag fit"
VERSION = 1
_CONSTRUCTED = ("Retention", "ReturnsModel", "SheddingModel")


def save(fit: Fit, path: str | PathLike) -> None:
    objects = _Objects()
    objects.reference(fit)
    head = {"format": FORMAT, "version": VERSION, "jaxtag": __version__}
    lines = [json.dumps(entry, allow_nan=False, separators=(",", ":")) for entry in objects.entries]
    text = json.dumps(head).removesuffix("}") + ', "objects": [\n' + ",\n".join(lines) + "\n]}\n"
    cure = "Fit a table with only the columns that the model uses."
    limits.within(len(text), limits.MAX_FILE_BYTES, "bytes", "The saved fit", cure)
    _check_it_would_load(text, objects.constructors)
    write_whole(path, text)


def arguments_of(thing: Any) -> dict[str, Any] | None:
    """The keywords that build one of jaxtag's own models or known curves again. None for anything else."""
    if type(thing).__name__ not in _CONSTRUCTED or not type(thing).__module__.startswith("jaxtag."):
        return None
    if isinstance(thing, Model):
        return thing._arguments()
    if dataclasses.is_dataclass(thing):
        return {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    return None


class _Objects:
    """Tables, models and fits, each written once and after those that it refers to."""

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []
        self.constructors: dict[str, type] = {}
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
        if isinstance(thing, Fit):
            return {"type": "Fit", "model": self.reference(thing._model), **encode_estimates(thing)}
        if (arguments := arguments_of(thing)) is not None:
            encoded = {name: encode(value, self.reference) for name, value in arguments.items()}
            self.constructors[type(thing).__name__] = type(thing)
            return {"type": type(thing).__name__, "arguments": encoded}
        if isinstance(thing, Model):
            raise DataError(
                "The fit of your own model cannot be saved: its likelihood is code, and a saved file holds "
                "none. Keep the script, and write the estimates with fit.to_csv(path)."
            )
        raise DataError(
            f"An option of this model is a {type(thing).__name__}, which cannot be saved. "
            "Give it as a number, text, a list or a dict."
        )


def _check_it_would_load(text: str, constructors: dict[str, type]) -> None:
    """The time to learn that a file is of no use is while the fit is still at hand."""
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            read_fit(json.loads(text), constructors)
    except DataError as error:
        raise DataError(f"This fit is not saved, because the file would not load: {error}") from None
