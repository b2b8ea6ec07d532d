"""Residuals of counts: multinomial, Dirichlet-multinomial, Poisson or negative binomial."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.problem.problem import Observations
from jaxtag.problem.result import Result
from jaxtag.util.arguments import require_whole

_TAIL = 1e-300


def of_fit(fit: Result, seed: int) -> pd.DataFrame:
    if (counting := fit.problem.capabilities.counting) is None:
        raise DataError("Your own model has no residuals: jaxtag does not know what its data mean.")
    return table(counting.observations(fit.problem, fit.point), seed)


def table(observations: Observations, seed: int = 0) -> pd.DataFrame:
    """The labels, then `observed`, `expected`, `pearson`, `deviance` and `quantile`.

    The first two residuals compare a cell with its own marginal distribution. The quantile residual of a
    multinomial's cell is conditional on the cells before it, so that all are independent standard normals
    under the model. It is NaN in the last cell, which the others determine.
    """
    observed, expected, dispersion = _arrays(observations)
    with np.errstate(all="ignore"):
        if observations.group is None:
            variance = expected * (1 + dispersion * expected)
            deviance = _open_deviance(observed, expected, dispersion)
            below, at, above = _open_tails(observed, expected, dispersion)
        else:
            total = _group_sums(observed, observations.group)
            inflation = (1 + total * dispersion) / (1 + dispersion)
            variance = expected * (1 - expected / total) * inflation
            rest = _divergence(total - observed, np.maximum(total - expected, 0))
            deviance = 2 * (_divergence(observed, expected) + rest) / inflation
            below, at, above = _closed_tails(observed, expected, dispersion, observations.group)
        error = observed - expected
        agree = np.abs(error) <= 1e-12 * observed
        columns = {
            "observed": observed,
            "expected": expected,
            "pearson": np.where(agree, 0.0, error / np.sqrt(np.maximum(variance, 0))),
            "deviance": np.where(agree, 0.0, np.sign(error) * np.sqrt(np.maximum(deviance, 0))),
            "quantile": _normal_scores(below, at, above, seed),
        }
    labels = observations.labels.reset_index(drop=True)
    # A covariate may have the name of one of our columns.
    return labels.rename(columns={name: f"{name}_" for name in columns}).assign(**columns)


def chi_square(observations: Observations) -> tuple[float, int]:
    """Pearson's statistic, and the number of free cells: its degrees of freedom before any fitting."""
    observed, expected, dispersion = _arrays(observations)
    used = (expected > 0) | (observed > 0)
    if observations.group is None:
        inflation, free = 1 + dispersion * expected, used.sum()
    else:
        inflation = (1 + _group_sums(observed, observations.group) * dispersion) / (1 + dispersion)
        free = used.sum() - len(np.unique(np.asarray(observations.group)[used]))
    with np.errstate(divide="ignore"):
        return float(((observed - expected)[used] ** 2 / (expected * inflation)[used]).sum()), int(free)


def _arrays(observations: Observations) -> tuple[np.ndarray, ...]:
    parts = (observations.observed, observations.expected, observations.dispersion)
    return np.broadcast_arrays(*(np.asarray(part, float) for part in parts))


def _group_sums(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    codes = np.unique(group, return_inverse=True)[1]
    return np.bincount(codes, values)[codes]


def _divergence(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.where(observed > 0, observed * np.log(observed / expected), 0.0)


def _open_deviance(observed: np.ndarray, expected: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    error = observed - expected
    spread = (observed + 1 / dispersion) * np.log1p(dispersion * error / (1 + dispersion * expected))
    return 2 * (_divergence(observed, expected) - np.where(dispersion > 0, spread, error))


def _open_tails(observed: np.ndarray, expected: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """The chances of a smaller, an equal and a larger count."""
    from scipy import stats

    count, size = np.round(observed), 1 / dispersion
    plain = _tails(stats.poisson(expected), count)
    spread = _tails(stats.nbinom(size, size / (size + expected)), count)
    return np.where(dispersion * expected > 1e-8, spread, plain)


def _closed_tails(
    observed: np.ndarray, expected: np.ndarray, dispersion: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """As `_open_tails`, for each cell given the earlier cells of its group."""
    from scipy import stats

    count = np.round(observed)
    backwards = pd.DataFrame({"count": count, "expected": expected})[::-1].groupby(np.asarray(group)[::-1])
    left, expected_left = backwards.cumsum()[::-1].to_numpy().T
    chance = np.where(expected_left > 0, np.minimum(expected / expected_left, 1), 0.0)
    tails = _tails(stats.binom(left, chance), count)
    weight = expected_left / _group_sums(expected, group) / dispersion
    for cell in np.flatnonzero((dispersion * left > 1e-6) & (chance > 0) & (chance < 1)):
        law = stats.betabinom(left[cell], weight[cell] * chance[cell], weight[cell] * (1 - chance[cell]))
        masses, k = law.pmf(np.arange(left[cell] + 1)), int(count[cell])
        tails[:, cell] = masses[:k].sum(), masses[k], masses[k + 1 :].sum()
    last = backwards.cumcount()[::-1].to_numpy() == 0
    return np.where(last, np.nan, tails)


def _tails(law: Any, count: np.ndarray) -> np.ndarray:
    return np.array([law.cdf(count - 1), law.pmf(count), law.sf(count)])


def _normal_scores(below: np.ndarray, at: np.ndarray, above: np.ndarray, seed: int) -> np.ndarray:
    """Dunn and Smyth's residuals, from the nearer tail so that a wild count keeps its size."""
    from scipy.special import ndtri

    share = np.random.default_rng(require_whole("seed", seed, 0)).uniform(size=len(at))
    lower, upper = below + share * at, above + (1 - share) * at
    return np.where(lower < upper, 1, -1) * ndtri(np.maximum(np.minimum(lower, upper), _TAIL))
