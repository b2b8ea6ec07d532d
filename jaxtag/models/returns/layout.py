"""Lays a programme's tables out as arrays of (cohort, fishery, period), padded to a few sizes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.inference.parameters import require_whole
from jaxtag.models.grid import padded_size
from jaxtag.tables import Programme, limits, provenance
from jaxtag.tables.names import fold

# Long series are padded by 32 periods at most: there, padding costs more than a compilation that it spares.
_PERIOD_SIZES = (6, 12, 18, 24, 32, 40, 48, 56, 64, 80, 96, 112, *range(128, limits.MAX_PERIODS + 32, 32))
_COHORT_SIZES = (1, 2, 4, 8, 12, 16, 24, 32)


class Cells(NamedTuple):
    """Some cells: their keys as in the returns, their index in the arrays, and their row of releases."""

    table: pd.DataFrame
    at: tuple[np.ndarray, ...]
    copy: np.ndarray


class Layout:
    """Arrays have padded lengths; `cohorts` and `periods` are the real ones. Padding is never `followed`."""

    def __init__(
        self,
        programme: Programme,
        routes: Any,
        solver: str,
        mixing: int,
        max_periods: int | None,
        last_period: int | None,
        period_length: float,
    ) -> None:
        self.programme, self.period_length = programme, float(period_length)
        releases = programme.releases
        self.routes = _routes(routes, programme)
        self.areas = (
            list(programme.areas) if solver == "expm" else _sink_last(programme.areas, self.routes, solver)
        )
        homes = dict(zip(programme.fisheries, map(self.areas.index, programme.fishery_area), strict=True))
        self.one_each = sorted(homes.values()) == list(range(len(self.areas)))
        self.fisheries = sorted(homes, key=homes.__getitem__) if self.one_each else list(homes)
        self.fishery_area = np.array([homes[name] for name in self.fisheries], np.int32)

        _whole("mixing", mixing, 0)
        if max_periods is not None:
            _whole("max_periods", max_periods, mixing + 1)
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
                f"from period {self.first} to {self.last}. Add the later effort, or lower last_period."
            )
        self.cohorts, self.periods = len(releases), self.last - self.first + 1
        limits.within(self.periods, limits.MAX_PERIODS, "periods", "last_period", "Check its value.")
        cells = self.cohorts * self.periods * len(self.fisheries)
        limits.within(cells, limits.MAX_CELLS, "cells", "last_period", "Follow the fish for fewer periods.")
        self.shape = (
            padded_size(self.cohorts, _COHORT_SIZES),
            len(self.fisheries),
            padded_size(self.periods, _PERIOD_SIZES),
        )

        self.cohort_row = np.where(np.arange(self.shape[0]) < self.cohorts, np.arange(self.shape[0]), 0)
        self.period_row = np.minimum(np.arange(self.shape[2]), self.periods - 1)
        real = np.arange(self.shape[0]) < self.cohorts
        self.released = releases["released"].to_numpy(float)[self.cohort_row] * real
        self.release_area = (
            pd.Index(self.areas).get_indexer(releases["release_area"]).astype(np.int32)[self.cohort_row]
        )
        self.release_period = (releases["release_period"].to_numpy() - self.first).astype(np.int32)[
            self.cohort_row
        ]
        self.elapsed = np.arange(self.shape[2]) - self.release_period[:, None]
        self.followed = (self.elapsed >= 0) & (np.arange(self.shape[2]) < self.periods) & real[:, None]
        if max_periods is not None:
            self.followed &= self.elapsed < max_periods
        self.mixing = (self.elapsed >= 0) & (self.elapsed < mixing)
        self._place_effort()
        self._place_returns()
        self.fitted = self.observed & ~self.mixing[:, None]
        self.linked = np.zeros((len(self.areas),) * 2, bool)
        for start, end in self.routes:
            self.linked[self.areas.index(start), self.areas.index(end)] = True

    @property
    def years(self) -> np.ndarray:
        """Each cohort's time at liberty in the middle of each period."""
        return (np.maximum(self.elapsed, 0) + 0.5) * self.period_length

    @property
    def active(self) -> np.ndarray:
        """The cohorts and periods in which there are fish to follow."""
        return self.followed & (self.released > 0)[:, None]

    def _place_effort(self) -> None:
        """`effort` is per year, so that one catchability serves periods of any length."""
        table, shape = self.programme.effort, self.shape[1:]
        self.effort_row = np.full(shape, -1)
        if table is None:
            self.effort = np.ones(shape)
            return
        period = table["period"].to_numpy() - self.first
        used = np.flatnonzero((period >= 0) & (period < self.periods))
        self.effort_row[pd.Index(self.fisheries).get_indexer(table["fishery"])[used], period[used]] = used
        self.effort_row = self.effort_row[:, self.period_row]
        self.effort = np.where(self.effort_row < 0, 0.0, table["effort"].to_numpy(float)[self.effort_row])
        self.effort /= self.period_length

    def _place_returns(self) -> None:
        table = self.programme.returns
        cohort, counts = self.programme.cohort_of_return, table["returns"].to_numpy(float)
        fishery = pd.Index(self.fisheries).get_indexer(table["fishery"])
        period = table["period"].to_numpy() - self.first
        at = np.clip(period, 0, self.periods - 1)
        self.used_returns = (period == at) & self.followed[cohort, at]
        self.cell_of_return = (cohort, fishery, at)
        self.later_returns = float(np.nansum(counts[~self.used_returns]))
        returns = np.zeros(self.shape)
        returns[tuple(axis[self.used_returns] for axis in self.cell_of_return)] = counts[self.used_returns]
        self.observed = self.followed[:, None] & ~np.isnan(returns)
        self.returns = np.nan_to_num(returns)

    @property
    def reached(self) -> np.ndarray:
        """Whether each cohort can get to each fishery."""
        return reachable(self.linked)[self.release_area][:, self.fishery_area]

    @property
    def names(self) -> np.ndarray:
        """Each cohort's label: the user's, or else its area and period of release."""
        releases = self.programme.releases
        if "cohort" in releases:
            return releases["cohort"].to_numpy(object)
        return (releases["release_area"] + " " + releases["release_period"].astype(str)).to_numpy(object)

    def taken_early(self, seen: np.ndarray) -> np.ndarray:
        """The share of each cohort that its returns while mixing stand for, if no fish died meanwhile."""
        early = self.returns * self.mixing[:, None]
        fish = np.divide(early, seen, out=np.zeros(self.shape), where=(early > 0) & (seen > 0)).sum((1, 2))
        return fish / np.where(self.released > 0, self.released, 1)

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

    def cells(self, mask: np.ndarray, weight: np.ndarray) -> Cells:
        """The masked cells of each of the `copies`, in order of cohort, period and fishery."""
        releases, cohort = self.copies(weight)
        chosen = np.broadcast_to(mask, self.shape) & (weight > 0)[:, None, None]
        copy, period, fishery = np.nonzero(chosen[cohort].swapaxes(1, 2))
        key = [*self.programme.key, *(["cohort"] if "cohort" in releases else [])]
        table = releases[list(dict.fromkeys(key))].iloc[copy].reset_index(drop=True)
        table.attrs = {}
        table["period"] = period + self.first
        table["recapture_area"] = np.array(self.areas, object)[self.fishery_area[fishery]]
        table["fishery"] = np.array(self.fisheries, object)[fishery]
        return Cells(table, (cohort[copy], fishery, period), copy)


def reachable(linked: np.ndarray) -> np.ndarray:
    """Whether a fish can get from each area to each, given which are linked directly."""
    reach = linked | np.eye(len(linked), dtype=bool)
    for _ in range(len(linked).bit_length()):
        reach = reach @ reach
    return reach


def _whole(option: str, value: Any, least: int) -> int:
    return require_whole(option, value, least, "a whole number of periods,")


def _routes(given: Any, programme: Programme) -> list[tuple[str, str]]:
    areas = programme.areas
    if given is None:
        starts = dict.fromkeys(programme.releases["release_area"])
        return [(start, end) for start in starts for end in areas if end != start]
    spelling = {fold(area): area for area in areas} | {area: area for area in areas}
    routes: list[tuple[str, str]] = []
    for route in (
        given.to_numpy() if isinstance(given, pd.DataFrame) else [given] if isinstance(given, str) else given
    ):
        ends = [
            str(end).strip() for end in (route.split(">") if isinstance(route, str) else np.atleast_1d(route))
        ]
        for end in ends if len(ends) == 2 else ():
            if end not in spelling and fold(end) not in spelling:
                raise DataError(
                    f"routes names the unknown area {end!r}. {suggest(end, areas)} "
                    "Declare an unfished area with rows of zero effort."
                )
        pair = tuple(spelling.get(end, spelling.get(fold(end), end)) for end in ends)
        if len(pair) != 2 or pair[0] == pair[1] or pair in routes:
            raise DataError(
                f"routes cannot hold {route!r}. Give each once, as a pair (from, to) of two areas."
            )
        routes.append((pair[0], pair[1]))
    return routes


def _sink_last(areas: Sequence[str], routes: list[tuple[str, str]], solver: str) -> list[str]:
    sinks = [area for area in areas if all(start != area for start, _ in routes)]
    if len(areas) != 3 or not sinks:
        raise DataError(
            f"The {solver} solver is for three areas, one of which no route leaves. This model has "
            f"{len(areas)} areas and {len(routes)} routes. Use solver='expm'."
        )
    return [*(area for area in areas if area != sinks[-1]), sinks[-1]]
