"""The plots of a shedding fit, and its own parts of a report."""

import functools
import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtag.models.shedding.cases import Covariates, covariate_rows, tag_labels
from jaxtag.report.plots.display import Display, Kind
from jaxtag.report.plots.groups import rounded
from jaxtag.report.plots.proportions import YEARS, Proportions, band_notes, times_to
from jaxtag.report.render.document import Block, Section
from jaxtag.report.render.overlays import Overlay, Panel, Series

if TYPE_CHECKING:
    from jaxtag.api.shedding import SheddingFit

_MOST_ROWS = 120  # of a table in a report
_PREDICTED = {"retention": "Chance of being carried", "hazard": "Shedding rate (per year)"}


class SheddingDisplay(Display):
    fit: "SheddingFit"
    title = "Tag shedding"

    def residual_axes(self) -> dict[str, str]:
        covariates = {name: name for name in self.fit._model._rows.columns[1:4]}
        return {"years": YEARS, "expected": "Expected number (fish)", **covariates}

    def residual_rows(self, table: pd.DataFrame, by: list[str]) -> tuple[pd.DataFrame, str]:
        if "outcome" in by:
            return table, "Above 0, more fish had the outcome than expected, given the outcomes before it."
        return table[table["outcome"] == "both"], "Above 0, more fish had both tags than expected."

    def overlays(self) -> dict[str, Kind]:
        caption = "The fitted curve over the recaptures, in classes of time."
        retention = "The chance that a tag is still on, and that a double-tagged fish still has one."
        return {
            "fit": Kind(Proportions(self.fit, self.fit._model).overlay, caption),
            "retention": Kind(self._retention, retention),
            "hazard": Kind(self._hazard),
        }

    def goodness(self) -> tuple[list[Block], float]:
        test = self.fit.goodness_of_fit()
        return [str(test)], test.p_value

    def appendices(self, level: float) -> list[Section]:
        model = self.fit._model
        kinds = covariate_rows(model, None)
        horizon = int(np.clip(np.ceil(model._rows["years"].max()), 1, 10))
        shown = kinds.iloc[: _MOST_ROWS // ((horizon + 1) * len(tag_labels(model, None, double=True)))]
        table = self.fit.by_year(horizon, at=shown if len(shown.columns) else None, level=level)
        table = table.drop(columns=["carrying_se", "loss_rate_se"]).astype({"years": int})
        table = table if table["extrapolated"].any() else table.drop(columns="extrapolated")
        words = (
            "carrying is the chance that a fish released with these tags still has one. loss_rate is the "
            "rate at which such fish lose their last tag over the next year. Each is followed by its "
            f"{100 * level:g}% profile limits."
        )
        words += f" These are the first {len(shown)} of {len(kinds):,} groups." * (len(shown) < len(kinds))
        table = table.rename(columns=lambda name: re.sub("^(carrying|loss_rate)_", "", name))
        return [Section("Tags carried, by year", [words, table])]

    def _retention(self, at: Covariates = None) -> Overlay:
        return self._predicted("retention", at)._replace(from_zero=False)

    def _hazard(self, at: Covariates = None) -> Overlay:
        return self._predicted("hazard", at)

    def _predicted(self, kind: str, at: Covariates) -> Overlay:
        rows = covariate_rows(self.fit._model, at)
        panels = []
        for position in range(len(rows)):
            row = rows.iloc[[position]]
            title = ", ".join(f"{name} {rounded(row[name].iloc[0])}" for name in row)
            panels.append(Panel(title, functools.partial(self._predicted_series, kind, row)))
        return Overlay(panels, YEARS, _PREDICTED[kind], band_notes(self.fit), shared=True, line="")

    def _predicted_series(self, kind: str, row: pd.DataFrame) -> list[Series]:
        model, found = self.fit._model, []
        years = times_to(model._rows["years"].max())
        for tags in tag_labels(model, None, double=kind == "retention"):
            table = self.fit.predict(years, kind, tags=tags, at=row if len(row.columns) else None)
            curve = table[["lower", "upper"]].assign(x=years, y=table["estimate"])
            found.append(
                Series({"1": "one tag", "2": "at least one of two"}.get(str(tags), f"tag {tags}"), curve)
            )
        return found
