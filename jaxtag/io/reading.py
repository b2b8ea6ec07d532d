"""Builds the objects of a saved file. Nothing in it is run: it can only call the builders named here."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, get_args

import pandas as pd

from jaxtag._version import __version__
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, message_of, warn
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.inference.fitting import gathered
from jaxtag.inference.robust import robust
from jaxtag.io.document import checksum, read_document
from jaxtag.io.estimates import decode_estimates
from jaxtag.io.first_version import as_fitted
from jaxtag.io.own_model import decode_own_model, is_own
from jaxtag.io.replicates import decode_checkpoint, decode_replicates
from jaxtag.io.values import decode, decode_table
from jaxtag.models.growth import Growth
from jaxtag.models.retention import Retention
from jaxtag.models.returns import build as returns
from jaxtag.models.shedding import build as shedding
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Call, Origin, Result, Results
from jaxtag.util import limits
from jaxtag.util.wording import printable

MAX_OBJECTS = 2 * limits.MAX_COHORTS
# An object costs a few bytes to mention again, so the size of the file does not limit the work.
MAX_MODELS = 1_000  # and their fits, besides those of a split or a sweep
MAX_MODEL_SIZE = 5 * limits.MAX_CELLS  # over all the models: the cells of their tables and of their arrays
_MODELS: dict[str, Callable] = {"ReturnsModel": returns.build, "SheddingModel": shedding.build}
_BUILDERS = _MODELS | {"Retention": Retention, "Growth": Growth}
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_SEALED = ("OwnModel", "Fits", "Replicates", "Checkpoint")
_WARNED = 20
_UPGRADE = "If a newer jaxtag wrote it, upgrade."


def load(name: str) -> Result | Results:
    document = read_document(name)
    try:
        result = read_result(document)
    except DataError as error:
        raise DataError(f"{name} cannot be loaded: " + message_of(error)) from None
    except _DAMAGE as error:
        detail = f"{type(error).__name__}: {printable(error)[:200]}"
        raise DataError(f"{name} is damaged ({detail}). Use another copy, or fit and save again.") from error
    if isinstance(result, Result):
        result = replace(result, origin=result.origin._replace(file=name))
    for caution in warnings_of(result) if isinstance(result, Result) else result.warnings[:_WARNED]:
        warn(caution)
    return result


def read_result(document: Mapping[str, Any]) -> Result | Results:
    entries = document["objects"]
    limits.within(len(entries), MAX_OBJECTS, "objects", "the file", "")
    count = sum(entry["type"] in {"Fit", *_MODELS} for entry in entries)
    if entries and entries[-1]["type"] == "Fits":
        count -= 2 * len({fit["object"] for fit in entries[-1]["fits"]})
    limits.within(count, MAX_MODELS, "models and fits", "the file", "Let cohorts share shedding models.")
    objects: list[Any] = []
    outdated: list[str] = []
    size = 0
    for entry in entries:
        if (entry["type"] in _SEALED or "checksum" in entry) and entry["checksum"] != checksum(entry):
            raise DataError(
                "it is damaged or edited, since its numbers fail their checksum. Use another copy."
            )
        if entry["type"] == "table":
            objects.append(decode_table(entry))
        elif entry["type"] == "Fit":
            objects.append(_fit(decode(entry["model"], objects), entry, str(document["jaxtag"])))
            size += objects[-1].problem.size
        elif entry["type"] == "OwnModel":
            objects.append(decode_own_model(entry))
        elif entry["type"] in _SEALED:
            if entry is not entries[-1]:
                raise DataError("it goes on after its fits.")
            return _many(entry, objects)
        else:
            arguments = _arguments(entry, objects)
            if entry["type"] == "ReturnsModel" and document["version"] == 1:
                arguments, outdated = as_fitted(arguments)
            objects.append(_BUILDERS[entry["type"]](**arguments))
            if isinstance(problem := objects[-1], Problem):
                size += problem.size + sum(table.size for table in problem.inputs().values())
        limits.within(size, MAX_MODEL_SIZE, "cells", "its models", "")
    if not (objects and isinstance(objects[-1], Result)):
        raise DataError("it does not end with a fit.")
    origin = objects[-1].origin
    return replace(objects[-1], origin=origin._replace(warnings=[*origin.warnings, *outdated]))


def _many(entry: Mapping[str, Any], objects: list[Any]) -> Results:
    if entry["type"] == "Checkpoint":
        return decode_checkpoint(entry)
    problem = decode(entry["model"], objects)
    call = Call(entry["method"], {name: decode(value, objects) for name, value in entry["arguments"].items()})
    if entry["type"] == "Replicates":
        return decode_replicates(entry, problem, call, decode(entry["fit"], objects))
    index = pd.MultiIndex.from_frame(decode_table(entry["labels"]))
    labels = index if index.nlevels > 1 else index.get_level_values(0)
    return gathered(decode(entry["fits"], objects), labels, problem, call)


def _arguments(entry: Mapping[str, Any], objects: list[Any]) -> dict[str, Any]:
    kind = entry["type"]
    if kind not in _BUILDERS:
        raise DataError(f"it holds a {str(kind)[:40]!r}, which this jaxtag does not know. {_UPGRADE}")
    arguments = {name: decode(value, objects) for name, value in entry["arguments"].items()}
    known = {name: each.annotation for name, each in inspect.signature(_BUILDERS[kind]).parameters.items()}
    known |= dict.fromkeys(str(curve.extra) for curve in CURVES.values() if "curve" in known)
    for name, value in arguments.items():
        if name not in known:
            raise DataError(f"{kind} has no option {name[:40]!r} in this jaxtag. {_UPGRADE}")
        # Text here would be taken for a path, and a saved fit must not make us open other files.
        if isinstance(value, str) and os.PathLike in get_args(known[name]):
            raise DataError(f"{name} is a path, where the table itself should be.")
    return arguments


def _fit(problem: Any, entry: Mapping[str, Any], written_by: str) -> Result:
    if not isinstance(problem, Problem):
        raise DataError("a fit in it has no model.")
    fit, disagreement = decode_estimates(problem, entry)
    if disagreement and written_by == __version__:
        raise DataError(f"{disagreement}. Its data, options or estimates have changed. Fit and save again.")
    # Some doubts arise in the search, which is not repeated.
    if not (isinstance(cautions := entry["warnings"], list) and set(map(type, cautions)) <= {str}):
        raise DataError("its warnings are not a list of sentences.")
    if "robust" in entry:
        fit = robust(fit, entry["robust"]["method"], entry["robust"]["cluster"])
    changed = (
        f"This fit was saved by jaxtag {printable(written_by[:40])}, and in this version {disagreement}. "
        "Either the file or the likelihood has changed: fit it again, with fit.model.fit()."
    )
    fit = replace(fit, origin=Origin(warnings=[*cautions, *[changed] * bool(disagreement)]))
    if is_own(problem):  # Its warnings cannot be worked out again.
        fit.memo["warnings"] = cautions
    return fit
