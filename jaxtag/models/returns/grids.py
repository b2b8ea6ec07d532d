"""What each parameter of a returns model may vary by.

Mortality, catchability and movement have a value for each matrix of the `Steps`, and reporting for each step.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.models.returns.layout import CellLayout, reachable
from jaxtag.models.returns.steps import Steps
from jaxtag.tables import provenance
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import Column, Grid, along, labels
from jaxtag.util import limits


class Grids:
    """`of_rates` are the columns that the matrices depend on, and `of_cells` those that steps also do."""

    def __init__(
        self, layout: CellLayout, of_rates: Sequence[str], of_cells: Sequence[str], max_age: int | None
    ) -> None:
        self._layout = layout
        self._by_cohort = _cohort_columns(layout)
        self._by_spell = {n: c._replace(place=c.place[layout.cohort]) for n, c in self._by_cohort.items()}
        self._by_spell["age"] = self._age(max_age)
        timed = bool(set(map(fold, of_rates)) - set(map(fold, [*self._by_spell, "area", "fishery", "route"])))
        self.steps = steps = Steps(layout, self._codes(of_rates), self._codes(of_cells), timed)
        entries = len(steps.of_matrix) * len(layout.areas) ** 2
        cure = "Use columns with fewer levels, or longer periods."
        limits.within(entries, limits.MAX_CELLS, "matrix entries", f"Rates by {', '.join(of_rates)}", cure)
        homes = np.zeros((len(steps.of_matrix), len(layout.areas)), bool)
        np.logical_or.at(homes, steps.matrix, steps.homes.T)
        self._in_use = (homes @ reachable(layout.linked)).T

    def mortality(self) -> Grid:
        """(area, matrix)"""
        return Grid(self._places(2), self._in_use)

    def catchability(self) -> Grid:
        """(fishery, matrix)"""
        layout, spells = self._layout, self.steps.of_matrix
        fished = ~layout.mixing[spells] & (layout.effort[:, layout.period[spells]] > 0)
        return Grid(self._fisheries(spells), self._in_use[layout.fishery_area] & fished)

    def movement(self) -> Grid:
        """(from, to, matrix). Covariates of the effort table are those of the area left."""
        layout = self._layout
        route = np.zeros((len(layout.areas), len(layout.areas), 1), int)
        for number, (start, end) in enumerate(layout.routes, 1):
            route[layout.areas.index(start), layout.areas.index(end)] = number
        names = [">".join(pair) for pair in layout.routes]
        return Grid(
            self._places(3) | {"route": labels(names, route - 1)}, self._in_use[:, None] & (route > 0)
        )

    def cells(self, early: bool) -> Grid:
        """(fishery, step): the fitted cells, and if `early` those with returns while mixing."""
        layout, steps = self._layout, self.steps
        live = steps.exposed & (layout.reached.T @ steps.homes)
        if early:
            some = (layout.early > 0) & layout.active[layout.spell]
            live[layout.fishery[some], steps.step[layout.spell[some]]] = True
        return Grid(self._fisheries(steps.of_step), live)

    def cohorts(self) -> Grid:
        """(cohort,)"""
        return Grid({n: c for n, c in self._by_cohort.items() if n != "age"}, self._layout.in_play)

    def _age(self, max_age: int | None) -> Column:
        layout = self._layout
        releases = layout.programme.releases
        if "release_age" not in releases:
            gap = f"{provenance(releases).source} has no column 'release_age'. Add each cohort's, in years."
            return Column(pd.Series([0]), np.full(len(layout.cohort), -1), gap)
        values, place = np.unique(ages(layout, layout.cohort, layout.elapsed, max_age), return_inverse=True)
        return Column(pd.Series(values), place, self._by_cohort["release_age"].gap)

    def _codes(self, used: Sequence[str]) -> list[np.ndarray]:
        """For each of these columns that belongs to the fish, a code for its value in each spell."""
        folded = set(map(fold, used))
        return [pd.factorize(c.values)[0][c.place] for n, c in self._by_spell.items() if fold(n) in folded]

    def _of_spells(self, spells: np.ndarray, rank: int) -> dict[str, Column]:
        """The columns of the fish and the period, along the last axis."""
        layout = self._layout
        columns = {
            n: c._replace(place=along(rank - 1, rank, c.place[spells])) for n, c in self._by_spell.items()
        }
        periods = pd.Series(np.arange(layout.first, layout.last + 1))
        return columns | {"period": Column(periods, along(rank - 1, rank, layout.period[spells]))}

    def _fisheries(self, spells: np.ndarray) -> dict[str, Column]:
        layout, each = self._layout, np.arange(len(self._layout.fisheries))
        own = {"fishery": labels(layout.fisheries, each[:, None])}
        own["area"] = own["recapture_area"] = labels(layout.areas, layout.fishery_area[:, None])
        of_effort = self._of_effort(each, len(each), "fishery", 2, layout.period[spells])
        return self._of_spells(spells, 2) | of_effort | own

    def _places(self, rank: int) -> dict[str, Column]:
        layout, spells, areas = self._layout, self.steps.of_matrix, len(self._layout.areas)
        of_effort = self._of_effort(layout.fishery_area, areas, "area", rank, layout.period[spells])
        area = labels(layout.areas, along(0, rank, np.arange(areas)))
        return self._of_spells(spells, rank) | of_effort | {"area": area}

    def _of_effort(
        self, group: np.ndarray, groups: int, noun: str, rank: int, periods: np.ndarray
    ) -> dict[str, Column]:
        """The effort table's covariates by period, or by group of fisheries, or else by both."""
        table, rows = self._layout.programme.effort, self._layout.effort_row
        if table is None:
            return {}
        fishery, period = np.nonzero(rows >= 0)
        row, columns = rows[fishery, period], {}
        for name in table.columns.difference(["period", "area", "fishery"], sort=False):
            codes = pd.factorize(table[name])[0]
            choices = []
            for by_group, by_period in ((0, 1), (1, 0), (1, 1)):
                place = np.full((groups if by_group else 1, rows.shape[1] if by_period else 1), -1)
                at = (group[fishery] * by_group, period * by_period)
                place[at] = row
                clash = codes[place[at]] != codes[row]
                place[at[0][clash], at[1][clash]] = -1
                choices.append((place, not clash.any()))
            fitting = [place for place, fits in choices[:2] if fits]
            # Where both readings hold, they would fill the table's gaps differently, so neither is guessed.
            if fitting and (len(fitting) == 1 or len(set(codes[row])) == 1):
                place = fitting[0]
            gap = f"{provenance(table).source} lacks one value for every {noun} and period. Fill it in."
            place = place[:, periods] if place.shape[1] > 1 else place
            shape = (len(place), *(1,) * (rank - 2), -1)
            columns[name] = Column(table[name], place.reshape(shape), gap)
        if self._layout.programme.uses_catch:
            columns["catch"] = columns.pop("effort")
        # A name that the releases have too is refused where it is used.
        gap = "both the releases and the effort table have such a column. Rename one."
        both = self._by_spell.keys() & columns.keys() - {"recapture_area"}
        return columns | {
            name: Column(columns[name].values, columns[name].place * 0 - 1, gap) for name in both
        }


def ages(layout: CellLayout, cohort: np.ndarray, elapsed: np.ndarray, max_age: int | None) -> np.ndarray:
    """In whole years, at the start of the period."""
    start = layout.programme.releases["release_age"].to_numpy(float)[layout.cohort_row[cohort]]
    return np.floor(start + np.maximum(elapsed, 0) * layout.period_length + 1e-9).clip(max=max_age)


def _cohort_columns(layout: CellLayout) -> dict[str, Column]:
    releases, columns = layout.programme.releases, {}
    for name in releases:
        blank = releases.index[releases[name].isna()].tolist()
        gap = f"it is blank in {provenance(releases).source}, rows {blank[:20]}. Fill it in."
        columns[name] = Column(releases[name], layout.cohort_row, gap)
    if "cohort" not in releases:
        columns["cohort"] = labels(layout.names.tolist(), layout.cohort_row)
    return columns
