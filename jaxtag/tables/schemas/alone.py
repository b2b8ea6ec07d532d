"""The usable rows of one table, as far as they can be told without the tables that go with it."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.dates import read_dates
from jaxtag.tables.fields.labels import Vocabulary
from jaxtag.tables.fields.outcomes import read_outcomes, read_tags_put_on
from jaxtag.tables.fields.periods import Clock, Times
from jaxtag.tables.schemas.effort import Effort
from jaxtag.tables.schemas.releases import Releases
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.sheet import Sheet


def _shown(times: Times) -> np.ndarray:
    if times.dated:
        return (times.values * 86400).astype("datetime64[s]")
    return pd.array(times.values, dtype="Int64")


def unjoined_recaptures(sheet: Sheet, na: str) -> pd.DataFrame:
    counts = dict(zip(kinds.COUNTS, read_outcomes(sheet, na).counts.T, strict=True))
    data = {"recapture_date": _shown(Times(read_dates(sheet, "recapture_date"), True)), **counts}
    options = (
        cure("releases", python="releases=")
        + ", or one date for all with "
        + cure("release_date", python="release_date=")
    )
    sheet.note("There is no release date. Give a release sheet with " + options + ".")
    return sheet.finish(data | read_covariates(sheet), ~sheet.faults.bad, {})


def release_sheet(sheet: Sheet) -> pd.DataFrame:
    data: dict[str, Any] = {
        "tags": np.array(kinds.COUNTS, dtype=object)[read_tags_put_on(sheet, joined=True)]
    }
    if "release_date" in sheet:
        data["release_date"] = _shown(Times(read_dates(sheet, "release_date"), True))
    return sheet.finish(data | read_covariates(sheet), ~sheet.faults.bad, {})


def of_programme(sheet: Sheet, period_length: float) -> pd.DataFrame:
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
