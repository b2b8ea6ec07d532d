"""What each parameter of a returns model may vary by.

Mortality, catchability and movement have a value for each matrix of a `Placing`, and reporting for each step.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.models.growth import Growth
from jaxtag.models.returns.lags import Lags
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.pooling import Pooling
from jaxtag.models.returns.routes import reachable
from jaxtag.models.returns.steps import Placing, Steps
from jaxtag.tables import provenance
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import Column, Grid, along, labels
from jaxtag.util import limits


class Grids:
    """`of_rates` are the columns that the matrices depend on, and `of_cells` those that steps also do."""

    def __init__(
        self,
        pooling: Pooling,
        of_rates: Sequence[str],
        of_cells: Sequence[str],
        max_age: int | None,
        growth: Growth | None,
        stepwise: bool,
    ) -> None:
        self._pooling, self._layout = pooling, (layout := pooling.detail)
        self._by_cohort = _cohort_columns(layout)
        self._by_spell = {n: c._replace(place=c.place[layout.cohort]) for n, c in self._by_cohort.items()}
        self._by_spell["age"] = self._age(max_age)
        if growth is not None:
            self._by_spell["length"] = self._length(growth)
        timed = bool(set(map(fold, of_rates)) - set(map(fold, [*self._by_spell, "area", "fishery", "route"])))
        self.steps: Placing = (
            Lags(pooling) if stepwise else Steps(layout, self._codes(of_rates), self._codes(of_cells), timed)
        )
        steps = self.steps
        entries = len(steps.of_matrix) * len(layout.areas) ** (1 if stepwise and not layout.routes else 2)
        cure = "Use columns with fewer levels, or longer periods."
        limits.within(entries, limits.MAX_CELLS, "matrix entries", f"Rates by {', '.join(of_rates)}", cure)
        homes = np.zeros((len(steps.of_matrix), len(layout.areas)), bool)
        np.logical_or.at(homes, steps.matrix, steps.homes.T)
        self._in_use = (homes @ reachable(layout.linked)).T

    def mortality(self) -> Grid:
        """(area, matrix)"""
        return Grid(self._places(2), self._in_use)

    def catchability(self) -> Grid:
        """(fishery, matrix). While fish mix, it only shares a sum of returns among its fisheries."""
        layout, steps = self._layout, self.steps
        live = self._in_use[layout.fishery_area] & steps.fished(steps.of_matrix)
        if self._pooling.pools_fisheries:
            live = live | (self._returning() & self._pooling.shared[:, None])
        return Grid(self._fisheries(steps.of_matrix), live)

    def selectivity(self) -> Grid:
        """(fishery, matrix). While fish mix, it only shares a cohort's returns among its releases."""
        grid, pooling = self.catchability(), self._pooling
        several = np.bincount(pooling.cohort, self._layout.in_play)[pooling.cohort] > 1
        shares = self._returning() & several[self._layout.cohort[self.steps.of_step]]
        return Grid(grid.columns, grid.live | shares)

    def unknown_effort(self) -> Grid:
        """(fishery, matrix)"""
        grid, layout = self.catchability(), self._layout
        return Grid(grid.columns, grid.live & layout.unknown[:, layout.period[self.steps.of_matrix]])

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
        return Grid(self._fisheries(steps.of_step), live | self._returning() if early else live)

    def _returning(self) -> np.ndarray:
        """(fishery, step): the cells with returns while mixing."""
        layout, found = self._layout, np.zeros(self.steps.observed.shape, bool)
        some = (layout.early > 0) & layout.active[layout.spell]
        found[layout.fishery[some], self.steps.step[layout.spell[some]]] = True
        return found

    def of_sums(self, closed: bool, columns: Sequence[str]) -> Grid:
        """The grid of the dispersion, which has one value for each sum of returns."""
        grid, pooling, steps = (
            self.cohorts() if closed else self.cells(early=False),
            self._pooling,
            self.steps,
        )
        if pooling.cells is pooling.detail or not isinstance(steps, Lags):
            return grid
        parts = np.nonzero(grid.live)
        firsts: tuple[np.ndarray, ...] = (
            (first_releases(pooling)[pooling.cohort[parts[0]]],) if closed else ()
        )
        if not closed:
            fishery, step = steps.first_members()
            firsts = (fishery[pooling.fishery[parts[0]]], step[pooling.spell[steps.of_step[parts[1]]]])
        live = grid.live.copy()
        live[firsts] = True
        for name in columns:
            frame, rows = Grid(grid.columns, live).frame([name], "dispersion")
            codes = np.broadcast_to(pd.factorize(frame[name])[0][rows], live.shape)
            if (codes[parts] != codes[firsts]).any():
                raise DataError(
                    f"dispersion cannot vary by {name!r}, because the returns are summed over it. Use a "
                    "column that tells the rows of the returns apart."
                )
        return Grid(grid.columns, live)

    def cohorts(self) -> Grid:
        """(cohort,)"""
        return Grid({n: c for n, c in self._by_cohort.items() if n != "age"}, self._layout.in_play)

    def _age(self, max_age: int | None) -> Column:
        layout = self._layout
        releases = layout.programme.releases
        if "release_age" not in releases:
            gap = f"{provenance(releases).source} has no column 'release_age'. Add each cohort's, in years."
            return Column(pd.Series([0]), np.full(len(layout.cohort), -1), gap)
        values, place = np.unique(ages(layout, layout.cohort, layout.period, max_age), return_inverse=True)
        return Column(pd.Series(values), place, self._by_cohort["release_age"].gap)

    def _length(self, growth: Growth) -> Column:
        layout = self._layout
        if any(fold(name) == "length" for name in layout.programme.releases):
            source = provenance(layout.programme.releases).source
            raise DataError(
                f"With growth, 'length' is the length at mid-period. Rename that column of {source}."
            )
        values, place = np.unique(sizes(layout, growth, None), return_inverse=True)
        return Column(pd.Series(values), place)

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


def ages(layout: CellLayout, cohort: np.ndarray, period: np.ndarray, max_age: int | None) -> np.ndarray:
    """In whole years, at the start of the period or at release."""
    start = layout.programme.releases["release_age"].to_numpy(float)[layout.cohort_row[cohort]]
    return np.floor(start + layout.calendar.liberty(cohort, period, 0) + 1e-9).clip(max=max_age)


def sizes(layout: CellLayout, growth: Growth | None, max_age: int | None) -> np.ndarray:
    """What selectivity acts on, in the middle of each spell: the length if fish grow, or else the age."""
    start = layout.programme.releases["release_age" if growth is None else "release_length"]
    start = start.to_numpy(float)[layout.cohort_row[layout.cohort]]
    return (start + layout.years).clip(max=max_age) if growth is None else growth.length(start, layout.years)


def first_releases(pooling: Pooling) -> np.ndarray:
    """The release that stands for each cohort."""
    first, rows = np.zeros(pooling.cells.shape[0], np.int32), np.flatnonzero(pooling.detail.in_play)[::-1]
    first[pooling.cohort[rows]] = rows
    return first


def _cohort_columns(layout: CellLayout) -> dict[str, Column]:
    releases, columns = layout.programme.releases, {}
    for name in releases:
        blank = releases.index[releases[name].isna()].tolist()
        gap = f"it is blank in {provenance(releases).source}, rows {blank[:20]}. Fill it in."
        columns[name] = Column(releases[name], layout.cohort_row, gap)
    if "cohort" not in releases:
        columns["cohort"] = labels(layout.names.tolist(), layout.cohort_row)
    return columns
