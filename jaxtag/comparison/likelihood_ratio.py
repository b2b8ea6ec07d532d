"""The likelihood-ratio test."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from jaxtag.comparison import nesting
from jaxtag.comparison.nesting import require_comparable
from jaxtag.comparison.null_bootstrap import bootstrap_p_value
from jaxtag.errors import MORE_STARTS, DataError, one_of, warn
from jaxtag.inference.assumptions import concerns_of
from jaxtag.inference.robust import robust
from jaxtag.inference.variance import widening_along
from jaxtag.optimize.objective import evaluate
from jaxtag.problem.result import Result

NO_GAIN = 1e-7  # a smaller statistic is rounding
_SOME_GAIN = 1e-4
_WORSE = 1e-3


@dataclass(frozen=True)
class LikelihoodRatio:
    """A likelihood-ratio test, from `lr_test`.

    Attributes:
        statistic: Twice the difference between the log-likelihoods.
        df: The difference in the number of parameters that the data determine.
        p_value: The probability of so large a statistic under the null model.
        reference: Which distribution gave the p-value, in words.
    """

    statistic: float
    df: int
    p_value: float
    reference: str

    def __repr__(self) -> str:
        return (
            f"Likelihood ratio {self.statistic:.4g}, {self.df} df, p = {self.p_value:.3g} ({self.reference})"
        )


def plain_test(smaller: float, larger: float, df: int) -> LikelihoodRatio:
    """From two maximised log-likelihoods. It is NaN if one is, or if the larger model fits worse."""
    statistic = 2 * (larger - smaller)
    if not statistic >= -_WORSE:
        return LikelihoodRatio(math.nan, df, math.nan, "chi-square")
    statistic = statistic if statistic > NO_GAIN else 0.0
    return LikelihoodRatio(statistic, df, chi_square_tail(statistic, df) if df > 0 else 1.0, "chi-square")


def lr_test(
    null: Result, alternative: Result, method: str = "mixture", n: int = 0, seed: int = 0
) -> LikelihoodRatio:
    one_of("method", method, ["mixture", "chi-square", "bootstrap"])
    require_comparable({"The null": null, "the alternative": alternative})
    if alternative.robust is None and null.robust is not None:
        alternative = robust(alternative, null.robust.method, null.robust.cluster)
    if alternative.robust is not None and method == "bootstrap":
        raise DataError(
            "The bootstrap draws data with none of the scatter that a robust fit allows for. Leave the "
            "method out."
        )
    df = alternative.rank - null.rank
    statistic = plain_test(null.loglik, alternative.loglik, df).statistic
    extra = len(alternative.names) - len(null.names)
    if extra <= 0:
        raise DataError(
            f"The alternative estimates {len(alternative.names)} parameters and the null "
            f"{len(null.names)}. Give the smaller model first. If they are not nested, use aic_table."
        )
    if math.isnan(statistic):
        raise DataError(
            f"The alternative's log-likelihood is {null.loglik - alternative.loglik:.3g} below the null's. "
            "Either the null is no special case of it (use aic_table), or it missed its maximum (use "
            + MORE_STARTS
            + ")."
        )
    if df <= 0:
        # A fit at a singular point, such as a rate of 0 with a shape that then means nothing, hides some.
        df = extra if statistic > _SOME_GAIN else 0
    if method == "bootstrap":
        return LikelihoodRatio(statistic, df, *bootstrap_p_value(null, alternative, statistic, n, seed))
    if df == 0:
        return LikelihoodRatio(statistic, 0, 1.0, "the data determine nothing more in the alternative")
    point = nesting.embedded(null, alternative)
    weights = (
        _mixture(null, alternative, point, df) if method == "mixture" and point is not None else {df: 1.0}
    )
    tail, scaled = (chi_square_tail, "") if alternative.robust is None else _robust_tail(alternative, point)
    p_value = sum(weight * tail(statistic, each) for each, weight in weights.items())
    words = " + ".join(f"{weight:.2g} chi-square({each})" for each, weight in weights.items())
    reference = "chi-square" if len(weights) == 1 else f"null on a bound: {words}"
    reference += scaled
    if point is None:
        reference += ", taking on trust that the null is a special case of the alternative"
    return LikelihoodRatio(statistic, df, min(p_value, 1.0), reference)


def chi_square_tail(statistic: float, df: int) -> float:
    """The chance of a statistic this large or larger. With no degrees of freedom it is always 0."""
    if statistic <= 0 or not df:
        return float(statistic <= 0)
    # A finite sum, for whole df. Every fit's checks come here, and SciPy takes longer to import than a fit.
    half = statistic / 2
    terms = (
        math.exp(k * math.log(half) - half - math.lgamma(k + 1))
        for k in np.arange(df % 2 / 2, df / 2).tolist()
    )
    return min(math.fsum(terms) + df % 2 * math.erfc(math.sqrt(half)), 1.0) if half < math.inf else 0.0


def warn_of_scatter(null: Result, alternative: Result) -> None:
    """The larger model's own checks say whether the test can be trusted."""
    if null.robust is None and (concerns := [each for each in concerns_of(alternative) if each.remedy]):
        method, cluster = cast(tuple[str, str | None], concerns[0].remedy)
        call = f"alternative.robust({method!r}{f', cluster={cluster!r}' if cluster else ''})"
        warn(
            "Even the alternative leaves more scatter than chance explains, so this p-value is too small. "
            f"Test against {call}, or mend both models as the alternative's warnings say."
        )


def _robust_tail(alternative: Result, point: np.ndarray | None) -> tuple[Callable[[float, int], float], str]:
    """The F test, of a statistic that is scaled as the variance is in the direction from the null."""
    from scipy.special import fdtrc

    assert alternative.robust is not None
    known = point is not None and not np.allclose(point, alternative.point)
    directions = (
        (alternative.point - point)[None] if known else alternative.curvature.inverse[alternative.estimated]
    )
    factors, dfs = widening_along(alternative, directions)
    scale, df = float(factors.max() ** 2), float(min(dfs[factors.argmax()], 1e9))

    def tail(statistic: float, tested: int) -> float:
        return float(fdtrc(tested, df, statistic / scale / tested) if tested else statistic <= 0)

    return tail, f", divided by {scale:.3g} ({alternative.robust.method}), as F with {df:.3g} df"


def _mixture(null: Result, alternative: Result, point: np.ndarray, df: int) -> dict[int, float]:
    """The weight of each chi-square in the statistic's distribution, by degrees of freedom.

    `point` is the null fit, in the alternative's parameters. The mixtures are Self and Liang's (1987).
    """
    table = alternative.problem.parameters
    # An estimate of the null that happens to be on a bound is no part of the hypothesis.
    free = np.array(
        [nesting.follows(label, null.problem.parameters.estimated_labels) for label in table.labels]
    )
    tested = np.flatnonzero(table.estimated & ~free & ((point <= table.lower) | (point >= table.upper)))
    if not len(tested) or len(tested) > df:
        return {df: 1.0}
    if len(tested) != 2:  # Exact for one bound. For three or more, no mixture has a heavier tail.
        return {df - 1: 0.5, df: 0.5}
    both = 0.25 + math.asin(_inward_correlation(alternative, point, tested)) / (2 * math.pi)
    return {df - 2: 0.5 - both, df - 1: 0.5, df: both}


def _inward_correlation(alternative: Result, point: np.ndarray, tested: np.ndarray) -> float:
    """That of two estimates, each measured away from its bound. It is 1, the cautious value, if unknown."""
    problem = alternative.problem
    table = problem.parameters
    at_null = evaluate(problem, point)
    inward = np.where(point[tested] <= table.lower[tested], 1, -1).prod()
    others = table.estimated & (table.lower < point) & (point < table.upper)
    kept = np.concatenate([tested, np.flatnonzero(others)])
    for hessian in (at_null.hessian, alternative.search.hessian):
        information = -hessian[np.ix_(kept, kept)]
        if np.isfinite(information).all() and (np.diag(information) > 0).all():
            scale = np.sqrt(np.diag(information))
            information = information / np.outer(scale, scale)
            if np.linalg.eigvalsh(information)[0] > 1e-8:
                cov = np.linalg.inv(information)
                return float(inward * cov[0, 1] / math.sqrt(cov[0, 0] * cov[1, 1]))
    return 1.0
