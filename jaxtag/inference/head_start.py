"""Predicts where each refit will end, which spares it two of its five gradients.

Where a log-likelihood is linear in the counts, so are its gradient and Hessian at the common start. A few
evaluations then give them for every data set, and with the third derivatives, the maximum to second order.
"""

from typing import NamedTuple

import numpy as np

from jaxtag.inference.objectives import Objective

MOST_COUNTS = 256  # With more, the evaluations would delay a short run.


class HeadStart(NamedTuple):
    """`derivatives` are the gradient and Hessian at `start` for `counts`; `slopes` have a row a count."""

    start: np.ndarray
    inverse: np.ndarray
    counts: np.ndarray
    derivatives: np.ndarray
    slopes: np.ndarray
    third: np.ndarray

    def __call__(self, counts: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """A start for each data set. One that would go over half way to a bound keeps the common one."""
        members, size = len(counts), len(self.start)
        # Products are taken row by row, so that a member's result does not depend on the others.
        derivatives = self.derivatives + np.vecmat((counts - self.counts).reshape(members, -1), self.slopes)
        gradient, hessian = derivatives[:, :size], derivatives[:, size:].reshape(members, size, size)
        first = np.matvec(self.inverse, gradient)
        midway = hessian + np.vecmat(first, self.third).reshape(hessian.shape) / 2
        second = np.matvec(self.inverse, gradient + np.matvec(midway, first))
        twice = self.start + 2 * (first + second)
        modest = (lower <= twice) & (twice <= upper) & (second**2 <= np.diagonal(self.inverse))
        return self.start + np.where(modest.all(-1, keepdims=True), first + second, 0.0)


def probes(counts: np.ndarray) -> np.ndarray:
    """One data set, and then that with each count in turn raised by one."""
    return counts + np.eye(counts.size + 1, counts.size, -1).reshape(-1, *counts.shape)


def head_start(objective: Objective, counts: np.ndarray, start: np.ndarray, inverse: np.ndarray) -> HeadStart:
    """The members of `objective` are the `probes` of `counts`."""
    steps, members = 1e-3 * np.sqrt(np.diagonal(inverse)), np.arange(counts.size + 1)
    _, gradients, hessians = objective(2, np.tile(start, (len(members), 1)), members)
    moved = objective(2, start + np.diag(steps), np.zeros(len(start), int)).hessian
    derivatives = np.c_[gradients, hessians.reshape(len(members), -1)]
    with np.errstate(all="ignore"):
        third = (moved - hessians[0]).reshape(len(start), -1) / steps[:, None]
        parts = (derivatives[0], derivatives[1:] - derivatives[0], third)
    return HeadStart(start, inverse, counts, *(np.where(np.isfinite(part), part, 0.0) for part in parts))
