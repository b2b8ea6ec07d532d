"""Pearson's test of a returns model, on cells pooled so that none is sparse."""

import math
from dataclasses import dataclass

import numpy as np

from jaxtag.errors import DataError, cure, warn
from jaxtag.inference.assumptions import is_scattered
from jaxtag.inference.effects import fitted_count
from jaxtag.inference.marginal import with_modes
from jaxtag.models.returns.structure import ReturnsProblem, expected_returns, family_of, listed_cells
from jaxtag.optimize.objective import OneByOne
from jaxtag.problem.curvature import examine
from jaxtag.problem.result import Result
from jaxtag.resampling.bootstrap import bootstrap
from jaxtag.resampling.job import one_of_batch
from jaxtag.util.arguments import is_number

_STEP = 1e-5  # of a finite difference, in standard errors
_LEAST_DF = 0.5
_MANY_POOLS = 200  # for each parameter
_GIVE_REPLICATES = " Give " + cure("replicates", python="replicates=") + "."


@dataclass(frozen=True)
class GoodnessOfFit:
    """Pearson's test of a returns model, from `ReturnsFit.goodness_of_fit`.

    Attributes:
        statistic: Pearson's chi-square.
        df: Its degrees of freedom. They may be fractional, since pooled cells hold only part of what was
            fitted.
        p_value: By chi-square or by the bootstrap. It is NaN if no degree of freedom is left, and for an
            overdispersed family without a bootstrap.
        c_hat: The overdispersion: the statistic over `df`, or over its mean in the bootstrap.
        cells: The number of cells after pooling.
        replicates: The number of bootstrap refits that converged, or 0 without a bootstrap.
    """

    statistic: float
    df: float
    p_value: float
    c_hat: float
    cells: int
    replicates: int = 0

    def __str__(self) -> str:
        text = in_words(self)
        if math.isnan(self.c_hat) or self.p_value >= 0.05:
            return text
        if math.isnan(self.p_value):
            return text + _GIVE_REPLICATES
        if not is_scattered(self.c_hat, self.df):
            return f"{text} Allowing for it would widen the SEs by about {math.sqrt(self.c_hat) - 1:.0%}."
        return (
            f"{text} The returns scatter more than the model allows, so its standard errors are too small, "
            f"by a factor of about {math.sqrt(self.c_hat):.1f} if the scatter is only noise. Look for a "
            "pattern in the residuals; if there is none, use an overdispersed family."
        )


def in_words(test: GoodnessOfFit) -> str:
    """The result alone, with no advice."""
    text = f"Pearson's statistic is {test.statistic:,.2f} on {test.cells:,} pooled cells"
    if math.isnan(test.c_hat):
        return f"{text}. The fit leaves no degree of freedom, so there is no test."
    text += f", with {test.df:,.1f} degrees of freedom: c-hat {test.c_hat:.2f}"
    if math.isnan(test.p_value):
        return f"{text}. This family has a p-value only by bootstrap."
    reference = f"{test.replicates:,} bootstrap refits" if test.replicates else "chi-square"
    return f"{text}, p {'< 1e-300' if test.p_value < 1e-300 else f'= {test.p_value:.3g}'} by {reference}."


def goodness_of_fit(
    fit: Result, least: float = 5.0, replicates: int | None = None, seed: int = 0
) -> GoodnessOfFit:
    test, doubt = pearson_test(fit, least, replicates, seed)
    if doubt:
        warn(doubt + _GIVE_REPLICATES)
    return test


def pearson_test(
    fit: Result, least: float = 5.0, replicates: int | None = None, seed: int = 0, quick: bool = False
) -> tuple[GoodnessOfFit, str]:
    """The test, and any reason to doubt its p-value. If `quick`, each parameter takes one whole df."""
    from scipy.special import chdtrc

    if not (is_number(least) and 0 < least < math.inf):
        raise DataError(f"min_expected must be a number above 0, such as 5, not {least!r}.")
    if not fit.converged:
        raise DataError("This fit did not converge, so there is nothing to test. See its warnings.")
    problem, point = fit.problem, fit.full
    if not (expected_returns(problem, point)[0] > 1e-9).any():
        raise DataError("No return lies in a fitted cell, so there is nothing to test.")
    pools = _Pools(problem, point, least)
    statistic = pools.statistic(problem, point)
    df = round(max(pools.count - (fitted_count(fit) if quick else _absorbed(fit, pools)), 0.0), 2)
    if df < _LEAST_DF:
        return GoodnessOfFit(statistic, df, math.nan, math.nan, pools.count), ""
    if replicates is not None:
        drawn = _bootstrapped(fit, pools, replicates, seed)
        p_value = float(1 + (drawn >= statistic).sum()) / (1 + len(drawn))
        c_hat = statistic / float(drawn.mean())
        return GoodnessOfFit(statistic, df, p_value, c_hat, pools.count, len(drawn)), ""
    if family_of(problem).dispersed:
        return GoodnessOfFit(statistic, df, math.nan, statistic / df, pools.count), ""
    doubt = f"A cell expects {pools.smallest:.2g} returns, too few for chi-square."
    test = GoodnessOfFit(statistic, df, float(chdtrc(df, statistic)), statistic / df, pools.count)
    return test, doubt if pools.smallest < 1 else ""


def pooled_statistic(fit: Result) -> tuple[float, float]:
    """Pearson's statistic and its df, with no SciPy. Among many cells, each parameter takes one whole df."""
    pools = _Pools(fit.problem, fit.full, 5.0)
    count = fitted_count(fit)
    many = pools.count > _MANY_POOLS * max(count, 1) or fit.problem.layout.cells.sparse
    absorbed = count if many or fit.problem.likelihood.costly else _absorbed(fit, pools)
    df = round(max(pools.count - absorbed, 0.0), 2) if pools.smallest >= 1 else 0.0
    return pools.statistic(fit.problem, fit.full), df


class _Pools:
    """Cells are pooled over periods, latest first; then over fisheries. Only tiny cohorts share a `block`.

    The pools follow from the expected returns alone, so the observed ones cannot steer the test.
    """

    def __init__(self, problem: ReturnsProblem, point: np.ndarray, least: float) -> None:
        layout, (means, _) = problem.layout.cells, expected_returns(problem, point)
        cells = listed_cells(problem, layout.fitted & (means > 0))
        self._at, expected = cells.at, means[cells.at]
        if family_of(problem).conditional:
            self._within_periods(cells.copy * len(means) + cells.at[0], expected, least)
            return
        _, self._first, self._copy = np.unique(cells.copy, return_index=True, return_inverse=True)
        totals = np.bincount(self._copy, expected)
        self._block_of_copy = _runs(totals, np.zeros(len(totals)), totals, least)
        block = self._block_of_copy[self._copy]
        spell, fishery = cells.at
        series = _runs(expected, block * means.shape[1] + fishery, -layout.period[spell], least)
        sums = np.bincount(series, expected)
        self._pool = _runs(sums, _owners(series, block), sums, least)[series]
        self._block = _owners(self._pool, block)
        self.count, self.smallest = len(self._block), self.sums(means).min(initial=math.inf)

    def _within_periods(self, spell: np.ndarray, expected: np.ndarray, least: float) -> None:
        """Where each spell's total is given, pools are of its fisheries, and one of them is not free."""
        block = np.unique(spell, return_inverse=True)[1]
        self._pool = _runs(expected, block, expected, least)
        self._block = _owners(self._pool, block)
        self.count, self.smallest = len(self._block) - len(np.unique(block)), least

    def sums(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(self._pool, cells[self._at])

    def variances(self, problem: ReturnsProblem, means: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The divisors of Pearson's sum: of each pool, then of each block's fish that are never returned."""
        if not family_of(problem).closed:
            return np.append(self.sums(means * (1 + spread * means)), np.full(self._block.max() + 1, np.inf))
        fish = problem.layout.cells.at_risk(problem.data)[problem.layout.cells.cohort, None]
        inflation = (1 + fish * spread) / (1 + spread)
        never = fish[self._at[0][self._first]].ravel() - np.bincount(self._copy, means[self._at])
        never *= inflation[self._at][self._first]
        return np.append(self.sums(means * inflation), np.bincount(self._block_of_copy, never))

    def distance(self, errors: np.ndarray, variances: np.ndarray) -> float:
        pooled = self.sums(errors)
        squares = np.append(pooled, np.bincount(self._block, pooled)) ** 2
        with np.errstate(divide="ignore"):
            return float((squares[squares > 0] / variances[squares > 0]).sum())

    def statistic(self, problem: ReturnsProblem, point: np.ndarray) -> float:
        means, spread = expected_returns(problem, point)
        return self.distance(
            problem.layout.cells.spread(problem.data) - means, self.variances(problem, means, spread)
        )


def _runs(sizes: np.ndarray, group: np.ndarray, rank: np.ndarray, least: float) -> np.ndarray:
    """Number the runs, within a group and in order of rank, that reach `least`. A remnant joins the last."""
    runs = np.zeros(len(sizes), int)
    order = np.lexsort((rank, group))
    count = 0
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        own, full, total = [], 0, 0.0
        for size in sizes[members].tolist():
            own.append(full)
            total += size
            if total >= least:
                full, total = full + 1, 0.0
        runs[members] = count + np.minimum(own, max(full - 1, 0))
        count += max(full, 1)
    return runs


def _owners(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return whole[np.unique(part, return_index=True)[1]]


def _absorbed(fit: Result, pools: _Pools) -> float:
    """The degrees of freedom that fitting takes from the pooled cells (Chernoff & Lehmann 1954).

    It is the trace of the pools' information over all the information: the number of parameters if nothing is
    pooled, and less where sparse cells, priors or shedding records help to determine them.
    """
    if fit.problem.marginal is not None:
        return fitted_count(fit)
    problem, point, table = fit.problem, fit.point, fit.problem.parameters
    means, spread = expected_returns(problem, point)
    # At counts equal to their means, the Hessian is minus the expected information.
    ideal = {name: array for name, array in problem.data.items() if name != "cells"}
    ideal["returns"] = np.where(problem.layout.cells.fitted, means, problem.layout.cells.spread(problem.data))
    _, gradient, hessian = OneByOne(problem.likelihood, [ideal])(2, point[None], np.zeros(1, int))
    scatter = table.of_keywords(["dispersion"])
    held = scatter | fit.curvature.at_bound
    bounds = (np.where(held, point, bound) for bound in (table.lower, table.upper))
    curvature = examine(point[None], gradient, hessian, *bounds)
    scale = curvature.scale[0]
    lengths, axes = np.linalg.eigh(curvature.inverse[0] * np.outer(scale, scale))
    steps = (axes * np.sqrt(np.maximum(lengths, 0))).T[lengths > 1e-6] / scale * _STEP
    variances = pools.variances(problem, means, spread)
    moved = sum(
        pools.distance(expected_returns(problem, point + step)[0] - means, variances) for step in steps
    )
    return min(moved / _STEP**2, len(steps))


def _bootstrapped(fit: Result, pools: _Pools, replicates: int, seed: int) -> np.ndarray:
    """The statistic of each refit that converged, on the same pools."""
    fits = bootstrap(fit, replicates, seed, "parametric", None, False, None, None)
    found = []
    for rows, drawn in fits.draws.batches(len(fits.params)):
        for at in np.flatnonzero(fits.converged.iloc[rows]).tolist():
            problem = fit.problem.with_data(one_of_batch(drawn, at))
            found.append(pools.statistic(problem, with_modes(problem, fits.refits.point[rows[at]])))
    if not found:
        raise DataError("No bootstrap refit converged, so there is no test. Simplify the model.")
    return np.array(found)
