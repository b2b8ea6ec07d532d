"""Recaptured fish in groups and in classes of time, for plotting."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.models.shedding.layout import SheddingProblem, began_with_both, fish_of, rows_of_fish
from jaxtag.report.plots.display import rounded
from jaxtag.tables import COUNTS, find_column
from jaxtag.util import limits
from jaxtag.util.wording import label

_MOST_GROUPS = 5_000
_MOST_VALUES = 8  # a number with more is cut into thirds
_MOST_TIMES = 20  # with more, the times are put in classes
_LEAST_FISH = 8  # in a class


class Group(NamedTuple):
    """For each record, its row of the model's data, and its counts in the order of `COUNTS`."""

    title: str
    rows: np.ndarray
    counts: np.ndarray


def groups(problem: SheddingProblem, by: list[str] | None) -> list[Group]:
    """By the columns of `by`, or else by those that the parameters depend on."""
    fish, rows = fish_of(problem), rows_of_fish(problem)
    if not (shown := began_with_both(problem)[rows]).all():
        fish, rows = fish[shown], rows[shown]
    counts = fish[list(COUNTS)].to_numpy(float)
    names = list(problem.layout.rows.columns[1:]) if by is None else [find_column(fish, name) for name in by]
    if by is None:  # Many groups of a random effect are shown together.
        names = [
            name
            for name in names
            if name not in problem.layout.groups() or fish[name].nunique() <= _MOST_VALUES
        ]
    levels = [*problem.layout.covariates(levels_only=True), *problem.layout.groups()]
    keys = [_classes(fish[name], counts.sum(1), name in levels) for name in dict.fromkeys(names)]
    if keys:
        count = len(np.unique(np.column_stack([key.codes for key in keys]), axis=0))
        limits.within(count, _MOST_GROUPS, "groups", "This plot", "Give by= a column with fewer levels.")
    found = []
    for at, members in pd.Series(rows).groupby(keys, observed=True) if keys else [((), pd.Series(rows))]:
        if counts[members.index].any():
            found.append(Group(", ".join(at), members.to_numpy(), counts[members.index]))
    return found


def _classes(column: pd.Series, fish: np.ndarray, as_levels: bool) -> pd.Categorical:
    codes, values = pd.factorize(column, sort=True)
    words = [label(value) for value in values]
    if column.dtype.kind in "iuf" and len(values) > _MOST_VALUES and not as_levels:
        weights = np.bincount(codes[codes >= 0], fish[codes >= 0])
        third = (3 * (weights.cumsum() - weights / 2) / weights.sum()).astype(int).clip(0, 2)
        spans = {part: (values[third == part].min(), values[third == part].max()) for part in set(third)}
        words = [" to ".join(dict.fromkeys(map(rounded, spans[part]))) for part in third]
    titles = [f"{column.name} {word}" for word in [*words, "missing"]]
    return pd.Categorical(np.array(titles, object)[codes], list(dict.fromkeys(titles)))


def time_classes(years: np.ndarray, fish: np.ndarray) -> np.ndarray:
    """Each record's class. Classes are halfway between equal in width and equal in fish, and none is tiny."""
    times, codes = np.unique(years, return_inverse=True)
    weights, classes = np.bincount(codes, fish), np.arange(len(times))
    if len(times) > _MOST_TIMES:
        place = (weights.cumsum() - weights / 2) / weights.sum() + (times - times[0]) / np.ptp(times)
        count = np.clip(weights.sum() // 12, 3, 12)
        classes = np.unique((place * count / 2).astype(int), return_inverse=True)[1]
    least = min(_LEAST_FISH, weights.sum() / 4)
    while (sizes := np.bincount(classes, weights)).min() < least:
        small = int(sizes.argmin())
        before, after = np.pad(sizes, 1, constant_values=np.inf)[[small, small + 2]]
        classes = classes - (classes >= small + (after < before))  # It joins its smaller neighbour.
    return classes[codes]
