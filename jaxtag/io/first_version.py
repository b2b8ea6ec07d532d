"""Keeps the returns models of version 1 of the format as they were fitted.

They took every release to be at the start of its period, and gave no meaning to some columns that have one.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxtag.tables import provenance
from jaxtag.tables.source.names import fold

_TIMING = {"releases": ("release_time",), "effort": ("season_start", "season_end")}
_BINNED = ("A date's period is", "Each period is a calendar", "Periods are")  # as a reader noted of dates
_AGAIN = " Build the model again from your own tables, and fit it."


def as_fitted(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The arguments of `ReturnsModel` that give the same likelihood now, and a warning of each difference."""
    found, warnings = dict(arguments), []
    for keyword in ("reporting", "tagging_survival"):
        if isinstance(found.get(keyword), str) and found[keyword] == keyword:
            found[keyword] = [keyword]  # The column's values were levels to estimate.
    for name, roles in _TIMING.items():
        table = found.get(name)
        for column in table.columns if isinstance(table, pd.DataFrame) else ():
            if fold(column) in map(fold, roles):
                found[name] = found[name].rename(columns={column: f"{column} (not used)"})
                warnings.append(f"This fit was made without the timing in the column {column!r}." + _AGAIN)
    origin = provenance(found["releases"]) if isinstance(found.get("releases"), pd.DataFrame) else None
    if origin and any(note.startswith(_BINNED) for note in origin.notes):
        warnings.append(
            f"This fit took each release of {origin.source} to be at the start of its period, whatever its "
            "date. If any was later, mortality and catchability are wrong." + _AGAIN
        )
    return found, warnings
