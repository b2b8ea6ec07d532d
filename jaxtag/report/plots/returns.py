"""The plots of a returns fit, and its own parts of a report."""

import functools

import pandas as pd

from jaxtag.errors import cure, one_of
from jaxtag.models.returns import goodness, predictions
from jaxtag.models.returns.fates import VALUES
from jaxtag.models.returns.structure import joint_problems
from jaxtag.report.plots import movement, totals
from jaxtag.report.plots.display import (
    YEARS,
    Display,
    Kind,
    Names,
    NotApplicable,
    View,
    as_list,
    in_order,
    in_words,
)
from jaxtag.report.plots.proportions import Proportions, band_notes
from jaxtag.report.render.document import Block
from jaxtag.report.render.figures import PANELS, Figure
from jaxtag.report.render.overlays import Overlay, Panel, Series, side_by_side
from jaxtag.util.wording import counted, label

_MOST_ACROSS = 4
_MOST_TOTALS = 60


class ReturnsDisplay(Display):
    def residual_axes(self) -> dict[str, str]:
        return {
            "years": YEARS,
            "period": self._period,
            "expected": "Expected returns (fish)",
            "release_area": "Release area",
            "fishery": "Fishery",
        }

    @property
    def _period(self) -> str:
        layout = self.fit.problem.layout.cells
        if layout.lengths.min() < layout.lengths.max():
            return "Period"
        length = layout.period_length
        return "Period (years)" if length == 1 else f"Period (of {length:.3g} years)"

    def overlays(self) -> dict[str, Kind]:
        return {
            "fit": Kind(self._returns, "Observed and expected returns, summed over each panel's cohorts."),
            "attrition": Kind(
                self._attrition,
                "Returns by time at liberty. If the model is right, about 95% of the points are in the band.",
            ),
            "cohorts": Kind(
                self._cohorts,
                "Residuals of each cohort's returns in each period. A row of one colour is a cohort that the "
                "model misses, and a column is a period.",
            ),
            "movement": Kind(self._movement, "Movement from each area to each other one."),
            "fishing": Kind(self._fishing, "Fishing mortality, with its band by the delta method."),
            "selectivity": Kind(self._selectivity, "Selectivity, with its band by the delta method."),
            "shedding": Kind(self._shedding, "The shedding curves of this fit, over the recaptures."),
        }

    def views(self) -> list[View]:
        """Attrition leads, since it has one panel however large the programme is."""
        cells = self.fit.problem.layout.cells
        fit, attrition, *others = super().views()
        homes = len(set(cells.release_area[cells.in_play]))
        if homes * len(cells.fisheries) > PANELS:
            fit = fit._replace(options={"by": "recapture_area" if len(cells.areas) > 1 else "fishery"})
        by_area = View(
            "attrition", "Returns by time at liberty, for each area of release.", {"by": "release_area"}
        )
        return [attrition, fit, *[by_area] * (homes > 1), *others]

    def goodness(self) -> list[Block]:
        quick = self.fit.problem.likelihood.costly
        test, doubt = goodness.pearson_test(self.fit, quick=quick)
        doubt += " Each parameter is taken to use one whole degree of freedom." * quick
        sums = predictions.returns(self.fit, ["release_area", "fishery"])
        sums = sums if len(sums) <= _MOST_TOTALS else predictions.returns(self.fit, "fishery")
        sums = self._in_order(sums).sort_values(list(sums.columns[:-2]), ignore_index=True)
        if (sums["observed"] % 1 == 0).all():
            sums = sums.astype({"observed": int})
        return [goodness.in_words(test), doubt.strip(), "The returns of the fitted cells:", sums]

    def _attrition(self, by: Names = None) -> Overlay:
        return totals.attrition(self.fit, [] if by is None else as_list(by), self._in_order, self._title)

    def _cohorts(self, page: int = 1) -> Figure:
        return totals.cohorts(self.fit, self._period, page)

    def _movement(self) -> Figure:
        return movement.matrix(self.fit)

    def _selectivity(self) -> Overlay:
        options = self.fit.problem.spec.options
        if options["selectivity"] is None:
            raise NotApplicable(
                "This model has no selectivity to plot. Fit it with " + cure("selectivity", "logistic") + "."
            )
        table = predictions.selectivity(self.fit, 0.95)
        size, x = ("age", "Age (years)") if options["growth"] is None else ("length", "Length")
        keys = [name for name in table if name not in (size, *VALUES)]
        panels = [
            Panel(in_words(dict(zip(keys, levels, strict=True))), functools.partial(_curve, rows, size))
            for levels, rows in (table.groupby(keys, observed=True) if keys else [((), table)])
        ]
        return Overlay(panels, x, "Selectivity", band_notes(self.fit, profiled=False), shared=True, each=1)

    def _returns(self, by: Names = None, against: str = "period") -> Overlay:
        one_of("against", against, ["period", "years"])
        layout = self.fit.problem.layout.cells
        if by is None:
            by = (
                "release_period"
                if len(layout.areas) == len(layout.fisheries) == 1
                else ["release_area", "fishery"]
            )
        table = predictions.returns(self.fit, [*as_list(by), against])
        keys = [name for name in table.columns[:-2] if name != against]
        table = self._in_order(table)
        panels = []
        for levels, rows in table.groupby(keys, dropna=False, observed=True) if keys else [((), table)]:
            if rows[["observed", "expected"]].to_numpy().any():
                title = self._title(dict(zip(keys, levels, strict=True)))
                size = counted(rows["observed"].sum(), "return")
                panels.append(Panel(title, functools.partial(self._counts, rows, against), size))
        across = table[keys[-1]].nunique() if len(keys) == 2 else 0
        whole_rows = 1 < across <= _MOST_ACROSS and len(panels) == across * table[keys[0]].nunique()
        x = self.residual_axes()[against]
        return Overlay(panels, x, "Returns (fish)", across=across if whole_rows else None, line="expected")

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Areas and fisheries in the user's order, so that fish that stayed are on the diagonal."""
        cells, detail = self.fit.problem.layout.cells, self.fit.problem.layout.detail
        areas, fisheries = (
            in_order(dict.fromkeys(each))
            for each in (detail.areas + cells.areas, cells.fisheries + detail.fisheries)
        )
        orders = {"release_area": areas, "recapture_area": areas, "fishery": fisheries}
        return table.astype({name: pd.CategoricalDtype(orders[name]) for name in orders if name in table})

    def _title(self, levels: dict[str, object]) -> str:
        words = {
            "release_area": "released in",
            "release_period": "released in period",
            "recapture_area": "caught in",
        }
        words["fishery"] = "caught in" if self.fit.problem.layout.cells.one_each else "caught by"
        return ", ".join(f"{words.get(name, name)} {label(level)}" for name, level in levels.items())

    def _counts(self, rows: pd.DataFrame, against: str) -> list[Series]:
        if against == "period":
            rows = _with_gaps(rows)
        frames = (pd.DataFrame({"x": rows[against], "y": rows[name]}) for name in ("expected", "observed"))
        return [Series("", *frames)]

    def _shedding(self) -> Overlay:
        if not (parts := joint_problems(self.fit.problem)):
            raise NotApplicable("This fit does not estimate shedding, so it has no shedding curve to plot.")
        return side_by_side(
            {place.name: Proportions(self.fit, part, place.first).overlay() for place, part in parts}
        )

    def _fishing(self) -> Overlay:
        panels = []
        for fishery, rows in self._in_order(predictions.fishing(self.fit, 0.95)).groupby(
            "fishery", observed=True
        ):
            unknown = rows["se"].isna().any() and self.fit.unidentified
            title = label(fishery) + " (not identified)" * bool(unknown)
            panels.append(Panel(title, functools.partial(_curve, rows, "period")))
        return Overlay(panels, self._period, "Fishing mortality (per year)")


def _curve(rows: pd.DataFrame, x: str) -> list[Series]:
    rows = _with_gaps(rows) if x == "period" else rows
    return [Series("", rows[["lower", "upper"]].assign(x=rows[x], y=rows["estimate"]))]


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for every period, so that no line crosses one that was not observed or not fished."""
    periods = pd.RangeIndex(rows["period"].min(), rows["period"].max() + 1, name="period")
    return rows.set_index("period").reindex(periods).reset_index()
