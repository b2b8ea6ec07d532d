"""Sums of the returns, each beside the distribution that a fit predicts for it.

A sum has the exact mean and variance that the family gives it, at the estimates. Its distribution is the
binomial or the negative binomial with those two moments.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.models.returns import assumptions, predictions
from jaxtag.models.returns.structure import expected_returns, family_of, listed_cells
from jaxtag.problem.result import Result

_POISSON = 1e-7  # A variance within this share of the mean is taken to equal it.
_TAIL = 1e-300


class Totals:
    """`cells` has a row for each cell with a count, with its `cohort` (a number), `period` and `lag`.

    `scatter` multiplies the variances. It is the c-hat of a robust fit's returns, and otherwise 1.
    """

    def __init__(self, fit: Result) -> None:
        problem, layout = fit.problem, fit.problem.layout.cells
        self._problem, self._family = problem, family_of(problem)
        self._rows = rows = listed_cells(problem, layout.observed & layout.active[:, None])
        spell, (means, dispersion) = rows.at[0], expected_returns(problem, fit.full)
        given = self._family.conditional
        # A closed family shares out a cohort's fish, and the conditional one its returns of one period.
        trials = layout.later_totals(problem.data) if given else layout.at_risk(problem.data)[layout.cohort]
        self.cells = pd.DataFrame(
            {
                "cohort": rows.copy,
                "released": layout.released[layout.cohort[spell]],
                "period": layout.period[spell] + layout.first,
                "lag": layout.elapsed[spell],
                "years": layout.years[spell],
                "mixing": layout.mixing[spell],
                "observed": layout.spread(problem.data)[rows.at],
                "expected": means[rows.at],
                "dispersion": dispersion[rows.at],
                "draw": rows.copy * len(layout.cohort) + spell * given,
                "trials": trials[spell],
            }
        )
        self.scatter = float(np.fmax(assumptions.scatter(fit)[0].c_hat, 1)) if fit.robust else 1.0

    def labels(self, by: Sequence[str]) -> pd.DataFrame:
        """These columns of the returns or the releases, for each of the `cells`."""
        return predictions.columns_of(self._problem, self._rows, by)

    def summed(self, cells: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        """The `observed`, `expected` and `variance` of the fitted ones among some cells, indexed by `by`."""
        parts = cells[~cells["mixing"]]
        if self._family.closed or self._family.conditional:
            rules = {"observed": "sum", "expected": "sum", "trials": "first", "dispersion": "first"}
            parts = parts.groupby([*by, "draw"], as_index=False, observed=True).agg(rules)
            trials, spread = parts["trials"], parts["dispersion"]
            rest = (1 - parts["expected"] / trials).fillna(0)
            ratio = rest.where(rest > _POISSON, 0) * (1 + trials * spread) / (1 + spread)
        else:
            ratio = 1 + parts["dispersion"] * parts["expected"]
        parts = parts.assign(variance=self.scatter * ratio * parts["expected"])
        return parts.groupby(by, observed=True)[["observed", "expected", "variance"]].sum()


def limits(sums: pd.DataFrame, level: float) -> pd.DataFrame:
    """The counts between which each sum should lie, as `lower` and `upper`."""
    tail = (1 - level) / 2
    return pd.DataFrame(
        {"lower": _law(sums, "ppf", tail), "upper": _law(sums, "ppf", 1 - tail)}, index=sums.index
    )


def residuals(sums: pd.DataFrame) -> pd.Series:
    """Quantile residuals with no random part: each count stands in the middle of its own probability."""
    from scipy.special import ndtri

    count = sums["observed"].round().to_numpy()
    below, above = (_law(sums, tail, count - 1) + _law(sums, tail, count) for tail in ("cdf", "sf"))
    # The nearer tail keeps the size of a wild count.
    scores = np.where(below < above, 1, -1) * ndtri(np.maximum(np.minimum(below, above) / 2, _TAIL))
    return pd.Series(scores, sums.index)


def _law(sums: pd.DataFrame, function: str, at: Any) -> np.ndarray:
    """One of SciPy's functions, of the distribution with each sum's mean and variance."""
    from scipy import stats

    mean = np.maximum(sums["expected"].to_numpy(), 1e-100)
    excess = sums["variance"].to_numpy() / mean - 1
    size = mean / np.maximum(np.abs(excess), _POISSON)
    trials = np.maximum(size.round(), np.ceil(mean * (1 - _POISSON)))
    laws = stats.nbinom(size, size / (size + mean)), stats.binom(trials, np.minimum(mean / trials, 1))
    wider, narrower, plain = (getattr(law, function)(at) for law in (*laws, stats.poisson(mean)))
    return np.select([excess > _POISSON, excess < -_POISSON], [wider, narrower], plain)
