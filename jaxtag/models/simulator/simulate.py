"""A tagging programme simulated fish by fish, in continuous time (after Hampton 1991)."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtag.errors import DataError
from jaxtag.models.simulator.fates import Catches, Fates, tags_left
from jaxtag.models.simulator.rates import Calendar, Rate, entries, hazards, routes
from jaxtag.tables import Source
from jaxtag.tables.schemas.plan import read_plan
from jaxtag.util import limits

_FISH_AT_ONCE = 100_000  # Few enough for the working arrays to stay in cache.
_MAX_FISH = 50_000_000  # A few GB of returns.


def simulate_fish(
    releases: Source,
    effort: Source | None = None,
    *,
    mortality: Rate,
    catchability: Rate,
    movement: Rate = 0.0,
    shedding: Any = None,
    tags: int | str = 2,
    reporting: Rate | None = None,
    tagging_survival: float | Mapping[Any, float] = 1.0,
    last_period: int | None = None,
    period_length: float = 1.0,
    replicates: int | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Simulate a tagging programme fish by fish, in continuous time.

    Each fish is released at the start of its period, and is followed until it dies, is caught or outlives
    `last_period`. A fish that is caught with no tag, or is not reported, is dead and unseen.

    `mortality`, `catchability`, `movement` and `reporting` each take one value or a dict of values. A value
    is a number; a list with an entry for each period from the first release to the last period; or a function
    of `period`, `age` or both, where age is in years at the start of the period.

    Args:
        releases: The releases table of `ReturnsModel`.
        effort: The effort table of `ReturnsModel`. Without it, each area has one fishery.
        mortality: Natural mortality, per year. A dict is by area.
        catchability: Fishing mortality per year is catchability × effort / period_length, or the catchability
            itself without `effort`. A dict is by fishery.
        movement: The rate of movement, per year. A dict is by route: ("A", "B") or "A>B".
        shedding: A `Retention`, a pair of them for unlike tags A and B, or a shedding fit; or a dict of those
            by release area or cohort. By default no tag is shed.
        tags: What was put on each fish, unless the releases say: 2, 1, "A" or "B".
        reporting: The probability that a caught, tagged fish is reported. A dict is by fishery. By default it
            is the effort table's column `reporting`, or else 1.
        tagging_survival: The probability of surviving tagging, or a dict by release area or cohort.
        last_period: The last period of fishing, by default that of `effort`. Without `effort` it is required.
        period_length: The length of a period, in years.
        replicates: The number of times to repeat the whole programme, by default once.
        seed: The seed of the random numbers.
        columns: Your names for jaxtag's columns, such as `{"period": "Year"}`.

    Returns:
        A row for each returned fish, with `replicate` (if `replicates` is given), the cohort's key, `years`
        at liberty, `period`, `recapture_area`, `fishery` and the `tags` left ("both", "A" or "B"). `tags` is
        blank where `shedding` is a fit with dependence.

    Example:
        >>> import pandas as pd
        >>> releases = pd.DataFrame({"release_area": ["bay"], "released": [1000]})
        >>> fish = jaxtag.simulate_fish(releases, mortality=0.2, catchability=0.3, last_period=9)
        >>> 500 < len(fish) < 700
        True
    """
    _check_options(tags, last_period, replicates, seed)
    cohorts, key, effort = read_plan(releases, effort, columns, period_length)
    calendar, year_class = _calendar(cohorts, effort, last_period, period_length)
    fishery_area, exposure = _fisheries(cohorts, effort, catchability, calendar, period_length)
    fisheries = list(fishery_area)
    areas = list(dict.fromkeys([*cohorts.release_area, *fishery_area.values()]))
    fishing = [
        q * f for q, f in zip(calendar.each("catchability", catchability, fisheries), exposure, strict=True)
    ]
    faced = hazards(
        areas,
        calendar.each("mortality", mortality, areas),
        fishing,
        list(fishery_area.values()),
        routes(movement, areas, list(cohorts.release_area.unique()), calendar),
        period_length,
    )
    reported = _reporting(effort, reporting, fisheries, calendar)
    start = cohorts.release_period.to_numpy(int) - calendar.periods[0]
    origin = (year_class % len(faced.per_period), pd.Index(areas).get_indexer(cohorts.release_area), start)

    rng = np.random.default_rng(seed)
    catches = _follow(Fates(faced), _survivors(cohorts, tagging_survival, replicates or 1, rng), origin, rng)
    replicate, cohort = np.divmod(catches.fish, len(cohorts))
    years = (catches.period - start[cohort] + catches.fraction) * period_length
    left = _tags_left(cohorts, cohort, years, shedding, tags, rng)
    chance = reported[catches.fishery, year_class[cohort] % reported.shape[1], catches.period]
    seen = np.flatnonzero((left != 0) & (rng.random(len(years)) < chance))

    fishery = catches.fishery[seen]
    return pd.DataFrame(
        {
            **({"replicate": replicate[seen]} if replicates else {}),
            **{name: _take(cohorts[name], cohort[seen]) for name in key},
            "years": years[seen],
            "period": calendar.periods[catches.period[seen]],
            "recapture_area": _take(pd.Series(fishery_area.values()), fishery),
            "fishery": _take(pd.Series(fisheries), fishery),
            "tags": pd.Categorical.from_codes(np.maximum(left[seen] - 1, -1), ["A", "B", "both"]),
        },
        copy=False,
    )


def _check_options(tags: Any, last_period: Any, replicates: Any, seed: Any) -> None:
    if str(tags) not in ("2", "1", "A", "B"):
        raise DataError(f"tags must be 2, 1, 'A' or 'B', not {tags!r}.")
    if not isinstance(last_period, Integral | None):
        raise DataError(f"last_period must be a whole number, not {last_period!r}.")
    if replicates is not None and not (isinstance(replicates, Integral) and int(replicates) > 0):
        raise DataError(f"replicates must be a whole number above 0, not {replicates!r}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise DataError(f"seed must be a whole number, 0 or more, not {seed!r}.")


def _calendar(
    cohorts: pd.DataFrame, effort: pd.DataFrame | None, last_period: int | None, period_length: float
) -> tuple[Calendar, NDArray]:
    """The calendar, and each cohort's year class: cohorts of one age at one time face the same rates."""
    if last_period is None:
        if effort is None:
            raise DataError("Without an effort table, say when the fishing ends with last_period=.")
        last_period = int(effort.period.max())
    first, latest = int(cohorts.release_period.min()), int(cohorts.release_period.max())
    if latest > last_period:
        raise DataError(f"Fish are released in period {latest}, after the last period, {last_period}.")
    limits.within(last_period - first + 1, limits.MAX_PERIODS, "periods", "last_period", "Use longer ones.")
    periods = np.arange(first, last_period + 1)
    if "release_age" not in cohorts:
        return Calendar(periods, None), np.zeros(len(cohorts), int)
    age = cohorts.release_age.to_numpy(float)
    at_first = age - (cohorts.release_period.to_numpy(int) - first) * period_length
    distinct, year_class = np.unique(at_first.round(12), return_inverse=True)
    ages = (distinct[:, None] + (periods - first) * period_length).round(9)
    # Before a year class is released its age could be negative, where a user's function may fail.
    youngest = pd.Series(age).groupby(year_class).min().to_numpy()
    return Calendar(periods, np.maximum(ages, youngest[:, None])), year_class


def _fisheries(
    cohorts: pd.DataFrame,
    effort: pd.DataFrame | None,
    catchability: Rate,
    calendar: Calendar,
    period_length: float,
) -> tuple[dict[str, str], NDArray]:
    """Each fishery's area, and what multiplies its catchability: shape (fisheries, periods)."""
    if effort is None:
        named = catchability.keys() if isinstance(catchability, Mapping | pd.Series) else []
        areas = {str(area): str(area) for area in [*cohorts.release_area, *named]}
        return areas, np.ones((len(areas), len(calendar.periods)))
    absent = np.setdiff1d(calendar.periods, effort.period)
    if absent.size:
        raise DataError(
            f"The effort table has no row for period {absent[0]}. Add one, with 0 if nobody fished."
        )
    home = dict(zip(effort.fishery, effort.area, strict=True))
    return home, _by_fishery_and_period(effort, "effort", list(home), calendar) / period_length


def _by_fishery_and_period(
    effort: pd.DataFrame, name: str, fisheries: list[str], calendar: Calendar
) -> NDArray:
    """A fishery with no row in a period did not fish then."""
    cells = pd.MultiIndex.from_product([fisheries, calendar.periods])
    values = effort.set_index(["fishery", "period"])[name].reindex(cells, fill_value=0)
    return values.to_numpy(float).reshape(len(fisheries), -1)


def _reporting(
    effort: pd.DataFrame | None, reporting: Rate | None, fisheries: list[str], calendar: Calendar
) -> NDArray:
    """Shape (fisheries, year classes or 1, periods)."""
    if effort is not None and "reporting" in effort:
        if reporting is not None:
            raise DataError("reporting is given both as an argument and in the effort table. Remove one.")
        return _by_fishery_and_period(effort, "reporting", fisheries, calendar)[:, None]
    rates = calendar.each("reporting", 1.0 if reporting is None else reporting, fisheries, at_most=1)
    return np.stack(np.broadcast_arrays(*rates))


def _by_cohort(argument: str, value: Any, cohorts: pd.DataFrame) -> list[Any]:
    if not isinstance(value, Mapping | pd.Series):
        return [value] * len(cohorts)
    keys = {str(key) for key in value.keys()}  # noqa: SIM118 (a Series iterates over its values)
    by_name = "cohort" in cohorts and keys & set(cohorts.cohort) and keys != set(cohorts.release_area)
    names = cohorts.cohort if by_name else cohorts.release_area
    values = entries(argument, value, list(names.unique()))
    return [values[name] for name in names]


def _survivors(
    cohorts: pd.DataFrame, tagging_survival: Any, replicates: int, rng: np.random.Generator
) -> NDArray:
    """The fish that survive tagging, shape (replicates × cohorts,). Fractions are rounded at random."""
    survival = _by_cohort("tagging_survival", tagging_survival, cohorts)
    if not all(isinstance(value, Real) and 0 <= float(value) <= 1 for value in survival):
        raise DataError(f"tagging_survival must be between 0 and 1, not {tagging_survival!r}.")
    released = cohorts.released.to_numpy(float)
    size = np.maximum(released, 1).sum() * replicates
    limits.within(size, _MAX_FISH, "fish", "simulate_fish", "Make several calls, with different seeds.")
    whole = np.floor(released + rng.random((replicates, len(cohorts)))).astype(np.int64)
    return rng.binomial(whole, survival).ravel()


def _follow(fates: Fates, sizes: NDArray, origin: tuple[NDArray, ...], rng: np.random.Generator) -> Catches:
    """All the catches, with `fish` holding the index into `sizes` of the batch that each came from."""
    batch = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    parts = []
    for first in range(0, max(len(batch), 1), _FISH_AT_ONCE):
        batches = batch[first : first + _FISH_AT_ONCE]
        cohort = batches % len(origin[0])
        year_class, area, period = (values[cohort] for values in origin)
        catches = fates.follow(year_class, area, period, rng)
        parts.append(catches._replace(fish=batches[catches.fish]))
    return Catches(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _tags_left(
    cohorts: pd.DataFrame, cohort: NDArray, years: NDArray, shedding: Any, tags: Any, rng: np.random.Generator
) -> NDArray:
    """`tags_left` for each fish, in one call for all the cohorts that share a curve and their tags."""
    curves = _by_cohort("shedding", shedding, cohorts)
    put_on = cohorts.tags.astype(str) if "tags" in cohorts else [str(tags)] * len(cohorts)
    alike: dict[tuple[int, str], list[int]] = {}
    for index, (curve, kind) in enumerate(zip(curves, put_on, strict=True)):
        alike.setdefault((id(curve), kind), []).append(index)
    left = np.zeros(len(years), np.int8)
    for (_, kind), members in alike.items():
        rows = np.isin(cohort, members)
        left[rows] = tags_left(curves[members[0]], years[rows], kind, rng)
    return left


def _take(values: pd.Series, rows: NDArray) -> Any:
    """Labels are categorical: millions of strings would take longer than the simulation."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy()[rows]
    codes, levels = pd.factorize(values)
    return pd.Categorical.from_codes(codes[rows], levels)
