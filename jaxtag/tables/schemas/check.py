"""How a file is understood, without fitting anything."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, FitWarning, Message, cure, message_of, one_of
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.dates import read_dates
from jaxtag.tables.fields.headings import says_only
from jaxtag.tables.fields.labels import Vocabulary, positions
from jaxtag.tables.fields.numerals import sample_numbers
from jaxtag.tables.fields.outcomes import read_outcomes, read_tags_put_on
from jaxtag.tables.fields.periods import Clock, Times
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.matrix import period_columns
from jaxtag.tables.schemas.programme import Programme, tidy_programme
from jaxtag.tables.schemas.recaptures import open_recaptures, tidy_recaptures
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.schemas.sheets import prepared
from jaxtag.tables.source.faults import name_rows
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.provenance import provenance
from jaxtag.tables.source.reader import Source, read_sheet, sheets_of
from jaxtag.tables.source.sheet import Sheet, check_mapping_used

KINDS = ("recaptures", "release sheet", "releases", "returns", "effort")
_PROGRAMME = KINDS[2:]


@dataclass(frozen=True, eq=False)
class Checked:
    """One table. `kind` is among KINDS, or None if the table is of none of them.

    `table` has the usable rows, by their row numbers; it is None if the table cannot be read as it is.
    `faults` is the message that reading it for a model would raise, and is empty for a sound table.
    `warnings` are those that it would give.
    """

    source: str
    kind: str | None
    notes: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()
    table: pd.DataFrame | None = None
    faults: str = ""
    warnings: tuple[str, ...] = ()


class _Request(NamedTuple):
    mapping: dict[str, str]
    options: Options
    releases: Source | None
    on: str | Sequence[str] | None
    period_length: float
    na: str
    release_date: str | None


def check_file(
    *sources: Source,
    kind: str | None = None,
    columns: Mapping[str, str] | None = None,
    releases: Source | None = None,
    on: str | Sequence[str] | None = None,
    period_length: float = 1.0,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na: str = "unknown",
    release_date: str | None = None,
) -> list[Checked]:
    """Check each file, or each sheet of a workbook whose sheet is not named.

    If they hold one table each of releases and returns, and at most one of effort, those are compared too.
    Faults of the table are returned. Only a bad option, or a file that cannot be opened, is raised.
    """
    options = Options(dayfirst, decimal, encoding)
    mapping = checked_mapping(columns, (*kinds.RECAPTURE_NAMES, *kinds.PROGRAMME_NAMES))
    kinds.check_period_length(period_length)
    if kind is not None:
        one_of("kind", kind, KINDS)
    tables = [table for source in sources for table in sheets_of(source, encoding)]
    one_of("na", na, ["unknown", "lost"])
    asked = _Request(mapping, options, releases, on, period_length, na, release_date)
    kind = kind or ("recaptures" if releases is not None and len(tables) == 1 else None)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the results have them
        checked = [_check(table, kind, asked) for table in tables]
        places = {each.kind: at for at, each in enumerate(checked) if each.kind in _PROGRAMME}
        if {"releases", "returns"} <= places.keys() and len(places) == sum(
            c.kind in _PROGRAMME for c in checked
        ):
            compared = _compare({str(kind): tables[at] for kind, at in places.items()}, asked)
            for name, at in places.items():
                checked[at] = compared.get(str(name), checked[at])
    return checked


def _check(source: Source, kind: str | None, asked: _Request) -> Checked:
    sheets: list[Sheet] = []
    mapping, options = asked.mapping, asked.options
    try:
        kind = kind or _kind_of(read_sheet(source, kinds.any_layout(mapping), options))
        if kind == "recaptures":
            own = {key: name for key, name in mapping.items() if key in kinds.RECAPTURE_NAMES}
            sheet, joined, keys = open_recaptures(
                source, asked.releases, asked.on, own, options, asked.release_date
            )
            sheets = [sheet] if joined is None else [sheet, joined]
            timed = _has(sheet, "release_date days weeks months years")
            alone = joined is None and "recapture_date" in sheet and not timed
            table = (
                _unjoined(sheet, asked.na)
                if alone
                else tidy_recaptures(sheet, joined, keys, "drop", asked.na)
            )
        else:
            sheets = [sheet := read_sheet(source, kinds.layout(kind, mapping), options)]
            check_mapping_used({k: v for k, v in mapping.items() if k in sheet.layout.roles}, sheets)
            if kind == "release sheet":
                sheet.check_roles_differ()
                table = _release_sheet(sheet)
            else:
                sheets = [sheet := prepared({kind: sheet})[kind]]
                table = _of_programme(sheet, asked.period_length)
    except DataError as error:
        if not sheets:
            name = str(source) if isinstance(source, str | os.PathLike) else "the table"
            return Checked(name, kind, faults=message_of(error))
        return _result(kind, sheets, None, message_of(error))
    return _result(kind, sheets, table)


def _result(kind: str | None, sheets: list[Sheet], table: pd.DataFrame | None, error: str = "") -> Checked:
    reports = [report for sheet in sheets if (report := sheet.faults.report()) not in error]
    faults, first = Message("\n").join(filter(None, [*reports, error])), sheets[0]
    if table is None:
        return Checked(
            first.source,
            kind,
            tuple(first.story()),
            tuple(first.set_aside),
            None,
            faults,
            tuple(first.warnings),
        )
    dropped = {sentence for sheet in sheets for sentence in sheet.faults.sentences()}
    origin = provenance(table)
    set_aside = tuple(sentence for sentence in origin.set_aside if sentence not in dropped)
    return Checked(origin.source, kind, origin.notes, set_aside, table, faults, origin.warnings)


def _compare(sources: dict[str, Source], asked: _Request) -> dict[str, Checked]:
    """The tables of a programme, read together as a model reads them."""
    sheets: dict[str, Sheet] = {}
    try:
        sheets = {
            kind: read_sheet(each, kinds.layout(kind, asked.mapping), asked.options)
            for kind, each in sources.items()
        }
        sheets = prepared(sheets)
        for sheet in sheets.values():
            sheet.note(f"Compared with {' and '.join(s.source for s in sheets.values() if s is not sheet)}.")
        programme = tidy_programme(sheets, asked.period_length, "drop")
    except DataError as error:
        named = [kind for kind, sheet in sheets.items() if str(error).startswith(sheet.source)]
        blamed = max(named, key=lambda kind: len(sheets[kind].source), default="returns")
        return {
            kind: _result(kind, [sheet], None, message_of(error) if kind == blamed else "")
            for kind, sheet in sheets.items()
        }
    tables = programme.tables() | {"returns": _with_unfished(programme)}
    return {kind: _result(kind, [sheet], tables[kind]) for kind, sheet in sheets.items()}


def _with_unfished(programme: Programme) -> pd.DataFrame:
    """The returns, with a warning of those from no effort. Only a model knows whether it will fit them."""
    returns, effort = programme.returns, programme.effort
    if effort is None:
        return returns
    cells = [
        [table[name].to_numpy() for name in ("period", "fishery")]
        for table in (effort[effort["effort"] > 0], returns)
    ]
    unfished = (positions(*cells) == -1) & (returns["returns"] > 0).to_numpy()
    if not unfished.any():
        return returns
    origin = provenance(returns)
    doubt = (
        f"{origin.source}: fish are returned from a fishery and period with no effort in "
        f"{provenance(effort).source}: {name_rows(returns.index, unfished)}. Add the effort, or leave them "
        "blank."
    )
    return origin.doubted([doubt]).attach(returns)


def _has(sheet: Sheet, roles: str) -> bool:
    return any(role in sheet for role in roles.split())


def _kind_of(sheet: Sheet) -> str:
    timed = _has(sheet, "years months weeks days years_from years_to recapture_date")
    if (
        timed
        and _has(sheet, "tags tags_lost tag_a both")
        and not (_has(sheet, "returns period") and "fishery" in sheet)
    ):
        return "recaptures"
    of_cohorts = _has(sheet, "returns release_area release_period cohort released recapture_area")
    if (
        period_columns(sheet)
        and _has(sheet, "area fishery")
        and not of_cohorts
        and len(sheet.spare()) == len(period_columns(sheet))
    ):
        return "effort"
    if "returns" in sheet or (period_columns(sheet) and not _is_wide_effort(sheet)):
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
    if _is_wide_effort(sheet):
        return "effort"
    names = ", ".join(repr(name[:40]) for name in list(sheet.columns)[:30])
    raise DataError(
        f"{sheet.source} has none of the columns that mark a table of recaptures, releases, returns or "
        f"effort. Its columns are {names}. Name them, as in " + naming("days") + "."
    )


def _is_wide_effort(sheet: Sheet) -> bool:
    """A column of periods, and then only columns of numbers that are not headed by calendar years."""
    first, *others = sheet.columns
    numeric = all(np.isfinite(sample_numbers(sheet[name])).any() for name in others)
    years = any(len(name) > 3 for name in period_columns(sheet))
    return (
        says_only(first, "year", "period")
        and len(others) > 1
        and numeric
        and not years
        and set(sheet.roles) <= {"period"}
    )


def _shown(times: Times) -> np.ndarray:
    return (
        pd.to_datetime(times.values, unit="D").array if times.dated else pd.array(times.values, dtype="Int64")
    )


def _unjoined(sheet: Sheet, na: str) -> pd.DataFrame:
    counts = dict(zip(kinds.COUNTS, read_outcomes(sheet, na).counts.T, strict=True))
    data = {"recapture_date": _shown(Times(read_dates(sheet, "recapture_date"), True)), **counts}
    options = (
        cure("releases", python="releases=")
        + ", or one date for all with "
        + cure("release_date", python="release_date=")
    )
    sheet.note("There is no release date. Give a release sheet with " + options + ".")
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
    if data:
        returns.check_cells([np.asarray(values) for values in data.values()])
    return sheet.finish(data | counts, ~sheet.faults.bad, {})
