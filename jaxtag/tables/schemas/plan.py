"""The releases and effort of a programme that has no returns yet."""

from collections.abc import Mapping

import pandas as pd

from jaxtag.errors import DataError, Message
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.labels import Vocabulary
from jaxtag.tables.fields.periods import Clock
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.programme import numbered_clock
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.sheets import open_sheets
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.reader import Source


def read_plan(
    releases: Source,
    effort: Source | None,
    columns: Mapping[str, str] | None,
    lengths: float | Mapping[int, float],
) -> tuple[pd.DataFrame, list[str], pd.DataFrame | None, Clock | None]:
    """The `releases`, `key` and `effort` that `read_programme` would give, and the clock of any dates."""
    period_length = kinds.usual_length(lengths)
    mapping = checked_mapping(columns, kinds.PROGRAMME_NAMES)
    sheets = list(open_sheets({"releases": releases, "effort": effort}, mapping, Options()).values())
    labels = Vocabulary(sheets)
    cohorts = Releases(sheets[0], labels, period_length)
    fishing = None if effort is None else Effort(sheets[1], labels, period_length)

    dated = all(table.times.on_calendar(period_length) for table in (cohorts, fishing) if table is not None)
    clock = Clock(period_length, cohorts.times.earliest if dated else None)
    clock = numbered_clock(period_length, cohorts, fishing) if hasattr(lengths, "keys") else clock
    cohorts.place(clock)
    if fishing is not None:
        fishing.place(clock, cohorts.first)
    if reports := [report for sheet in sheets if (report := sheet.faults.report())]:
        raise DataError(Message("\n").join(reports))
    if fishing is not None:
        fishing.check_complete(cohorts.first)
    calendar = clock if cohorts.role == "release_date" and clock.first_day is not None else None
    return cohorts.tidy(), cohorts.key, None if fishing is None else fishing.tidy(), calendar
