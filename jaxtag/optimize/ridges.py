"""Searches that crawl along a ridge which is curved and nearly flat.

Newton's steps are straight, so each must be short, and hundreds of them gain less than would matter to any
test. Where they are slow, it is better to stop and name the parameters.
"""

import numpy as np

from jaxtag.core.newton import MAX_ITERATIONS, Search, Status, held
from jaxtag.problem.basis import Basis
from jaxtag.problem.likelihood import Likelihood

SLIGHT = 0.25  # a gain in log-likelihood that is not worth a long wait
_AFFORDABLE = 6_000_000  # numbers in a Hessian's pass, summed over the iterations of a crawl
_AT_LEAST = 20  # iterations, in which a search that is nearing a maximum or a limit would end
_NEARLY_FLAT = 1e-3  # a scaled curvature
_LEVEL = 0.5  # the most that a scaled slope can be on top of a ridge
_LOADING = 0.02  # a parameter with this much of a ridge's direction moves along it


def patience(likelihood: Likelihood) -> int | None:
    """How many iterations a search may spend on a slight gain along a ridge: fewer where they cost more."""
    parameters = max(len(likelihood.prior), 1)
    affordable = _AFFORDABLE // (likelihood.size * parameters)
    return max(affordable, _AT_LEAST, 2 * parameters) if affordable < MAX_ITERATIONS else None


class Watch:
    """Keeps the iteration at which each search of a batch last rose by more than a slight gain."""

    def __init__(self, members: int, patience: int) -> None:
        self._patience, self._height, self._since = (
            patience,
            np.full(members, -np.inf),
            np.zeros(members, int),
        )

    def stop_crawls(self, search: Search, lower: np.ndarray, upper: np.ndarray) -> None:
        """End those that are on a ridge, unless they are about to show that an estimate does not exist."""
        rose = search.value > self._height + SLIGHT
        self._height[rose], self._since[rose] = search.value[rose], search.iterations[rose]
        slow = search.running & (search.iterations >= self._since + self._patience) & ~search.creeps.any(-1)
        for row in np.flatnonzero(slow):
            search.running[row] = not along(search.take(row), lower[row], upper[row], Basis()).any()


def stopped_early(search: Search) -> np.ndarray:
    """Which searches ran out of patience."""
    return (search.status == Status.ITERATION_LIMIT) & (search.iterations < MAX_ITERATIONS)


def along(search: Search, lower: np.ndarray, upper: np.ndarray, basis: Basis) -> np.ndarray:
    """Which values change along a ridge that one unfinished search is on. None do if it is on no ridge."""
    named = np.zeros(len(search.point), bool)
    if search.status != Status.ITERATION_LIMIT or not np.isfinite(search.hessian).all():
        return named
    free = ~held(search.point, search.gradient, lower, upper)
    own = np.sqrt(np.abs(np.diagonal(search.hessian)))
    scale = np.where(own > 1e-150, own, 1.0)
    if not np.linalg.norm((search.gradient / scale)[free]) < _LEVEL:
        return named
    information = np.where(np.outer(free, free), -search.hessian / np.outer(scale, scale), np.eye(len(free)))
    curvatures, directions = np.linalg.eigh(information)
    flat = directions[:, curvatures < _NEARLY_FLAT]
    named = np.linalg.norm(flat, axis=1) > _LOADING
    named[basis.entries] = basis.changed(flat[basis.entries], _LOADING, scale[basis.entries])
    return named
