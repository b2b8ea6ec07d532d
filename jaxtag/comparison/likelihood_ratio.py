"""Comparisons of fits to the same data: likelihood-ratio tests and information criteria."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.comparison import nesting
from jaxtag.errors import DataError, one_of, warn
from jaxtag.inference import residuals
from jaxtag.optimize.objective import OneByOne
from jaxtag.util.arguments import is_number
from jaxtag.util.progress import working

_NO_GAIN = 1e-7  # a smaller statistic is rounding
_WORSE = 1e-4


@dataclass(frozen=True)
class LikelihoodRatio:
    """A test. `reference` says in words which distribution gave the p-value."""

    statistic: float
    df: int
    p_value: float
    reference: str

    def __repr__(self) -> str:
        return (
            f"Likelihood ratio {self.statistic:.4g}, {self.df} df, p = {self.p_value:.3g} ({self.reference})"
        )


@working("Testing")
def lr_test(
    null: Fit, alternative: Fit, method: str = "mixture", *, n: int = 999, seed: int = 0
) -> LikelihoodRatio:
    """Test a fit against that of a larger model, of which it must be a special case.

    `df` counts only what the data determine. With "mixture", the p-value allows for a null that puts
    parameters on their bounds, and is otherwise that of the plain "chi-square". "bootstrap" fits both models
    to `n` data sets drawn from the null.
    """
    one_of("method", method, ["mixture", "chi-square", "bootstrap"])
    _require_comparable({"The null": null, "the alternative": alternative})
    statistic, df = 2 * (alternative.loglik - null.loglik), alternative._rank - null._rank
    extra = len(alternative._names) - len(null._names)
    if extra <= 0:
        raise DataError(
            f"The alternative estimates {len(alternative._names)} parameters and the null "
            f"{len(null._names)}. Give the smaller model first. If they are not nested, use aic_table."
        )
    if statistic < -_WORSE:
        raise DataError(
            f"The alternative's log-likelihood is {-statistic / 2:.3g} below the null's. Either the null is "
            "no special case of it (use aic_table), or it missed its maximum (use model.fit(starts=50))."
        )
    statistic = statistic if statistic > _NO_GAIN else 0.0
    if df <= 0:
        # A fit at a singular point, such as a rate of 0 with a shape that then means nothing, hides some.
        df = extra if statistic > _WORSE else 0
    if method == "bootstrap":
        from jaxtag.comparison.null_bootstrap import bootstrap_p_value

        return LikelihoodRatio(statistic, df, *bootstrap_p_value(null, alternative, statistic, n, seed))
    if df == 0:
        return LikelihoodRatio(statistic, 0, 1.0, "the data determine nothing more in the alternative")
    point = nesting.embedded(null, alternative)
    weights = (
        _mixture(null, alternative, point, df) if method == "mixture" and point is not None else {df: 1.0}
    )
    p_value = sum(weight * chi_square_tail(statistic, each) for each, weight in weights.items())
    words = " + ".join(f"{weight:.2g} chi-square({each})" for each, weight in weights.items())
    reference = "chi-square" if len(weights) == 1 else f"null on a bound: {words}"
    if point is None:
        reference += ", taking on trust that the null is a special case of the alternative"
    return LikelihoodRatio(statistic, df, min(p_value, 1.0), reference)


def aic_table(
    fits: Mapping[str, Fit] | Sequence[Fit], criterion: str = "aic", *, c_hat: float | None = None
) -> pd.DataFrame:
    """Fits of the same data, best first by `criterion`: "aic", "aicc" or "qaic". `delta` and `weight` use it.

    `parameters` counts those that the data determine. QAIC divides the log-likelihood by the overdispersion
    `c_hat`, and counts that as one more parameter if it is above 1. By default it is Pearson's chi-square
    over its degrees of freedom in the largest model, which is unreliable if most expected counts are small.
    """
    one_of("criterion", criterion, ["aic", "aicc", "qaic"])
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise DataError("aic_table needs a list of fits, or a dict of them by name.")
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    _require_comparable({f"model {name!r}": fit for name, fit in named.items()})
    if c_hat is not None and not (is_number(c_hat) and 1 <= c_hat < math.inf):
        raise DataError(f"c_hat must be a number from 1 up, not {c_hat!r}.")
    largest = max(named.values(), key=lambda fit: (fit._rank, fit.loglik))
    c_hat = _overdispersion(largest) if c_hat is None else float(c_hat)

    rows = [(fit.loglik, fit._rank, fit.aic) for fit in named.values()]
    table = pd.DataFrame(rows, pd.Index(list(named), name="model"), ["loglik", "parameters", "aic"])
    k = table["parameters"]
    spare = largest._model._sample_size() - k - 1
    table["aicc"] = table["aic"] + 2 * k * (k + 1) / spare.where(spare > 0)
    table["qaic"] = -2 * table["loglik"] / c_hat + 2 * (k + (c_hat > 1))
    if table[criterion].isna().any():
        needs = "more observations than parameters" if criterion == "aicc" else "c_hat"
        raise DataError(f"{criterion} needs {needs}, and has none here. Use criterion='aic'.")
    table["delta"] = table[criterion] - table[criterion].min()
    support = np.exp(-table["delta"] / 2)
    return table.assign(weight=support / support.sum(), c_hat=c_hat).sort_values("delta", kind="stable")


def chi_square_tail(statistic: float, df: int) -> float:
    """The chance of a statistic this large or larger. With no degrees of freedom it is always 0."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else float(statistic <= 0)


def _require_comparable(fits: Mapping[str, Fit]) -> None:
    first = next(iter(fits))
    for name, fit in fits.items():
        title = name[0].upper() + name[1:]
        if not isinstance(fit, Fit):
            raise DataError(f"{title} is a {type(fit).__name__}, not a Fit. Give the result of model.fit().")
        if fit._model._parameters.has_prior:
            warn(
                f"{title} has a prior, so its log-likelihood is that of a posterior mode and not a maximum. "
                "The comparison is only a rough guide: make it without priors."
            )
        if not fit._at_top:
            raise DataError(
                f"{title} did not converge, so its log-likelihood means nothing. See its warnings."
            )
        nesting.require_same_data(fits[first], fit, f"{first[0].upper() + first[1:]} and {name}")


def _overdispersion(fit: Fit) -> float:
    try:
        statistic, cells = residuals.chi_square(fit._model._observations(fit._point))
    except DataError:  # A user's own model has no residuals.
        return math.nan
    return max(statistic / (cells - fit._rank), 1.0) if cells > fit._rank else math.nan


def _mixture(null: Fit, alternative: Fit, point: np.ndarray, df: int) -> dict[int, float]:
    """The weight of each chi-square in the statistic's distribution, by degrees of freedom.

    `point` is the null fit, in the alternative's parameters. The mixtures are Self and Liang's (1987).
    """
    table = alternative._model._parameters
    # An estimate of the null that happens to be on a bound is no part of the hypothesis.
    free = np.array([nesting.follows(name, null._names) for name in table.names])
    tested = np.flatnonzero(table.estimated & ~free & ((point <= table.lower) | (point >= table.upper)))
    if not len(tested) or len(tested) > df:
        return {df: 1.0}
    if len(tested) != 2:  # Exact for one bound. For three or more, no mixture has a heavier tail.
        return {df - 1: 0.5, df: 0.5}
    both = 0.25 + math.asin(_inward_correlation(alternative, point, tested)) / (2 * math.pi)
    return {df - 2: 0.5 - both, df - 1: 0.5, df: both}


def _inward_correlation(alternative: Fit, point: np.ndarray, tested: np.ndarray) -> float:
    """That of two estimates, each measured away from its bound. It is 1, the cautious value, if unknown."""
    model = alternative._model
    table = model._parameters
    at_null = OneByOne(model._likelihood, [model._data])(2, point[None], np.zeros(1, int))
    inward = np.where(point[tested] <= table.lower[tested], 1, -1).prod()
    others = table.estimated & (table.lower < point) & (point < table.upper)
    kept = np.concatenate([tested, np.flatnonzero(others)])
    for hessian in (at_null.hessian[0], alternative._search.hessian):
        information = -hessian[np.ix_(kept, kept)]
        if np.isfinite(information).all() and (np.diag(information) > 0).all():
            scale = np.sqrt(np.diag(information))
            information = information / np.outer(scale, scale)
            if np.linalg.eigvalsh(information)[0] > 1e-8:
                cov = np.linalg.inv(information)
                return float(inward * cov[0, 1] / math.sqrt(cov[0, 0] * cov[1, 1]))
    return 1.0
