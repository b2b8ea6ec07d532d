"""The plots of a returns fit, and its own parts of a report."""

import functools

import pandas as pd

from jaxtag.errors import one_of
from jaxtag.models.returns import goodness, predictions
from jaxtag.models.returns.structure import joint_problems
from jaxtag.report.plots.display import Display, Kind, Names, as_list
from jaxtag.report.plots.proportions import YEARS, Proportions
from jaxtag.report.render.document import Block
from jaxtag.report.render.overlays import Overlay, Panel, Series, side_by_side
from jaxtag.util.wording import label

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
        kinds = {
            "fit": Kind(self._returns, "Observed and expected returns, summed over each panel's cohorts."),
            "fishing": Kind(self._fishing, "Fishing mortality, with its band by the delta method."),
        }
        if self.fit.problem.kernel.joint:
            kinds["shedding"] = Kind(self._shedding, "The shedding curves of this fit, over the recaptures.")
        return kinds

    def goodness(self) -> list[Block]:
        totals, test = (
            predictions.returns(self.fit, ["release_area", "fishery"]),
            goodness.goodness_of_fit(self.fit),
        )
        totals = totals if len(totals) <= _MOST_TOTALS else predictions.returns(self.fit, "fishery")
        if (totals["observed"] % 1 == 0).all():
            totals = totals.astype({"observed": int})
        return [str(test), "The returns of the fitted cells:", totals]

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
                panels.append(Panel(title, functools.partial(self._counts, rows, against)))
        across = table[keys[-1]].nunique() if len(keys) == 2 else 0
        whole_rows = 1 < across <= _MOST_ACROSS and len(panels) == across * table[keys[0]].nunique()
        x = self.residual_axes()[against]
        return Overlay(panels, x, "Returns (fish)", across=across if whole_rows else None, line="expected")

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Areas and fisheries in the user's order, so that fish that stayed are on the diagonal."""
        cells, detail = self.fit.problem.layout.cells, self.fit.problem.layout.detail
        areas, fisheries = (
            [*dict.fromkeys(each)]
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
        parts = joint_problems(self.fit.problem)
        return side_by_side(
            {place.name: Proportions(self.fit, part, place.first).overlay() for place, part in parts}
        )

    def _fishing(self) -> Overlay:
        panels = []
        for fishery, rows in self._in_order(predictions.fishing(self.fit, 0.95)).groupby(
            "fishery", observed=True
        ):
            unknown = rows["se"].isna().any() and self.fit.unidentified
            panels.append(
                Panel(label(fishery) + " (not identified)" * bool(unknown), functools.partial(_rates, rows))
            )
        return Overlay(panels, self._period, "Fishing mortality (per year)")


def _rates(rows: pd.DataFrame) -> list[Series]:
    return [Series("", _with_gaps(rows).rename(columns={"period": "x", "estimate": "y"}))]


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for every period, so that no line crosses one that was not observed or not fished."""
    periods = pd.RangeIndex(rows["period"].min(), rows["period"].max() + 1, name="period")
    return rows.set_index("period").reindex(periods).reset_index()
