"""A shedding model's fish as counts on padded rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxtag.models.shedding.knots import PIECE
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.sightings import tag_names, tags_before
from jaxtag.models.shedding.vague import Nodes
from jaxtag.problem.parameters import Held
from jaxtag.problem.problem import Problem
from jaxtag.tables import COUNTS, find_column
from jaxtag.tables.fields.kinds import RANGE
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import Column, Grid, along, labels
from jaxtag.terms.rules import Rule


@dataclass(frozen=True, eq=False)
class RowLayout:
    """`rows` has the distinct times and covariates of the fish in `table`. The data are padded beyond them.

    `row_of_fish` is the row of each record that has any fish. `counts` are those that were read, and `held`
    the keys that a returns model around this one fixes, or gives priors.

    `design` has the other columns in which the rows differ: their ranges of time, their permanent mark, or
    their animal and its previous sighting. A sighting always has a row to itself. `marked` is 1 for the rows
    with a mark, and `ages` the oldest that their tags were. `nodes` are the times that vague ones are
    averaged over, and `pieces` the names of the rates of a curve with knots.
    """

    table: pd.DataFrame
    rows: pd.DataFrame
    row_of_fish: np.ndarray
    rules: Mapping[str, Rule]
    counts: Mapping[str, np.ndarray]
    held: Held
    design: pd.DataFrame
    marked: np.ndarray
    ages: np.ndarray
    nodes: Nodes | None
    pieces: Sequence[str]

    @property
    def keys(self) -> list[str]:
        """The columns that keep fish apart, whatever the options."""
        return [*self.rows, *(name for name in RANGE if name in self.design)]

    def covariates(self, levels_only: bool = False) -> list[str]:
        """The columns of the table on which a parameter depends, apart from the `groups`."""
        used = (
            rule.level_columns
            if levels_only
            else [name for name in rule.columns if name not in rule.group_columns]
            for rule in self.rules.values()
        )
        return self._of_table(name for names in used for name in names)

    def groups(self) -> list[str]:
        """The columns that only name the groups of random effects."""
        found = self._of_table(name for rule in self.rules.values() for name in rule.group_columns)
        return [name for name in found if name not in self.covariates()]

    def _of_table(self, names: Iterable[str]) -> list[str]:
        """Those that are not built in, once each, as the table spells them."""
        built_in = ["tag", *[PIECE] * bool(self.pieces)]
        return list(
            dict.fromkeys(find_column(self.rows, name) for name in names if fold(name) not in built_in)
        )

    def strata(self) -> np.ndarray:
        """For each of the `rows`, a code for its levels of the model's columns."""
        levels = self.covariates(levels_only=True)
        if not levels:
            return np.zeros(len(self.rows), int)
        return self.rows.groupby(levels, observed=True).ngroup().to_numpy()

    def data_at(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each term's array for other rows of covariates."""
        grid = grid_of(rows, np.arange(len(rows)))
        return {
            keyword: rule.array(with_pieces(grid, rule.columns, self.pieces))
            for keyword, rule in self.rules.items()
        }


SheddingProblem: TypeAlias = Problem[SheddingKernel, RowLayout]


def grid_of(rows: pd.DataFrame, place: np.ndarray, fish: np.ndarray | None = None) -> Grid:
    """The (tag, row) grid of any table of covariates."""
    columns = {name: Column(rows[name], place[None]) for name in rows if fold(name) != "tag"}
    columns["tag"] = labels(["A", "B"], along(0, 2, np.arange(2)))
    return Grid(columns, np.ones((1, len(place)), bool), fish)


def with_pieces(grid: Grid, columns: Sequence[str], pieces: Sequence[str]) -> Grid:
    """For a parameter that varies by these columns. With `piece`, each tag has a place for each piece."""
    named = set(map(fold, columns))
    if not (pieces and PIECE in named):
        return grid
    tag, piece = np.divmod(np.arange(len(pieces) * (2 if "tag" in named else 1)), len(pieces))
    names = pd.Series(pd.Categorical(pieces, pieces, ordered=True))
    own = {"tag": labels(["A", "B"], along(0, 2, tag)), PIECE: Column(names, along(0, 2, piece))}
    return replace(grid, columns={**grid.columns, **own})


def is_timed(table: pd.DataFrame) -> bool:
    """Whether a tidy table has times at liberty."""
    return not np.isnan(table["years"].iat[0])


def design_of(problem: SheddingProblem) -> pd.DataFrame:
    """The layout's `design`. In a replicate, the tags at each previous sighting were drawn too."""
    design = problem.layout.design
    if not (problem.redrawn and "gap" in problem.data):
        return design
    before = tags_before(problem.data)[: len(design)]
    return design.assign(tags_before=tag_names(before, "a_only" in problem.kernel.outcomes))


def like_fish(problem: SheddingProblem) -> np.ndarray:
    """The `strata`, cut further so that the rows of each can have the same outcomes."""
    layout = problem.layout
    before = tags_before(problem.data)[: len(layout.rows)] if "gap" in problem.data else 0
    return (layout.strata() * 2 + layout.marked.astype(int)) * 4 + before


def shown_years(problem: SheddingProblem) -> np.ndarray:
    """The time by which each row is shown: a vague one's mean, or that since the previous sighting."""
    nodes = problem.layout.nodes
    if nodes is not None:
        return nodes.mean(nodes.years)
    return problem.data.get("gap", problem.data["years"])[: len(problem.layout.rows)]


def began_with_both(problem: SheddingProblem) -> np.ndarray:
    """The rows whose fish were last seen with two tags, and so show the proportion shed."""
    size = len(problem.layout.rows)
    return tags_before(problem.data)[:size] == 3 if "gap" in problem.data else np.ones(size, bool)


def recaptures_of(problem: SheddingProblem) -> pd.DataFrame:
    """The tidy table. A replicate has only the columns in use, since its draws pool the fish of each row."""
    if not problem.redrawn:
        return problem.layout.table
    rows, size = problem.layout.rows, len(problem.layout.rows)
    counts = {name: problem.data.get(name, np.zeros(size))[:size].astype(np.int64) for name in COUNTS}
    table = rows.reset_index(drop=True).assign(**counts)
    table = table[["years", *COUNTS, *rows.columns[1:]]]
    table = table.assign(**{name: column.array for name, column in design_of(problem).items()})
    table.attrs = {}
    return table if is_timed(problem.layout.table) else table.assign(years=np.nan)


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
