"""How a file is understood, without fitting anything."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, FitWarning, one_of
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.dates import read_dates
from jaxtag.tables.fields.labels import Vocabulary, flag_copies
from jaxtag.tables.fields.outcomes import read_outcomes, read_tags_put_on
from jaxtag.tables.fields.periods import Clock, Times
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.matrix import find_row_labels, period_columns
from jaxtag.tables.schemas.recaptures import open_recaptures, tidy_recaptures
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.provenance import provenance
from jaxtag.tables.source.reader import Source, read_sheet, sheets_of
from jaxtag.tables.source.sheet import Sheet, check_mapping_used

KINDS = ("recaptures", "release sheet", "releases", "returns", "effort")


@dataclass(frozen=True, eq=False)
class Checked:
    """One table. `kind` is among KINDS, or None if the table is of none of them.

    `table` has the usable rows, by their row numbers; it is None if the table cannot be read as it is.
    `faults` is the message that reading it for a model would raise, and is empty for a sound table.
    """

    source: str
    kind: str | None
    notes: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()
    table: pd.DataFrame | None = None
    faults: str = ""


def check_file(
    source: Source,
    *,
    kind: str | None = None,
    columns: Mapping[str, str] | None = None,
    releases: Source | None = None,
    on: str | Sequence[str] | None = None,
    period_length: float = 1.0,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Checked]:
    """Check a file by itself: one result, or one for each sheet of a workbook whose sheet is not named.

    Faults of the table are returned. Only a bad option, or a file that cannot be opened, is raised.
    """
    options = Options(dayfirst, decimal, encoding)
    mapping = checked_mapping(columns, (*kinds.RECAPTURE_NAMES, *kinds.PROGRAMME_NAMES))
    kinds.check_period_length(period_length)
    if kind is not None:
        one_of("kind", kind, KINDS)
    sheets = sheets_of(source, encoding)
    if len(sheets) == 1:
        kind = kind or ("recaptures" if releases is not None else None)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # each is also a note
        return [_check(each, kind, mapping, options, releases, on, period_length) for each in sheets]


def _check(
    source: Source,
    kind: str | None,
    mapping: dict[str, str],
    options: Options,
    releases: Source | None,
    on: str | Sequence[str] | None,
    period_length: float,
) -> Checked:
    sheets: list[Sheet] = []
    try:
        kind = kind or _kind_of(read_sheet(source, kinds.any_layout(mapping), options))
        if kind == "recaptures":
            sheet, joined, keys = open_recaptures(source, releases, on, mapping, options)
            sheets = [sheet] if joined is None else [sheet, joined]
            alone = (
                joined is None and "recapture_date" in sheet and not _has(sheet, "release_date days years")
            )
            table = _unjoined(sheet) if alone else tidy_recaptures(sheet, joined, keys, "drop")
        else:
            sheets = [sheet := read_sheet(source, kinds.layout(kind, mapping), options)]
            check_mapping_used({k: v for k, v in mapping.items() if k in sheet.layout.roles}, sheets)
            sheet.check_roles_differ()
            find_row_labels(sheet)
            table = _release_sheet(sheet) if kind == "release sheet" else _of_programme(sheet, period_length)
    except DataError as error:
        if not sheets:
            return Checked(
                str(source) if isinstance(source, str | PathLike) else "the table", kind, faults=str(error)
            )
        reports = [report for sheet in sheets if (report := sheet.faults.report()) not in str(error)]
        story, set_aside = tuple(sheets[0].story()), tuple(sheets[0].set_aside)
        return Checked(sheets[0].source, kind, story, set_aside, None, "\n".join([*reports, str(error)]))
    dropped = {sentence for sheet in sheets for sentence in sheet.faults.sentences()}
    origin = provenance(table)
    faults = "\n".join(filter(None, (sheet.faults.report() for sheet in sheets)))
    set_aside = tuple(sentence for sentence in origin.set_aside if sentence not in dropped)
    return Checked(origin.source, kind, origin.notes, set_aside, table, faults)


def _has(sheet: Sheet, roles: str) -> bool:
    return any(role in sheet for role in roles.split())


def _kind_of(sheet: Sheet) -> str:
    timed = _has(sheet, "years days years_from years_to recapture_date")
    if (
        timed
        and _has(sheet, "tags tag_a both")
        and not (_has(sheet, "returns period") and "fishery" in sheet)
    ):
        return "recaptures"
    if "returns" in sheet or period_columns(sheet):
        return "returns"
    if _has(sheet, "effort catch") and not timed:
        return "effort"
    if _has(sheet, "recapture_area fishery"):
        return "returns"
    if timed or "both" in sheet:
        return "recaptures"
    if "released" in sheet and not _has(sheet, "released_a tag_a"):
        return "releases"
    if _has(sheet, "release_date released_a tag_a"):
        return "release sheet"
    names = ", ".join(repr(name[:40]) for name in list(sheet.columns)[:30])
    raise DataError(
        f"{sheet.source} has none of the columns that mark a table of recaptures, releases, returns or "
        f"effort. Its columns are {names}. Name them with columns= (--column), as in days=DAL."
    )


def _shown(times: Times) -> np.ndarray:
    return (
        pd.to_datetime(times.values, unit="D").array if times.dated else pd.array(times.values, dtype="Int64")
    )


def _unjoined(sheet: Sheet) -> pd.DataFrame:
    counts = dict(zip(kinds.COUNTS, read_outcomes(sheet).counts.T, strict=True))
    data = {"recapture_date": _shown(Times(read_dates(sheet, "recapture_date"), True)), **counts}
    sheet.note("There is no release date, so a release sheet is needed: give releases= (--releases).")
    return sheet.finish(data | read_covariates(sheet), ~sheet.faults.bad, {})


def _release_sheet(sheet: Sheet) -> pd.DataFrame:
    data: dict[str, Any] = {
        "tags": np.array(kinds.COUNTS, dtype=object)[read_tags_put_on(sheet, joined=True)]
    }
    if "release_date" in sheet:
        data["release_date"] = _shown(Times(read_dates(sheet, "release_date"), True))
    return sheet.finish(data | read_covariates(sheet), ~sheet.faults.bad, {})


def _of_programme(sheet: Sheet, period_length: float) -> pd.DataFrame:
    labels = Vocabulary([sheet])
    if sheet.layout.name == "returns":
        return _returns(Returns(sheet, labels, period_length), period_length)
    table = (Releases if sheet.layout.name == "releases" else Effort)(sheet, labels, period_length)
    clock = Clock(period_length, table.times.earliest)
    if isinstance(table, Releases):
        table.place(clock)
    else:
        table.place(clock, np.nan if table.times.dated else table.times.middle)
    return table.tidy().rename(columns={"effort": getattr(table, "measure", "effort")})


def _returns(returns: Returns, period_length: float) -> pd.DataFrame:
    """With no releases to set the clock, times stay as they were typed."""
    sheet, times, released = returns.sheet, returns.times, returns.release_times
    comparable = (
        released is not None
        and released.dated == times.dated
        and returns.role in ("period", "recapture_date")
    )
    start = released.values if released is not None and comparable else np.full(len(sheet), np.nan)
    if returns.role == "period" and times.dated:  # a named period begins before a release within it
        start = start - period_length * 366
    returns.check_counts(start)
    data: dict[str, Any] = dict(returns.labels)
    if released is not None:
        data[str(returns.release_role)] = _shown(released)
    if returns.matrix:
        counts = dict(zip(returns.matrix, returns.counts.T, strict=True))
    else:
        exact = returns.role in ("days", "years")
        data["years" if exact else returns.role] = times.values if exact else _shown(times)
        counts = {"returns": returns.counts[:, 0]}
    if data and not returns.adds_up:
        key = [np.asarray(values) for values in data.values()]
        flag_copies(
            sheet, key, list(counts.values()), "cohort, period and fishery", "Add them up into one row."
        )
    return sheet.finish(data | counts, ~sheet.faults.bad, {})
