"""Known death rates that depend on the tags a fish carries, from a table to the arrays of a `Mortality`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.states import STATES
from jaxtag.errors import DataError, suggest
from jaxtag.tables import Faults, Source, provenance, read_table
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import label
from jaxtag.util.limits import within

# A rate that is the same for every set of tags cancels from the likelihood, so any will do as a default.
_DEFAULTS = {"years": 0.0, "fishing": 1.0, "natural": 0.0}
_STATES_OF = {"both": "both", "2": "both", "one": "one", "1": "one", "none": "none", "0": "none"}
_STATES_OF |= {"a": "a_only", "aonly": "a_only", "b": "b_only", "bonly": "b_only"}


def read_mortality(source: Source | Mapping[str, Any]) -> pd.DataFrame:
    """The checked table: `tags`, `years` (from which a row holds), `fishing`, `natural`, and any keys."""
    if isinstance(source, Mapping):
        try:
            source = pd.DataFrame(dict(source))
        except ValueError:
            raise DataError("mortality must be a table: give each column as a list, of one length.") from None
    table = read_table(source)
    table = table.rename(columns={name: fold(name) for name in table if fold(name) in ("tags", *_DEFAULTS)})
    for name in table.columns[table.columns.duplicated()]:
        raise DataError(f"mortality ({provenance(table).source}) has two columns for {name}. Keep one.")
    if "tags" not in table or not {"fishing", "natural"} & set(table):
        raise DataError(
            "mortality needs the column tags (both, A, B, one or none) and fishing, natural or both. "
            "Rates that do not depend on the tags carried cancel from the likelihood: leave those out."
        )
    faults = Faults(table)
    states = table["tags"].map(lambda value: _STATES_OF.get(fold(label(value))))
    faults.add(states.isna(), "tags", "this is no set of tags", "Write both, A, B, one or none.")
    numbers = {}
    for name, default in _DEFAULTS.items():
        cells = table.get(name, pd.Series(default, table.index))
        numbers[name] = values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        bad = ~(np.isfinite(values) & (values >= 0))
        faults.add(bad, name, "this is not a number from 0 up", "Correct it.", values=cells)
    for name in key_columns(table):
        faults.add(table[name].isna(), name, "the group is missing", "Fill it in.")
    faults.refuse()
    return table.assign(tags=states, **numbers)


def key_columns(mortality: pd.DataFrame) -> list[str]:
    """The columns that say which fish a row is for."""
    return [name for name in mortality if name not in ("tags", *_DEFAULTS)]


def match_keys(mortality: pd.DataFrame, recaptures: pd.DataFrame) -> pd.DataFrame:
    """The table with its keys spelled as the recaptures spell them."""
    spelling = {fold(name): name for name in recaptures}
    for name in key_columns(mortality):
        if fold(name) not in spelling:
            raise DataError(
                f"The mortality table has a column {name!r}, which is neither one of its own nor a column "
                f"of the recaptures. {suggest(name, [*_DEFAULTS, *recaptures.columns])}"
            )
    return mortality.rename(columns={name: spelling[fold(name)] for name in key_columns(mortality)})


def mortality_arrays(mortality: pd.DataFrame, rows: pd.DataFrame, untagged: bool) -> dict[str, np.ndarray]:
    """`starts` (piece), and `fishing` and `natural` (row, piece, state), for these rows of covariates."""
    keys, source = key_columns(mortality), provenance(mortality).source
    starts = np.unique(np.append(mortality["years"], 0.0))
    within(len(rows) * len(starts), 2e6, "rows × periods", "mortality", "Use fewer, longer periods.")
    own, wanted = (_group_names(table, keys) for table in (mortality, rows))
    codes, groups = pd.factorize(wanted)
    rates = np.zeros((len(groups), len(starts), len(STATES), 2))
    for code, group in enumerate(groups):
        for place, state in enumerate(STATES[: 4 if untagged else 3]):
            names = [state, "one"] if state.endswith("only") else [state]
            steps = mortality[(own == group) & mortality["tags"].isin(names).to_numpy()].sort_values("years")
            which = f"tags {state!r}{group}"
            if not (steps["years"] == 0).any():
                raise DataError(f"mortality ({source}) has no row for {which} from 0 years. Add one.")
            if steps["years"].duplicated().any():
                raise DataError(f"mortality ({source}) has two rows for {which} at one time. Keep one.")
            current = np.searchsorted(steps["years"], starts, "right") - 1
            rates[code, :, place] = steps[["fishing", "natural"]].to_numpy()[current]
    return {"starts": starts, "fishing": rates[codes, ..., 0], "natural": rates[codes, ..., 1]}


def _group_names(table: pd.DataFrame, keys: list[str]) -> np.ndarray:
    names = np.full(len(table), "", object)
    for key in keys:
        names = names + np.array([f", {key} {label(value)}" for value in table[key]], object)
    return names
