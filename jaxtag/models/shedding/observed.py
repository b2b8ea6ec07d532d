"""The recaptures beside what a shedding fit expects of them: proportions shed, residuals and a test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.comparison.likelihood_ratio import chi_square_tail
from jaxtag.errors import DataError
from jaxtag.models.periods import fish_periods
from jaxtag.models.shedding.layout import (
    SheddingProblem,
    began_with_both,
    counts_of,
    design_of,
    is_timed,
    like_fish,
    shown_years,
    totals_of,
)
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.optimize.compiling import run
from jaxtag.problem.problem import Observations
from jaxtag.problem.result import Result
from jaxtag.tables.fields.kinds import SINCE
from jaxtag.util.arguments import is_number, normal_limit


def _cells(problem: SheddingProblem, point: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The outcomes that every record can be classed by, and their observed and expected (row, outcome)."""
    counts, size = counts_of(problem), len(problem.layout.rows)
    if "a_only" in counts and "one" in counts:
        if counts["one"].any():
            counts["one"] = counts["one"] + counts.pop("a_only") + counts.pop("b_only")
        else:
            del counts["one"]
    chances = run(SheddingKernel.chances, (problem.kernel,), point, problem.data)
    expected = [chances[name] * totals_of(problem) for name in counts]
    return list(counts), np.column_stack(list(counts.values()))[:size], np.column_stack(expected)[:size]


def observations(problem: SheddingProblem, point: np.ndarray) -> Observations:
    outcomes, observed, expected = _cells(problem, point)
    cells = np.broadcast_to(observed.any(1, keepdims=True), observed.shape)
    if "gap" in problem.data or "marked" in problem.data:  # Not every row can have every outcome.
        cells = cells & ((expected > 0) | (observed > 0))
        cells &= cells.sum(1, keepdims=True) > 1
    group, outcome = np.nonzero(cells)
    labels = _labels(problem).iloc[group].rename(columns={"outcome": "outcome_"})
    labels.attrs = {}
    return Observations(
        labels.assign(outcome=np.take(outcomes, outcome)), observed[cells], expected[cells], group
    )


def _labels(problem: SheddingProblem) -> pd.DataFrame:
    """What tells the rows apart."""
    design = design_of(problem).drop(columns=["years_taper", *SINCE[2:]], errors="ignore")
    return problem.layout.rows.assign(**{name: column.array for name, column in design.items()})


def shown_outcomes(problem: SheddingProblem, counts: dict[str, Any]) -> dict[str, Any]:
    """Fish with no tag count towards the proportion shed only if every fish has a permanent mark."""
    untagged = problem.layout.marked.all()
    return {name: count for name, count in counts.items() if name != "none" or untagged}


def default_breaks(years: np.ndarray) -> list[float]:
    """Hampton & Kirkwood's classes: single years up to 5, then doubling. A short study has finer ones."""
    longest = float(years.max())
    width = 1.0 if longest >= 2.5 or len(np.unique(years)) < 4 else 0.5 if longest >= 1.5 else 0.25
    breaks = [0.0]
    while breaks[-1] <= longest:
        breaks.append(breaks[-1] + (width if breaks[-1] < 5 else breaks[-1]))
    return breaks


def observed_shedding(fit: Result, period: Sequence[float] | None, level: float) -> pd.DataFrame:
    normal_limit(level)
    if isinstance(period, str):
        raise DataError(f"period must be rising breaks in years, such as [0, 1, 3], not {period!r}.")
    problem = fit.problem
    outcomes, observed, expected = _cells(problem, fit.full)
    used = observed.any(1) & began_with_both(problem)
    rows, levels, fish = (
        problem.layout.rows.assign(years=shown_years(problem))[used],
        problem.layout.covariates(levels_only=True),
        observed[used].sum(1),
    )
    classes = fish_periods(rows, default_breaks(rows["years"].to_numpy()) if period is None else period)
    codes = classes.cat.codes.to_numpy()
    _, first, group = np.unique(
        np.column_stack([problem.layout.strata()[used], codes]),
        return_index=True,
        return_inverse=True,
        axis=0,
    )
    bounds, recaptures = classes.cat.categories[codes[first]], np.bincount(group, fish)
    times = {"years_from": bounds.left, "years_to": bounds.right}
    times["years"] = np.bincount(group, fish * rows["years"]) / recaptures
    times = (times if is_timed(problem.layout.table) else {}) | {"recaptures": recaptures.astype(int)}
    seen, fitted = (
        shown_outcomes(
            problem, {name: np.bincount(group, n[used]) for name, n in zip(outcomes, cells.T, strict=True)}
        )
        for cells in (observed, expected)
    )
    tables = []
    for tag in ["A", "B"] if problem.kernel.unlike and "a_only" in outcomes else [None]:
        with np.errstate(invalid="ignore"):
            lower, upper = shed_limits(seen, tag, level)
            shares = {"shed": shed_share(seen, tag), "lower": lower, "upper": upper}
            columns = ({"tags": tag} if tag else {}) | times | shares | {"fitted": shed_share(fitted, tag)}
        labels = rows[levels].iloc[first].rename(columns={name: f"{name}_" for name in columns})
        tables.append(labels.assign(**{name: np.asarray(values) for name, values in columns.items()}))
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {}
    return table


def shed_share(counts: dict[str, Any], tag: str | None) -> Any:
    """The proportion of `tag`, or of like tags, that these counts show to be shed. JAX arrays serve too."""
    lost, kept = _trials(counts, tag)
    return _of_tags(lost / (lost + kept), counts, tag)


def shed_limits(
    counts: dict[str, np.ndarray], tag: str | None, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The exact binomial (Clopper-Pearson) interval of `shed_share`."""
    from scipy.special import betaincinv

    lost, kept = _trials(counts, tag)
    lower = np.where(lost > 0, betaincinv(lost, kept + 1, (1 - level) / 2), 0.0)
    upper = np.where(kept > 0, betaincinv(lost + 1, kept, (1 + level) / 2), 1.0)
    return _of_tags(lower, counts, tag), _of_tags(upper, counts, tag)


def _of_tags(share: Any, counts: dict[str, Any], tag: str | None) -> Any:
    """With no permanent mark, fish with one like tag are 2P/(1 + P) of those seen, for a chance shed P."""
    return share / (2 - share) if tag is None and "none" not in counts else share


def _trials(counts: dict[str, np.ndarray], tag: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of a binomial count whose chance depends only on the shedding of `tag`, or of either."""
    both, none = counts["both"], counts.get("none")
    if tag is None:
        single = counts["one"] if "one" in counts else counts["a_only"] + counts["b_only"]
        return (single, both) if none is None else (single + 2 * none, single + 2 * both)
    own, other = (counts[name] for name in ("a_only", "b_only")[:: 1 if tag == "A" else -1])
    return (other, both) if none is None else (other + none, own + both)


@dataclass(frozen=True, eq=False)
class GoodnessOfFit:
    """Pearson's test of a shedding model, from `SheddingFit.goodness_of_fit`.

    Attributes:
        statistic: Pearson's chi-square.
        df: Its degrees of freedom.
        p_value: By chi-square. It is NaN if there are too few recaptures or times at liberty for a test.
        table: The classes of time at liberty, with their observed and expected counts.
    """

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame

    @property
    def c_hat(self) -> float:
        """The overdispersion: the statistic over its degrees of freedom, or NaN if there is no test."""
        return math.nan if math.isnan(self.p_value) else self.statistic / self.df

    def __repr__(self) -> str:
        if self.df < 1:
            return "There are too few recaptures, or too few times at liberty, to test the fit."
        return (
            f"Pearson's chi-square over {len(self.table)} classes of time at liberty is {self.statistic:.2f} "
            f"on {self.df} df: c-hat {self.c_hat:.2f}, p = {self.p_value:.3g}."
        )


def goodness_of_fit(fit: Result, min_expected: float = 5.0) -> GoodnessOfFit:
    """Successive times are pooled within each level, into about ten classes or as few as the counts need."""
    if not (is_number(min_expected) and min_expected > 0):
        raise DataError(f"min_expected must be a number above 0, not {min_expected!r}.")
    return pearson_test(fit.problem, fit.full, fit.rank, min_expected, fit.converged)


def pearson_test(
    problem: SheddingProblem, point: np.ndarray, rank: int, min_expected: float = 5.0, converged: bool = True
) -> GoodnessOfFit:
    """At the full vector `point`, with `rank` parameters fitted."""
    outcomes, observed, expected = _cells(problem, point)
    strata, years, labels = like_fish(problem), problem.layout.rows["years"].to_numpy(), _labels(problem)
    apart = (problem.spec.options["permanent_mark"], "tags_before")
    levels = [*problem.layout.covariates(True), *(name for name in apart if name in labels)]
    records, statistic, df = [], 0.0, len(problem.conditional.parameters.random) - rank
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)  # in order of time
        # An outcome that is rare throughout joins the next rarest. One that cannot happen is no cell.
        cells = [[at] for at in np.argsort(expected[rows].sum(0)) if expected[rows, at].sum() > 1e-9]
        while len(cells) > 2 and expected[rows][:, cells[0]].sum() < min_expected:
            cells[:2] = [cells[0] + cells[1]]
        if len(cells) < 2:
            continue
        seen, fitted = (
            np.column_stack([n[rows][:, cell].sum(1) for cell in cells]) for n in (observed, expected)
        )
        if fitted.sum(0).min() < min_expected:
            continue
        for part in _classes(years[rows], fitted, min_expected):
            statistic += float(((seen[part].sum(0) - fitted[part].sum(0)) ** 2 / fitted[part].sum(0)).sum())
            df += len(cells) - 1
            own = rows[part]
            record = {name: labels[name].iloc[own[0]] for name in levels}
            record |= {"years_from": years[own[0]], "years_to": years[own[-1]]}
            for at, name in enumerate(outcomes):
                record |= {name: int(observed[own, at].sum()), f"{name}_expected": expected[own, at].sum()}
            records.append(record)
    p_value = chi_square_tail(statistic, df) if df > 0 and converged else math.nan
    return GoodnessOfFit(statistic, max(df, 0), p_value, pd.DataFrame(records))


def _classes(years: np.ndarray, expected: np.ndarray, least: float) -> list[slice]:
    """Runs of rows that split no time, each expecting `least` of every cell."""
    total = np.vstack([np.zeros(expected.shape[1]), np.cumsum(expected, 0)])
    ends = np.flatnonzero(np.diff(years, append=np.inf) > 0) + 1
    size = total[-1].sum() / 10 if len(ends) > 20 else 0.0
    cuts = [0]
    while True:
        taken, left = total[ends] - total[cuts[-1]], total[-1] - total[ends]
        enough = (taken.min(1) >= least) & (taken.sum(1) >= size) & (left.min(1) >= least)
        if not enough.any():
            return [slice(*pair) for pair in zip(cuts, [*cuts[1:], len(years)], strict=True)]
        cuts.append(int(ends[enough.argmax()]))
