"""The numbers of a bootstrap, a study or a checkpoint, by parameter name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxtag.errors import DataError
from jaxtag.io import draws
from jaxtag.io.estimates import STATUSES, positions
from jaxtag.io.values import decode_numbers, encode_numbers
from jaxtag.optimize.solve import Refits
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Call, Result
from jaxtag.resampling.checkpoint.loading import StoredReplicates, stored
from jaxtag.resampling.replicates import Replicates, replicates_of
from jaxtag.util import limits

_BYTES = 22  # of one number, written out


def check_room(replicates: int, parameters: int, se: bool = True) -> None:
    """Refuse more replicates than a saved file could hold."""
    most = limits.MAX_FILE_BYTES // (_BYTES * (1 + parameters) + (_BYTES if se else 5) * parameters)
    cure = "Keep so many in a checkpoint, or as CSV."
    limits.within(replicates, most, "replicates", "A saved file of this model", cure)


def encode_replicates(fits: Replicates | StoredReplicates) -> dict[str, Any]:
    check_room(len(fits), fits.params.shape[1], se=bool(fits.se.notna().to_numpy().any()))
    names = list(fits.problem.parameters.names if isinstance(fits, Replicates) else fits.names)
    loose, status = dict(zip(names, fits.refits.unidentified.T, strict=True)), fits.refits.status
    entry = {
        "parameters": fits.params.columns.tolist(),
        "values": [encode_numbers(column) for column in fits.params.to_numpy().T],
        "se": [encode_numbers(column) for column in fits.se.to_numpy().T],
        "loglik": encode_numbers(fits.loglik.to_numpy()),
        "failed": {
            word: np.flatnonzero(status == code).tolist()
            for word, code in STATUSES.items()
            if word != "converged"
        },
        "unidentified": [np.flatnonzero(loose[name]).tolist() for name in fits.params],
    }
    if isinstance(fits, Replicates):
        return entry | {"draws": draws.encode_draws(fits.draws)}
    return entry | {"replicates": fits.params.index.tolist(), "seed": fits.seed, "folder": str(fits.folder)}


def decode_replicates(
    saved: Mapping[str, Any], problem: Problem, call: Call, parent: Result | None
) -> Replicates:
    drawn = draws.decode_draws(problem, call, parent, saved["draws"])
    table = drawn.problem.parameters
    refits = _refits(saved, positions(drawn.problem, saved["parameters"]), table.basis.values(table.start))
    return draws.checked(replicates_of(drawn, refits, call, parent))


def decode_checkpoint(saved: Mapping[str, Any]) -> StoredReplicates:
    names, numbers = saved["parameters"], decode_numbers(saved["replicates"], "int64")
    refits = _refits(saved, np.arange(len(names)), np.zeros(len(names)))
    return stored(refits, names, np.ones(len(names), bool), numbers, saved["seed"], Path(saved["folder"]))


def _refits(saved: Mapping[str, Any], at: np.ndarray, fixed: np.ndarray) -> Refits:
    """The saved parameters go `at` these places among all, and the others have their `fixed` values."""
    loglik = decode_numbers(saved["loglik"])
    if not len(loglik) or any(len(column) != len(loglik) for column in (*saved["values"], *saved["se"])):
        raise DataError("its lists of replicates are empty, or differ in length.")
    limits.within(len(loglik) * len(fixed), 5 * limits.MAX_CELLS, "estimates", "its replicates", "")
    point = np.tile(fixed, (len(loglik), 1))
    se, loose = np.full(point.shape, np.nan), np.zeros(point.shape, bool)
    for place, *lists in zip(at, saved["values"], saved["se"], saved["unidentified"], strict=True):
        point[:, place], se[:, place] = decode_numbers(lists[0]), decode_numbers(lists[1])
        loose[decode_numbers(lists[2], "int64"), place] = True
    status = np.full(len(loglik), STATUSES["converged"], np.int32)
    for word, rows in saved["failed"].items():
        status[decode_numbers(rows, "int64")] = STATUSES[word]
    return Refits(point, loglik, status, se, loose)
