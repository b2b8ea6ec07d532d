"""Opens the tables of a programme, and finds the columns whose role depends on the other tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.headings import says_only, topics, words
from jaxtag.tables.fields.numerals import sample_numbers
from jaxtag.tables.fields.period_names import season_of
from jaxtag.tables.schemas.matrix import find_row_labels, label_rows, period_columns
from jaxtag.tables.schemas.wide_effort import long_effort
from jaxtag.tables.source.layout import Options
from jaxtag.tables.source.reader import Source, read_sheet
from jaxtag.tables.source.sheet import Sheet, check_mapping_used

_TIMES = ("period", "recapture_date", "days", "years")


def open_sheets(
    sources: Mapping[str, Source | None], mapping: dict[str, str], options: Options
) -> dict[str, Sheet]:
    """The sheet of each of "releases", "returns" and "effort" that has a source."""
    sheets = {
        kind: read_sheet(source, kinds.layout(kind, mapping), options)
        for kind, source in sources.items()
        if source is not None
    }
    check_mapping_used(mapping, list(sheets.values()))
    return prepared(sheets)


def prepared(sheets: dict[str, Sheet]) -> dict[str, Sheet]:
    """The sheets with their periods found, and effort with a row for each period and fishery."""
    for kind, sheet in sheets.items():
        sheet.check_roles_differ()
        if kind != "effort":
            find_row_labels(sheet)
    returns, effort = sheets.get("returns"), sheets.get("effort")
    if returns is not None and not any(role in returns for role in _TIMES) and not period_columns(returns):
        _find_year(returns, "period", "recapture")
    if effort is not None and not _find_year(effort, "period", "recapture") and not effort.roles:
        counted_rows = not effort.origin.from_file and isinstance(effort.index, pd.RangeIndex)
        if not counted_rows:
            label_rows(effort, "period")
    # Beside periods that are counted from the release, its year is only a covariate.
    clocks = [_is_calendar(sheet, "period") for sheet in (returns, effort) if sheet and "period" in sheet]
    if returns is not None and (header := period_columns(returns)):
        clocks.append(len(header[0]) > 3)
    for kind, sheet in sheets.items():
        if kind != "effort" and "release_date" not in sheet:
            name = _find_year(sheet, "release_period", "release")
            if name and not all(clocks) and _is_calendar(sheet, "release_period"):
                del sheet.roles["release_period"]
    return sheets if effort is None else sheets | {"effort": long_effort(effort, sheets)}


def _find_year(sheet: Sheet, role: str, event: str) -> str | None:
    """Give the role to the one column that is headed as its year or season."""
    named_alone = role == "period" or sheet.layout.name == "releases"
    names = [
        name
        for name in ([] if role in sheet or sheet.tidy else sheet.spare())
        if says_only(name, "year", event, "tag") and "year" in topics(name)
        if (event in topics(name) or named_alone) and not (role == "period" and "tag" in topics(name))
    ]
    if len(names) > 1:  # beside a year, a season is a part of it
        names = [name for name in names if "season" not in words(name)]
    if len(names) != 1:
        return None
    sheet.roles[role] = names[0]
    return names[0]


def _is_calendar(sheet: Sheet, role: str) -> bool:
    """Whether a column holds anything but small numbers."""
    numbers = sample_numbers(sheet[role])
    worded = np.isnan(numbers).mean() > 0.5 and any(len(t) > 5 or season_of(t) > 0 for t in sheet[role].texts)
    return bool(worded or (numbers > 1800).mean() > 0.5)
