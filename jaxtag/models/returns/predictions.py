"""What a fitted returns model implies: expected returns, fishing mortality, population size and rates."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, one_of
from jaxtag.inference.derived import delta, frame
from jaxtag.models.returns.structure import ReturnsProblem, expected_returns, family_of, listed_cells
from jaxtag.problem.problem import Observations
from jaxtag.problem.result import Result
from jaxtag.tables import find_column
from jaxtag.terms.grid import Column, Grid
from jaxtag.terms.rules import CHANCE

_VALUES = ["estimate", "se", "lower", "upper"]


def predict(fit: Result, kind: str, by: str | Sequence[str] | None, level: float) -> pd.DataFrame:
    one_of("kind", kind, ["returns", "fishing", "population", *fit.problem.layout.rules])
    if kind == "returns":
        return returns(fit, by)
    if by is not None:
        raise DataError(f"by= sums returns, and {kind} cannot be summed. Leave it out.")
    own = {"fishing": fishing, "population": population, "reporting": reporting}
    return own[kind](fit, level) if kind in own else parameter(fit, kind, level)


def returns(fit: Result, by: str | Sequence[str] | None) -> pd.DataFrame:
    problem, layout = fit.problem, fit.problem.layout.cells
    cells = listed_cells(problem, layout.active[:, None])
    spell = cells.at[0]
    means, _ = expected_returns(problem, fit.full)
    table = cells.table.assign(
        years=layout.years(layout.elapsed[spell]),
        observed=np.where(layout.observed, layout.spread(problem.data), np.nan)[cells.at],
        expected=np.where(layout.mixing[spell], np.nan, means[cells.at]),
        fitted=layout.fitted[cells.at],
    )
    if by is None:
        return table
    releases = layout.programme.releases
    covariates = releases[releases.columns.difference(table.columns, sort=False)].iloc[layout.cohort[spell]]
    known = table.drop(columns=["observed", "expected", "fitted"]).join(covariates.reset_index(drop=True))
    names = list(dict.fromkeys(find_column(known, name) for name in ([by] if isinstance(by, str) else by)))
    if not names:
        raise DataError("by names no column. Give one, as in by='fishery', or leave it out.")
    summed = known[names].join(table[["observed", "expected"]])[table["fitted"]]
    return summed.groupby(names, as_index=False, observed=True, dropna=False).sum()


def observations(problem: ReturnsProblem, point: np.ndarray) -> Observations:
    """The cells that can have returns and, in a closed family, each cohort's fish never returned."""
    layout, (means, dispersion) = problem.layout.cells, expected_returns(problem, point)
    counts = layout.spread(problem.data)
    cells = listed_cells(problem, layout.fitted & ((means > 0) | (counts > 0)))
    labels = cells.table.assign(years=layout.years(layout.elapsed[cells.at[0]]))
    observed, expected, dispersion = (part[cells.at] for part in (counts, means, dispersion))
    if not family_of(problem).closed:
        return Observations(labels, observed, expected, None, dispersion)
    _, first, group = np.unique(cells.copy, return_index=True, return_inverse=True)
    at_risk = problem.layout.cells.at_risk(problem.data)[layout.cohort[cells.at[0][first]]]
    never = labels.iloc[first].drop(columns=["period", "recapture_area", "years"])
    labels = pd.concat([labels.astype({"period": "Int64"}), never.assign(fishery="never returned")])
    groups = np.append(group, np.arange(len(first)))
    order = np.argsort(groups, kind="stable")
    observed, expected = (
        np.append(part, at_risk - np.bincount(group, part))[order] for part in (observed, expected)
    )
    spread = np.append(dispersion, dispersion[first])[order]
    return Observations(labels.iloc[order], observed, expected, groups[order], spread)


def parameter(fit: Result, keyword: str, level: float, also: Sequence[str] = ()) -> pd.DataFrame:
    """A keyword's value at each combination that the data have of its columns, and of those in `also`."""
    rule, grid = fit.problem.layout.rules[keyword], fit.problem.layout.grids[keyword]
    names = list(dict.fromkeys(grid.find(name, keyword) for name in [*also, *rule.columns]))
    rows = grid.frame(names, keyword)[0].drop_duplicates().sort_values(names).reset_index(drop=True)
    place = np.arange(len(rows))
    own = Grid({name: Column(rows[name], place) for name in names}, np.ones(len(rows), bool))
    scale = "logit" if rule.term.range == CHANCE else "log"
    values = delta(fit, cast(Callable, rule.term), {keyword: rule.array(own)}, scale, level)
    values = values.iloc[place if rule.columns else 0 * place].reset_index(drop=True)
    # A covariate may have the name of one of our columns.
    plain = {name + "_" * (name in _VALUES): rows[name].to_numpy() for name in names}
    return pd.DataFrame(plain, place).join(values)


def reporting(fit: Result, level: float) -> pd.DataFrame:
    """The effort table may state the rates in place of the model."""
    effort = fit.problem.layout.cells.programme.effort
    if effort is None or "reporting" not in effort:
        return parameter(fit, "reporting", level)
    known = frame(effort["reporting"].to_numpy(float), np.zeros(len(effort)), level=level)
    return pd.DataFrame({name: effort[name].to_numpy() for name in ("period", "area", "fishery")}).join(known)


def fishing(fit: Result, level: float) -> pd.DataFrame:
    layout = fit.problem.layout.cells
    table = parameter(fit, "catchability", level, ["period", "area", "fishery"])
    fishery = pd.Index(layout.fisheries).get_indexer(table["fishery"])
    table[_VALUES] *= layout.effort[fishery, table["period"] - layout.first, None]
    return table


def population(fit: Result, level: float) -> pd.DataFrame:
    """Catch = F × mean population × period length, and F = catchability × catch / period length."""
    if not fit.problem.layout.cells.programme.uses_catch:
        raise DataError(
            "Population size is 1/catchability only where fishing is measured by catch. Give an effort table "
            "with a column 'catch'."
        )
    table = parameter(fit, "catchability", level, ["area", "fishery"])
    catchability, se, lower, upper = (table[name] for name in _VALUES)
    return table.assign(estimate=1 / catchability, se=se / catchability**2, lower=1 / upper, upper=1 / lower)
