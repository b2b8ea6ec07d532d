"""Lays a programme's tables out by spell, which is one cohort's time at liberty in one period.

A cell is one fishery in one spell, and has the number spell × fisheries + fishery. The layout depends on
the tables and the follow-up alone, so returns that are drawn from one model are data for another.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.models.period_lengths import period_lengths
from jaxtag.models.returns.calendar import Calendar
from jaxtag.models.returns.routes import reachable, routes_of, sink_last
from jaxtag.problem.likelihood import Data
from jaxtag.tables import Programme, provenance
from jaxtag.terms.grid import padded_size
from jaxtag.util import limits
from jaxtag.util.arguments import require_whole

# Long series are padded by 32 periods at most: there, padding costs more than a compilation that it spares.
_PERIOD_SIZES = (6, 12, 18, 24, 32, 40, 48, 56, 64, 80, 96, 112, *range(128, limits.MAX_PERIODS + 32, 32))
_COHORT_SIZES = (1, 2, 4, 8, 12, 16, 24, 32)
_FEW_CELLS = 4096  # are all computed sooner than some are looked up
_FEW_SPELLS = 512
EVERY_CELL = "cells (cohort-periods at liberty × fisheries)"
_SMALLER = "Give " + cure("max_periods") + ", or use longer periods, or pool cohorts or fisheries."


class Rows(NamedTuple):
    """Some cells: their keys as in the returns, their (spell, fishery), and their row of releases."""

    table: pd.DataFrame
    at: tuple[np.ndarray, np.ndarray]
    copy: np.ndarray


class FollowUp(NamedTuple):
    """The options that say which cells there are.

    `mixing` is one number of periods, or one for each row of the releases. If they are `fished`, effort acts
    in those periods, and their cells count as not observed. Returns after `max_periods` are added into the
    last period if they are `pooled`.
    """

    mixing: Any
    max_periods: int | None
    last_period: int | None
    period_length: Any
    fished: bool = False
    pooled: bool = False


class CellLayout:
    """`cohorts` and `periods` are the real numbers, and `shape` the padded (cohort, fishery, period).

    Spells are in order of cohort and period, and padding is never `followed`. In a `rectangular` layout, each
    cohort has a spell for every period. In a `sparse` one, data list only the cells that have returns.
    """

    def __init__(
        self,
        programme: Programme,
        routes: Any,
        solver: str,
        follow_up: FollowUp,
        places: pd.DataFrame | None = None,
    ) -> None:
        """`places` has the labels of the fisheries, by name. Given them, the layout is never sparse."""
        self.programme, self.follow_up = programme, follow_up
        mixing, max_periods, last_period = follow_up[:3]
        releases = programme.releases
        self.routes = routes_of(routes, programme)
        self.areas = (
            list(programme.areas) if solver == "expm" else sink_last(programme.areas, self.routes, solver)
        )
        homes = dict(zip(programme.fisheries, map(self.areas.index, programme.fishery_area), strict=True))
        self.one_each = sorted(homes.values()) == list(range(len(self.areas)))
        self.fisheries = sorted(homes, key=homes.__getitem__) if self.one_each else list(homes)
        self.fishery_area = np.array([homes[name] for name in self.fisheries], np.int32)

        self._dense = places is not None
        named = {"recapture_area": np.array(self.areas, object)[self.fishery_area], "fishery": self.fisheries}
        self.places = pd.DataFrame(named, dtype=object) if places is None else places.loc[self.fisheries]

        mixing = mixing if isinstance(mixing, np.ndarray) else _whole("mixing", mixing, 0)
        if max_periods is not None:
            max_periods = _whole("max_periods", max_periods, int(np.max(mixing)) + 1) + follow_up.pooled
        self.first = int(releases["release_period"].min())
        ends = programme.returns if programme.effort is None else programme.effort
        self.last = (
            int(ends["period"].max())
            if last_period is None
            else _whole("last_period", last_period, self.first)
        )
        if programme.effort is not None and not self.first <= self.last <= ends["period"].max():
            raise DataError(
                f"{provenance(ends).source} ends in period {ends['period'].max()}, but fish are followed "
                f"from period {self.first} to {self.last}. Add the later effort, or lower "
                + cure("last_period")
                + "."
            )
        self.cohorts, self.periods = len(releases), self.last - self.first + 1
        limits.within(self.periods, limits.MAX_PERIODS, "periods", "last_period", "Check its value.")
        self.shape = (
            padded_size(self.cohorts, _COHORT_SIZES),
            len(self.fisheries),
            padded_size(self.periods, _PERIOD_SIZES),
        )
        real = np.arange(self.shape[0]) < self.cohorts
        self.cohort_row = np.arange(self.shape[0]) * real
        self.period_row = np.minimum(np.arange(self.shape[2]), self.periods - 1)
        self.released = releases["released"].to_numpy(float)[self.cohort_row] * real
        self.release_area = (
            pd.Index(self.areas).get_indexer(releases["release_area"]).astype(np.int32)[self.cohort_row]
        )
        self.release_period = (releases["release_period"].to_numpy() - self.first).astype(np.int32)[
            self.cohort_row
        ]
        self.duration = np.clip(self.periods - self.release_period, 0, max_periods) * real
        self._place_spells()
        self.mixing_periods = np.broadcast_to(mixing, self.cohorts)[self.cohort_row]
        early = self.followed & (self.elapsed < self.mixing_periods[self.cohort])
        self.mixing, self.unfitted = early & (not follow_up.fished), early & follow_up.fished
        self.lengths = period_lengths(follow_up.period_length, self.first, self.last)[self.period_row]
        self._place_effort()
        self.calendar = Calendar.of(
            self.lengths,
            self.release_period,
            releases.iloc[self.cohort_row],
            programme.effort,
            self.effort_row,
        )
        self._place_returns()
        self.linked = np.zeros((len(self.areas),) * 2, bool)
        for start, end in self.routes:
            self.linked[self.areas.index(start), self.areas.index(end)] = True

    def _place_spells(self) -> None:
        spells, (cohorts, fisheries, periods) = int(self.duration.sum()), self.shape
        self.require_room(spells * len(self.areas), "cohort-periods at liberty × areas")
        self.sparse = not self._dense and fisheries > len(self.areas) and spells * fisheries > _FEW_CELLS
        self.rectangular = not self.sparse and self.cohorts * self.periods <= max(1.5 * spells, _FEW_SPELLS)
        if self.rectangular:
            self.cohort, self.period = np.divmod(np.arange(cohorts * periods), periods)
            self._origin = np.arange(cohorts) * periods
        else:
            self._origin = np.cumsum(self.duration) - self.duration - self.release_period
            spare = (0, padded_size(spells, ()) - spells)
            cohort = np.repeat(np.arange(cohorts), self.duration)
            self.cohort = np.pad(cohort, spare, constant_values=cohorts - 1)
            self.period = np.pad(np.arange(spells) - self._origin[cohort], spare, constant_values=-1)
        self.elapsed = self.period - self.release_period[self.cohort]
        self.followed = (self.elapsed >= 0) & (self.elapsed < self.duration[self.cohort])
        self.active = self.followed & (self.released > 0)[self.cohort]

    def _place_effort(self) -> None:
        """`effort` is per year, so that one catchability serves periods of any length.

        Where it is `unknown`, it holds the fishery's mean, which is only a first guess.
        """
        table, shape = self.programme.effort, self.shape[1:]
        self.effort_row, self.unknown = np.full(shape, -1), np.zeros(shape, bool)
        if table is None:
            self.effort = np.ones(shape)
            return
        period = table["period"].to_numpy() - self.first
        used = np.flatnonzero((period >= 0) & (period < self.periods))
        self.effort_row[pd.Index(self.fisheries).get_indexer(table["fishery"])[used], period[used]] = used
        self.effort_row = self.effort_row[:, self.period_row]
        self.effort = np.where(self.effort_row < 0, 0.0, table["effort"].to_numpy(float)[self.effort_row])
        self.unknown, fished = np.isnan(self.effort), self.effort > 0
        usual = self.effort.sum(1, where=fished) / np.maximum(fished.sum(1), 1)
        self.effort = (
            np.where(self.unknown, np.where(usual > 0, usual, 1)[:, None], self.effort) / self.lengths
        )

    def _place_returns(self) -> None:
        """`cell_of_return` has each row's (spell, fishery). `filled` cells have `returns`; `blank`, NA."""
        table = self.programme.returns
        cohort, counts = self.programme.cohort_of_return, table["returns"].to_numpy(float)
        fishery = pd.Index(self.fisheries).get_indexer(table["fishery"])
        period = table["period"].to_numpy() - self.first
        elapsed = period - self.release_period[cohort]
        if self.follow_up.pooled:
            late = (period < self.periods) & (elapsed >= self.duration[cohort])
            period = period - late * (elapsed + 1 - self.duration[cohort])
            elapsed = period - self.release_period[cohort]
        used = (elapsed >= 0) & (elapsed < self.duration[cohort])
        self.cell_of_return = (np.where(used, self._origin[cohort] + period, 0), fishery)
        self.later_returns = float(np.nansum(counts[~used]))
        early = used & self.unfitted[self.cell_of_return[0]]
        self.used_returns, self.unfitted_returns = used & ~early, float(np.nansum(counts[early]))
        self.hold(*(part[self.used_returns] for part in (*self.cell_of_return, counts)))

    def hold(self, spell: np.ndarray, fishery: np.ndarray, counts: np.ndarray) -> None:
        """Take these as the returns. The counts of one cell are added up."""
        fisheries = len(self.fisheries)
        cells, unfitted = spell * fisheries + fishery, np.flatnonzero(np.repeat(self.unfitted, fisheries))
        self.blank = np.union1d(cells[np.isnan(counts)], unfitted)
        self.filled, cell = np.unique(cells[counts > 0], return_inverse=True)
        self.returns = np.bincount(cell, counts[counts > 0]).astype(float)
        self.spell, self.fishery = np.divmod(self.filled, fisheries)
        self.early = self.returns * self.mixing[self.spell]

    def spell_at(self, cohort: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The spell of each cohort in each period, or −1 where it is not followed."""
        elapsed = period - self.release_period[cohort]
        return np.where((elapsed >= 0) & (elapsed < self.duration[cohort]), self._origin[cohort] + period, -1)

    def require_room(self, size: int, what: str) -> None:
        limits.within(size, limits.MAX_CELLS, what, provenance(self.programme.releases).source, _SMALLER)

    @functools.cached_property
    def years(self) -> np.ndarray:
        """The time at liberty in the middle of each spell."""
        return self.calendar.years(self.cohort, self.period)

    @property
    def period_length(self) -> float:
        """The mean, in years."""
        return float(self.lengths[: self.periods].mean().round(13))

    def by_cohort(self, values: np.ndarray, spell: np.ndarray | None = None) -> np.ndarray:
        """Sums the last axis, which has a value for each spell, or for each of those in `spell`."""
        return _sums(values, self.cohort if spell is None else self.cohort[spell], len(self.released))

    @functools.cached_property
    def in_play(self) -> np.ndarray:
        """The cohorts that have fish to follow."""
        return (self.duration > 0) & (self.released > 0)

    @property
    def returned_later(self) -> np.ndarray:
        """The cohorts that have a return after mixing."""
        return self.by_cohort(self.returns - self.early, self.spell) > 0

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The spells that have a cell of the likelihood."""
        blanks = np.bincount(self.blank // len(self.fisheries), minlength=len(self.cohort))
        return self.followed & ~self.mixing & (blanks < len(self.fisheries))

    @functools.cached_property
    def observed(self) -> np.ndarray:
        """(spell, fishery): the cells that have a count, be it 0."""
        self.require_room(int(self.followed.sum()) * len(self.fisheries), EVERY_CELL)
        observed = np.repeat(self.followed[:, None], len(self.fisheries), 1)
        observed.flat[self.blank] = False
        return observed

    @property
    def fitted(self) -> np.ndarray:
        """(spell, fishery): the cells of the likelihood."""
        return self.observed & ~self.mixing[:, None]

    @property
    def reached(self) -> np.ndarray:
        """Whether fish released in each area can get to each fishery."""
        return reachable(self.linked)[:, self.fishery_area]

    @property
    def names(self) -> np.ndarray:
        """Each cohort's label: the user's, or else its area and period of release."""
        releases = self.programme.releases
        if "cohort" in releases:
            return releases["cohort"].to_numpy(object)
        parts = [releases[name].astype(str) for name in self.programme.key]
        return functools.reduce(lambda left, right: left + " " + right, parts).to_numpy(object)

    def counts(self) -> dict[str, np.ndarray]:
        """The returns as a model's data: by (spell, fishery) or, if sparse, in a padded list of `cells`."""
        if not self.sparse:
            return {"returns": self.spread({"cells": self.filled, "returns": self.returns})}
        spare = (0, padded_size(len(self.filled), (64,)) - len(self.filled))
        return {"cells": np.pad(self.filled, spare).astype(np.int32), "returns": np.pad(self.returns, spare)}

    def listed(self, data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The spell, the fishery and the returns of each cell of some data that has any."""
        counts = np.ravel(data["returns"])
        some = np.flatnonzero(counts)
        return *np.divmod(data["cells"][some] if "cells" in data else some, len(self.fisheries)), counts[some]

    def later_counts(self, data: Data) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The returns after mixing in a batch of data, and the function that sums such values by cohort."""
        if self.sparse:
            spell = data["cells"] // len(self.fisheries)
            return data["returns"] * ~self.mixing[spell], functools.partial(self.by_cohort, spell=spell)
        return data["returns"] * self.fitted, lambda cells: self.by_cohort(np.einsum("...f->...", cells))

    def later_totals(self, data: Data) -> np.ndarray:
        """The returns after mixing in each spell, for a batch of data."""
        counts, _ = self.later_counts(data)
        if self.sparse:
            return _sums(counts, data["cells"] // len(self.fisheries), len(self.cohort))
        return counts.sum(-1)

    def spread(self, data: Data) -> np.ndarray:
        """The returns of some data, by (spell, fishery)."""
        spell, fishery, counts = self.listed(data)
        every = np.zeros(self.observed.shape)
        every[spell, fishery] = counts
        return every

    def at_risk(self, data: Data) -> np.ndarray:
        """Each cohort's fish that were not returned while mixing."""
        return data["released"] - self.by_cohort(self.early, self.spell)

    def stated_reporting(self) -> np.ndarray:
        """By (fishery, period): the effort table's column, or else 1."""
        effort, rows = self.programme.effort, self.effort_row
        if effort is None or "reporting" not in effort:
            return np.ones(rows.shape)
        return np.where(rows < 0, 1.0, effort["reporting"].to_numpy(float)[rows])

    def taken_early(self, seen: np.ndarray) -> np.ndarray:
        """The share of each cohort that its returns while mixing stand for, if no fish died meanwhile.

        `seen` is the chance that a caught fish is returned, in each of the `filled` cells.
        """
        fish = np.divide(self.early, seen, out=np.zeros(len(seen)), where=seen > 0)
        return self.by_cohort(fish, self.spell) / np.where(self.released > 0, self.released, 1)

    def copies(self, weight: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """The releases with each cohort `weight` times, and the cohort of each row.

        Copies are told apart in the column `cohort`. A cohort of weight 0 keeps a row, with nothing released.
        """
        releases, times = self.programme.releases, weight[: self.cohorts].astype(int)
        if (times == 1).all():
            return releases, np.arange(self.cohorts)
        cohort = np.repeat(np.arange(self.cohorts), np.maximum(times, 1))
        number = np.arange(len(cohort)) - np.searchsorted(cohort, cohort) + 1
        names = [
            name if n == 1 else f"{name} ({n})" for name, n in zip(self.names[cohort], number, strict=True)
        ]
        table = releases.iloc[cohort].assign(cohort=names, released=(self.released * (weight > 0))[cohort])
        return table.reset_index(drop=True), cohort

    def rows(self, mask: np.ndarray, weight: np.ndarray) -> Rows:
        """The masked (spell, fishery) of each of the `copies`, in order of cohort, period and fishery."""
        releases, cohort = self.copies(weight)
        cells = np.flatnonzero(np.broadcast_to(mask, self.observed.shape) & (weight > 0)[self.cohort, None])
        sizes = np.bincount(self.cohort[cells // len(self.fisheries)], minlength=len(weight))
        copy = np.repeat(np.arange(len(cohort)), sizes[cohort])
        shift = np.cumsum(sizes)[cohort] - np.cumsum(sizes[cohort])
        spell, fishery = np.divmod(cells[np.arange(len(copy)) + shift[copy]], len(self.fisheries))
        table = self.keys(releases).iloc[copy].reset_index(drop=True)
        table["period"] = self.period[spell] + self.first
        for name, labels in self.places.items():
            table[name] = labels.to_numpy()[fishery]
        return Rows(table, (spell, fishery), copy)

    def keys(self, releases: pd.DataFrame) -> pd.DataFrame:
        """The columns that tell which cohort a return is of."""
        table = releases[list(dict.fromkeys([*self.programme.key, *["cohort"] * ("cohort" in releases)]))]
        table.attrs = {}
        return table


def _sums(values: np.ndarray, owner: np.ndarray, size: int) -> np.ndarray:
    """Sums the last axis into `size` bins. `owner` is each value's, and may lack the leading axes."""
    *batch, _ = np.shape(values)
    count = math.prod(batch)
    bins = owner.reshape(-1, owner.shape[-1]) if owner.size else owner.reshape(1, 0)
    bins = (bins + size * np.arange(count)[:, None]).ravel()
    return np.bincount(bins, np.ravel(values), count * size).reshape(*batch, size)


def _whole(option: str, value: Any, least: int) -> int:
    return require_whole(option, value, least, "a whole number of periods,")
