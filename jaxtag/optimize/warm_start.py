"""Predicts where each refit will end and the curvature there, which spares it half its gradients.

Where a log-likelihood is linear in the counts, so are its gradient and Hessian at the common start. A few
evaluations then give them for every data set, and with the third derivatives, the maximum to second order.
These only guide the search, so differences of gradients serve, and no further program is compiled.
"""

from typing import NamedTuple

import numpy as np

from jaxtag.optimize.objective import Block
from jaxtag.problem.curvature import sweep

MOST_COUNTS = 256  # With more, the evaluations would delay a short run.
_SHORT_STEP, _LONG_STEP = 1e-4, 1e-2  # in SEs, for the second derivatives and the third


class WarmStart(NamedTuple):
    """`derivatives` are the gradient and Hessian at `start` for `counts`; `slopes` have a row a count."""

    start: np.ndarray
    inverse: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    derivatives: np.ndarray
    slopes: np.ndarray
    third: np.ndarray

    def __call__(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A start and an inverse curvature for each row of counts: the common ones, if in doubt."""
        members, size = len(counts), len(self.start)
        inverse = _holding(self.inverse, (self.start <= self.lower) | (self.start >= self.upper))
        # Products are taken row by row, so that a member's result does not depend on the others.
        derivatives = self.derivatives + np.vecmat(counts - self.counts, self.slopes)
        gradient, hessian = derivatives[:, :size], derivatives[:, size:].reshape(members, size, size)
        first = np.matvec(inverse, gradient)
        midway = hessian + np.vecmat(first / 2, self.third).reshape(hessian.shape)
        second = np.matvec(inverse, gradient + np.matvec(midway, first))
        twice = self.start + 2 * (first + second)
        modest = (self.lower <= twice) & (twice <= self.upper) & (second**2 <= np.diagonal(inverse))
        step = np.where(modest.all(-1, keepdims=True), first + second, 0.0)
        return self.start + step, self.inverses_of(
            hessian + np.vecmat(step, self.third).reshape(hessian.shape)
        )

    def inverses_of(self, hessians: np.ndarray) -> np.ndarray:
        estimated = self.lower < self.upper
        common = _holding(self.inverse, ~estimated)
        scale = np.outer(*2 * [np.sqrt(np.diagonal(common))])
        inverses, sound = sweep(np.diag(~estimated) - hessians * scale)
        change = np.diagonal(inverses, 0, -2, -1)
        sound &= ((change > 1 / 4) & (change < 4)).all(-1)
        inverses *= scale
        inverses[~sound] = common
        return inverses


def _holding(inverse: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The inverse curvature of the other parameters, when those `held` cannot move."""
    explained = inverse[:, held] @ np.linalg.solve(inverse[np.ix_(held, held)], inverse[held])
    return (inverse - explained) * np.outer(~held, ~held)


def warm_start(
    block: Block, start: np.ndarray, inverse: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> WarmStart:
    """Expands about the mean counts of a block."""
    counts, size = block.counts.mean(0), len(start)
    probes = block.recounted(counts + np.eye(len(counts) + 1, len(counts), -1))
    inward = np.sqrt(np.diagonal(inverse)) * np.where(upper - start < start - lower, -1, 1) * (lower < upper)

    def derivatives(points: np.ndarray, members: np.ndarray) -> np.ndarray:
        """For each point, a row of the gradient and then the Hessian."""
        steps = _SHORT_STEP * inward
        around = (points[:, None] + np.eye(size + 1, size, -1) * steps).reshape(-1, size)
        gradients = probes(1, around, members.repeat(size + 1)).gradient.reshape(-1, size + 1, size)
        hessians = (gradients[:, 1:] - gradients[:, :1]) / steps[:, None]
        return np.c_[gradients[:, 0], (hessians + hessians.mT).reshape(len(points), -1) / 2]

    with np.errstate(all="ignore"):
        at_start = derivatives(np.tile(start, (len(counts) + 1, 1)), np.arange(len(counts) + 1))
        moved = derivatives(start + np.diag(_LONG_STEP * inward), np.zeros(size, int))
        third = (moved - at_start[0])[:, size:] / (_LONG_STEP * inward[:, None])
        parts = (at_start[0], at_start[1:] - at_start[0], third)
    finite = (np.where(np.isfinite(part), part, 0.0) for part in parts)
    found = WarmStart(start, inverse, lower, upper, counts, *finite)
    # Where the model fits badly, the curvature of its draws is not that of the data.
    typical = found.inverses_of(found.derivatives[size:].reshape(1, size, size))[0]
    return found._replace(inverse=typical + np.diag(lower == upper))
