"""Tag-seeding experiments: of so many tags planted in the catch, so many were returned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Sampler
from jaxtag.tables import Faults, Source, provenance, read_table
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import Column, Grid
from jaxtag.terms.rules import Rule

COUNTS = ("seeded", "returned")


def read_seeding(source: Source, decimal: str | None, encoding: str | None) -> pd.DataFrame:
    """The table, with its counts checked."""
    table = read_table(source, decimal=decimal, encoding=encoding)
    table = table.rename(columns={name: fold(name) for name in table if fold(name) in COUNTS})
    if lacking := [name for name in COUNTS if name not in table]:
        raise DataError(
            f"{provenance(table).source} has no column {lacking[0]!r}. A table of seeding needs 'seeded', "
            "'returned', and the columns that reporting varies by."
        )
    faults, counts = Faults(table), table[list(COUNTS)].apply(pd.to_numeric, errors="coerce")
    for name in COUNTS:
        unfit = ~((counts[name] >= 0) & (counts[name] % 1 == 0))
        faults.add(unfit, name, "this is not a number of tags", "Correct it.", values=table[name].to_numpy())
    faults.add(
        counts["returned"] > counts["seeded"], "returned", "more came back than were seeded", "Correct one."
    )
    faults.refuse()
    return table.assign(**counts.astype(int))


def seeding_data(table: pd.DataFrame, rule: Rule) -> dict[str, Any]:
    """The counts, and what the term of reporting needs to give its value in each row."""
    source = provenance(table).source
    if not rule.names:
        raise DataError(
            "Seeded tags help to estimate reporting, but here it is known. Add "
            + cure("reporting", "estimate")
            + ", or the columns that it varies by."
        )
    for name in rule.columns:
        if fold(name) not in map(fold, table):
            raise DataError(f"reporting varies by {name!r}, but {source} has no such column. Add one.")
    place = np.arange(len(table))
    columns = {name: Column(table[name], place, f"it is blank in {source}. Fill it in.") for name in table}
    try:
        array = rule.array(Grid(columns, np.ones(len(table), bool)))
    except DataError as error:
        raise DataError(f"{source} cannot be used. {error}") from None
    return {name: table[name].to_numpy(float) for name in COUNTS} | {"reporting": array}


@dataclass(frozen=True, eq=False)
class SeedingSampler:
    """Draws the other data, and then how many of the `seeded` tags are returned."""

    others: Sampler
    seeded: np.ndarray
    chance: np.ndarray

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        drawn = self.others(stream, n)
        returned = stream.binomial(self.seeded.astype(np.int64), self.chance, (n, len(self.seeded)))
        return {**drawn, "seeding": {"returned": returned.astype(float)}}
