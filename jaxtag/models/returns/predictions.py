"""What a fitted returns model implies: expected returns, fishing mortality, population size and rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from jax import Array

from jaxtag.core.selectivity import SELECTIVITIES
from jaxtag.errors import DataError, one_of
from jaxtag.inference.derived import delta, frame
from jaxtag.models.returns import fates
from jaxtag.models.returns.grids import sizes
from jaxtag.models.returns.layout import Rows
from jaxtag.models.returns.options import SELECTIVITY
from jaxtag.models.returns.structure import ReturnsProblem, expected_returns, family_of, listed_cells
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Observations
from jaxtag.problem.result import Result
from jaxtag.tables import find_column
from jaxtag.terms.grid import Column, Grid
from jaxtag.terms.rules import CHANCE, Term

_PLACE = ["period", "area", "fishery"]
_SIZES = 50  # at which a curve of selectivity is given


def kinds(problem: ReturnsProblem) -> list[str]:
    """All that can be predicted."""
    curve = ["selectivity"] * (problem.spec.options["selectivity"] is not None)
    return ["returns", "fishing", "population", *fates.KINDS, *curve, *problem.layout.rules]


def predict(fit: Result, kind: str, by: str | Sequence[str] | None, level: float) -> pd.DataFrame:
    one_of("kind", kind, kinds(fit.problem))
    if kind == "returns":
        return returns(fit, by)
    if by is not None:
        raise DataError(f"by= sums returns, and {kind} cannot be summed. Leave it out.")
    own = {"fishing": fishing, "population": population, "reporting": reporting, "selectivity": selectivity}
    if kind in fates.KINDS:
        return fates.predict(fit, kind, level)
    return own[kind](fit, level) if kind in own else parameter(fit, kind, level)


def returns(fit: Result, by: str | Sequence[str] | None) -> pd.DataFrame:
    problem, layout = fit.problem, fit.problem.layout.cells
    cells = listed_cells(problem, layout.active[:, None])
    spell = cells.at[0]
    means, _ = expected_returns(problem, fit.full)
    table = cells.table.assign(
        years=layout.years[spell],
        observed=np.where(layout.observed, layout.spread(problem.data), np.nan)[cells.at],
        expected=np.where(layout.mixing[spell], np.nan, means[cells.at]),
        fitted=layout.fitted[cells.at],
    )
    if by is None:
        return table
    keys = columns_of(problem, cells, [by] if isinstance(by, str) else by)
    if keys.columns.empty:
        raise DataError("by names no column. Give one, as in by='fishery', or leave it out.")
    summed = keys.join(table[["observed", "expected"]])[table["fitted"]]
    return summed.groupby(list(keys), as_index=False, observed=True, dropna=False).sum()


def columns_of(problem: ReturnsProblem, cells: Rows, names: Sequence[str]) -> pd.DataFrame:
    """For these cells, the named columns of the returns or of the releases, or `years` at liberty."""
    layout, spell = problem.layout.cells, cells.at[0]
    table, releases = cells.table.assign(years=layout.years[spell]), layout.programme.releases
    others = releases.columns.difference([*table.columns, "observed", "expected", "fitted"], sort=False)
    known = table.join(releases[others].iloc[layout.cohort[spell]].reset_index(drop=True))
    return known[list(dict.fromkeys(find_column(known, name) for name in names))]


def observations(problem: ReturnsProblem, point: np.ndarray) -> Observations:
    """The cells that can have returns and, in a closed family, each cohort's fish never returned."""
    layout, (means, dispersion) = problem.layout.cells, expected_returns(problem, point)
    counts = layout.spread(problem.data)
    cells = listed_cells(problem, layout.fitted & ((means > 0) | (counts > 0)))
    labels = cells.table.assign(years=layout.years[cells.at[0]])
    observed, expected, dispersion = (part[cells.at] for part in (counts, means, dispersion))
    if family_of(problem).conditional:
        group = np.unique(cells.copy * len(layout.cohort) + cells.at[0], return_inverse=True)[1]
        return Observations(labels, observed, expected, group)
    if not family_of(problem).closed:
        return Observations(labels, observed, expected, None, dispersion)
    _, first, group = np.unique(cells.copy, return_index=True, return_inverse=True)
    at_risk = problem.layout.cells.at_risk(problem.data)[layout.cohort[cells.at[0][first]]]
    never = labels.iloc[first].drop(columns=["period", "years", *layout.places])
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
    rule = fit.problem.layout.rules[keyword]
    rows = _combinations(fit, keyword, [*also, *rule.columns])
    own, place = _grid(rows), np.arange(len(rows))
    scale = "logit" if rule.term.range == CHANCE else "log"
    values = delta(fit, cast(Callable, rule.term), {keyword: rule.array(own)}, scale, level)
    return fates.labelled(rows, values.iloc[place if rule.columns else 0 * place])


def _combinations(fit: Result, keyword: str, columns: Sequence[str]) -> pd.DataFrame:
    grid = fit.problem.layout.grids[keyword]
    names = list(dict.fromkeys(grid.find(name, keyword) for name in columns))
    return grid.frame(names, keyword)[0].drop_duplicates().sort_values(names).reset_index(drop=True)


def _grid(rows: pd.DataFrame) -> Grid:
    return Grid({name: Column(rows[name], np.arange(len(rows))) for name in rows}, np.ones(len(rows), bool))


@dataclass(frozen=True)
class _Curve:
    name: str
    at_50: Term
    at_95: Term

    def __call__(self, point: Array, data: Data) -> Array:
        return SELECTIVITIES[self.name](data["size"], self.at_50(point, data), self.at_95(point, data))


def selectivity(fit: Result, level: float) -> pd.DataFrame:
    """Each curve, over the lengths or the ages of the fish at liberty."""
    layout, options = fit.problem.layout.detail, fit.problem.spec.options
    rules = [fit.problem.layout.rules[keyword] for keyword in SELECTIVITY]
    met = sizes(layout, options["growth"], options["max_age"])[layout.active]
    curves = _combinations(fit, SELECTIVITY[0], [name for rule in rules for name in rule.columns])
    rows = curves.iloc[np.repeat(np.arange(len(curves)), _SIZES)].reset_index(drop=True)
    size = np.tile(np.linspace(met.min(), met.max(), _SIZES), len(curves))
    data = {"size": size} | {rule.keyword: rule.array(_grid(rows)) for rule in rules}
    values = delta(fit, _Curve(options["selectivity"], rules[0].term, rules[1].term), data, "logit", level)
    return fates.labelled(rows.assign(**{"age" if options["growth"] is None else "length": size}), values)


def reporting(fit: Result, level: float) -> pd.DataFrame:
    """The effort table may state the rates in place of the model."""
    effort = fit.problem.layout.detail.programme.effort
    if effort is None or "reporting" not in effort:
        return parameter(fit, "reporting", level)
    known = frame(effort["reporting"].to_numpy(float), np.zeros(len(effort)), level=level)
    return pd.DataFrame({name: effort[name].to_numpy() for name in ("period", "area", "fishery")}).join(known)


@dataclass(frozen=True)
class _Fishing:
    catchability: Term
    effort: Term

    def __call__(self, point: Array, data: Data) -> Array:
        return self.catchability(point, data) * self.effort(point, data) / data["years"]


def fishing(fit: Result, level: float) -> pd.DataFrame:
    """Of fully selected fish, and as a mean over the period if the fishery has a season."""
    layout, rules = fit.problem.layout.detail, fit.problem.layout.rules
    table = parameter(fit, "catchability", level, _PLACE)
    fishery, period = pd.Index(layout.fisheries).get_indexer(table["fishery"]), table["period"] - layout.first
    table[fates.VALUES] *= layout.effort[fishery, period, None]
    if (unknown := layout.unknown[fishery, period]).any():
        rows = _combinations(fit, "catchability", [*_PLACE, *rules["catchability"].columns])[unknown]
        data = {keyword: rules[keyword].array(_grid(rows)) for keyword in ("catchability", "effort")}
        data["years"] = layout.lengths[period[unknown]]
        product = _Fishing(rules["catchability"].term, rules["effort"].term)
        table.loc[unknown, fates.VALUES] = delta(fit, product, data, "log", level).to_numpy()
    return table


def population(fit: Result, level: float) -> pd.DataFrame:
    """Catch = F × mean population × period length, and F = catchability × catch / period length."""
    if not fit.problem.layout.cells.programme.uses_catch:
        raise DataError(
            "Population size is 1/catchability only where fishing is measured by catch. Give an effort table "
            "with a column 'catch'."
        )
    table = parameter(fit, "catchability", level, ["area", "fishery"])
    catchability, se, lower, upper = (table[name] for name in fates.VALUES)
    return table.assign(estimate=1 / catchability, se=se / catchability**2, lower=1 / upper, upper=1 / lower)
