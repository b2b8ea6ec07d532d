"""Builds the objects of a saved fit. The file can only call the constructors that it is handed."""

import inspect
import os
from collections.abc import Mapping
from typing import Any, get_args

from jaxtag._version import __version__
from jaxtag.api.fit import Fit
from jaxtag.api.model import Model
from jaxtag.errors import DataError
from jaxtag.io.estimates import decode_estimates
from jaxtag.io.values import decode, decode_table
from jaxtag.util import limits
from jaxtag.util.wording import printable

MAX_OBJECTS = 2 * limits.MAX_COHORTS
# An object costs a few bytes to mention again, so the size of the file does not limit the work.
MAX_MODELS = 1_000  # and their fits
MAX_MODEL_SIZE = 5 * limits.MAX_CELLS  # over all the models: the cells of their tables and of their arrays
_UPGRADE = "If a newer jaxtag wrote it, upgrade."


def read_fit(document: Mapping[str, Any], constructors: Mapping[str, type]) -> Fit:
    entries = document["objects"]
    limits.within(len(entries), MAX_OBJECTS, "objects", "the file", "")
    heavy = {"Fit", *(name for name, made in constructors.items() if issubclass(made, Model))}
    count = sum(entry["type"] in heavy for entry in entries)
    limits.within(count, MAX_MODELS, "models and fits", "the file", "Let cohorts share shedding models.")
    objects: list[Any] = []
    size = 0
    for entry in entries:
        if entry["type"] == "table":
            objects.append(decode_table(entry))
        elif entry["type"] == "Fit":
            objects.append(_fit(decode(entry["model"], objects), entry, str(document["jaxtag"])))
            size += objects[-1]._model._size
        else:
            objects.append(_constructed(entry, objects, constructors))
            if isinstance(model := objects[-1], Model):
                size += model._size + sum(table.size for table in model._inputs().values())
        limits.within(size, MAX_MODEL_SIZE, "cells", "its models", "")
    if not (objects and isinstance(objects[-1], Fit)):
        raise DataError("it does not end with a fit.")
    return objects[-1]


def _constructed(entry: Mapping[str, Any], objects: list[Any], constructors: Mapping[str, type]) -> Any:
    kind = entry["type"]
    if kind not in constructors:
        raise DataError(f"it holds a {str(kind)[:40]!r}, which this jaxtag does not know. {_UPGRADE}")
    arguments = {name: decode(value, objects) for name, value in entry["arguments"].items()}
    known = inspect.signature(constructors[kind], eval_str=True).parameters
    for name, value in arguments.items():
        if name not in known:
            raise DataError(f"{kind} has no option {name[:40]!r} in this jaxtag. {_UPGRADE}")
        # Text here would be taken for a path, and a saved fit must not make us open other files.
        if isinstance(value, str) and os.PathLike in get_args(known[name].annotation):
            raise DataError(f"{name} is a path, where the table itself should be.")
    return constructors[kind](**arguments)


def _fit(model: Any, entry: Mapping[str, Any], written_by: str) -> Fit:
    if not isinstance(model, Model):
        raise DataError("a fit in it has no model.")
    fit, disagreement = decode_estimates(model, entry)
    if disagreement and written_by == __version__:
        raise DataError(f"{disagreement}. Its data, options or estimates have changed. Fit and save again.")
    # Some doubts arise in the search, which is not repeated.
    if not (isinstance(cautions := entry["warnings"], list) and set(map(type, cautions)) <= {str}):
        raise DataError("its warnings are not a list of sentences.")
    fit.warnings[:] = dict.fromkeys([*cautions, *fit.warnings])
    if disagreement:
        fit.warnings.append(
            f"This fit was saved by jaxtag {printable(written_by[:40])}, and in this version {disagreement}. "
            "Either the file or the likelihood has changed: fit it again, with fit.model.fit()."
        )
    return fit
