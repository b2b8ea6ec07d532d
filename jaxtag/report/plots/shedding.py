"""The plots of a shedding fit, and its own parts of a report."""

import functools
import re

import numpy as np
import pandas as pd

from jaxtag.models.shedding import observed, predictions
from jaxtag.models.shedding.cases import Covariates, covariate_rows, tag_labels
from jaxtag.models.shedding.layout import is_timed
from jaxtag.models.shedding.uncertainty import Wanted
from jaxtag.report.plots.display import YEARS, Display, Kind, in_words
from jaxtag.report.plots.proportions import Proportions, band_notes, times_to
from jaxtag.report.render.document import Block, Section
from jaxtag.report.render.overlays import Overlay, Panel, Series

_MOST_ROWS = 120  # of a table in a report
_PREDICTED = {"retention": "Chance of being carried", "hazard": "Shedding rate (per year)"}


class SheddingDisplay(Display):
    def residual_axes(self) -> dict[str, str]:
        covariates = {name: name for name in self.fit.problem.layout.rows.columns[1:4]}
        return {"years": YEARS, "expected": "Expected number (fish)", **covariates}

    def residual_rows(self, table: pd.DataFrame, by: list[str]) -> tuple[pd.DataFrame, str]:
        if "outcome" in by:
            return table, "Above 0, more fish had the outcome than expected, given the outcomes before it."
        return table[table["outcome"] == "both"], "Above 0, more fish had both tags than expected."

    def overlays(self) -> dict[str, Kind]:
        caption = "The fitted curve over the recaptures, in classes of time."
        retention = "The chance that a tag is still on, and that a double-tagged fish still has one."
        own = {"fit": Kind(Proportions(self.fit, self.fit.problem).overlay, caption)}
        if not is_timed(self.fit.problem.layout.table):
            return own
        return own | {
            "retention": Kind(self._retention, retention),
            "hazard": Kind(self._hazard),
        }

    def goodness(self) -> list[Block]:
        return [str(observed.goodness_of_fit(self.fit))]

    def appendices(self, level: float) -> list[Section]:
        problem = self.fit.problem
        if not is_timed(problem.layout.table):
            return []
        kinds = covariate_rows(problem, None)
        horizon = int(np.clip(np.ceil(problem.layout.ages.max()), 1, 10))
        shown = kinds.iloc[: _MOST_ROWS // ((horizon + 1) * len(tag_labels(problem, None, double=True)))]
        table = predictions.by_year(
            [(1.0, self.fit)], horizon, None, shown if len(shown.columns) else None, Wanted(level)
        )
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
        rows = covariate_rows(self.fit.problem, at)
        panels = []
        for position in range(len(rows)):
            row = rows.iloc[[position]]
            title = in_words({name: row[name].iloc[0] for name in row})
            panels.append(Panel(title, functools.partial(self._predicted_series, kind, row)))
        each = len(tag_labels(self.fit.problem, None, double=kind == "retention"))
        return Overlay(panels, YEARS, _PREDICTED[kind], band_notes(self.fit), shared=True, line="", each=each)

    def _predicted_series(self, kind: str, row: pd.DataFrame) -> list[Series]:
        problem, found = self.fit.problem, []
        years = times_to(problem.layout.ages.max(), problem.kernel.knots)
        for tags in tag_labels(problem, None, double=kind == "retention"):
            table = predictions.predict(
                [(1.0, self.fit)], years, kind, tags, row if len(row.columns) else None, Wanted()
            )
            curve = table[["lower", "upper"]].assign(x=years, y=table["estimate"])
            found.append(
                Series({"1": "one tag", "2": "at least one of two"}.get(str(tags), f"tag {tags}"), curve)
            )
        return found
