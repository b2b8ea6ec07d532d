"""The fish for which a shedding fit is asked to predict: their covariates, tags and times."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest, warn
from jaxtag.models.shedding.checks import floored
from jaxtag.models.shedding.combinations import require_times
from jaxtag.models.shedding.layout import SheddingProblem, totals_of
from jaxtag.models.shedding.likelihood import TAG_CODES, SheddingKernel
from jaxtag.optimize.compiling import run
from jaxtag.problem.result import Result
from jaxtag.tables.source.formats.frames import as_pandas
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import label, padded_size
from jaxtag.util.limits import within

Covariates: TypeAlias = pd.DataFrame | Mapping[str, Any] | None
Tags = int | str | Sequence[int | str] | None


class Cases(NamedTuple):
    """`table` has the covariates, `tags` and `years`, with the last varying fastest."""

    table: pd.DataFrame
    extrapolated: np.ndarray

    def data(self, fit: Result, quiet: bool = False) -> dict[str, np.ndarray]:
        """What the fit's kernel needs to predict, padded so that similar requests share a program."""
        size = len(self.table)
        rows = self.table.iloc[np.minimum(np.arange(padded_size(size, (64, 256, 1024))), size - 1)]
        codes = rows["tags"].astype(str).map(TAG_CODES).to_numpy(np.int32)
        data = {"years": rows["years"].to_numpy(float), "tags": codes, **fit.problem.layout.data_at(rows)}
        held = floored(fit.problem, fit.full, data)
        if not quiet and np.where(codes == 2, held.any(0), np.where(codes == 1, held[1], held[0])).any():
            warn(
                "For some of these fish the fitted hazard would be negative, and is floored at zero. No tag "
                "is then shed, and the SEs do not show how doubtful that is. Try another curve or link."
            )
        return data

    def carrying(self, fit: Result, quiet: bool = False) -> np.ndarray:
        chances = run(SheddingKernel.carrying, (fit.problem.kernel,), fit.full, self.data(fit, quiet))
        return chances[: len(self.table)]

    def labelled(self, found: pd.DataFrame) -> pd.DataFrame:
        """A covariate that has the name of one of our columns gets an underscore."""
        labels = self.table.rename(columns={name: f"{name}_" for name in found}).reset_index(drop=True)
        labels.attrs = {}
        return pd.concat([labels, found], axis=1)


def tag_labels(problem: SheddingProblem, tags: Tags, double: bool = False) -> list[int | str]:
    """What the fish were released with. By default each kind of single tag, and if `double`, both too."""
    if tags is None:
        singles: list[int | str] = ["A", "B"] if problem.kernel.unlike else [1]
        return singles + [2] * double
    labels = [label(each).upper() for each in (tags if isinstance(tags, list | tuple) else [tags])]
    if not labels or set(labels) - set(TAG_CODES):
        raise DataError(f"tags must be 1, 2, 'A' or 'B', what was put on each fish, not {tags!r}.")
    if problem.kernel.unlike and "1" in labels:
        raise DataError("This model tells tag A from B, so give tags as 'A' or 'B', not 1.")
    return [int(each) if each.isdecimal() else each for each in labels]


def covariate_rows(problem: SheddingProblem, at: Covariates, complete: bool = True) -> pd.DataFrame:
    """The covariates that `at` gives. If `complete`, the others are added, at their levels or their means."""
    needed, levels = problem.layout.covariates(), problem.layout.covariates(levels_only=True)
    known = [*needed, *problem.layout.groups()]
    spelling = {fold(name): name for name in known}
    rows, at = pd.DataFrame(index=[0]), as_pandas(at, "at")
    if isinstance(at, pd.DataFrame):
        rows = at.rename(columns=lambda name: spelling.get(fold(name), name))
        rows = rows[[name for name in known if name in rows]]
        if needed and len(at.columns) and rows.columns.empty:
            raise DataError(f"at has none of this model's covariates: {', '.join(needed)}.")
    elif isinstance(at, Mapping | pd.Series):
        for name, values in at.items():
            if fold(name) not in spelling:
                hint = "Give tags= instead." if fold(name) == "tag" else suggest(name, known)
                raise DataError(f"at names {name!r}, on which no parameter of this model depends. {hint}")
            column = pd.DataFrame({spelling[fold(name)]: list(values) if np.ndim(values) else [values]})
            rows = rows.merge(column, how="cross")
    elif at is not None:
        raise DataError(f"at must be a dict or a table of covariates, as in at={{'length': 90}}, not {at!r}.")
    if not len(rows):
        raise DataError("at has no rows.")
    if not complete:
        return rows
    if absent := [name for name in levels if name not in rows]:
        # Only the combinations that the data have, since the others have no estimate.
        given = [name for name in levels if name in rows]
        seen = problem.layout.rows[[*given, *absent]].drop_duplicates().sort_values(absent)
        matched = rows.assign(_key=_keys(rows, given)).merge(
            seen[absent].assign(_key=_keys(seen, given)), "left", "_key"
        )
        if matched[absent].isna().any(axis=None):
            raise DataError(f"at gives a level of {', '.join(given)} that the data do not have.")
        rows = matched
    weights = totals_of(problem)[: len(problem.layout.rows)]
    means = {
        name: np.average(problem.layout.rows[name], weights=weights) for name in needed if name not in rows
    }
    return rows.assign(**means)[[name for name in known if name in rows or name in means]]


def crossed(problem: SheddingProblem, at: Covariates, tags: list[int | str], years: np.ndarray) -> Cases:
    require_times(problem)
    rows = covariate_rows(problem, at)
    if not len(years):
        raise DataError("years is empty. Give the times at liberty, in years.")
    size = len(rows) * len(tags) * len(years)
    within(size, 2e6, "predictions", "This request", "Ask for fewer times or covariates.")
    row, tag, time = np.unravel_index(np.arange(size), (len(rows), len(tags), len(years)))
    table = rows.iloc[row].assign(tags=pd.Series(tags).to_numpy()[tag], years=years[time])
    levels = problem.layout.covariates(levels_only=True)
    longest = pd.Series(problem.layout.ages).groupby(_keys(problem.layout.rows, levels)).max()
    return Cases(table, ~(years[time] <= longest.reindex(_keys(rows, levels)).to_numpy()[row]))


def _keys(rows: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """One text for each row's levels, in which 1, 1.0 and "1" are alike."""
    keys = np.full(len(rows), "", object)
    for name in columns:
        keys = keys + "\n" + rows[name].astype("category").map(label).to_numpy(object).astype(str)
    return keys
