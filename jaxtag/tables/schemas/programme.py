"""The releases, returns and effort of a tagging programme, checked against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.labels import Vocabulary, first_of_group
from jaxtag.tables.fields.periods import Clock, Times
from jaxtag.tables.schemas.dropping import bias_of_dropping_returns
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.grouping import keys_among
from jaxtag.tables.schemas.matching import find_cohorts, find_fisheries, find_groups
from jaxtag.tables.schemas.matrix import period_columns
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Release, Returns
from jaxtag.tables.schemas.sheets import open_sheets
from jaxtag.tables.schemas.slips import doubts_of_labels, doubts_of_periods
from jaxtag.tables.source.cells import Integers, Texts
from jaxtag.tables.source.faults import Mask, plural, raise_faults
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.provenance import provenance
from jaxtag.tables.source.reader import Source
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits


@dataclass(frozen=True, eq=False)
class Programme:
    """Tidy tables. Each has the user's row numbers as its index, and its own provenance.

    `releases` has `release_area`, `release_period`, `released`, any of `cohort`, `release_time`,
    `release_age` and `tags` ("2", "1", "A" or "B"), and covariates. `returns` has the columns of `key`,
    `period`, `recapture_area`, `fishery` and `returns` (NaN: not observed), a row at most for each cell; its
    row i belongs to row `cohort_of_return[i]` of `releases`, by position. `effort` has `period`, `area`,
    `fishery`, `effort` (the catch, if `uses_catch`; NaN: unknown), perhaps `reporting` and a season, and
    covariates.

    The returns may be sums. `cohort_of_release` is then, for each row of `releases`, the first row of its
    cohort. `fishery_key` has the labels of each fishery's group, and the returns name its first fishery.
    """

    releases: pd.DataFrame
    key: list[str]
    returns: pd.DataFrame
    effort: pd.DataFrame | None
    uses_catch: bool
    areas: tuple[str, ...]
    fisheries: tuple[str, ...]
    fishery_area: tuple[str, ...]
    cohort_of_return: np.ndarray
    cohort_of_release: np.ndarray
    fishery_key: pd.DataFrame | None = None

    def as_recorded(self, returns: pd.DataFrame) -> pd.DataFrame:
        """Tidy returns, without the labels of single fisheries where they are sums over several."""
        if self.fishery_key is None:
            return returns
        return returns.drop(
            columns=[name for name in ("fishery", "recapture_area") if name not in self.fishery_key]
        )

    def tables(self) -> dict[str, pd.DataFrame | None]:
        """The arguments from which `read_programme` gives this programme again."""
        effort = self.effort
        if effort is not None and self.uses_catch:
            effort = effort.rename(columns={"effort": "catch"})
        return {"releases": self.releases, "returns": self.as_recorded(self.returns), "effort": effort}


def read_programme(
    releases: Source,
    returns: Source,
    effort: Source | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    period_length: float | Mapping[int, float] = 1.0,
    dayfirst: bool | None = None,
    on_bad: str = "raise",
    decimal: str | None = None,
    encoding: str | None = None,
    whole: bool = True,
) -> Programme:
    """Read a programme's tables, and check all that can be checked without a model.

    The options are those of `read_recaptures`. A key of `columns` may name its table, as in
    "effort.period". `period_length`, in years, bins dates into periods. Unless `whole`, counts may be
    fractional, and more than were released.
    """
    kinds.usual_length(period_length)
    mapping = checked_mapping(columns, kinds.PROGRAMME_NAMES)
    sources = {"releases": releases, "returns": returns, "effort": effort}
    sheets = open_sheets(sources, mapping, Options(dayfirst, decimal, encoding))
    return tidy_programme(sheets, period_length, on_bad, whole)


def tidy_programme(
    sheets: dict[str, Sheet], lengths: float | Mapping[int, float], on_bad: str, whole: bool = True
) -> Programme:
    """The programme of what `open_sheets` gives."""
    period_length = kinds.usual_length(lengths)
    labels = Vocabulary(sheets[kind] for kind in ("releases", "effort", "returns") if kind in sheets)
    placeless = not any(role in sheets["returns"] for role in ("release_area", "recapture_area", "fishery"))
    one_area = placeless and "effort" not in sheets and bool(period_columns(sheets["returns"]))
    cohorts = Releases(sheets["releases"], labels, period_length, needs_area=not one_area)
    caught = Returns(
        sheets["returns"], labels, period_length, whole=whole, needs_place="effort" not in sheets
    )
    fishing = Effort(sheets["effort"], labels, period_length) if "effort" in sheets else None

    clock = _clock(cohorts, caught, fishing, period_length)
    if hasattr(lengths, "keys"):
        clock = numbered_clock(period_length, cohorts, fishing, caught)
    # Dated releases and returns may both have a row for each fish, and then share much that is no key.
    others = {} if caught.adds_up and cohorts.role == "release_date" else keys_among(caught, cohorts.columns)
    cohorts.place(clock, list(others))
    if fishing is not None:
        fishing.place(clock, cohorts.first)
    row, cohort, key, no_cohort = find_cohorts(caught, cohorts, clock, others)
    if fishing is not None and (groups := find_groups(caught, fishing)):
        (fishery, fishery_key), homes, unfished = groups, fishing.homes, np.zeros(len(row), bool)
    else:
        (fishery, homes, unfished), fishery_key = find_fisheries(caught, cohorts, fishing), None
    early = _check_returns(caught, cohorts, clock, row, cohort, fishery)
    orphans = (row >= 0) & ~cohorts.kept[row]
    wanted = ((row >= 0) & ~orphans & (fishery != ""))[:, None] & ~early & np.isfinite(caught.periods)
    unplaced = (
        caught.sheet.faults.bad & (caught.adds_up | ~wanted.any(1)) & ~orphans & (caught.counts > 0).any(1)
    )
    caught.sheet.faults.harm = bias_of_dropping_returns(caught, unplaced, orphans)
    raise_faults([sheet.faults for sheet in sheets.values()], on_bad)

    tidy_releases = cohorts.tidy()
    if fishing is not None:
        fishing.check_complete(tidy_releases["release_period"].min())
    caught.sheet.faults.add(orphans, None, f"the cohort was dropped from {cohorts.sheet.source}", "")
    caught.sheet.leave_out(no_cohort | unfished, "as empty, and for no cohort or no fishery")
    keys = {name: cohorts.columns[name] for name in key}
    tidy_returns, row = _tidy_returns(caught, keys, wanted, unplaced, row, fishery, homes)
    for name, values in () if fishery_key is None else fishery_key.items():
        tidy_returns[name] = tidy_returns["fishery"].map(values)
    tidy_effort = None if fishing is None else fishing.tidy()
    homes = _ordered_homes(tidy_releases, tidy_returns, tidy_effort)
    programme = Programme(
        tidy_releases,
        key,
        tidy_returns,
        tidy_effort,
        fishing is not None and fishing.measure == "catch",
        tuple(dict.fromkeys([*tidy_releases["release_area"], *homes.values()])),
        tuple(homes),
        tuple(homes.values()),
        (np.cumsum(cohorts.kept) - 1)[row],
        (np.cumsum(cohorts.kept) - 1)[cohort[cohorts.kept]],
        fishery_key,
    )
    _check_size(programme, " and ".join(dict.fromkeys(sheet.source for sheet in sheets.values())))
    if all(sheet.tidy for sheet in sheets.values()):
        return programme
    origin = provenance(tidy_returns)
    of_periods = _doubts_of_clock(programme, cohorts, caught, fishing, period_length)
    doubts = [f"{origin.source}: " + doubt for doubt in of_periods]
    doubts += doubts_of_labels(tidy_releases, tidy_returns, tidy_effort)
    return replace(programme, returns=origin.doubted(doubts).attach(tidy_returns))


def _clock(cohorts: Releases, caught: Returns, fishing: Effort | None, period_length: float) -> Clock:
    """Periods follow the calendar if every table's do. Otherwise they are the user's own numbers."""
    times: list[Times | None] = [cohorts.times, fishing.times if fishing else None, caught.release_times]
    times += [caught.times] if caught.role == "period" else []
    if all(each.on_calendar(period_length) for each in times if each is not None):
        return Clock(period_length, cohorts.times.earliest)
    return Clock(period_length)


def numbered_clock(
    period_length: float, cohorts: Releases, fishing: Effort | None, caught: Returns | None = None
) -> Clock:
    """The clock of periods that differ in length, which no date or time at liberty can be binned into."""
    for table in (cohorts, fishing, caught):
        if table is not None and (table.times.dated or (table is caught and caught.role != "period")):
            raise DataError(
                f"{table.sheet.source} has dates or times at liberty, but "
                + cure("period_length")
                + " is by period. Number the periods in every table."
            )
    return Clock(period_length)


def _first_releases(caught: Returns, cohorts: Releases, row: Integers, cohort: Integers) -> Release:
    def of_returns(values: np.ndarray, how: str) -> np.ndarray:
        sound = pd.Series(values).where(~cohorts.sheet.faults.bad | ~cohorts.kept[cohort])
        return np.where(row >= 0, sound.groupby(cohort).transform(how).to_numpy()[row], np.nan)

    period = cohorts.data["release_period"]
    start = period + cohorts.data.get("release_time", 0.0)
    first, earliest = of_returns(period, "min"), of_returns(start, "min")
    days = None if caught.role == "period" else cohorts.release_days()
    several = of_returns(start, "max") > earliest
    return Release(first, earliest - first, None if days is None else of_returns(days, "min"), several)


def _check_returns(
    caught: Returns, cohorts: Releases, clock: Clock, row: Integers, cohort: Integers, fishery: Texts
) -> Mask:
    """Place the returns in time, and flag what cannot be. Gives the cells that lie before their release."""
    sheet, known, release = caught.sheet, row >= 0, _first_releases(caught, cohorts, row, cohort)
    release_period = release.period
    caught.place(clock, release, cohorts.first)
    caught.check_span(release_period, clock.period_length)
    early = caught.check_counts(release_period)
    if not caught.adds_up:
        cell = [row, fishery, *([] if caught.matrix else [caught.periods[:, 0]])]
        caught.check_cells(cell, known & (fishery != "") & cohorts.kept[row])
    sound = known & ~sheet.faults.bad
    total = np.bincount(row[sound], np.nansum(caught.counts[sound], axis=1), minlength=len(cohorts.sheet))
    total, released = (
        total[cohort],
        np.bincount(cohort, np.where(cohorts.kept, cohorts.data["released"], 0))[cohort],
    )
    if caught.whole and (over := (total > released * (1 + 1e-12)) & ~cohorts.sheet.faults.bad).any():
        shown = [f"{n:,.10g} released, {back:,.0f} returned" for n, back in zip(released, total, strict=True)]
        advice = "Correct one of them."
        if (released[over] % 1 > 0).any():
            advice += (
                " If the mark in released is for thousands, give the decimal mark with "
                + cure("decimal", python="decimal=")
                + ". If the releases were scaled down, use "
                + cure("family", "poisson")
                + "."
            )
        problem = f"{sheet.source} has more returns than were released"
        cohorts.sheet.faults.add(over, cohorts.sheet.name("released"), problem, advice, values=shown)
    return early


def _tidy_returns(
    caught: Returns,
    keys: dict[str, np.ndarray],
    wanted: Mask,
    unplaced: Mask,
    row: Integers,
    fishery: Texts,
    homes: dict[str, str],
) -> tuple[pd.DataFrame, Integers]:
    """A row for each cell, and its row of the releases.

    A dropped count leaves its cell not observed, since an absent row would say that it was zero.
    """
    sheet, bad = caught.sheet, caught.sheet.faults.bad
    rows, columns = np.nonzero(wanted & ~bad[:, None] if caught.adds_up else wanted)
    periods = np.broadcast_to(caught.periods, wanted.shape)[rows, columns]
    first = first_of_group([row[rows], periods, fishery[rows]])
    counts = np.bincount(first, np.where(bad[rows], 0, caught.counts[rows, columns]), len(rows))
    part = first_of_group([first, caught.part[rows]]) if caught.part.any() else first
    dropped = np.bincount(first, np.bincount(part, ~bad[rows], len(rows))[part] == 0, len(rows)) > 0
    cells = first == np.arange(len(rows))
    if (dropped & cells).any():
        sheet.set_aside.append(f"The cells of the rows dropped from {sheet.source} count as not observed.")
    if sheet.faults.harm:
        sheet.warn(sheet.faults.harm)
    if unplaced.any():
        sheet.set_aside.append(
            f"No cell stands for {plural(unplaced.sum(), 'row')} dropped from {sheet.source}. Those fish "
            "count as never returned, which makes fishing mortality too low."
        )
    at = rows[cells]
    data = {name: values[row[at]] for name, values in keys.items()} | {
        "period": periods[cells],
        "recapture_area": np.array([homes[name] for name in fishery[at]], dtype=object),
        "fishery": fishery[at],
        "returns": np.where(dropped, np.nan, counts)[cells],
    }
    names = {"period": caught.role, "fishery": "fishery" if "fishery" in sheet else "recapture_area"}
    if not at.size or bad.all():
        raise sheet.nothing_left()
    return sheet.finish(data, at, names, whole=["release_period", "period"], selected=True), row[at]


def _ordered_homes(
    releases: pd.DataFrame, returns: pd.DataFrame, effort: pd.DataFrame | None
) -> dict[str, str]:
    """Each fishery's area: in the effort table's order, or else release areas first."""
    if effort is not None:
        return dict(zip(effort["fishery"].tolist(), effort["area"].tolist(), strict=True))
    homes = dict(zip(returns["fishery"].tolist(), returns["recapture_area"].tolist(), strict=True))
    return {area: homes[area] for area in releases["release_area"] if area in homes} | homes


def _check_size(programme: Programme, source: str) -> None:
    cure = "Check that the column holds areas or fisheries, and pool small ones."
    limits.within(len(programme.areas), limits.MAX_AREAS, "areas", source, cure)
    limits.within(len(programme.fisheries), limits.MAX_FISHERIES, "fisheries", source, cure)


def _doubts_of_clock(
    programme: Programme, cohorts: Releases, caught: Returns, fishing: Effort | None, period_length: float
) -> Iterator[str]:
    if cohorts.role is None and fishing is None and programme.returns["period"].min() > 0:
        yield (
            "with no release_period, fish are released in period 0, but the returns have no row for it. "
            "If your periods start at 1, add a column release_period to the releases."
        )
    times = [cohorts.times, caught.times, *([fishing.times] if fishing else [])]
    if any(each.seasons for each in times) and any(each.on_calendar(1) and not each.dated for each in times):
        yield "some tables have seasons and others years, so 2005/06 is matched with 2005. Write them alike."
    yield from doubts_of_periods(programme.releases, programme.returns, fishing is not None, period_length)
