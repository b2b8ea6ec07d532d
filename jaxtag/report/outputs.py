"""Shows a `Fit` or `Fits`: as text, as a notebook's table, as plots, as CSV and as a page.

A summary is part of start-up, so everything else is imported when it is used.
"""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.fits import Fits
from jaxtag.report.render import text
from jaxtag.report.render.document import Section
from jaxtag.report.summary import of_fit, of_fits
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _sections(result: Fit | Fits) -> list[Section]:
    return of_fit(result) if isinstance(result, Fit) else of_fits(result)


def summary(result: Fit | Fits) -> str:
    return text.document(_sections(result))


def html(result: Fit | Fits) -> str:
    from jaxtag.report.render.page import fragment

    return fragment(_sections(result))


def plot(result: Fit | Fits, kind: str | None = None, /, **options: Any) -> "Figure":
    from jaxtag.report.plots.batch import FitsDisplay

    display = result._display() if isinstance(result, Fit) else FitsDisplay(result)
    with working("Plotting"):
        return display.plot(kind, options)


def save_plot(result: Fit | Fits, path: str | PathLike, kind: str | None = None, **options: Any) -> None:
    from jaxtag.report.render.figures import format_of, write_figure

    format_of(path)
    write_figure(plot(result, kind, **options), path)


def report(
    result: Fit | Fits,
    path: str | PathLike,
    bootstrap: Fits | None = None,
    *,
    command: str = "",
    extra: Sequence[Section] = (),
    level: float = 0.95,
    reword: Callable[[Section], Section] = lambda section: section,
    cautions: Sequence[str] = (),
) -> None:
    """The keywords are for the command line: what was typed, and its own sections, wording and warnings."""
    from jaxtag.report.html import Report
    from jaxtag.util.files import replacing

    with replacing(path) as stream:  # Opened first, so that a bad path is refused before the work.
        page = Report(result, bootstrap, level, cautions).page(command, extra, reword)
        stream.write(page.encode("utf-8", "backslashreplace"))


def to_csv(result: Fit | Fits, path: str | PathLike) -> None:
    from jaxtag.report.render.spreadsheet import write_csv

    if isinstance(result, Fit):
        write_csv(_estimates(result), path)
    else:
        write_csv(rows_of(result, result._draws.model._parameters.names if result._draws else None), path)


def _estimates(fit: Fit) -> pd.DataFrame:
    table = pd.DataFrame({"estimate": fit.params, "se": fit.se, "lower": np.nan, "upper": np.nan})
    if fit.converged and len(table):
        table[["lower", "upper"]] = fit.confint()[["lower", "upper"]]
    flags = {name: table.index.isin(getattr(fit, name)) for name in ("at_bound", "unidentified")}
    return table.assign(**flags, converged=fit.converged).rename_axis("parameter")


def rows_of(fits: Fits, names: Sequence[object] | None) -> pd.DataFrame:
    """A row for each fit. For replicates, `names` are those of all the parameters, the fixed ones too."""
    if names is None:
        loose = ["; ".join(fit.unidentified) for fit in fits._fits]
    else:
        flags, loose = fits._refits.unidentified, [""] * len(fits)
        for row in np.flatnonzero(flags.any(1) & fits.converged.to_numpy()):
            loose[row] = "; ".join(str(names[at]) for at in np.flatnonzero(flags[row]).tolist())
    errors = fits.se.rename(columns=lambda name: f"se({name})")
    unidentified = pd.Series(loose, fits.params.index, name="unidentified")
    return pd.concat([fits.params, errors, fits.loglik, fits.converged, unidentified], axis=1)
