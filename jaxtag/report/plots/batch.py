"""The plots of many fits, and the choice of plots for any result."""

from typing import cast

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, one_of
from jaxtag.inference import intervals
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.report.affordable import method_for
from jaxtag.report.plots.display import (
    METHOD_WORDS,
    NOT_CONVERGED,
    Display,
    Kind,
    Names,
    Plots,
    chosen,
    titled,
)
from jaxtag.report.plots.returns import ReturnsDisplay
from jaxtag.report.plots.shedding import SheddingDisplay
from jaxtag.report.render import spreads
from jaxtag.report.render.figures import Figure, paged
from jaxtag.report.render.overlays import Overlay, side_by_side
from jaxtag.report.summary import row_in_words
from jaxtag.resampling.replicates import Replicates
from jaxtag.util.wording import counted, listed

_DISPLAYS = {"Model": Display, "SheddingModel": SheddingDisplay, "ReturnsModel": ReturnsDisplay}


def display_of(fit: Result) -> Display:
    return _DISPLAYS[fit.problem.spec.kind](fit)


def plots_of(result: Result | Results) -> Plots:
    if isinstance(result, Result):
        return display_of(result)
    return (
        _OfReplicates(result)
        if isinstance(result, Replicates)
        else _OfSeparateFits(cast(SeparateFits, result))
    )


class _OfSeparateFits(Plots):
    def __init__(self, fits: SeparateFits) -> None:
        self.fits = fits

    def kinds(self) -> dict[str, Kind]:
        caption = "The estimates of the separate fits, side by side."
        kinds = {"estimates": Kind(self._estimates, caption)} if self.fits.params.shape[1] else {}
        if own := display_of(self.fits.members[0]).overlays().get("fit"):
            kinds["fit"] = Kind(self._each_fit, own.caption * (self.fits.call.method != "sweep"))
        return kinds

    def _estimates(self, names: Names = None, method: str | None = None, page: int = 1) -> Figure:
        fits, index = self.fits, self.fits.params.index
        shown, others = paged(chosen(fits.params.columns, names), page)
        method = method or method_for(fits.members)
        one_of("method", method, METHOD_WORDS)
        notes = [_failures(fits, "fit"), others]
        rows = []
        for fit in fits.members:
            own = pd.DataFrame(np.nan, fit.params.index, ["estimate", "lower", "upper"])
            if fit.converged and len(own):
                own = intervals.of_fit(fit, method, 0.95).assign(estimate=fit.params).drop(fit.unidentified)
            own = own.reindex(shown)
            rows.append(own.assign(at_bound=own.index.isin(fit.at_bound)))
        if loose := [name for name in shown if any(name in fit.unidentified for fit in fits.members)]:
            notes.append(f"Left out where not identified: {listed(loose, 6)}.")
        stacked = pd.concat(rows)
        tables = dict(zip(titled(fits.problem, shown), (stacked.loc[[name]] for name in shown), strict=True))
        swept = ""
        if fits.call.method == "sweep":
            swept = " ".join(["Assumed", *titled(fits.problem, index.names[:1])[0]]).strip()
        return spreads.estimates(tables, index, swept, f"95% {METHOD_WORDS[method]} interval", notes)

    def _each_fit(self, by: Names = None) -> Overlay:
        parts = {}
        for position, fit in enumerate(self.fits.members):
            name = row_in_words(self.fits, position) + ("" if fit.converged else f" ({NOT_CONVERGED})")
            parts[name] = cast(Overlay, display_of(fit).overlays()["fit"].make(by=by))
        return side_by_side(parts)


class _OfReplicates(Plots):
    def __init__(self, fits: Replicates) -> None:
        self.fits = fits

    def kinds(self) -> dict[str, Kind]:
        return {"distributions": Kind(self._distributions, "The estimates of the replicates.")}

    def _distributions(self, names: Names = None, page: int = 1) -> Figure:
        fits, table = self.fits, self.fits.problem.parameters
        shown, others = paged(chosen(fits.params.columns, names), page)
        notes = [_failures(fits, "replicate"), others]
        if fits.parent is not None:
            marks = fits.parent.params.rename("the fit's estimate")
        else:
            marks = pd.Series(dict(fits.call.arguments.get("truth", {})), dtype=float, name="truth")
        loose = table.named(fits.refits.unidentified[fits.converged.to_numpy()].mean(0) > 0.5)
        if loose := [name for name in loose if name in shown]:
            notes.append(f"Not identified, so that the spread means nothing: {listed(loose, 6)}.")
        bounds = pd.DataFrame({"lower": table.lower, "upper": table.upper}, list(table.names))
        draws = fits.params.loc[fits.converged.to_numpy(), list(shown)]
        return spreads.distributions(draws, titled(fits.problem, shown), marks, bounds, notes)


def _failures(fits: Results, noun: str) -> str:
    failed = int((~fits.converged).sum())
    if failed == len(fits):
        raise DataError(f"No {noun} converged, so there is nothing to plot.")
    return f"Left out, as not converged: {failed:,} of {counted(len(fits), noun)}." * (failed > 0)
