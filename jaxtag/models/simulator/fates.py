"""What befalls each tagged fish, by random waiting times. It shares no arithmetic with the solvers."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxtag.errors import DataError
from jaxtag.models.retention import Retention

NOWHERE = -1


class Catches(NamedTuple):
    """A row for each fish caught. `fraction` is how far into `period` it happened.

    Here and in `Fates`, a period is any stretch of constant rates: see `timeline`.
    """

    fish: NDArray
    fishery: NDArray
    period: NDArray
    fraction: NDArray


@dataclass(frozen=True, eq=False)
class Hazards:
    """The events open to a fish. One that has neither a destination nor a fishery is natural death."""

    per_period: NDArray  # (year classes, areas, periods, events): the rate times the period's length
    destination: NDArray  # (areas, events): the area moved to, or NOWHERE
    fishery: NDArray  # (areas, events): the fishery that caught the fish, or NOWHERE


class Fates:
    """Follows fish from event to event until each is dead, caught, or past the last period.

    The total hazard is accumulated along one line, through the periods of each year class and area in
    turn. A fish's next event lies a unit-exponential distance further along it, however many periods
    that crosses, so the cost is in the events and not in the periods.
    """

    def __init__(self, hazards: Hazards) -> None:
        _, self.areas, self.periods, events = hazards.per_period.shape
        self.hazards = hazards
        stacked = hazards.per_period.reshape(-1, events).cumsum(axis=1)
        total = stacked[:, -1]
        self.edges = np.append(0, total.cumsum())
        self.widths = np.diff(self.edges)
        self.thresholds = np.ascontiguousarray(stacked[:, :-1].T / np.where(total > 0, total, 1))

    def follow(
        self, year_class: NDArray, area: NDArray, period: NDArray, fraction: NDArray, rng: np.random.Generator
    ) -> Catches:
        """The catches among fish released a `fraction` of the way into `period`, in order of `fish`."""
        fish = np.arange(len(area))
        caught = [Catches(fish[:0], fish[:0], fish[:0], fraction[:0])]
        while len(fish):
            first = (year_class[fish] * self.areas + area) * self.periods
            cell = first + period
            reach = self.edges[cell] + fraction * self.widths[cell] + rng.standard_exponential(len(fish))
            within = np.flatnonzero(reach < self.edges[first + self.periods])
            fish, area, first, reach = fish[within], area[within], first[within], reach[within]
            cell = np.searchsorted(self.edges, reach, side="right") - 1
            period, fraction = cell - first, (reach - self.edges[cell]) / self.widths[cell]

            draw, event = rng.random(len(fish)), np.zeros(len(fish), int)
            for threshold in self.thresholds:
                event += draw >= threshold[cell]
            fishery, area = self.hazards.fishery[area, event], self.hazards.destination[area, event]
            taken, moved = np.flatnonzero(fishery != NOWHERE), np.flatnonzero(area != NOWHERE)
            caught.append(Catches(fish[taken], fishery[taken], period[taken], fraction[taken]))
            fish, area, period, fraction = fish[moved], area[moved], period[moved], fraction[moved]
        columns = [np.concatenate(parts) for parts in zip(*caught, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Catches(*(column[order] for column in columns))


def tags_left(shedding: Any, years: NDArray, tags: str, rng: np.random.Generator) -> NDArray:
    """What is left at `years` of the `tags` put on ("2", "1", "A" or "B").

    That is 0 for no tag, 1 for A only, 2 for B only, 3 for both, and −1 for at least one.
    """
    put_on = np.array([tags != "B", 2 * (tags in ("2", "B"))])
    if shedding is None:
        return np.full(len(years), put_on.sum())
    pair = isinstance(shedding, tuple | list)
    curves = shedding if pair else [shedding]
    if len(curves) != 1 + pair or not all(hasattr(curve, "carrying") for curve in curves):
        raise DataError(f"shedding must be a Retention, a pair of them or a shedding fit, not {shedding!r}.")
    if pair:
        if tags == "1":
            raise DataError("With a pair of curves, say which single tag was put on: tags='A' or 'B'.")
        if any(
            isinstance(curve, Retention) and (curve.dependence != 1 or curve.double_loss) for curve in curves
        ):
            raise DataError(
                "A pair of curves is for independent tags. For dependence or double_loss, give one Retention."
            )
        chance = [curve.carrying(years, 1) for curve in curves]
    elif tags != "2":
        chance = [shedding.carrying(years, 1 if tags == "1" else tags)]
    elif isinstance(shedding, Retention):
        return put_on @ _like_tags_left(shedding, years, rng)
    else:
        try:
            chance = [shedding.carrying(years, 1)]
        except DataError:  # The two tags differ, so one must be named.
            chance = [shedding.carrying(years, tag) for tag in "AB"]
        either = np.asarray(shedding.carrying(years, 2))
        if not np.allclose(either, 1 - (1 - chance[0]) * (1 - chance[-1]), rtol=1e-6):
            return np.where(rng.random(len(years)) < either, -1, 0)
    return put_on @ (rng.random((2, len(years))) < np.array(chance))


def _like_tags_left(shedding: Retention, years: NDArray, rng: np.random.Generator) -> NDArray:
    """Each tag bears a unit-exponential amount of cumulative hazard, and falls off when it has had it.

    Once one is gone, the other's hazard accumulates `dependence` times as fast.
    """
    if shedding.double_loss:
        spared = rng.random(len(years)) < np.exp(-shedding.double_loss * years)
        return _like_tags_left(replace(shedding, double_loss=0.0), years, rng) & spared
    initial = shedding.initial_retention
    hazard = np.log(initial / np.maximum(shedding.carrying(years, 1), np.finfo(float).tiny))
    endurance = rng.standard_exponential((2, len(years))) * (rng.random((2, len(years))) < initial)
    first_loss = endurance.min(axis=0)
    pace = np.where(hazard > first_loss, shedding.dependence, 1)
    return endurance > first_loss + pace * (hazard - first_loss)
