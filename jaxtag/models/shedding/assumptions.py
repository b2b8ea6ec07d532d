"""Whether recaptures scatter as a shedding model assumes: over time, and between the levels of a column."""

import math
from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.comparison.likelihood_ratio import chi_square_tail
from jaxtag.errors import QUASI, cure
from jaxtag.inference.assumptions import is_scattered
from jaxtag.models.shedding.layout import SheddingProblem, fish_of, is_timed, rows_of_fish
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.observed import pearson_test
from jaxtag.models.size_checks import is_measurement
from jaxtag.models.splitting import require_values
from jaxtag.optimize.compiling import run
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Clusters, Concern, Scatter
from jaxtag.problem.result import Result
from jaxtag.tables import COUNTS, find_column
from jaxtag.tables.fields.kinds import RANGE, SINCE
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import label
from jaxtag.terms.rules import Rule, Value
from jaxtag.util.limits import MAX_PARAMETERS

_COLUMN_LEVEL = 0.02  # shared among the columns
_LEAST_SPREAD = 0.1  # the SD of the log odds between levels, under which pooling them does no harm
_MOST_COLUMNS = 30
_MOST_VALUES = 12  # of a number that is not a measurement
_ENOUGH_FOR_EFFECTS = 5  # levels
_LEAST_VARIANCE = 1.0  # of a level's count. Smaller levels are left out of the test.
_MOST_SLOPES = 5_000_000  # rows × parameters
_TIMES = {"years", *RANGE, *SINCE}


def concerns(fit: Result) -> list[Concern]:
    return concerns_at(fit.problem.conditional, fit.full, fit.rank)


def concerns_at(problem: SheddingProblem, point: np.ndarray, rank: int, advice: str = "") -> list[Concern]:
    """`problem` is conditional on any random effects. `advice` ends the warning about a column."""
    found, (_, c_hat, df, _) = _unused_columns(problem, point, advice), scatter_at(problem, point, rank)
    if is_scattered(c_hat, df):
        text = (
            f"Over time at liberty, the recaptures scatter more than the curve allows (c-hat {c_hat:.2f} on "
            f"{df:,.0f} df), so the SEs are {math.sqrt(c_hat):.1f} times too small. If the residuals have a "
            "trend, try another curve. If not, use " + QUASI + "."
        )
        found.append(Concern(text, ("quasi", None)))
    return found


def scatter(fit: Result) -> list[Scatter]:
    return [scatter_at(fit.problem, fit.full, fit.rank)]


def scatter_at(problem: SheddingProblem, point: np.ndarray, rank: int) -> Scatter:
    test = pearson_test(problem, point, rank)
    return Scatter("recaptures", test.c_hat, test.df)


def clusters(fit: Result, cluster: str) -> list[Clusters]:
    return [Clusters(scores_at(fit.problem, fit.point, cluster))]


def scores_at(problem: SheddingProblem, point: np.ndarray, cluster: str) -> pd.DataFrame:
    """The summed score of each level's fish."""
    fish, rows = fish_of(problem), rows_of_fish(problem)
    column = find_column(fish, cluster)
    require_values(fish, [column])
    slopes, scores = (
        run(_log_slopes, (problem.kernel,), point, problem.data),
        np.zeros((len(fish), len(point))),
    )
    for outcome in problem.kernel.outcomes:
        some = np.flatnonzero(counts := fish[outcome].to_numpy(float))
        scores[some] += counts[some, None] * slopes[outcome][rows[some]]
    return pd.DataFrame(scores).groupby(fish[column].astype("category").map(label).to_numpy()).sum()


def _log_slopes(kernel: SheddingKernel, point: Array, data: Data) -> dict[str, Array]:
    return jax.jacfwd(lambda at: jax.tree.map(jnp.log, kernel.chances(at, data)))(point)


def _unused_columns(problem: SheddingProblem, point: np.ndarray, advice: str) -> list[Concern]:
    """The column that best explains which fish kept both tags, by a score test, if any clearly does."""
    fish, rows = fish_of(problem), rows_of_fish(problem)
    candidates = _candidates(fish, [*problem.layout.rows.columns, problem.spec.options.get("fish", "")])
    if not candidates:
        return []
    chance, slopes = (part[rows] for part in _chance_of_both(problem, point))
    count = fish[list(problem.kernel.outcomes)].to_numpy(float).sum(1)
    records = _Records(fish["both"].to_numpy(float) - count * chance, count * chance * (1 - chance), slopes)
    tests = {name: _score_test(records, codes) for name, codes in candidates.items()}
    name = min(tests, key=lambda name: (tests[name].p_value, -tests[name].spread))
    p_value, spread = tests[name]
    if not (p_value < _COLUMN_LEVEL / len(tests) and spread > _LEAST_SPREAD):
        return []
    levels = int(candidates[name].max()) + 1
    measured = is_measurement(name, fish[name], _MOST_VALUES)
    grouped = not measured and levels >= _ENOUGH_FOR_EFFECTS
    keyword = "rate" if is_timed(fish) else "initial_retention"
    text = (
        f"Shedding differs with {name!r}, which the model does not use: between its {levels:,} levels, the "
        f"odds of having lost a tag vary by a factor of about {math.exp(spread):.2f} (one SD; score test, p "
        f"{f'= {p_value:.1g}' if p_value > 1e-6 else '< 1e-6'}). Pooling them makes the SEs too small, and "
        "undercounts the fish that lost both tags. Use "
        + cure(keyword, _with_column(problem.layout.rules[keyword], name, measured, grouped))
        + "."
    )
    return [
        Concern(
            text + advice, ("sandwich", name) if grouped and not problem.parameters.random else None, name
        )
    ]


def _candidates(fish: pd.DataFrame, used: Collection[str]) -> dict[str, np.ndarray]:
    """The codes of each unused column that groups the fish. One that only classes their times does not."""
    found, total = {}, fish[list(COUNTS)].to_numpy().sum()
    unused = [name for name in fish if name not in {*used, *COUNTS, *_TIMES} and fold(name) != "tag"]
    most_levels = min(total / 5, MAX_PARAMETERS)
    for name in unused[:_MOST_COLUMNS]:
        if fish[name].dtype.kind in "mM" or fish[name].iloc[:50_000].nunique() > most_levels:
            continue
        codes, levels = pd.factorize(fish[name])
        if len(levels) < 2 or (codes < 0).mean() > 0.2:
            continue
        spans = fish["years"].groupby(codes).agg(["min", "max"]).sort_values("min").to_numpy()
        if not (spans[1:, 0] > spans[:-1, 1]).all():
            found[name] = codes
    return found


def _chance_of_both(problem: SheddingProblem, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row, with the slopes of its log odds in the parameters. Without those, the test is only weaker."""

    def chance_at(at: np.ndarray) -> np.ndarray:
        return np.clip(
            run(SheddingKernel.chances, (problem.kernel,), at, problem.data)["both"], 1e-12, 1 - 1e-12
        )

    table, chance = problem.parameters, chance_at(point)
    free = np.flatnonzero((table.lower < point) & (point < table.upper) & ~table.latent)
    free = free if len(free) * len(chance) <= _MOST_SLOPES else free[:0]
    slopes = np.zeros((len(chance), len(free)))
    for column, at in enumerate(free):
        step = -1e-6 * (point[at] if np.isfinite(table.lower[at]) else 1.0)
        slopes[:, column] = (chance_at(point + step * (np.arange(len(point)) == at)) - chance) / step
    return chance, np.nan_to_num(slopes / (chance * (1 - chance))[:, None])


class _Records(NamedTuple):
    residual: np.ndarray
    variance: np.ndarray
    slopes: np.ndarray


class _Test(NamedTuple):
    p_value: float
    spread: float


def _score_test(records: _Records, codes: np.ndarray) -> _Test:
    """What the levels explain of the residuals, beyond what a change in the parameters could."""
    kept = (codes >= 0) & (np.bincount(codes + 1, records.variance)[codes + 1] >= _LEAST_VARIANCE)
    residual, variance, slopes = (part[kept] for part in records)
    levels, codes = np.unique(codes[kept], return_inverse=True)
    if len(levels) < 2:
        return _Test(1.0, 0.0)
    sums, weights = np.bincount(codes, residual), np.bincount(codes, variance)
    slopes = slopes / np.maximum(np.sqrt(variance @ slopes**2), 1e-100)
    means = pd.DataFrame(slopes * variance[:, None]).groupby(codes).sum().to_numpy() / weights[:, None]
    (within, added), (overall, fitted) = (
        _explained(each, residual, variance) for each in (slopes - means[codes], slopes)
    )
    statistic, df = (sums**2 / weights).sum() + within - overall, len(sums) + added - fitted
    if df < 1:
        return _Test(1.0, 0.0)
    exposure = weights.sum() - (weights**2).sum() / weights.sum()
    return _Test(chi_square_tail(float(statistic), df), math.sqrt(max(statistic - df, 0) / exposure))


def _explained(design: np.ndarray, residual: np.ndarray, variance: np.ndarray) -> tuple[float, int]:
    """The score statistic of some columns, and their rank."""
    curvatures, axes = np.linalg.eigh(design.T @ (design * variance[:, None]))
    kept = curvatures > 1e-8
    return float(((residual @ design @ axes[:, kept]) ** 2 / curvatures[kept]).sum()), int(kept.sum())


def _with_column(rule: Rule, name: str, measured: bool, grouped: bool) -> Value:
    """The value of a keyword that adds this column to what it has."""
    if rule.term.kind != "formula" and not (measured or grouped):
        return [*rule.columns, name] if rule.columns else name
    quoted = {each: each if each.isidentifier() else f"`{each}`" for each in [*rule.columns, name]}
    new = quoted[name] if measured else f"(1 | {quoted[name]})" if grouped else f"C({quoted[name]})"
    if rule.term.kind == "formula":
        return f"{str(rule.value).strip()} + {new}"
    crossed = ":".join(f"C({quoted[each]})" for each in rule.columns)
    return f"~ 0 + {crossed} + {new}" if crossed else f"~ {new}"
