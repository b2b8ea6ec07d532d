"""A shedding model's fish as counts on padded rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.problem.parameters import Held
from jaxtag.problem.problem import Problem
from jaxtag.tables import COUNTS, find_column
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import Column, Grid, along, labels
from jaxtag.terms.rules import Rule


@dataclass(frozen=True, eq=False)
class RowLayout:
    """`rows` has the distinct times and covariates of the fish in `table`. The data are padded beyond them.

    `row_of_fish` is the row of each record that has any fish. `counts` are those that were read, and `held`
    the keys that a returns model around this one fixes, or gives priors.
    """

    table: pd.DataFrame
    rows: pd.DataFrame
    row_of_fish: np.ndarray
    rules: Mapping[str, Rule]
    counts: Mapping[str, np.ndarray]
    held: Held

    def covariates(self, levels_only: bool = False) -> list[str]:
        """The columns of the table on which a parameter depends, apart from the `groups`."""
        used = (
            rule.level_columns
            if levels_only
            else [name for name in rule.columns if name not in rule.group_columns]
            for rule in self.rules.values()
        )
        found = (find_column(self.rows, name) for names in used for name in names if fold(name) != "tag")
        return list(dict.fromkeys(found))

    def groups(self) -> list[str]:
        """The columns that only name the groups of random effects."""
        names = (name for rule in self.rules.values() for name in rule.group_columns if fold(name) != "tag")
        found = dict.fromkeys(find_column(self.rows, name) for name in names)
        return [name for name in found if name not in self.covariates()]

    def strata(self) -> np.ndarray:
        """For each of the `rows`, a code for its levels of the model's columns."""
        levels = self.covariates(levels_only=True)
        if not levels:
            return np.zeros(len(self.rows), int)
        return self.rows.groupby(levels, observed=True).ngroup().to_numpy()

    def data_at(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each term's array for other rows of covariates."""
        grid = grid_of(rows, np.arange(len(rows)))
        return {keyword: rule.array(grid) for keyword, rule in self.rules.items()}


SheddingProblem: TypeAlias = Problem[SheddingKernel, RowLayout]


def grid_of(rows: pd.DataFrame, place: np.ndarray, fish: np.ndarray | None = None) -> Grid:
    """The (tag, row) grid of any table of covariates."""
    columns = {name: Column(rows[name], place[None]) for name in rows if fold(name) != "tag"}
    columns["tag"] = labels(["A", "B"], along(0, 2, np.arange(2)))
    return Grid(columns, np.ones((1, len(place)), bool), fish)


def recaptures_of(problem: SheddingProblem) -> pd.DataFrame:
    """The tidy table. A replicate has only the columns in use, since its draws pool the fish of each row."""
    if not problem.redrawn:
        return problem.layout.table
    rows, size = problem.layout.rows, len(problem.layout.rows)
    counts = {name: problem.data.get(name, np.zeros(size))[:size].astype(np.int64) for name in COUNTS}
    table = rows.reset_index(drop=True).assign(**counts)
    table.attrs = {}
    return table[["years", *COUNTS, *rows.columns[1:]]]


def fish_of(problem: SheddingProblem) -> pd.DataFrame:
    """The records of the tidy table that have any fish."""
    table = recaptures_of(problem)
    return table[table[list(COUNTS)].to_numpy().any(1)]


def rows_of_fish(problem: SheddingProblem) -> np.ndarray:
    """The row of the data for each record of `fish_of`."""
    return np.flatnonzero(totals_of(problem)) if problem.redrawn else problem.layout.row_of_fish


def counts_of(problem: SheddingProblem) -> dict[str, np.ndarray]:
    return {name: problem.data[name] for name in problem.kernel.outcomes}


def totals_of(problem: SheddingProblem) -> np.ndarray:
    """The fish in each padded row."""
    return np.sum(list(counts_of(problem).values()), 0)


def fish_count(problem: SheddingProblem) -> float:
    return float(totals_of(problem).sum())
