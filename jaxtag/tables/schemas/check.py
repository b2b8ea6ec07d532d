"""How a file is understood, without fitting anything."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from jaxtag.errors import DataError, FitWarning, Message, message_of, one_of
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.labels import positions
from jaxtag.tables.schemas.alone import of_programme, release_sheet, unjoined_recaptures
from jaxtag.tables.schemas.programme import Programme, tidy_programme
from jaxtag.tables.schemas.recaptures import open_recaptures, tidy_recaptures
from jaxtag.tables.schemas.recognising import kind_of
from jaxtag.tables.schemas.sheets import prepared
from jaxtag.tables.source.faults import name_rows
from jaxtag.tables.source.layout import Options, checked_mapping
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
    total_mortality: float | None
    fish: str | None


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
    total_mortality: float | None = None,
    fish: str | None = None,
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
    asked = _Request(mapping, options, releases, on, period_length, na, release_date, total_mortality, fish)
    kind = kind or ("recaptures" if (releases is not None or fish) and len(tables) == 1 else None)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the results have them
        checked = [_check(table, kind, asked) for table in tables]
        places = {each.kind: at for at, each in enumerate(checked) if each.kind in _PROGRAMME}
        one_of_each = len(places) == sum(each.kind in _PROGRAMME for each in checked)
        if one_of_each and {"releases", "returns"} <= places.keys():
            compared = _compare({str(kind): tables[at] for kind, at in places.items()}, asked)
            for name, at in places.items():
                checked[at] = compared.get(str(name), checked[at])
    return checked


def _check(source: Source, kind: str | None, asked: _Request) -> Checked:
    sheets: list[Sheet] = []
    mapping, options = asked.mapping, asked.options
    try:
        kind = kind or kind_of(read_sheet(source, kinds.any_layout(mapping), options))
        if kind == "recaptures":
            own = {key: name for key, name in mapping.items() if key in kinds.RECAPTURE_NAMES}
            sheet, joined, keys = open_recaptures(
                source, asked.releases, asked.on, own, options, asked.release_date, asked.fish
            )
            sheets = [sheet] if joined is None else [sheet, joined]
            timed = any(role in sheet for role in ("release_date", *kinds.UNITS)) or asked.fish
            alone = joined is None and "recapture_date" in sheet and not timed
            table = (
                unjoined_recaptures(sheet, asked.na)
                if alone
                else tidy_recaptures(sheet, joined, keys, "drop", asked.na, asked.total_mortality, asked.fish)
            )
        else:
            sheets = [sheet := read_sheet(source, kinds.layout(kind, mapping), options)]
            check_mapping_used({k: v for k, v in mapping.items() if k in sheet.layout.roles}, sheets)
            if kind == "release sheet":
                sheet.check_roles_differ()
                table = release_sheet(sheet)
            else:
                sheets = [sheet := prepared({kind: sheet})[kind]]
                table = of_programme(sheet, asked.period_length)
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
    """The tables of a programme, read together as a model reads them. After an error, those at fault."""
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
        errors = dict.fromkeys([kind for kind, sheet in sheets.items() if sheet.faults.bad.any()], "")
        errors |= {blamed: message_of(error)} if sheets else {}
        return {kind: _result(kind, [sheets[kind]], None, text) for kind, text in errors.items()}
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
