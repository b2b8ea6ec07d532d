"""A second search, for likelihoods that often have one maximum on a bound and another away from it.

A dispersion does: a few large counts may be fitted closely with none, or all the counts loosely with some.
"""

import numpy as np

from jaxtag.core.newton import Search, Status
from jaxtag.optimize.objective import Objective
from jaxtag.optimize.solve import solve

_DISTINCT = 1e-5  # Maxima that differ by less in log-likelihood count as one.
_HOPELESS = 3.0  # A search held on the bound so far below the first maximum is given up.


def across_boundary(
    objective: Objective,
    bounded: np.ndarray,
    point: np.ndarray,
    value: np.ndarray,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> tuple[np.ndarray, Search]:
    """The members that have another maximum than `value` at `point`, and those maxima.

    The parameters marked in `bounded` are held on their lower bound or, if they were there, at `start`. Then
    they are set free.
    """
    bounded = bounded & (lower < upper) & np.isfinite(lower)
    inside = (bounded & (point > lower)).any(-1, keepdims=True)
    begin = np.where(bounded, np.where(inside, lower, start), point)
    lower, upper = np.broadcast_to(lower, point.shape), np.broadcast_to(upper, point.shape)
    rows = np.flatnonzero((begin != point).any(-1) & np.isfinite(value))
    low, high = (np.where(bounded, begin, bound)[rows] for bound in (lower, upper))
    held = solve(objective, begin[rows], low, high, rows)
    promising = np.isfinite(held.value) & (~inside[rows, 0] | (held.value > value[rows] - _HOPELESS))
    rows = rows[promising]
    found = solve(objective, held.point[promising], lower[rows], upper[rows], rows)
    other = (found.status == Status.CONVERGED) & (np.abs(found.value - value[rows]) > _DISTINCT)
    return rows[other], found.take(other)
