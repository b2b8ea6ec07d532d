"""Returns that are sums: over several releases, over several fisheries, or over the late periods.

Two layouts then describe a programme. The `detail` has a cohort for each row of the releases, and each
fishery; the fish are followed in it. The `cells` have the sums, which the likelihood is of.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.models.returns.layout import CellLayout, FollowUp
from jaxtag.models.returns.routes import fewest_moves
from jaxtag.tables import Faults, Programme, provenance
from jaxtag.terms.grid import label


@dataclass(frozen=True, eq=False)
class Pooling:
    """`cohort`, `fishery` and `spell` give, for each one of the `detail`, that of the `cells` which it is in.

    Where nothing is summed, the two are one layout.
    """

    cells: CellLayout
    detail: CellLayout
    cohort: np.ndarray
    fishery: np.ndarray
    spell: np.ndarray

    @property
    def pools_cohorts(self) -> bool:
        return self.cells.cohorts < self.detail.cohorts

    @property
    def pools_fisheries(self) -> bool:
        return len(self.cells.fisheries) < len(self.detail.fisheries)

    @property
    def shared(self) -> np.ndarray:
        """The fisheries whose returns are summed with another's."""
        return np.bincount(self.fishery)[self.fishery] > 1

    @property
    def portion(self) -> np.ndarray:
        """Each release's share of its cohort."""
        whole = self.cells.released[self.cohort]
        return self.detail.released / np.where(whole > 0, whole, 1)

    def members(self, spell: np.ndarray, fishery: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All that these cells sum: the position of each one's cell, and its spell and fishery in detail."""
        if self.cells is self.detail:
            return np.arange(len(spell)), spell, fishery
        first, spells = pairs(self.spell, spell)
        second, fisheries = pairs(self.fishery, fishery[first])
        return first[second], spells[second], fisheries

    def highest(self, values: Callable, spell: np.ndarray, fishery: np.ndarray) -> np.ndarray:
        """For each of these cells, the greatest of `values(spell, fishery)` among all that it sums."""
        cell, *members = self.members(spell, fishery)
        found = np.zeros(len(spell))
        np.maximum.at(found, cell, values(*members) * self.detail.active[members[0]])
        return found

    def spread(self, spell: np.ndarray, fishery: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Counts shared out in detail, by the fish released and the effort. It serves only rough checks."""
        if self.cells is self.detail:
            return spell, fishery, counts
        (cell, spell, fishery), detail = self.members(spell, fishery), self.detail
        cohort, effort = detail.cohort[spell], detail.effort[fishery, detail.period[spell]]
        effort = np.where(self.shared[fishery] | ~detail.mixing[spell], effort, 1.0)
        weight = detail.released[cohort] * effort * detail.reached[detail.release_area[cohort], fishery]
        total = np.bincount(cell, weight, len(counts))[cell]
        return spell, fishery, counts[cell] * weight / np.where(total > 0, total, 1)


def pooled(
    programme: Programme, routes: Any, solver: str, follow_up: FollowUp, *, dense: bool = False
) -> Pooling:
    """With `dense`, the cells are never a sparse list."""
    whole = follow_up._replace(max_periods=None, pooled=False) if follow_up.pooled else follow_up
    detail = CellLayout(programme, routes, solver, whole)
    first, cohort = np.unique(programme.cohort_of_release, return_inverse=True)
    places = _places(programme, detail)
    if len(first) == detail.cohorts and places["fishery"].is_unique and not follow_up.pooled:
        if dense and detail.sparse:
            detail = CellLayout(programme, routes, solver, whole, places.set_axis(detail.fisheries))
        spell = np.where(detail.followed, np.arange(len(detail.cohort)), -1)
        return Pooling(detail, detail, np.arange(detail.shape[0]), np.arange(detail.shape[1]), spell)

    _require_summable(programme, follow_up, detail)
    name = dict(zip(detail.fisheries, places["fishery"], strict=True))
    groups = places.drop_duplicates("fishery")
    releases = _summed(programme, first, cohort)
    summed = replace(
        programme,
        releases=releases,
        returns=programme.returns.assign(fishery=programme.returns["fishery"].map(name)),
        effort=None,
        areas=tuple(dict.fromkeys([*releases["release_area"], *groups["recapture_area"]])),
        fisheries=tuple(groups["fishery"]),
        fishery_area=tuple(groups["recapture_area"]),
        cohort_of_return=cohort[programme.cohort_of_return],
    )
    own = follow_up._replace(mixing=detail.mixing_periods[first], last_period=detail.last)
    cells = CellLayout(summed, [], "expm", own, groups.set_axis(groups["fishery"].to_numpy()))
    cohort = cohort[detail.cohort_row]
    owner = cohort[detail.cohort]
    period = np.minimum(detail.period, (cells.release_period + cells.duration - 1)[owner])
    spell = np.where(detail.followed, cells.spell_at(owner, period), -1)
    pooling = Pooling(cells, detail, cohort, pd.Index(cells.fisheries).get_indexer(places["fishery"]), spell)
    blank = np.divmod(cells.blank, len(cells.fisheries))
    counts = (cells.spell, cells.fishery, cells.returns), (*blank, np.full(len(cells.blank), np.nan))
    detail.hold(*pooling.spread(*map(np.concatenate, zip(*counts, strict=True))))
    return pooling


def within_reach(layout: CellLayout, moves: str, spell: np.ndarray, fishery: np.ndarray) -> np.ndarray:
    """Whether fish that move in steps have had enough of them to get to the fishery."""
    cohort = layout.cohort[spell]
    taken = layout.elapsed[spell] + (moves == "start") * (layout.calendar.release_time[cohort] == 0)
    needed = fewest_moves(layout.linked)[layout.release_area[cohort], layout.fishery_area[fishery]]
    return needed <= (len(layout.areas) if moves == "continuous" else taken)


def shared_columns(programme: Programme) -> list[str]:
    """The columns of the releases that have one value in each cohort."""
    first = programme.cohort_of_release
    codes = {name: pd.factorize(values)[0] for name, values in programme.releases.items()}
    return [str(name) for name, code in codes.items() if (code == code[first]).all()]


def pairs(owner: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a position in `wanted`, and a position in `owner` that holds the same number."""
    order = np.argsort(owner, kind="stable")
    start, stop = (np.searchsorted(owner[order], wanted, side) for side in ("left", "right"))
    position = np.repeat(np.arange(len(wanted)), stop - start)
    return position, order[np.arange(len(position)) + (stop - np.cumsum(stop - start))[position]]


def _places(programme: Programme, detail: CellLayout) -> pd.DataFrame:
    """For each fishery, the labels of the sum that it is in."""
    if programme.fishery_key is None:
        return detail.places
    keys = programme.fishery_key.loc[detail.fisheries].reset_index(drop=True)
    names = pd.Series([" ".join(map(label, row)) for row in keys.itertuples(index=False)], dtype=object)
    areas = detail.places["recapture_area"].groupby(names).transform(_joined)
    return pd.DataFrame({"recapture_area": areas, "fishery": names, **keys}).astype(
        {"recapture_area": object}
    )


def _joined(labels: pd.Series) -> str:
    return "+".join(labels.unique())


def _summed(programme: Programme, first: np.ndarray, cohort: np.ndarray) -> pd.DataFrame:
    """A row for each cohort, with the columns that its releases agree on."""
    releases = programme.releases
    groups = releases.groupby(cohort)
    alike = shared_columns(programme)
    table = releases.iloc[first][list(dict.fromkeys(["release_area", "release_period", *alike]))]
    period = groups["release_period"].min().to_numpy()
    if "release_area" not in alike:
        table = table.assign(release_area=groups["release_area"].agg(_joined).to_numpy())
    if "release_time" in releases:  # The mean of the first period's labels the time at liberty.
        fish = (releases["released"].to_numpy() + 1e-12) * (releases["release_period"] == period[cohort])
        time = np.bincount(cohort, fish * releases["release_time"]) / np.bincount(cohort, fish)
        table = table.assign(release_time=time)
    return table.assign(release_period=period, released=groups["released"].sum().to_numpy())


def _require_summable(programme: Programme, follow_up: FollowUp, detail: CellLayout) -> None:
    """A sum cannot be split by time at liberty, unless its fish have all been out for as long."""
    releases, first, returns = programme.releases, programme.cohort_of_release, programme.returns
    period, mixing = releases["release_period"].to_numpy(), detail.mixing_periods[: detail.cohorts]
    faults, advice = Faults(releases), f"Tell them apart in {provenance(returns).source}, or "
    summed = "the returns are summed with those of "
    faults.add(mixing != mixing[first], "mixing", summed + "another mixing period", advice + "give them one.")
    for option, used in (("mixing", mixing > 0), ("max_periods", follow_up.max_periods is not None)):
        fault = summed + "another release period, so their time at liberty is not known"
        faults.add((period != period[first]) & used, None, fault, advice + "do without " + cure(option) + ".")
    faults.refuse()
    if follow_up.pooled:
        late = returns["period"].to_numpy() - period[programme.cohort_of_return] >= follow_up.max_periods
        faults = Faults(returns)
        faults.add(
            late & returns["returns"].isna() & (returns["period"] <= detail.last),
            "returns",
            "the count is blank, so the sum of the late returns is not known",
            "Give the count, or do without " + cure("pool_late") + ".",
        )
        faults.refuse()
