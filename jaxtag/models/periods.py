"""Classes of time at liberty, for tables of recaptures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtag.errors import DataError
from jaxtag.tables import Faults, find_column

Periods = str | Sequence[float] | None


def periods_of(table: pd.DataFrame, period: Periods, has_fish: ArrayLike, faults: Faults) -> pd.Series:
    """Each row's period: its value in a column, its class between breaks, or else its whole years."""
    if period is None:
        return np.floor(table["years"]).astype("Int64")
    if isinstance(period, str):
        name = find_column(table, period)
        faults.add(table[name].isna() & has_fish, name, "the period is blank", "Fill it in.")
        return table[name]
    breaks = np.asarray(period)
    if breaks.dtype.kind not in "iuf" or breaks.ndim != 1 or len(breaks) < 2 or not all(np.diff(breaks) > 0):
        raise DataError(f"period must be a column, or rising breaks in years such as [0, 1, 3]: {period!r}.")
    periods = pd.cut(table["years"], breaks.astype(float), right=False)
    faults.add(
        periods.isna() & has_fish,
        "years",
        "the time lies outside the breaks of period",
        "Widen them; the last may be float('inf').",
    )
    return periods


def fish_periods(fish: pd.DataFrame, period: Periods) -> pd.Series:
    """`periods_of` a table whose every row has fish."""
    faults = Faults(fish)
    periods = periods_of(fish, period, True, faults)
    faults.refuse()
    return periods
