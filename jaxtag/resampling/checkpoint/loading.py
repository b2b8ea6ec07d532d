"""The replicates in a checkpoint, read without the model that they are of."""

from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from jaxtag.api.fits import Fits
from jaxtag.errors import DataError
from jaxtag.report.outputs import rows_of
from jaxtag.report.render import text
from jaxtag.report.render.document import Section
from jaxtag.report.summary import converged_in_words, spread_of
from jaxtag.resampling.checkpoint.files import Range, joined, read_ranges
from jaxtag.util.wording import counted

_UNNAMED = (
    "This checkpoint does not name its parameters, so the columns are numbered from 0. They are in the order "
    "of the model's fit.params, with any fixed parameter in its place among them."
)


class CheckpointFits(Fits):
    """A row for each finished replicate, labelled by its number. An interrupted run leaves gaps."""

    def __init__(self, folder: Path) -> None:
        ranges = list(read_ranges(folder))
        if not ranges:
            raise DataError(
                f"{folder} is a folder with no finished replicates. Give the path of a file that fit.save "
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
        self._set_replicates(refits, pd.Index(names), estimated, pd.Index(numbers, name="replicate"))
        self.warnings += [] if "names" in found else [_UNNAMED]
        self._names, self._origin = names, f"seed {found['seed']}, from the checkpoint {folder}"

    def summary(self) -> str:
        return text.document(self._sections())

    def to_csv(self, path: str | PathLike) -> None:
        from jaxtag.report.render.spreadsheet import write_csv

        write_csv(rows_of(self, self._names), path)

    def _repr_html_(self) -> str:
        from jaxtag.report.render.page import fragment

        return fragment(self._sections())

    def _sections(self) -> list[Section]:
        words = f"{counted(len(self), 'replicate')}, {self._origin}. {converged_in_words(self, 'replicate')}"
        table = spread_of(self.params[self.converged]).rename_axis("parameter")
        return [Section("Replicates", [words, table]), Section("Warnings", [self.warnings], alarming=True)]

    def _needs_model(self, *_: Any, **__: Any) -> NoReturn:
        raise DataError(
            "A checkpoint holds estimates, but no model or data. Use its params, se, loglik, converged, "
            "summary() or to_csv(). For more, make the call that wrote it again, with the same checkpoint."
        )

    __getitem__ = __iter__ = table = confint = derive = plot = report = _needs_model


def _of_one_run(ranges: list[Range]) -> bool:
    """A run that began in an earlier format has one identity in each."""
    options = {(each.identity["seed"], each.identity["se"], each.refits.point.shape[1:]) for each in ranges}
    by_format = {each.identity["format"]: each.identity for each in ranges}
    return len(options) == 1 and all(each.identity == by_format[each.identity["format"]] for each in ranges)
