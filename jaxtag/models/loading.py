"""Reads a file that `Fit.save` wrote. Nothing in it is run: it can only call the constructors named here."""

import inspect
import json
import os
from pathlib import Path
from typing import Any, NoReturn, get_args

import jaxtag
from jaxtag.errors import DataError, warn
from jaxtag.inference.fit import Fit
from jaxtag.inference.model import Model
from jaxtag.inference.saving import FORMAT, VERSION
from jaxtag.inference.saving_estimates import decode_estimates
from jaxtag.inference.saving_values import decode, decode_table
from jaxtag.models.retention import Retention
from jaxtag.models.returns import ReturnsModel
from jaxtag.models.shedding import SheddingModel
from jaxtag.report.text import printable
from jaxtag.tables import limits

_CONSTRUCTORS = {"Retention": Retention, "ReturnsModel": ReturnsModel, "SheddingModel": SheddingModel}
_MAX_OBJECTS = 2 * limits.MAX_COHORTS
_MAX_BRACKETS = 10_000_000  # An empty list is 2 bytes in the file, and 60 in memory.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def load(path: str | os.PathLike) -> Fit:
    """The fit that `fit.save(path)` wrote, with its model and data. It is checked, but not fitted again."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load takes the path of a saved fit, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    document = _document(name)
    objects: list[Any] = []
    try:
        limits.within(len(document["objects"]), _MAX_OBJECTS, "objects", "the file", "")
        for entry in document["objects"]:
            objects.append(_built(entry, objects, str(document["jaxtag"])))
        if not (objects and isinstance(objects[-1], Fit)):
            raise DataError("it does not end with a fit.")
    except DataError as error:
        raise DataError(f"{name} cannot be loaded: {error}") from None
    except _DAMAGE as error:
        detail = f"{type(error).__name__}: {printable(error)[:200]}"
        raise DataError(f"{name} is damaged ({detail}). Use another copy, or fit and save again.") from error
    return objects[-1]


def _document(name: str) -> dict[str, Any]:
    """The parsed file, once it is known to be a saved fit of a version that can be read."""
    cure = "Give the path of a file that fit.save wrote."
    try:
        with Path(name).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.within(size, limits.MAX_FILE_BYTES, "bytes", name, cure)
            data = file.read(size or limits.MAX_FILE_BYTES)  # A pipe has no size.
    except OSError as error:
        raise DataError(f"{name} cannot be read ({error.strerror}). {cure}") from None
    limits.within(data.count(b"[") + data.count(b"{"), _MAX_BRACKETS, "brackets", name, cure)
    try:
        document = json.loads(data, parse_constant=_refuse_constant)
    except (RecursionError, ValueError) as error:
        if FORMAT.encode() not in data[:200]:
            raise DataError(f"{name} is not a saved fit: it is not JSON. {cure}") from None
        raise DataError(f"{name} is damaged or cut short ({error}). Use another copy.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{name} is JSON, but not a saved fit. {cure}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise DataError(f"{name} is damaged: it has no version number. Use another copy.")
    if version > VERSION:
        raise DataError(
            f"{name} is in version {version} of the format, and this jaxtag reads up to version {VERSION}. "
            "Upgrade jaxtag."
        )
    return document


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not JSON")


def _built(entry: dict[str, Any], objects: list[Any], written_by: str) -> Any:
    kind = entry["type"]
    if kind == "table":
        return decode_table(entry)
    if kind == "Fit":
        return _fit(decode(entry["model"], objects), entry, written_by)
    newer = "If a newer jaxtag wrote it, upgrade."
    if kind not in _CONSTRUCTORS:
        raise DataError(f"it holds a {str(kind)[:40]!r}, which this jaxtag does not know. {newer}")
    arguments = {name: decode(value, objects) for name, value in entry["arguments"].items()}
    known = inspect.signature(_CONSTRUCTORS[kind], eval_str=True).parameters
    for name, value in arguments.items():
        if name not in known:
            raise DataError(f"{kind} has no option {name[:40]!r} in this jaxtag. {newer}")
        # Text here would be taken for a path, and a saved fit must not make us open other files.
        if isinstance(value, str) and os.PathLike in get_args(known[name].annotation):
            raise DataError(f"{name} is a path, where the table itself should be.")
    return _CONSTRUCTORS[kind](**arguments)


def _fit(model: Any, entry: dict[str, Any], written_by: str) -> Fit:
    if not isinstance(model, Model):
        raise DataError("a fit in it has no model.")
    search, disagreement = decode_estimates(model, entry)
    if disagreement and written_by == jaxtag.__version__:
        raise DataError(f"{disagreement}. It was edited or damaged. Use another copy, or fit and save again.")
    fit = model._fit_type(model, search)
    if disagreement:
        caution = (
            f"This fit was saved by jaxtag {printable(written_by[:40])}, and in this version {disagreement}. "
            "Either the file or the likelihood has changed: fit it again, with fit.model.fit()."
        )
        fit.warnings.append(caution)
        warn(caution)
    return fit
