"""Which fish have a permanent mark, and so are recognised with no tag."""

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables import Faults, find_column
from jaxtag.tables.fields.outcomes import NO_WORDS, YES_WORDS
from jaxtag.terms.rules import label

_MEANINGS = dict.fromkeys(YES_WORDS | {"marked"}, 1.0) | dict.fromkeys(NO_WORDS | {"0", "unmarked"}, 0.0)


def mark_column(table: pd.DataFrame, name: str) -> str:
    """The table's own spelling of the column of marks."""
    try:
        return find_column(table, name)
    except DataError as error:
        raise DataError(f"permanent_mark must be True, False or a column, but {error}") from None


def marked(table: pd.DataFrame, permanent_mark: bool | str) -> np.ndarray:
    """1 or 0 for each row, and NaN where the column does not say."""
    if not isinstance(permanent_mark, str):
        return np.full(len(table), float(permanent_mark))
    codes, values = pd.factorize(table[permanent_mark], use_na_sentinel=False)
    return np.array([_MEANINGS.get(label(value).casefold(), np.nan) for value in values])[codes]


def flag_marks(faults: Faults, used: np.ndarray, column: str, fish: str | None) -> None:
    """The `used` rows whose cell in the column of marks cannot be right."""
    table = faults.table
    marks, cells = marked(table, column), table[column]
    problem = "this does not say whether the fish had a permanent mark"
    faults.add(np.isnan(marks) & used, column, problem, "Write yes or no.", values=cells)
    faults.add((marks == 0) & (table["none"] > 0), column, *_UNRECOGNISED, values=cells)
    if fish is not None:
        animal = pd.factorize(table[fish])[0]
        with_mark, without = (np.bincount(animal, marks == each)[animal] > 0 for each in (1, 0))
        problem = "the animal has a permanent mark at some sightings and not at others"
        advice = "Write yes only if it had one from its first tagging."
        faults.add(with_mark & without, column, problem, advice, values=cells)


_UNRECOGNISED = ("the fish came back with no tag, yet had no mark to be recognised by", "Correct the record.")
