"""A parameter given as a table: key columns, and either each row's known `value` or its `group`."""

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables import Faults, provenance
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import as_labels, label

_FIELDS = ("value", "group")
_LISTED = 5


def key_columns(keyword: str, table: pd.DataFrame) -> list[str]:
    """All the columns but `value` or `group`."""
    keys = [str(name) for name in table.columns if fold(name) not in _FIELDS]
    if not keys or len(keys) != len(table.columns) - 1 or table.columns.has_duplicates:
        raise DataError(
            f"The table of {keyword} has the columns {', '.join(map(repr, table.columns))}. It needs key "
            "columns, such as fishery or cohort, and either 'value' for known values or 'group' for rows "
            "that share an estimate. To know the value of one group, fix it."
        )
    return keys


def own_values(column: pd.Series) -> pd.DataFrame:
    """The table that takes each number in this column as the known value."""
    distinct = column.drop_duplicates().to_numpy(float)
    return pd.DataFrame({str(column.name): distinct, "value": distinct})


class ValueTable:
    """Rows that no fish meets are allowed. `groups` are those that the `cells` use, or None for values."""

    def __init__(
        self, keyword: str, table: pd.DataFrame, lower: float, upper: float, cells: pd.DataFrame
    ) -> None:
        self._keyword, self._keys = keyword, key_columns(keyword, table)
        table = table.rename(columns=str)
        table = provenance(table, f"The table of {keyword}").attach(table)
        (field,) = table.columns.difference(self._keys)
        self._source, self._rows, faults = provenance(table).source, _index(table[self._keys]), Faults(table)
        for name in table:
            faults.add(table[name].isna(), name, "it is blank", "Fill it in.")
        faults.add(self._rows.duplicated(), None, "an earlier row has the same keys", "Keep one.")
        if known := fold(field) == "value":
            self._entries = pd.to_numeric(table[field], errors="coerce").to_numpy(float)
            unfit = ~(np.isfinite(self._entries) & (lower <= self._entries) & (self._entries <= upper))
            problem = f"{keyword} must be a number from {lower:g} to {upper:g}"
            faults.add(unfit & ~faults.bad, field, problem, "Correct it.", values=table[field].to_numpy())
        faults.refuse()
        self.groups: list[str] | None = None
        if not known:
            names = table[field].map(label).to_numpy(object)
            self.groups = list(dict.fromkeys(names[np.unique(self._find(cells))]))
            self._entries = pd.Index(self.groups).get_indexer(names).astype(np.int32)

    def entries(self, cells: pd.DataFrame) -> np.ndarray:
        """Each cell's known value, or the position of its group."""
        found = self._entries[self._find(cells)]
        if self.groups is not None and (found < 0).any():
            raise DataError(
                f"{self._keyword} has no estimate for {self._named(cells[found < 0])}: no fish meets it."
            )
        return found

    def _find(self, cells: pd.DataFrame) -> np.ndarray:
        rows = self._rows.get_indexer(_index(cells[self._keys]))
        if (rows < 0).any():
            raise DataError(
                f"{self._source} has no row for {self._named(cells[rows < 0])}. Add one for each, since "
                f"{self._keyword} acts on fish there."
            )
        return rows

    def _named(self, cells: pd.DataFrame) -> str:
        distinct = cells[self._keys].drop_duplicates()
        shown = [
            " and ".join(f"{name} {label(level)}" for name, level in zip(self._keys, row, strict=True))
            for row in distinct.head(_LISTED).itertuples(index=False)
        ]
        return "; ".join(shown) + f"; and {len(distinct) - _LISTED:,} more" * (len(distinct) > _LISTED)


def _index(keys: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(as_labels(keys))
