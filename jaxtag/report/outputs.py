"""Shows one fit or many: as text, as a notebook's table, as plots, as CSV and as a page.

A summary is part of start-up, so everything else is imported when it is used.
"""

import os
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.inference import intervals
from jaxtag.models.shedding.analyses.variants import Analysis
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.report.findings import findings_of
from jaxtag.report.render import text
from jaxtag.report.render.document import Section
from jaxtag.report.summary import all_tables, of_fit, of_fits
from jaxtag.resampling.checkpoint.loading import StoredReplicates
from jaxtag.resampling.replicates import Replicates
from jaxtag.tables import provenance
from jaxtag.util.files import check_suffix, replacing
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _sections(result: Result | Results | Analysis) -> list[Section]:
    if isinstance(result, Analysis):
        return [*findings_of(result), Section("Warnings", [result.warnings], alarming=True)]
    return of_fit(result) if isinstance(result, Result) else of_fits(result)


def summary(result: Result | Results | Analysis) -> str:
    return text.document(_sections(result))


def html(result: Result | Results | Analysis) -> str:
    from jaxtag.report.render.page import fragment

    return fragment(_sections(result))


def plot(result: Result | Results, kind: str | None = None, /, **options: Any) -> "Figure":
    from jaxtag.report.plots.batch import plots_of

    with working("Plotting"):
        return plots_of(result).plot(kind, options)


def save_plot(
    result: Result | Results, path: str | PathLike, kind: str | None = None, **options: Any
) -> None:
    from jaxtag.report.render.figures import format_of, write_figure

    format_of(path)
    write_figure(plot(result, kind, **options), path)


def check_destination(result: Result | Results, path: str | PathLike, suffix: str) -> None:
    """Refuse a file that the model's data were read from, and a name that promises another format."""
    target = Path(path).expanduser()
    if target.is_file() and isinstance(result, Result | SeparateFits | Replicates):
        origins = [provenance(table) for table in all_tables(result.problem).values()]
        if any(_names(origin.source, target) for origin in origins if origin.from_file):
            raise DataError(f"{path} holds the data of this fit, which would be lost. Choose another name.")
    check_suffix(path, suffix)


def _names(source: str, target: Path) -> bool:
    """Whether a table's source may be this file. It can name several files, and a sheet after any "#"."""
    for name in {source, *source.split(", ")}:
        ends = [at for at, character in enumerate(name + "#") if character == "#" and at]
        files = [Path(os.path.expanduser(name[:end])) for end in ends]
        if present := [file for file in files if os.path.isfile(file)]:
            if any(file.samefile(target) for file in present):
                return True
            continue
        # The working folder has changed since it was read, so only the end of its path is known.
        tails = ([part for part in Path(os.path.normpath(file)).parts if part != ".."] for file in files)
        if any(list(target.resolve().parts[-len(tail) :]) == tail for tail in tails):
            return True
    return False


def report(
    result: Result | Results,
    path: str | PathLike,
    bootstrap: object = None,
    *,
    command: str = "",
    extra: Sequence[Section] = (),
    level: float = 0.95,
    reword: Callable[[Section], Section] = lambda section: section,
    cautions: Sequence[str] = (),
) -> None:
    """The keywords are for the command line: what was typed, and its own sections, wording and warnings."""
    from jaxtag.report.html import Report

    check_destination(result, path, "html")
    with replacing(path) as stream:  # Opened first, so that a bad path is refused before the work.
        page = Report(result, bootstrap, level, cautions).page(command, extra, reword)
        stream.write(page.encode("utf-8", "backslashreplace"))


def to_csv(result: Result | Results, path: str | PathLike) -> None:
    from jaxtag.util.spreadsheet import write_csv

    check_destination(result, path, "csv")
    write_csv(_estimates(result) if isinstance(result, Result) else _rows(result), path)


def _estimates(fit: Result) -> pd.DataFrame:
    from jaxtag.io.estimates import estimates_table

    limits = pd.DataFrame(np.nan, fit.params.index, ["lower", "upper"])
    return estimates_table(
        fit, intervals.of_fit(fit, "profile", 0.95) if fit.converged and len(limits) else limits
    )


def _rows(fits: Results) -> pd.DataFrame:
    if isinstance(fits, SeparateFits):
        loose = ["; ".join(fit.unidentified) for fit in fits.members]
    else:
        assert isinstance(fits, Replicates | StoredReplicates)
        names = fits.problem.parameters.names if isinstance(fits, Replicates) else fits.names
        flags, loose = fits.refits.unidentified, [""] * len(fits)
        for row in np.flatnonzero(flags.any(1) & fits.converged.to_numpy()):
            loose[row] = "; ".join(str(names[at]) for at in np.flatnonzero(flags[row]).tolist())
    errors = fits.se.rename(columns=lambda name: f"se({name})")
    unidentified = pd.Series(loose, fits.params.index, name="unidentified")
    return pd.concat([fits.params, errors, fits.loglik, fits.converged, unidentified], axis=1)
