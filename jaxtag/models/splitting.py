"""Splits a table by the levels of its columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.tables import Faults, find_column
from jaxtag.util.limits import within

_MAX_FITS = 20_000


def require_values(table: pd.DataFrame, columns: Sequence[str]) -> None:
    """Refuse rows that would belong to no group."""
    faults = Faults(table)
    for column in columns:
        faults.add(table[column].isna(), column, "the group is missing", "Fill it in, or remove the rows.")
    faults.refuse()


def levels_of(table: pd.DataFrame, columns: Sequence[str]) -> tuple[pd.Index, list[np.ndarray]]:
    """The levels in order, and the positions of each one's rows."""
    names = [find_column(table, column) for column in columns]
    require_values(table, names)
    groups = table.groupby(names, sort=True, observed=True)
    within(
        groups.ngroups, _MAX_FITS, "levels", ", ".join(names), "Choose a column that names groups of fish."
    )
    codes = groups.ngroup().to_numpy()
    return groups.size().index, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
