"""A few of a cohort's length classes, weighted to stand for them all while a search finds its way.

The chance of a return is a smooth function of the length at release, so Gauss's rule for the cohort's own
distribution of lengths gives its mean closely. No estimate is taken from this approximation.
"""

import numpy as np

from jaxtag.models.returns.pooling import Pooling

_FISH_FOR_NODES = (0, 30, 300, 3000, 10_000)  # From each of these numbers of fish, there is one more node.
_MOST_KEPT = 0.5  # of the releases, for the approximation to pay


def rough_portions(pooling: Pooling) -> np.ndarray | None:
    """In place of `pooling.portion`. Releases stand for each other only if they differ in length alone."""
    layout, portion = pooling.detail, pooling.portion
    lanes = np.flatnonzero(portion > 0)
    releases = layout.programme.releases.iloc[layout.cohort_row[lanes]]
    lengths = releases["release_length"].to_numpy(float)
    others = [releases[name].to_numpy() for name in releases if name not in ("released", "release_length")]
    rough = np.zeros(len(portion))
    for rows in releases.groupby([pooling.cohort[lanes], *others], sort=False, dropna=False).indices.values():
        count = int(np.searchsorted(_FISH_FOR_NODES, layout.released[lanes[rows]].sum()))
        nodes, weights = _nodes(lengths[rows], portion[lanes[rows]], count)
        rough[lanes[rows[nodes]]] = weights
    return rough if np.count_nonzero(rough) <= _MOST_KEPT * len(lanes) else None


def _nodes(lengths: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the lengths nearest to Gauss's nodes, and weights that keep the first moments."""
    distinct, first, which = np.unique(lengths, return_index=True, return_inverse=True)
    weights = np.bincount(which, weights)
    if len(distinct) <= count:
        return first, weights
    x = (distinct - np.average(distinct, weights=weights)) / np.ptp(distinct)
    polynomials = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander(x, count, True))[0]
    roots = np.linalg.eigvalsh(polynomials.T * x @ polynomials)
    nodes = np.unique(np.abs(x - roots[:, None]).argmin(1))
    powers = np.vander(x, len(nodes), True).T
    found = np.linalg.solve(powers[:, nodes], powers @ weights)
    if not (found > 0).all():
        found = np.bincount(np.abs(x[nodes] - x[:, None]).argmin(1), weights)
    return first[nodes], found
