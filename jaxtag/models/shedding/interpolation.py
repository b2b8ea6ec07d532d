"""A few times at liberty that stand in for many, while refits approach their maxima.

A row adds its counts times smooth functions of log time to the log-likelihood. Interpolating those functions
at Chebyshev nodes shares each row's counts out among the nodes, some of them negatively.
"""

from collections.abc import Sequence

import numpy as np

from jaxtag.problem.likelihood import Data, Interpolation

_NODES = 31  # and one more, at the time of release
_WORTHWHILE, _MOST_ROWS = 200, 200_000


def interpolated_times(data: Data, outcomes: Sequence[str]) -> Interpolation | None:
    """None if the rows are few, or differ in more than their time."""
    years = np.asarray(data["years"])
    caught = sum(data[outcome] for outcome in outcomes) > 0
    later = caught & (years > 0)
    others = [value for name, value in data.items() if name != "years" and name not in outcomes]
    if any(len(years) in np.shape(value) for value in others):
        return None
    if not _WORTHWHILE <= len(np.unique(years[later])) <= _MOST_ROWS:
        return None
    logs = np.log(years[later])
    middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    nodes = np.polynomial.chebyshev.chebpts1(_NODES)
    at_nodes, at_rows = (
        np.polynomial.chebyshev.chebvander(x, _NODES - 1) for x in (nodes, (logs - middle) / half)
    )
    shares = np.zeros((len(years), _NODES + 1))
    shares[caught & ~later, 0] = 1.0
    # One large product would wake BLAS's threads, which then spin on the cores that the refits need.
    shares[later, 1:] = np.vecmat(at_rows, np.linalg.inv(at_nodes))
    # Sums of whole counts times such shares are exact, so they do not depend on how a product is split up.
    shares = np.round(shares * 2.0**30) / 2.0**30
    return Interpolation({"years": np.append(0.0, np.exp(middle + half * nodes))}, shares)
