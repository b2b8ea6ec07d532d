"""Returns as a matrix: a row for each release, and a column for each period of recapture."""

import re

import numpy as np

from jaxtag.errors import DataError
from jaxtag.tables.fields.period_names import (
    class_number,
    months_in,
    named_period,
    season_of,
    spelled_periods,
    wrong_length,
)
from jaxtag.tables.fields.periods import Times
from jaxtag.tables.source.cells import Column
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.sheet import Sheet

_NUMBERED = re.compile(r"(?i)(?:[xy](?=\d{4})|yr|year|period)?[ _.]?(\d{1,6}|\d{4}\.\d+?)(?:\.0)?")
_ROW_LABEL = re.compile(
    r"(?:release|tag|tagging)?(?:year|yr|season)(?:of)?(?:released?|tagged|tagging)?|release|unnamed:0"
)
_LONG = ("period", "recapture_date", "days", "years")


def period_columns(sheet: Sheet) -> list[str]:
    """The columns that are headed by a period, if the table is a matrix."""
    names = [name for name in sheet.spare() if _is_period(name)]
    return names if len(names) > 1 and not any(role in sheet for role in _LONG) else []


def _is_period(name: str) -> bool:
    spelled = named_period(name)[1] or season_of(name) > 0 or class_number(name, None) >= 0
    return bool(_NUMBERED.fullmatch(name) or spelled)


def header_label(name: str) -> str:
    """A heading such as X1990 as its period would be typed in a cell."""
    return found[1] if (found := _NUMBERED.fullmatch(name)) else name


def header_times(sheet: Sheet, names: list[str], period_length: float | None) -> Times:
    """The periods that head these columns."""
    labels = [header_label(name) for name in names]
    if spelled := spelled_periods(labels, np.ones(len(names)), period_length):
        times = Times(spelled.values, spelled.dated, seasons=not spelled.dated)
    else:
        times = Times(
            np.array([float(t) if t.isdecimal() else class_number(t, period_length) for t in labels])
        )
    # Unless they run on without a gap, numbers out of order are a row of counts under no header.
    steps = np.diff(np.sort(times.values))
    ordered = (np.diff(times.values) > 0).all() or (steps > 0 if times.dated else steps == 1).all()
    if not ordered or np.isnan(times.values).any() or (times.values % 1 > 0).any():
        raise DataError(
            f"{sheet.source} looks like a matrix of returns, but its header ({', '.join(names[:8])}) is not "
            "periods in rising order. Put the periods of recapture in its first row."
        )
    if spelled and period_length is not None and spelled.months != months_in(period_length):
        raise DataError(f"{sheet.source}, header: " + wrong_length(spelled))
    first, last = names[times.values.argmin()], names[times.values.argmax()]
    sheet.note(f"Read as a matrix, with a column for each period from {first} to {last}.")
    return times


def find_row_labels(sheet: Sheet) -> None:
    """A matrix's release periods are often headed "Year", or nothing, or are a frame's index."""
    if "release_period" in sheet or "release_date" in sheet or not period_columns(sheet):
        return
    named = [name for name in sheet.spare() if _ROW_LABEL.fullmatch(fold(name))]
    if len(named) == 1:
        sheet.roles["release_period"] = named[0]
    elif not named and "cohort" not in sheet and "release_area" not in sheet:
        label_rows(sheet, "release_period")


def label_rows(sheet: Sheet, role: str) -> None:
    """Give a role to a first column with no name, or to a frame's index."""
    indexed = not sheet.origin.from_file and sheet.layout.name != "releases"
    labels = Column.of_series(sheet.index) if indexed else sheet.unnamed_first
    if labels is not None:
        sheet.columns["row labels"], sheet.roles[role] = labels, "row labels"
