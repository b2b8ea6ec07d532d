"""What a converged fit's own data say about its assumptions, for any model.

Each check warns only of what is both beyond chance and large enough to matter. Their levels are set so that,
together, they raise a false alarm in under 1 fit in 10.
"""

import math
from statistics import NormalDist

import numpy as np

from jaxtag.problem.priors import prior_distance
from jaxtag.problem.problem import Concern
from jaxtag.problem.result import Result, Robust

_SCATTER_LEVEL, _PRIOR_LEVEL = 0.015, 0.01
_LEAST_C_HAT = 1.25  # A 95% interval then covers 92%.


def concerns_of(fit: Result) -> list[Concern]:
    """Those that a robust fit allows for are left out."""
    if "concerns" not in fit.memo:
        own = fit.problem.capabilities.assumptions
        fit.memo["concerns"] = (
            [*(own.concerns(fit) if own else []), *_prior_conflicts(fit)] if fit.converged else []
        )
    return [each for each in fit.memo["concerns"] if not _allowed_for(each, fit.robust)]


def is_scattered(c_hat: float, df: float) -> bool:
    return c_hat >= _LEAST_C_HAT and _rough_tail(c_hat * df, df) < _SCATTER_LEVEL


def _rough_tail(statistic: float, df: float) -> float:
    """Wilson and Hilferty's chi-square tail. SciPy's would take longer to import than most fits do."""
    spread = 2 / (9 * df)
    return NormalDist().cdf((1 - spread - (max(statistic, 0) / df) ** (1 / 3)) / math.sqrt(spread))


def _allowed_for(concern: Concern, robust: Robust | None) -> bool:
    if robust is None or concern.remedy is None:
        return False
    return concern.remedy in (("quasi", None), (robust.method, robust.cluster))


def _prior_conflicts(fit: Result) -> list[Concern]:
    """Where a prior is right, the estimate differs from it by the variance that the data remove from it."""
    table, found = fit.problem.parameters, []
    entries = np.flatnonzero(table.prior.any(1) & table.estimated)
    variances = np.diagonal(table.basis.covariance(fit.curvature.inverse))
    for at in entries.tolist():
        centre, distance, curvature = prior_distance(table.prior[at], float(fit.values[at]))
        removed = max(1 - variances[at] * curvature, 0.01)
        if distance > -NormalDist().inv_cdf(_PRIOR_LEVEL / 2 / len(entries)) * math.sqrt(removed):
            text = (
                f"The data disagree with the prior of {table.names[at]}, which centres on {centre:.3g}: they "
                f"pull the estimate to {fit.values[at]:.3g}, a conflict of "
                f"{distance / math.sqrt(removed):.1f} standard deviations. The estimates are a compromise "
                f"that neither supports. Check the prior, and compare a fit without it."
            )
            found.append(Concern(text))
    return found
