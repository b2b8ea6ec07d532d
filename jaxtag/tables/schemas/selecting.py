"""Keeps the rows of a tidy table that have given values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.tables.source.faults import plural
from jaxtag.tables.source.names import find_column
from jaxtag.tables.source.provenance import provenance


def select_rows(table: pd.DataFrame, column: str, wanted: Sequence[str]) -> pd.DataFrame:
    """The rows whose `column` is one of `wanted`, as typed. The others are counted as set aside."""
    name, origin = find_column(table, column), provenance(table)
    cells = table[name]
    numeric = pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells)
    folded = cells if numeric else cells.astype(str).str.casefold().mask(cells.isna())
    keep = np.zeros(len(table), dtype=bool)
    for value in wanted:
        rows = folded == (pd.to_numeric(value, errors="coerce") if numeric else value.casefold())
        if not rows.any():
            levels = [f"{level:g}" if numeric else level for level in cells.dropna().unique()[:1000]]
            raise DataError(
                f"{origin.source} has no row where {name!r} is {value!r}. {suggest(value, levels)}"
            )
        keep |= rows.to_numpy(bool)
    if keep.all():
        return table
    rows = plural((~keep).sum(), "row")
    left = f"{rows} of {origin.source} set aside, as {name} is not {' or '.join(wanted)}."
    return origin.extended(set_aside=(left,)).attach(table[keep])
