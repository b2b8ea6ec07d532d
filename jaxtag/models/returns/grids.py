"""What each parameter of a returns model may vary by.

Mortality, catchability and movement are laid out by layer: the cohorts that share the covariates which
those three use, in a period, share a layer and so one matrix exponential.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.models.grid import Column, Grid, along, labels
from jaxtag.models.returns.layout import Layout, reachable
from jaxtag.tables import limits, provenance
from jaxtag.tables.names import fold


class Grids:
    """`layer` is each cohort's layer in each period. `used` are the columns that the layered rates name."""

    def __init__(self, layout: Layout, used: Sequence[str], max_age: int | None) -> None:
        self._layout, self._max_age = layout, max_age
        folded = set(map(fold, used))
        self._by_cohort = self._cohort_columns()
        layered = {name: column for name, column in self._by_cohort.items() if fold(name) in folded}
        self.layer, cell = self._layers(layered)
        shape = layout.active.shape
        self._by_layer = {
            name: column._replace(place=np.broadcast_to(column.place, shape).ravel()[cell])
            for name, column in layered.items()
        }
        self._in_use, self._fished = (
            self._holds(mask) for mask in (layout.active, layout.active & ~layout.mixing)
        )
        cells = len(cell) * shape[1] * len(layout.areas) ** 2
        cure = "Use columns with fewer levels, or longer periods."
        limits.within(cells, limits.MAX_CELLS, "matrix entries", f"Rates by {', '.join(used)}", cure)

    def mortality(self) -> Grid:
        """(layer, area, period)"""
        columns = self._layered(3) | self._places(1, 3)
        return Grid(columns, self._in_use)

    def catchability(self) -> Grid:
        """(layer, fishery, period)"""
        live = self._fished[:, self._layout.fishery_area] & (self._layout.effort > 0)
        return Grid(self._layered(3) | self._fisheries(), live)

    def movement(self) -> Grid:
        """(layer, from, to, period). Covariates of the effort table are those of the area left."""
        layout = self._layout
        route = np.zeros((1, len(layout.areas), len(layout.areas), 1), int)
        for number, (start, end) in enumerate(layout.routes, 1):
            route[0, layout.areas.index(start), layout.areas.index(end)] = number
        names = [">".join(pair) for pair in layout.routes]
        columns = self._layered(4) | self._places(1, 4) | {"route": labels(names, route - 1)}
        return Grid(columns, self._in_use[:, :, None] & (route > 0))

    def cells(self, early: bool) -> Grid:
        """(cohort, fishery, period): the fitted cells, and if `early` those with returns while mixing."""
        layout = self._layout
        columns = {name: each._replace(place=each.place[:, None]) for name, each in self._by_cohort.items()}
        live = layout.fitted & (layout.effort > 0) & layout.reached[..., None]
        if early:
            live |= layout.mixing[:, None] & (layout.returns > 0)
        return Grid(self._merged(columns, self._fisheries()), layout.active[:, None] & live)

    def cohorts(self) -> Grid:
        """(cohort, 1, 1)"""
        steady = {name: each for name, each in self._by_cohort.items() if name != "age"}
        columns = {name: each._replace(place=each.place[:, None]) for name, each in steady.items()}
        return Grid(columns, np.reshape(self._layout.active.any(1), (-1, 1, 1)))

    def _cohort_columns(self) -> dict[str, Column]:
        """On a grid of (cohort, period). `age` is in whole years, at the start of the period."""
        layout = self._layout
        releases = layout.programme.releases
        columns = {name: _of_table(releases, name, layout.cohort_row[:, None]) for name in releases}
        if "cohort" not in releases:
            columns["cohort"] = labels(layout.names.tolist(), layout.cohort_row[:, None])
        if "release_age" not in releases:
            gap = f"{provenance(releases).source} has no column 'release_age'. Add each cohort's, in years."
            return columns | {"age": Column(pd.Series([0]), np.full((1, 1), -1), gap)}
        start = releases["release_age"].to_numpy(float)[layout.cohort_row, None]
        ages = np.floor(start + np.maximum(layout.elapsed, 0) * layout.period_length + 1e-9)
        ages = ages if self._max_age is None else np.minimum(ages, self._max_age)
        values, place = np.unique(ages, return_inverse=True)
        return columns | {"age": Column(pd.Series(values), place, columns["release_age"].gap)}

    def _layers(self, columns: dict[str, Column]) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's layer, and for each (layer, period) a flat (cohort, period) cell that stands for it."""
        active = self._layout.active
        periods = active.shape[1]
        if not columns or not active.any():
            return np.zeros(active.shape, np.int32), np.zeros((1, 1), int)
        codes = [
            np.broadcast_to(pd.factorize(c.values)[0][c.place], active.shape)[active]
            for c in columns.values()
        ]
        cohort, period = np.nonzero(active)
        kinds, first, kind = np.unique(
            np.stack([period, *codes], 1), axis=0, return_index=True, return_inverse=True
        )
        rank = np.arange(len(kinds)) - np.searchsorted(kinds[:, 0], kinds[:, 0])
        layer = np.zeros(active.shape, np.int32)
        layer[active] = rank[kind]
        cell = np.zeros((rank.max() + 1, periods), int)
        cell[rank, kinds[:, 0]] = cohort[first] * periods + period[first]
        return layer, cell

    def _holds(self, mask: np.ndarray) -> np.ndarray:
        """Whether the masked cohorts can have fish in each (layer, area, period)."""
        layout = self._layout
        cohort, period = np.nonzero(mask)
        homes = np.zeros((self.layer.max() + 1, mask.shape[1], len(layout.areas)), bool)
        homes[self.layer[mask], period, layout.release_area[cohort]] = True
        return (homes @ reachable(layout.linked)).swapaxes(1, 2)

    def _layered(self, rank: int) -> dict[str, Column]:
        middle = tuple(range(1, rank - 1))
        unused = {
            name: each._replace(place=np.zeros((1,) * rank, int)) for name, each in self._by_cohort.items()
        }
        return unused | {
            n: c._replace(place=np.expand_dims(c.place, middle)) for n, c in self._by_layer.items()
        }

    def _period(self, rank: int) -> Column:
        layout = self._layout
        return Column(
            pd.Series(np.arange(layout.first, layout.last + 1)), along(rank - 1, rank, layout.period_row)
        )

    def _fisheries(self) -> dict[str, Column]:
        layout = self._layout
        place = along(1, 3, np.arange(len(layout.fisheries)))
        own = {"fishery": labels(layout.fisheries, place), "period": self._period(3)}
        own["area"] = own["recapture_area"] = labels(layout.areas, along(1, 3, layout.fishery_area))
        return self._of_effort(np.arange(len(layout.fisheries)), len(layout.fisheries), "fishery", 3) | own

    def _places(self, axis: int, rank: int) -> dict[str, Column]:
        layout = self._layout
        area = labels(layout.areas, along(axis, rank, np.arange(len(layout.areas))))
        return self._of_effort(layout.fishery_area, len(layout.areas), "area", rank) | {
            "area": area,
            "period": self._period(rank),
        }

    def _of_effort(self, group: np.ndarray, groups: int, noun: str, rank: int) -> dict[str, Column]:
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
            shape = (1, len(place), *(1,) * (rank - 3), -1)
            columns[name] = Column(table[name], place.reshape(shape), gap)
        if self._layout.programme.uses_catch:
            columns["catch"] = columns.pop("effort")
        return self._merged({}, columns)

    def _merged(self, first: dict[str, Column], second: dict[str, Column]) -> dict[str, Column]:
        """A name that both the releases and the effort table have is refused where it is used."""
        gap = "both the releases and the effort table have such a column. Rename one."
        both = self._by_cohort.keys() & second.keys() - {"area", "period", "fishery", "recapture_area"}
        return (
            first
            | second
            | {name: Column(second[name].values, second[name].place * 0 - 1, gap) for name in both}
        )


def _of_table(table: pd.DataFrame, name: str, place: np.ndarray) -> Column:
    blank = table.index[table[name].isna()].tolist()
    return Column(
        table[name], place, f"it is blank in {provenance(table).source}, rows {blank[:20]}. Fill it in."
    )
