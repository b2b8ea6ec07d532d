"""The plots of many fits."""

from typing import cast

import numpy as np
import pandas as pd

from jaxtag.api.fits import Fits
from jaxtag.errors import DataError, one_of
from jaxtag.report.plots.display import (
    METHOD_WORDS,
    NOT_CONVERGED,
    Kind,
    Names,
    Plots,
    chosen,
    interval_method,
    titled,
)
from jaxtag.report.render import spreads
from jaxtag.report.render.figures import Figure, paged
from jaxtag.report.render.overlays import Overlay, side_by_side
from jaxtag.report.summary import call_of, row_in_words, source_model
from jaxtag.util.wording import counted, listed


class FitsDisplay(Plots):
    def __init__(self, fits: Fits) -> None:
        self.fits = fits
        self._model = source_model(fits) or fits._fits[0]._model

    def kinds(self) -> dict[str, Kind]:
        if self.fits._draws is not None:
            return {"distributions": Kind(self._distributions, "The estimates of the replicates.")}
        caption = "The estimates of the separate fits, side by side."
        kinds = {"estimates": Kind(self._estimates, caption)} if self.fits.params.shape[1] else {}
        if own := self.fits._fits[0]._display().overlays().get("fit"):
            kinds["fit"] = Kind(self._each_fit, own.caption * (call_of(self.fits)[0] != "sweep"))
        return kinds

    def _failures(self, noun: str) -> str:
        failed = int((~self.fits.converged).sum())
        if failed == len(self.fits):
            raise DataError(f"No {noun} converged, so there is nothing to plot.")
        return f"Left out, as not converged: {failed:,} of {counted(len(self.fits), noun)}." * (failed > 0)

    def _distributions(self, names: Names = None, page: int = 1) -> Figure:
        fits, table = self.fits, self._model._parameters
        shown, others = paged(chosen(fits.params.columns, names), page)
        notes = [self._failures("replicate"), others]
        if fits._parent is not None:
            marks = fits._parent.params.rename("the fit's estimate")
        else:
            marks = pd.Series(dict(call_of(fits)[1].get("truth", {})), dtype=float, name="truth")
        loose = table.named(fits._refits.unidentified[fits.converged.to_numpy()].mean(0) > 0.5)
        if loose := [name for name in loose if name in shown]:
            notes.append(f"Not identified, so that the spread means nothing: {listed(loose, 6)}.")
        bounds = pd.DataFrame({"lower": table.lower, "upper": table.upper}, list(table.names))
        draws = fits.params.loc[fits.converged.to_numpy(), list(shown)]
        return spreads.distributions(draws, titled(self._model, shown), marks, bounds, notes)

    def _estimates(self, names: Names = None, method: str | None = None, page: int = 1) -> Figure:
        fits, index = self.fits, self.fits.params.index
        shown, others = paged(chosen(fits.params.columns, names), page)
        method = method or interval_method(*fits.params.shape)
        one_of("method", method, METHOD_WORDS)
        notes = [self._failures("fit"), others]
        rows = []
        for fit in fits._fits:
            own = pd.DataFrame(np.nan, fit.params.index, ["estimate", "lower", "upper"])
            if fit.converged and len(own):
                own = (
                    fit.confint(method)[["lower", "upper"]].assign(estimate=fit.params).drop(fit.unidentified)
                )
            own = own.reindex(shown)
            rows.append(own.assign(at_bound=own.index.isin(fit.at_bound)))
        if loose := [name for name in shown if any(name in fit.unidentified for fit in fits._fits)]:
            notes.append(f"Left out where not identified: {listed(loose, 6)}.")
        stacked = pd.concat(rows)
        tables = dict(zip(titled(self._model, shown), (stacked.loc[[name]] for name in shown), strict=True))
        swept = ""
        if call_of(fits)[0] == "sweep":
            swept = " ".join(["Assumed", *titled(self._model, index.names[:1])[0]]).strip()
        return spreads.estimates(tables, index, swept, f"95% {METHOD_WORDS[method]} interval", notes)

    def _each_fit(self, by: Names = None) -> Overlay:
        parts = {}
        for position, fit in enumerate(self.fits._fits):
            name = row_in_words(self.fits, position) + ("" if fit.converged else f" ({NOT_CONVERGED})")
            parts[name] = cast(Overlay, fit._display().overlays()["fit"].make(by=by))
        return side_by_side(parts)
