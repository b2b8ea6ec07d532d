"""Reads a file that `Fit.save` wrote. Nothing in it is run: it can only call the constructors named here."""

import json
import os
from pathlib import Path
from typing import Any, NoReturn

from jaxtag.api.fit import Fit
from jaxtag.api.fits import Fits
from jaxtag.errors import DataError, warn
from jaxtag.io.reading import read_fit
from jaxtag.io.writing import FORMAT, VERSION
from jaxtag.models.retention import Retention
from jaxtag.models.returns.build import ReturnsModel
from jaxtag.models.shedding.build import SheddingModel
from jaxtag.util import limits
from jaxtag.util.progress import working
from jaxtag.util.wording import printable

_CONSTRUCTORS = {"Retention": Retention, "ReturnsModel": ReturnsModel, "SheddingModel": SheddingModel}
_MAX_BRACKETS = 10_000_000  # An empty list is 2 bytes in the file, and 60 in memory.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def load(path: str | os.PathLike) -> Fit | Fits:
    """The fit that `fit.save(path)` wrote, with its model and data. It is checked, but not fitted again.

    For the folder of a checkpoint, it gives the `params`, `se`, `loglik` and `converged` of the finished
    replicates, as `Fits` that have no model.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load takes the path of a saved fit, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    if not os.path.isdir(os.path.expanduser(name)):
        return load_fit(name)
    from jaxtag.resampling.checkpoint.loading import CheckpointFits

    return CheckpointFits(Path(name).expanduser())


@working("Loading")
def load_fit(name: str) -> Fit:
    document = _document(name)
    try:
        fit = read_fit(document, _CONSTRUCTORS)
    except DataError as error:
        raise DataError(f"{name} cannot be loaded: {error}") from None
    except _DAMAGE as error:
        detail = f"{type(error).__name__}: {printable(error)[:200]}"
        raise DataError(f"{name} is damaged ({detail}). Use another copy, or fit and save again.") from error
    fit._file = name
    for caution in fit.warnings:
        warn(caution)
    return fit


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
