"""Results as plain rows and values, for CSV and JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_RESULTS = ("estimate", "observed", "recaptures", "carrying", "statistic")


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the levels of its index that have names as its first columns, and no other index."""
    named = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """The table indexed by the columns before its results, so that each part of a wide one repeats them."""
    named, table = sum(name is not None for name in table.index.names), flat(table)
    first = next((at for at, name in enumerate(table) if name in _RESULTS), named)
    return table.set_index(list(table.columns[:first])) if first else table


def strict_json(value: Any) -> str:
    """null stands for NaN and for infinity, and a table is a list of its rows."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(flat(value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)
