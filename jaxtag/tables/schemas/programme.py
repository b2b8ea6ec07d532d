"""The releases, returns and effort of a tagging programme, checked against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.labels import Vocabulary, first_of_group
from jaxtag.tables.fields.periods import Clock, Times
from jaxtag.tables.schemas.dropping import bias_of_dropping_returns
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.matching import find_cohorts, find_fisheries
from jaxtag.tables.schemas.matrix import period_columns
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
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

    `releases` has `release_area`, `release_period`, `released`, any of `cohort`, `release_age` and `tags`
    ("2", "1", "A" or "B"), and covariates. `returns` has the columns of `key`, `period`, `recapture_area`,
    `fishery` and `returns` (NaN: not observed), a row at most for each cell; its row i belongs to row
    `cohort_of_return[i]` of `releases`, by position. `effort` has `period`, `area`, `fishery`, `effort`
    (the catch, if `uses_catch`), perhaps `reporting`, and covariates.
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

    def tables(self) -> dict[str, pd.DataFrame | None]:
        """The arguments from which `read_programme` gives this programme again."""
        effort = self.effort
        if effort is not None and self.uses_catch:
            effort = effort.rename(columns={"effort": "catch"})
        return {"releases": self.releases, "returns": self.returns, "effort": effort}


def read_programme(
    releases: Source,
    returns: Source,
    effort: Source | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    period_length: float = 1.0,
    dayfirst: bool | None = None,
    on_bad: str = "raise",
    decimal: str | None = None,
    encoding: str | None = None,
) -> Programme:
    """Read a programme's tables, and check all that can be checked without a model.

    The options are those of `read_recaptures`. A key of `columns` may name its table, as in
    "effort.period". `period_length`, in years, bins dates into periods.
    """
    kinds.check_period_length(period_length)
    mapping = checked_mapping(columns, kinds.PROGRAMME_NAMES)
    sources = {"releases": releases, "returns": returns, "effort": effort}
    sheets = open_sheets(sources, mapping, Options(dayfirst, decimal, encoding))
    return tidy_programme(sheets, period_length, on_bad)


def tidy_programme(sheets: dict[str, Sheet], period_length: float, on_bad: str) -> Programme:
    """The programme of what `open_sheets` gives."""
    labels = Vocabulary(sheets[kind] for kind in ("releases", "effort", "returns") if kind in sheets)
    placeless = not any(role in sheets["returns"] for role in ("release_area", "recapture_area", "fishery"))
    one_area = placeless and "effort" not in sheets and bool(period_columns(sheets["returns"]))
    cohorts = Releases(sheets["releases"], labels, period_length, needs_area=not one_area)
    caught = Returns(sheets["returns"], labels, period_length)
    fishing = Effort(sheets["effort"], labels, period_length) if "effort" in sheets else None

    clock = _clock(cohorts, caught, fishing, period_length)
    cohorts.place(clock)
    if fishing is not None:
        fishing.place(clock, cohorts.first)
    row, no_cohort = find_cohorts(caught, cohorts, clock)
    fishery, homes, unfished = find_fisheries(caught, cohorts, fishing)
    early = _check_returns(caught, cohorts, clock, row, fishery)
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
    tidy_returns, row = _tidy_returns(caught, cohorts, wanted, unplaced, row, fishery, homes)
    tidy_effort = None if fishing is None else fishing.tidy()
    homes = _ordered_homes(tidy_releases, tidy_returns, tidy_effort)
    programme = Programme(
        tidy_releases,
        cohorts.key,
        tidy_returns,
        tidy_effort,
        fishing is not None and fishing.measure == "catch",
        tuple(dict.fromkeys([*tidy_releases["release_area"], *homes.values()])),
        tuple(homes),
        tuple(homes.values()),
        (np.cumsum(cohorts.kept) - 1)[row],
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


def _check_returns(caught: Returns, cohorts: Releases, clock: Clock, row: Integers, fishery: Texts) -> Mask:
    """Place the returns in time, and flag what cannot be. Gives the cells that lie before their release."""
    sheet, known = caught.sheet, row >= 0
    release_period = np.where(known, cohorts.data["release_period"][row], np.nan)
    days = None if caught.role == "period" else cohorts.release_days()
    if days is not None:  # of a pooled cohort, its first
        days = np.where(
            known, pd.Series(days).groupby(cohorts.cohort_row).transform("min").to_numpy()[row], np.nan
        )
    caught.place(clock, release_period, days, cohorts.first)
    caught.check_span(release_period, clock.period_length)
    early = caught.check_counts(release_period)
    if not caught.adds_up:
        cell = [row, fishery, *([] if caught.matrix else [caught.periods[:, 0]])]
        caught.check_cells(cell, known & (fishery != "") & cohorts.kept[row])
    sound = known & ~sheet.faults.bad
    total = np.bincount(row[sound], np.nansum(caught.counts[sound], axis=1), minlength=len(cohorts.sheet))
    released = cohorts.data["released"]
    if (over := (total > released) & ~cohorts.sheet.faults.bad).any():
        shown = [f"{n:,.10g} released, {back:,.0f} returned" for n, back in zip(released, total, strict=True)]
        advice = "Correct one of them."
        if (released[over] % 1 > 0).any():
            advice += (
                " If the mark in released is for thousands, give the decimal mark with "
                + cure("decimal", python="decimal=")
                + "."
            )
        problem = f"{sheet.source} has more returns than were released"
        cohorts.sheet.faults.add(over, cohorts.sheet.name("released"), problem, advice, values=shown)
    return early


def _tidy_returns(
    caught: Returns,
    cohorts: Releases,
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
    data = {name: cohorts.data[name][row[at]] for name in cohorts.key} | {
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
