"""The releases, returns and effort of a tagging programme, checked against each other."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtag.errors import FitWarning, cure, suggest
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.labels import Vocabulary, first_of_group, flag_copies
from jaxtag.tables.fields.periods import Clock, Times
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.matching import find_cohorts, find_fisheries
from jaxtag.tables.schemas.matrix import find_row_labels, period_columns
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.cells import Integers, Texts
from jaxtag.tables.source.faults import Mask, plural, raise_faults
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.reader import Source, read_sheet
from jaxtag.tables.source.sheet import Sheet, check_mapping_used
from jaxtag.util import limits

_LONG_GAP = 20  # periods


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
    sources = {"releases": releases, "returns": returns} | ({} if effort is None else {"effort": effort})
    sheets = _open(sources, columns, Options(dayfirst, decimal, encoding))
    labels = Vocabulary(sheets[kind] for kind in ("releases", "effort", "returns") if kind in sheets)
    placeless = not any(role in sheets["returns"] for role in ("release_area", "recapture_area", "fishery"))
    one_area = placeless and effort is None and bool(period_columns(sheets["returns"]))
    cohorts = Releases(sheets["releases"], labels, period_length, needs_area=not one_area)
    caught = Returns(sheets["returns"], labels, period_length)
    fishing = None if effort is None else Effort(sheets["effort"], labels, period_length)

    clock = _clock(cohorts, caught, fishing, period_length)
    cohorts.place(clock)
    if fishing is not None:
        fishing.place(clock, cohorts.first)
    row, no_cohort = find_cohorts(caught, cohorts, clock)
    fishery, homes, unfished = find_fisheries(caught, cohorts, fishing)
    early = _check_returns(caught, cohorts, clock, row, fishery)
    raise_faults([sheet.faults for sheet in sheets.values()], on_bad)

    tidy_releases = cohorts.tidy()
    if fishing is not None:
        fishing.check_complete(tidy_releases["release_period"].min())
    orphans = (row >= 0) & ~cohorts.kept[row]
    caught.sheet.faults.add(orphans, None, f"the cohort was dropped from {cohorts.sheet.source}", "")
    caught.sheet.leave_out(no_cohort | unfished, "as empty, and for no cohort or no fishery")
    wanted = ((row >= 0) & ~orphans & (fishery != ""))[:, None] & ~early & np.isfinite(caught.periods)
    tidy_returns, row = _tidy_returns(caught, cohorts, wanted, row, fishery, homes)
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
    _warn_of_slips(programme, cohorts)
    return programme


def _open(
    sources: dict[str, Source], columns: Mapping[str, str] | None, options: Options
) -> dict[str, Sheet]:
    mapping = checked_mapping(columns, kinds.PROGRAMME_NAMES)
    sheets = {kind: read_sheet(each, kinds.layout(kind, mapping), options) for kind, each in sources.items()}
    check_mapping_used(mapping, list(sheets.values()))
    for sheet in sheets.values():
        sheet.check_roles_differ()
        find_row_labels(sheet)
    return sheets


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
    early = caught.check_counts(release_period)
    if not caught.adds_up:
        cell = [row, fishery, *([] if caught.matrix else [caught.periods[:, 0]])]
        among = known & (fishery != "") & cohorts.kept[row]
        what = "cohort and fishery" if caught.matrix else "cohort, period and fishery"
        flag_copies(sheet, cell, list(caught.counts.T), what, "Add them up into one row.", among)
    sound = known & ~sheet.faults.bad
    total = np.bincount(row[sound], np.nansum(caught.counts[sound], axis=1), minlength=len(cohorts.sheet))
    released = cohorts.data["released"]
    if (over := total > released).any():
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
    caught: Returns, cohorts: Releases, wanted: Mask, row: Integers, fishery: Texts, homes: dict[str, str]
) -> tuple[pd.DataFrame, Integers]:
    """A row for each cell, and its row of the releases.

    A dropped count leaves its cell not observed, since an absent row would say that it was zero.
    """
    sheet, bad = caught.sheet, caught.sheet.faults.bad
    rows, columns = np.nonzero(wanted & ~bad[:, None] if caught.adds_up else wanted)
    periods = np.broadcast_to(caught.periods, wanted.shape)[rows, columns]
    first = first_of_group([row[rows], periods, fishery[rows]])
    counts = np.bincount(first, np.where(bad[rows], 0, caught.counts[rows, columns]), len(rows))
    dropped = np.bincount(first, ~bad[rows], len(rows)) == 0
    cells = first == np.arange(len(rows))
    if (dropped & cells).any():
        sheet.set_aside.append(f"The cells of the rows dropped from {sheet.source} count as not observed.")
    placeless = bad & (caught.adds_up | ~wanted.any(1)) & ((row < 0) | cohorts.kept[row])
    if (placeless := placeless & (caught.counts > 0).any(1)).any():
        sheet.set_aside.append(
            f"No cell stands for {plural(placeless.sum(), 'row')} dropped from {sheet.source}. Those fish "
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


def _warn_of_slips(programme: Programme, cohorts: Releases) -> None:
    """Tables that are possible as they stand, but more likely mistyped."""
    doubts = []
    if cohorts.role is None and programme.effort is None and programme.returns["period"].min() > 0:
        doubts.append(
            "with no release_period, fish are released in period 0, but the returns have no row for it. "
            "If your periods start at 1, add a column release_period."
        )
    periods = np.union1d(programme.releases["release_period"], programme.returns["period"])
    if programme.effort is None and len(periods) > 2:
        gaps = np.diff(periods)
        at = gaps.argmax()
        if gaps[at] > max(_LONG_GAP, 2 * (gaps.sum() - gaps[at])):
            doubts.append(
                f"nothing is released or returned between periods {periods[at]} and {periods[at + 1]}, and "
                "all those between count as fished, with no returns. Check that neither is mistyped."
            )
    for area in programme.areas if programme.effort is not None else ():
        if area not in programme.fishery_area and (hint := suggest(area, programme.fishery_area)).startswith(
            "Did"
        ):
            unreleased = set(programme.fishery_area) - set(programme.releases["release_area"])
            if len(area) > 2 and any(repr(other) in hint for other in unreleased):
                doubts.append(
                    f"release area {area!r} is not in the effort table, so nobody fishes there. {hint}"
                )
    for doubt in doubts:
        warnings.warn(f"{cohorts.sheet.source}: {doubt}", FitWarning, stacklevel=3)
