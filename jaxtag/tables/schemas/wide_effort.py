"""Effort with a column for each area or fishery, or for each period, to a row for each of its cells."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxtag.errors import DataError, suggest
from jaxtag.tables.fields.headings import topics
from jaxtag.tables.fields.labels import place_key
from jaxtag.tables.fields.numerals import read_amounts, sample_numbers
from jaxtag.tables.fields.periods import part_column
from jaxtag.tables.schemas.matrix import header_label, period_columns
from jaxtag.tables.source.cells import TOTAL_WORDS, Column
from jaxtag.tables.source.grid import Grid
from jaxtag.tables.source.sheet import Sheet

_MEASURE = re.compile(r"(?i)^(?:effort|catch)[ _.:-]*|[ _.(-]*(?:effort|catch)\)?$")
_PLACE = re.compile(r"(?i)^(?:area|region|zone|fishery|fleet|x)[ _.]*")


def wide_columns(sheet: Sheet) -> list[str]:
    """The columns that hold the effort, if the table is wide."""
    if "effort" in sheet or "catch" in sheet:
        return []
    if "area" in sheet or "fishery" in sheet:
        return period_columns(sheet)
    names = [name for name in sheet.spare() if name != part_column(sheet, "period")]
    numeric = [name for name in names if np.isfinite(sample_numbers(sheet[name])).mean() >= 0.5]
    return numeric if "period" in sheet else []


def long_effort(sheet: Sheet, others: Mapping[str, Sheet]) -> Sheet:
    """The effort table with a row for each period and fishery. The `others` say what its headings name."""
    names = [name for name in wide_columns(sheet) if name.casefold() not in TOTAL_WORDS]
    by_period = "period" not in sheet
    if (
        not names
        and not by_period
        and "area" not in sheet
        and not any("area" in topics(n) for n in sheet.spare())
    ):
        _give_areas(sheet, others)
    places = {} if by_period else _places(sheet, names, others)
    if not names or not (by_period or places):
        return sheet
    values = np.column_stack([read_amounts(sheet, name) for name in names])
    if sheet.faults.bad.any():
        raise DataError(sheet.faults.report() + "\nEvery cell needs a number: write 0 where nobody fished.")
    rows, across = np.divmod(np.arange(values.size), len(names))
    kept = {name: role for role, name in sheet.roles.items()}
    kept |= {name: name for name in sheet.spare() if name not in names and name.casefold() not in TOTAL_WORDS}
    columns = {role: sheet[name].take(rows) for name, role in kept.items()}
    headings = {"period": [header_label(name) for name in names]} if by_period else places
    columns |= {role: Column.of_cells(labels, across) for role, labels in headings.items()}
    if "area" not in columns:
        columns["area"] = Column.of_cells(
            _homes(sheet, columns["fishery"].texts, others), columns["fishery"].codes
        )
    said = " ".join([re.split(r"[/\\]", sheet.source)[-1], *names]).casefold()
    measure = "catch" if "catch" in said and "effort" not in said else "effort"
    columns[measure] = Column(values.ravel(), np.arange(values.size))
    each = "period" if by_period else "fishery" if "fishery" in places else "area"
    notes = [
        *sheet.story(),
        f"Read as {measure}, with a column for each {each} from {names[0]!r} to {names[-1]!r}.",
    ]
    uneven = np.zeros(values.size, dtype=bool)
    grid = Grid(list(columns), list(columns.values()), sheet.index[rows], uneven, notes, sheet.set_aside)
    layout = replace(sheet.layout, mapping={})
    long = Sheet(
        grid, sheet.origin, layout, sheet.options, separator=sheet.separator, from_1904=sheet.from_1904
    )
    long.warnings += sheet.warnings
    return long


def _give_areas(sheet: Sheet, others: Mapping[str, Sheet]) -> None:
    """Effort need not say where it was, if the other tables do."""
    areas = list(_labels(others, "recapture_area", "release_area").values())
    if "fishery" in sheet and areas:
        column = Column.of_cells(_homes(sheet, sheet["fishery"].texts, others), sheet["fishery"].codes)
    elif len(areas) == 1 and len(sheet["period"].values) == len(sheet):
        column = Column.of_cells(areas, np.zeros(len(sheet), np.int32))
    else:
        return
    sheet.columns["area"], sheet.roles["area"] = column, "area"
    sheet.note("With no column 'area', the effort is where the other tables have it.")


def _labels(others: Mapping[str, Sheet], *roles: str) -> dict[str, str]:
    sheets = [sheet for kind, sheet in others.items() if kind != "effort"]
    return {
        place_key(t): t for sheet in sheets for role in roles if role in sheet for t in sheet[role].texts if t
    }


def _places(sheet: Sheet, names: list[str], others: Mapping[str, Sheet]) -> dict[str, list[str]]:
    """The fisheries or the areas that head these columns. Empty if they head something else."""
    bare = [_MEASURE.sub("", name) or name for name in names]
    if len(others) == 1:
        return {"area": bare} if len(names) > 1 else {}
    for role, known in (
        ("fishery", _labels(others, "fishery")),
        ("area", _labels(others, "recapture_area", "release_area")),
    ):
        found = [known.get(place_key(name)) or known.get(place_key(_PLACE.sub("", name))) for name in bare]
        if not any(found):
            continue
        if None in found:
            name = names[found.index(None)]
            raise DataError(
                f"{sheet.source} has a column for each {role}, but {name!r} is no {role} of the releases or "
                f"returns. {suggest(name, known.values())} If it is a covariate, or has had no returns, give "
                f"the table a row for each period and {role}, with columns period, area and effort."
            )
        return {role: list(map(str, found))}
    return {}


def _homes(sheet: Sheet, fisheries: list[str], others: Mapping[str, Sheet]) -> list[str]:
    """Each fishery's area: that of its returns, or the only area, or else its own name."""
    returns, areas = others.get("returns"), _labels(others, "recapture_area", "release_area")
    homes = areas
    if returns is not None and "fishery" in returns and "recapture_area" in returns:
        homes = areas | dict(
            zip(returns["fishery"].map(place_key), returns["recapture_area"].map(str), strict=True)
        )
    only = next(iter(areas.values())) if len(areas) == 1 else None
    found = [homes.get(place_key(name), only if areas else name) for name in fisheries]
    if None in found:
        raise DataError(
            f"{sheet.source} does not say in which area fishery {fisheries[found.index(None)]!r} is. Give it "
            "a row for each period and fishery, with columns period, area, fishery and effort."
        )
    return list(map(str, found))
