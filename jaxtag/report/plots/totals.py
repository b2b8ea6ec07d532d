"""The plots of summed returns: by time at liberty, and by cohort and period."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.models.returns import totals
from jaxtag.models.returns.structure import family_of
from jaxtag.problem.result import Result
from jaxtag.report.plots.display import YEARS, NotApplicable
from jaxtag.report.render import matrices
from jaxtag.report.render.figures import Figure
from jaxtag.report.render.overlays import Overlay, Panel, Series
from jaxtag.util.wording import counted, label

_NONE_EXPECTED = 0.01  # returns. Years of such cells would squeeze the others.
_GIVEN = "The conditional family takes each cohort's total in each period as given, so "


def attrition(fit: Result, by: list[str], ordered: Callable, title: Callable) -> Overlay:
    """A panel for each level of the columns `by`, once `ordered`, under the `title` of those levels."""
    pooling = fit.problem.layout.pooling
    periods = pooling.cells.release_period[pooling.cohort], pooling.detail.release_period
    if np.not_equal(*periods)[pooling.detail.in_play].any():
        raise NotApplicable(
            "These returns are summed over several release periods, so their time at liberty is not known. "
            "The 'cohorts' and 'fit' plots show them by period."
        )
    found = totals.Totals(fit)
    keys = ordered(found.labels(by))
    names = list(keys.columns)
    if family_of(fit.problem).conditional and not set(names) & set(pooling.cells.places):
        raise NotApplicable(
            _GIVEN + "the sums would match exactly. Give " + cure("by", "fishery") + " to see their shares."
        )
    options, panels = fit.problem.spec.options, []
    late = options["max_periods"] if options["pool_late"] else np.inf
    for levels, rows in keys.groupby(names, dropna=False, observed=True) if names else [((), keys)]:
        cells = found.cells.loc[rows.index]
        if cells[["observed", "expected"]].to_numpy().any():
            released = cells.groupby("cohort")["released"].first().sum()
            size = f"{counted(cells['observed'].sum(), 'return')} of {released:,.0f} fish"
            heading = title(dict(zip(names, levels, strict=True)))
            panels.append(Panel(heading, functools.partial(_series, found, cells, late), size))
    notes = [f"The band is {_allowing(fit, found)}, at the estimates."]
    return Overlay(
        panels, YEARS, "Returns (fish, log scale)", notes, line="expected", band="predictive band", log=True
    )


def _series(found: totals.Totals, cells: pd.DataFrame, late: float) -> list[Series]:
    """Those of each period since release; the sum from period `late` on; and those while mixing."""
    years = cells.groupby("lag")["years"].mean()
    sums = found.summed(cells, ["lag"])
    sums = sums.join(totals.limits(sums, 0.95)).reindex(years.index).assign(x=years)
    # A long tail in which nothing came back, or could have, would squeeze the rest.
    sums = sums.loc[: max(sums.index[(sums["observed"] > 0) | (sums["upper"] > 0)], default=np.inf)]
    series = []
    for name, rows in (("", sums[sums.index < late]), ("all later, summed", sums[sums.index >= late])):
        curve = rows[["x", "lower", "upper"]].assign(y=rows["expected"])
        series.append(Series(name, curve, rows[["x"]].assign(y=rows["observed"])))
    early = cells[cells["mixing"]].groupby("lag")["observed"].sum()
    return [
        *series,
        Series("while mixing, not fitted", None, pd.DataFrame({"x": years, "y": early}).dropna()),
    ]


def cohorts(fit: Result, period: str, page: int) -> Figure:
    """`period` is the label of that axis."""
    if family_of(fit.problem).conditional:
        raise NotApplicable(_GIVEN + "each residual would be 0. The 'residuals' plot has those of the cells.")
    found, layout = totals.Totals(fit), fit.problem.layout.cells
    sums = found.summed(found.cells, ["cohort", "period"])
    sums = sums[(sums["expected"] > _NONE_EXPECTED) | (sums["observed"] > 0)]
    if sums.empty:
        raise NotApplicable("No return is expected in any fitted cell, so there is no residual to plot.")
    releases, cohort = layout.copies(fit.problem.data["weight"])
    every = releases["cohort"].to_numpy() if "cohort" in releases else layout.names[cohort]
    shown = sums.index.unique("cohort").to_numpy()
    shown = shown[np.argsort(layout.release_period[cohort[shown]], kind="stable")]
    rows = {at: row for row, at in enumerate(shown)}
    residuals = totals.residuals(sums).rename(rows, level="cohort").sort_index()
    names = [f"{label(every[at])} ({layout.released[cohort[at]]:,.0f})" for at in shown]
    notes = [f"Above 0, more came back than expected. The SD is {_allowing(fit, found)}."]
    notes.append("A white cell is not fitted, or no return was expected or seen in it.")
    notes += ["A cohort's late returns are summed in its last cell."] * fit.problem.spec.options["pool_late"]
    return matrices.cohorts(residuals, names, period, notes, page)


def _allowing(fit: Result, found: totals.Totals) -> str:
    wider = f", with its variance multiplied by c-hat {found.scatter:.3g}" * (found.scatter > 1)
    return f"that of the {fit.problem.kernel.family} family{wider}"
