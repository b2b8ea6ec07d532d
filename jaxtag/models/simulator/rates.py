"""The rates that a scientist gives `simulate_fish`, laid out as the hazards that a fish faces."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtag.errors import DataError, suggest
from jaxtag.models.simulator.fates import NOWHERE, Hazards
from jaxtag.models.simulator.timeline import Timeline
from jaxtag.util import limits

Value = float | Sequence[float] | Callable[..., float]
Rate = Value | Mapping[Any, Value]

# Per year. Beyond this a fish would move too often to follow, and a unit is surely wrong.
_MAX_RATE = 1e4


@dataclass(frozen=True, eq=False)
class Calendar:
    """The periods followed, and each year class's age at their starts and length at their middles.

    Either is None if it is unknown.
    """

    periods: NDArray  # (periods,)
    ages: NDArray | None  # (year classes, periods)
    sizes: NDArray | None = None

    def spread(self, label: str, value: Value, at_most: float = np.inf) -> NDArray:
        """A value as an array of shape (year classes or 1, periods)."""
        try:
            grid = self._call(label, value) if callable(value) else np.asarray(value, float)
        except DataError:
            raise
        except (TypeError, ValueError) as error:
            raise DataError(f"{label} must be a number, a list by period or a function: {error}.") from error
        if not callable(value) and grid.shape not in [(), self.periods.shape]:
            raise DataError(
                f"{label} must have one value for each of the {len(self.periods)} periods "
                f"{self.periods[0]} to {self.periods[-1]}, not {grid.size}."
            )
        bad = ~(np.isfinite(grid) & (grid >= 0) & (grid <= at_most))
        if bad.any():
            allowed = f"between 0 and {at_most:g}" if np.isfinite(at_most) else "finite and not negative"
            raise DataError(f"{label} must be {allowed}, not {grid[bad].flat[0]:g}.")
        return grid * np.ones((1, len(self.periods)))

    def _call(self, label: str, function: Callable[..., float]) -> NDArray:
        parameters = inspect.signature(function).parameters.values()
        wanted = [item.name for item in parameters if item.default is item.empty]
        known = {"period": self.periods[None], "age": self.ages, "length": self.sizes}
        if not wanted or not set(wanted) <= set(known):
            raise DataError(
                f"The function for {label} must take some of `period`, `age` and `length`, not {wanted}."
            )
        if "age" in wanted and self.ages is None:
            raise DataError(f"{label} depends on age, so the releases need a column 'release_age'.")
        if "length" in wanted and self.sizes is None:
            raise DataError(f"{label} depends on length, so give growth=jaxtag.Growth(linf=..., k=...).")
        return np.vectorize(function, otypes=[float])(**{name: known[name] for name in wanted})

    def each(self, argument: str, rate: Rate, names: Sequence[str], at_most: float = np.inf) -> list[NDArray]:
        """`spread` for each of `names`, from one value for all or a dict with an entry for each."""
        if not isinstance(rate, Mapping | pd.Series):
            return [self.spread(argument, rate, at_most)] * len(names)
        values = entries(argument, rate, names)
        return [self.spread(f"{argument}[{name!r}]", values[name], at_most) for name in names]


def entries(argument: str, given: Mapping[Any, Any], names: Sequence[str]) -> dict[str, Any]:
    """A dict whose keys, as text, are exactly `names`."""
    values = {str(key): value for key, value in given.items()}
    for key in values:
        if key not in names:
            raise DataError(f"{argument} has an entry for the unknown {key!r}. {suggest(key, names)}")
    for name in names:
        if name not in values:
            raise DataError(f"{argument} has no entry for {name!r}. Give one for each of {list(names)}.")
    return values


def routes(
    movement: Rate, areas: Sequence[str], release_areas: Sequence[str], calendar: Calendar
) -> dict[tuple[str, str], NDArray]:
    """The rate on each (from, to). One value for all opens every route out of a release area."""
    if not isinstance(movement, Mapping | pd.Series):
        rate = calendar.spread("movement", movement, _MAX_RATE)
        return {(start, end): rate for start in release_areas for end in areas if end != start and rate.any()}
    rates = {}
    for key, value in movement.items():
        ends = [str(end).strip() for end in (key if isinstance(key, tuple) else str(key).split(">"))]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise DataError(f"movement has the key {key!r}. A route joins two areas: ('A', 'B') or 'A>B'.")
        for end in ends:
            if end not in areas:
                raise DataError(
                    f"movement names the unknown area {end!r}. {suggest(end, areas)} Declare an unfished "
                    "area with an effort of 0 or, without an effort table, a catchability of 0."
                )
        if (ends[0], ends[1]) in rates:
            raise DataError(f"movement gives the route {'>'.join(ends)} twice. Keep one.")
        rates[ends[0], ends[1]] = calendar.spread(f"movement[{key!r}]", value, _MAX_RATE)
    return rates


def hazards(
    areas: Sequence[str],
    mortality: list[NDArray],
    fishing: list[NDArray],
    fishery_area: Sequence[str],
    movement: dict[tuple[str, str], NDArray],
    timeline: Timeline,
) -> Hazards:
    """Every area's events, padded with rates of zero. Mortality is by area and fishing by fishery."""
    events = {area: [(rate, NOWHERE, NOWHERE)] for area, rate in zip(areas, mortality, strict=True)}
    for fishery, (area, rate) in enumerate(zip(fishery_area, fishing, strict=True)):
        events[area].append((rate, NOWHERE, fishery))
    for (start, end), rate in movement.items():
        events[start].append((rate, areas.index(end), NOWHERE))
    classes, periods = max(map(len, [*mortality, *fishing, *movement.values()])), len(timeline.period)
    shape = (len(areas), max(map(len, events.values())))
    advice = "Use fewer release dates or length classes, or make several calls."
    limits.within(
        classes * periods * shape[0] * shape[1], 5 * limits.MAX_CELLS, "rates", "simulate_fish", advice
    )
    result = Hazards(
        np.zeros((classes, shape[0], periods, shape[1])), np.full(shape, NOWHERE), np.full(shape, NOWHERE)
    )
    for row, area in enumerate(areas):
        for column, (rate, destination, fishery) in enumerate(events[area]):
            if rate.max() > _MAX_RATE:
                raise DataError(
                    f"A mortality in {area!r} comes to {rate.max():.3g} per year. Check the units of "
                    "mortality, catchability and effort."
                )
            years = (
                timeline.years
                if fishery == NOWHERE
                else timeline.fishing[fishery] * timeline.lengths[timeline.period]
            )
            result.per_period[:, row, :, column] = rate[:, timeline.period] * years
            result.destination[row, column], result.fishery[row, column] = destination, fishery
    return result
