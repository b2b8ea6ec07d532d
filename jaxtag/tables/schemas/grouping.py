"""Returns that are recorded by a column of the releases or of the effort, and so are sums over its rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.headings import names_a_fish
from jaxtag.tables.fields.labels import label_key, repeated
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.cells import Texts
from jaxtag.tables.source.names import fold

# In a table of returns, these are of the fish as it came back.
_AT_RECAPTURE = {"tags", "length", "size", "weight", "age", "released"}

Keys = dict[str, tuple[np.ndarray, np.ndarray]]  # each column, as its own table has it and as the returns do


def keys_among(returns: Returns, columns: Mapping[str, np.ndarray]) -> Keys:
    """Those of another table's `columns` that the returns have too, with no value that it lacks."""
    found = {}
    for name, values in columns.items():
        theirs = next((each for each in returns.unused if fold(each) == fold(name)), None)
        if theirs is not None and fold(name) not in _AT_RECAPTURE and not names_a_fish(name):
            own, given = _texts(values), _texts(read_covariates(returns.sheet, [theirs])[theirs])
            if set(given[~returns.sheet.faults.bad]) <= set(own):
                found[name] = (own, given)
    return found


def repeats_cells(returns: Returns, keys: list[np.ndarray]) -> bool:
    """Whether a table of counts has several rows for what these keys make one cell. Then it lacks a key."""
    times = [] if returns.matrix else [returns.times.values]
    labels = [
        *keys,
        *times,
        *returns.labels.values(),
        *([returns.release_times.values] if returns.release_times else []),
    ]
    return not returns.adds_up and bool(repeated(labels, ~returns.sheet.faults.bad).any())


def _texts(values: np.ndarray) -> Texts:
    """So that 1, 1.0 and "1" are one value."""
    codes, distinct = pd.factorize(np.asarray(values))
    texts = [
        f"{each:.12g}" if isinstance(each, float | int | np.number) else label_key(str(each))
        for each in distinct
    ]
    return np.array([*texts, ""], dtype=object)[codes]
