"""A tagging programme simulated fish by fish, in continuous time (after Hampton 1991)."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtag.errors import DataError
from jaxtag.models.growth import Growth
from jaxtag.models.period_lengths import period_lengths
from jaxtag.models.release_columns import checked_column
from jaxtag.models.simulator.fates import Catches, Fates, tags_left
from jaxtag.models.simulator.rates import Calendar, Rate, entries, hazards, routes
from jaxtag.models.simulator.timeline import Timeline
from jaxtag.tables import Source
from jaxtag.tables.schemas.plan import read_plan
from jaxtag.util import limits
from jaxtag.util.arguments import DefaultFloat, as_int, unless_default

_FISH_AT_ONCE = 100_000  # Few enough for the working arrays to stay in cache.
_MAX_FISH = 50_000_000  # A few GB of returns.


_ALL = DefaultFloat(1.0)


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
    tagging_survival: float | Mapping[Any, float] = _ALL,
    last_period: int | None = None,
    period_length: float | Mapping[int, float] = 1.0,
    replicates: int | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    growth: Growth | None = None,
) -> pd.DataFrame:
    """Simulate a tagging programme fish by fish, in continuous time.

    Each fish is followed from its date or `release_time`, or else from the start of its period, until it
    dies, is caught or outlives `last_period`. Fisheries fish within their seasons. A fish that is caught with
    no tag, or is not reported, is dead and unseen.

    `mortality`, `catchability`, `movement` and `reporting` each take one value or a dict of values. A value
    is a number; a list with an entry for each period from the first release to the last period; or a function
    of any of `period`, `age` and `length`. Age is in years at the start of the period, and length is the mean
    at its middle. For selectivity, make `catchability` a function of one of them.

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
            is the column `reporting` of the effort or the releases, or else 1.
        tagging_survival: The probability of surviving tagging, or a dict by release area or cohort. By
            default it is the releases' column of that name, or else 1.
        last_period: The last period of fishing, by default that of `effort`. Without `effort` it is required.
        period_length: The length of a period in years, or a dict of them by period.
        replicates: The number of times to repeat the whole programme, by default once.
        seed: The seed of the random numbers.
        columns: Your names for jaxtag's columns, such as `{"period": "Year"}`.
        growth: A `Growth`, from the releases' column `release_length`.

    Returns:
        A row for each returned fish, with `replicate` (if `replicates` is given), the cohort's key, `years`
        at liberty, `period`, `recapture_area`, `fishery` and the `tags` left ("both", "A" or "B"). `tags` is
        blank where `shedding` is a fit with dependence. With `growth` there is `release_length` too, and with
        release dates that fall within a period there are `release_date` and `recapture_date`. If those
        periods are shorter than a year, drop `release_period` and `period` before fitting.

    Example:
        >>> import pandas as pd
        >>> releases = pd.DataFrame({"release_area": ["bay"], "released": [1000]})
        >>> fish = jaxtag.simulate_fish(releases, mortality=0.2, catchability=0.3, last_period=9)
        >>> 500 < len(fish) < 700
        True
    """
    tags, last_period, replicates, seed = map(as_int, (tags, last_period, replicates, seed))
    _check_options(tags, last_period, replicates, seed)
    cohorts, key, effort, clock = read_plan(releases, effort, columns, period_length)
    periods = _periods(cohorts, effort, last_period)
    lengths = period_lengths(period_length, periods[0], periods[-1])
    start = cohorts.release_period.to_numpy(int) - periods[0]
    time = cohorts.release_time.to_numpy(float) if "release_time" in cohorts else np.zeros(len(cohorts))
    calendar, year_class = _calendar(cohorts, periods, lengths, time, growth)
    fishery_area, exposure = _fisheries(cohorts, effort, catchability, calendar, lengths)
    fisheries = list(fishery_area)
    timeline = Timeline.of(lengths, *_seasons(effort, fisheries, calendar))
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
        timeline,
    )
    reported = _reporting(effort, reporting, fisheries, calendar)
    if reporting is None and "reporting" in cohorts and effort is not None and "reporting" in effort:
        raise DataError("reporting is given both in the releases and in the effort table. Remove one.")
    own_reporting = _stated(cohorts, "reporting") if reporting is None else np.ones(len(cohorts))
    homes = pd.Index(areas).get_indexer(cohorts.release_area)
    origin = (year_class % len(faced.per_period), homes, *timeline.locate(start, time))

    rng = np.random.default_rng(seed)
    catches = _follow(Fates(faced), _survivors(cohorts, tagging_survival, replicates or 1, rng), origin, rng)
    replicate, cohort = np.divmod(catches.fish, len(cohorts))
    period, share = timeline.period[catches.period], timeline.share(catches.period, catches.fraction)
    years = np.maximum(timeline.elapsed(period, share) - timeline.elapsed(start, time)[cohort], 0)
    left = _tags_left(cohorts, cohort, years, shedding, tags, rng)
    chance = reported[catches.fishery, year_class[cohort] % reported.shape[1], period] * own_reporting[cohort]
    seen = np.flatnonzero((left != 0) & (rng.random(len(years)) < chance))

    fishery, cohort, period = catches.fishery[seen], cohort[seen], periods[period[seen]]
    dates = {}
    if clock is not None and time.any():
        dates["release_date"] = clock.dates(start + periods[0], time)[cohort]
        dates["recapture_date"] = clock.dates(period, np.minimum(share[seen], 1 - 1e-6))
    return pd.DataFrame(
        {
            **({"replicate": replicate[seen]} if replicates else {}),
            **{name: _take(cohorts[name], cohort) for name in [*key, *["release_length"] * bool(growth)]},
            "years": years[seen],
            "period": period,
            "recapture_area": _take(pd.Series(fishery_area.values()), fishery),
            "fishery": _take(pd.Series(fisheries), fishery),
            "tags": pd.Categorical.from_codes(np.maximum(left[seen] - 1, -1), ["A", "B", "both"]),
            **dates,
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


def _periods(cohorts: pd.DataFrame, effort: pd.DataFrame | None, last_period: int | None) -> NDArray:
    if last_period is None:
        if effort is None:
            raise DataError("Without an effort table, say when the fishing ends with last_period=.")
        last_period = int(effort.period.max())
    first, latest = int(cohorts.release_period.min()), int(cohorts.release_period.max())
    if latest > last_period:
        raise DataError(f"Fish are released in period {latest}, after the last period, {last_period}.")
    limits.within(last_period - first + 1, limits.MAX_PERIODS, "periods", "last_period", "Use longer ones.")
    return np.arange(first, last_period + 1)


def _calendar(
    cohorts: pd.DataFrame, periods: NDArray, lengths: NDArray, time: NDArray, growth: Growth | None
) -> tuple[Calendar, NDArray]:
    """The calendar, and each cohort's year class: fish of one age and size at one time share their rates."""
    if not isinstance(growth, Growth | None):
        raise DataError(f"growth must be a jaxtag.Growth(linf=..., k=...), not {growth!r}.")
    if "release_age" not in cohorts and growth is None:
        return Calendar(periods, None), np.zeros(len(cohorts), int)
    ends, start = np.cumsum(lengths), cohorts.release_period.to_numpy(int) - periods[0]
    released = ends[start] - (1 - time) * lengths[start]
    age = cohorts.release_age.to_numpy(float) if "release_age" in cohorts else 0 * time
    size = 0 * time if growth is None else checked_column(cohorts, "release_length", "growth needs it, but ")
    # Fish that were hatched together differ only if their ages or lengths are counted from release.
    traits = np.c_[age - released, size, released * (growth is not None or time.any())].round(12)
    _, first, year_class = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    # Before a year class is released its age could be negative, where a user's function may fail.
    youngest = pd.Series(age).groupby(year_class).min().to_numpy()
    ages = np.maximum(((age - released)[first, None] + ends - lengths).round(9), youngest[:, None])
    out = np.maximum([ends - lengths, ends] - released[first, None, None], 0).mean(1)
    sizes = None if growth is None else growth.length(traits[first, 1:2], out)
    return Calendar(periods, ages if "release_age" in cohorts else None, sizes), year_class


def _seasons(effort: pd.DataFrame | None, fisheries: list[str], calendar: Calendar) -> list[NDArray]:
    """Their starts and their ends, each of shape (fisheries, periods)."""
    if effort is None or "season_start" not in effort:
        return [np.full((len(fisheries), len(calendar.periods)), end) for end in (0.0, 1.0)]
    ends = {"season_start": 0.0, "season_end": 1.0}
    return [_by_fishery_and_period(effort, name, fisheries, calendar, end) for name, end in ends.items()]


def _fisheries(
    cohorts: pd.DataFrame,
    effort: pd.DataFrame | None,
    catchability: Rate,
    calendar: Calendar,
    lengths: NDArray,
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
    if (blank := effort.effort.isna() & effort.period.isin(calendar.periods)).any():
        raise DataError(
            f"The effort is blank in period {effort.period[blank].iloc[0]}. A simulation needs a value."
        )
    home = dict(zip(effort.fishery, effort.area, strict=True))
    return home, _by_fishery_and_period(effort, "effort", list(home), calendar) / lengths


def _by_fishery_and_period(
    effort: pd.DataFrame, name: str, fisheries: list[str], calendar: Calendar, absent: float = 0
) -> NDArray:
    """A fishery with no row in a period did not fish then."""
    cells = pd.MultiIndex.from_product([fisheries, calendar.periods])
    values = effort.set_index(["fishery", "period"])[name].reindex(cells, fill_value=absent)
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


def _stated(cohorts: pd.DataFrame, name: str) -> NDArray:
    """Each cohort's chance, from its column if there is one."""
    return checked_column(cohorts, name).to_numpy(float) if name in cohorts else np.ones(len(cohorts))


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
    if unless_default(tagging_survival) is None:
        survival = _stated(cohorts, "tagging_survival").tolist()
    else:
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
        year_class, area, stretch, fraction = (values[cohort] for values in origin)
        catches = fates.follow(year_class, area, stretch, fraction, rng)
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
