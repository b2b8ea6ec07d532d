"""Whether groups of fish shed alike, and the bias from pooling them (Hearn, Leigh & Beverton 1991)."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.inference.assumptions import concerns_of
from jaxtag.inference.fitting import fit_quietly
from jaxtag.models.periods import Periods, fish_periods
from jaxtag.models.shedding.analyses.corrections import corrected_table
from jaxtag.models.shedding.analyses.variants import (
    Analysis,
    check_testable,
    estimates,
    fitted,
    keywords_of,
    loglik_of,
    named_warnings,
    test_row,
    variant,
    warned,
)
from jaxtag.models.shedding.cases import Cases
from jaxtag.models.shedding.layout import (
    SheddingProblem,
    fish_count,
    fish_of,
    is_timed,
    recaptures_of,
    rows_of_fish,
)
from jaxtag.models.variants import split
from jaxtag.problem.parameters import Label
from jaxtag.problem.result import Result
from jaxtag.tables import find_column
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import label
from jaxtag.util.wording import listed

_BROAD_PERIODS = (0.0, 1.0, 3.0, np.inf)
_JOINT = "all parameters"


@dataclass(frozen=True, eq=False)
class Comparison(Analysis):
    """The record of `GroupComparison`."""

    by: str
    may_pool: bool
    pooled: Result
    fits: dict[Any, Result]
    partial: dict[str, Result]
    estimates: pd.DataFrame
    tests: pd.DataFrame
    recaptures: pd.DataFrame


def compare_groups(problem: SheddingProblem, by: str, period: Periods, alpha: float) -> Comparison:
    check_testable(problem, alpha, "compare_groups")
    if not isinstance(by, str):
        raise DataError(f"by must name one column, not {by!r}. To cross several, join them into one first.")
    if fold(by) == "tag":
        raise DataError(
            "'tag' means tag A or B of one fish. To compare those, fit "
            + cure("rate", "tag")
            + " and use jaxtag.lr_test. To compare the groups in a column of your own, rename it."
        )
    column = find_column(recaptures_of(problem), by)
    if column in [*problem.layout.covariates(), *problem.layout.groups()]:
        raise DataError(f"This model already varies by {column!r}. Start from the one that pools the groups.")
    if not problem.parameters.estimated.any():
        raise DataError("This model estimates nothing, so the groups cannot differ in it.")
    return _compared(problem, column, period, alpha)


def _compared(problem: SheddingProblem, by: str, period: Periods, alpha: float) -> Comparison:
    fish = fish_of(problem)
    correctable = is_timed(fish) and "fish" not in problem.spec.options
    if period is not None and not correctable:
        raise DataError("period is for recaptures that each have one time at liberty. Leave it out.")
    periods = fish_periods(fish, _BROAD_PERIODS if period is None else period) if correctable else None
    index, parts = split(problem, by)
    if len(parts) < 2:
        raise DataError(f"{by!r} has one level, so there are no groups to compare.")
    pooled, fits = fitted(problem), dict(zip(index, fit_quietly(parts), strict=True))
    height, shared = loglik_of(pooled), len(pooled.names)
    separate = sum(map(loglik_of, fits.values()))
    rows = {_JOINT: test_row(height, separate, sum(len(fit.names) for fit in fits.values()) - shared)}
    keywords, partial, cautions = list(dict.fromkeys(keywords_of(pooled).values())), {}, []
    for keyword in keywords if len(keywords) > 1 else []:
        if (freed := _by_group(problem, keyword, by)) is None:
            cautions.append(
                f"{keyword} is not tested alone: its formula or table cannot be crossed with {by}."
            )
            continue
        partial[keyword] = fit = fitted(freed, [pooled])
        rows[keyword] = test_row(height, loglik_of(fit), len(fit.names) - shared)
    tests = pd.DataFrame(rows.values(), pd.Index(list(rows), name="differing"))
    tests["rejected"] = tests["p_value"] < alpha

    cells = [
        {"recaptures": int(fish_count(fit.problem)), **estimates(fit), "loglik": fit.loglik}
        for fit in (*fits.values(), pooled)
    ]
    groups = {f"{by} {label(level)}": fit for level, fit in fits.items()}
    failed = {f"{name} by {by}": fit for name, fit in partial.items() if np.isnan(loglik_of(fit))}
    tested = {"pooled: " + each.text for each in concerns_of(pooled) if each.column == by}
    cautions[:0] = named_warnings({"pooled": pooled, **groups, **failed})
    return Comparison(
        verdict=_verdict(by, tests),
        warnings=warned(text for text in cautions if text not in tested),
        by=by,
        may_pool=bool(rows[_JOINT]["p_value"] >= alpha),
        pooled=pooled,
        fits=fits,
        partial=partial,
        estimates=pd.DataFrame(cells, pd.Index([*index, "(pooled)"], name=by)),
        tests=tests,
        recaptures=pd.DataFrame() if periods is None else _corrected(fish, fish[by], periods, fits, pooled),
    )


def _verdict(by: str, tests: pd.DataFrame) -> str:
    p_value = tests["p_value"].iloc[0]
    if np.isnan(p_value):
        return "A fit missed its maximum, so there is no test. See the warnings."
    if not tests["rejected"].iloc[0]:
        return (
            f"These data show no difference in shedding by {by} (p = {p_value:.2g}). With few "
            "recaptures that is weak evidence, so look at the bias before pooling."
        )
    alone = tests.index[1:][tests["rejected"].iloc[1:]]
    which = f" Taken one at a time, a difference shows in {listed(alone)}." if len(alone) else ""
    return f"Shedding differs by {by} (p = {p_value:.2g}), so the groups should not be pooled.{which}"


def _corrected(
    fish: pd.DataFrame, groups: pd.Series, periods: pd.Series, fits: dict[Any, Result], pooled: Result
) -> pd.DataFrame:
    returned, own = fish[["both", "one", "a_only", "b_only"]].sum(axis=1).to_numpy(), np.ones(len(fish))
    for level, fit in fits.items():
        own[(groups == level).to_numpy()] = _carrying(fit)
    return corrected_table(groups, periods, returned, own, _carrying(pooled))


def _carrying(fit: Result) -> np.ndarray:
    """The chance that each of the fit's own fish had a tag left. It is NaN without an estimate."""
    problem = fit.problem
    rows, nodes = problem.layout.rows, problem.layout.nodes
    rows = rows if nodes is None else rows.iloc[nodes.row].assign(years=nodes.years)
    chances = Cases(rows.assign(tags=2), np.zeros(0, bool)).carrying(fit, quiet=True)
    chances = chances if nodes is None else nodes.mean(chances)
    return chances[rows_of_fish(problem)] * (1.0 if fit.converged else np.nan)


def _by_group(problem: SheddingProblem, keyword: str, by: str) -> SheddingProblem | None:
    """The model with this keyword crossed with the groups, or None if it cannot be written."""
    rule = problem.layout.rules[keyword]
    table = problem.parameters
    held = np.flatnonzero(table.of_keywords([keyword]) & ~table.estimated)
    fixed = {table.labels[at].levels: float(table.start[at]) for at in held}
    changed: dict[str, Any]
    if isinstance(rule.value, pd.DataFrame):
        if fold(by) in ("group", "value"):  # The table cannot have such a key.
            return None
        known = {group: value for (group,), value in fixed.items()}
        changed = {keyword: _crossed_table(rule.value, fish_of(problem)[by], known)}
        entries = {Label(keyword, (group,)).name: value for group, value in known.items()}
        return variant(problem, adding={"fixed": entries}, **changed)
    if rule.term.kind == "formula":
        if rule.random:
            return None
        terms = str(rule.value).partition("~")[2].strip()
        has_intercept = Label(keyword, term="Intercept") in rule.labels
        changed = {keyword: f"~ ({terms}) * C(`{by}`)" if has_intercept else f"~ 0 + ({terms}):C(`{by}`)"}
        try:
            return None if fixed else variant(problem, adding={"link": {keyword: rule.term.link}}, **changed)
        except DataError:
            return None
    changed = {keyword: [*rule.columns, by]}
    if not fixed:
        return variant(problem, **changed)
    crossed = variant(problem, **changed).layout.rules[keyword].labels
    entries = {each.name: fixed[each.levels[:-1]] for each in crossed if each.levels[:-1] in fixed}
    return variant(problem, adding={"fixed": entries}, **changed)


def _crossed_table(groups: pd.DataFrame, by: pd.Series, known: Collection[str]) -> pd.DataFrame:
    """A table of groups, with each that is not `known` split by the levels of a column."""
    column = find_column(groups, "group")
    crossed = groups.merge(pd.DataFrame({"_level": by.unique()}), how="cross")
    names = crossed[column].astype(object).map(label)
    apart = names + "," + crossed["_level"].astype(object).map(label)
    return crossed.assign(**{column: names.where(names.isin(known), apart)}).rename(
        columns={"_level": by.name}
    )
