"""The replicates in a checkpoint, read without the model that they are of."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.optimize.solve import Refits
from jaxtag.problem.result import Results
from jaxtag.resampling.checkpoint.files import Range, joined, read_ranges
from jaxtag.resampling.replicates import tabulated

_UNNAMED = (
    "This checkpoint does not name its parameters, so the columns are numbered from 0. They are in the order "
    "of the model's fit.params, with any fixed parameter in its place among them."
)


@dataclass(frozen=True, eq=False)
class StoredReplicates(Results):
    """A row for each finished replicate, labelled by its number. An interrupted run leaves gaps.

    `names` are those of all the entries of `refits`, the fixed ones too.
    """

    refits: Refits
    names: Sequence[object]
    seed: int
    folder: Path


def load_checkpoint(folder: Path) -> StoredReplicates:
    ranges = list(read_ranges(folder))
    if not ranges:
        raise DataError(
            f"{folder} is a folder with no finished replicates. Give the path of a file that "
            + cure("save", python="fit.save")
            + " "
            "wrote, or of a checkpoint. Of several fits, each has a folder of its own, such as fit-1."
        )
    if not _of_one_run(ranges):
        raise DataError(f"{folder} holds the replicates of several runs. Give each run its own folder.")
    numbers, refits = joined(ranges)
    found = max((each.identity for each in ranges), key=lambda identity: identity["format"])
    names = found.get("names", range(refits.point.shape[1]))
    estimated = np.ones(len(names), bool)
    if "names" in found:
        estimated = np.array(found["lower"], float) < np.array(found["upper"], float)
    return stored(refits, names, estimated, numbers, found["seed"], folder)


def stored(
    refits: Refits,
    names: Sequence[object],
    estimated: np.ndarray,
    numbers: np.ndarray,
    seed: int,
    folder: Path,
) -> StoredReplicates:
    """The replicates with these `numbers`. The `names` of the first format are numbers too."""
    rows = tabulated(refits, pd.Index(names), estimated, pd.Index(numbers, name="replicate"))
    rows.warnings.extend([] if isinstance(names[0], str) else [_UNNAMED])
    return StoredReplicates(**vars(rows), refits=refits, names=names, seed=seed, folder=folder)


def _of_one_run(ranges: list[Range]) -> bool:
    """A run that began in an earlier format has one identity in each."""
    options = {(each.identity["seed"], each.identity["se"], each.refits.point.shape[1:]) for each in ranges}
    by_format = {each.identity["format"]: each.identity for each in ranges}
    return len(options) == 1 and all(each.identity == by_format[each.identity["format"]] for each in ranges)
