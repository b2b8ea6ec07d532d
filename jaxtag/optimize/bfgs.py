"""Gets near a maximum with gradients alone, by BFGS from the curvature of a similar fit.

A Hessian costs ten or twenty gradients, and a refit needs about six gradients.
"""

from typing import NamedTuple

import numpy as np

from jaxtag.core.newton import rounding
from jaxtag.optimize.objective import Objective


class Progress(NamedTuple):
    """Where each member got to. For those that `arrived`, `value` is the log-likelihood there."""

    point: np.ndarray
    value: np.ndarray
    arrived: np.ndarray


def guiding_inverse(hessian: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """A positive definite stand-in for the inverse of minus a Hessian, true to the parameters `inside`."""
    hessian = np.where(np.isfinite(hessian), hessian, 0.0)
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale = np.where(scale > 1e-150, scale, 1.0)
    information = -hessian / np.outer(scale, scale)
    if np.linalg.eigvalsh(information)[0] < 1e-6:
        information = np.where(np.outer(inside, inside), information, np.eye(len(information)))
    curvatures, directions = np.linalg.eigh(information)
    curvatures = np.where(np.abs(curvatures) < 1e-8, 1.0, np.abs(curvatures))
    return (directions / curvatures) @ directions.T / np.outer(scale, scale)


def bfgs(
    objective: Objective,
    start: np.ndarray,
    inverse: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
) -> Progress:
    """Climb from `start`, (members, parameters), to an estimated Newton decrement under `tolerance`."""
    count, size = start.shape
    point = np.clip(start, lower, upper)
    lower, upper = np.broadcast_to(lower, point.shape), np.broadcast_to(upper, point.shape)
    result = Progress(point.copy(), np.full(count, np.nan), np.zeros(count, bool))
    members, reach = np.arange(count), np.ones((count, 1))
    inverse = np.broadcast_to(inverse, (count, size, size)).copy()
    value, gradient, _ = objective(1, point, members)
    with np.errstate(all="ignore"):
        for _ in range(15 + 3 * size):
            target, solved = _target(point, gradient, inverse, lower, upper)
            decrement = np.vecdot(gradient, target - point)
            arrived = solved & (np.abs(decrement) < tolerance) & np.isfinite(value)
            going = ~arrived & (decrement > 0) & np.isfinite(value + decrement) & (reach[:, 0] > 1e-3)
            if not going.all():
                # A slope of exactly 0 is the mark of a parameter that these data say nothing about.
                idle = ((gradient[~going] == 0) & (lower[~going] < upper[~going])).any(-1)
                ended, there = members[~going], arrived[~going] & ~idle
                result.point[ended] = np.where(there[:, None], target[~going], point[~going])
                result.value[ended], result.arrived[ended] = (value + decrement / 2)[~going], there
                state = (members, point, value, gradient, inverse, reach, target, lower, upper)
                members, point, value, gradient, inverse, reach, target, lower, upper = (
                    a[going] for a in state
                )
            if not len(members):
                break
            trial = np.where(reach == 1, target, point + reach * (target - point))
            new_value, new_gradient, _ = objective(1, trial, members)
            better = (new_value >= value - rounding(np, value)) & np.isfinite(new_gradient.sum(-1))
            _update(inverse, trial - point, gradient - new_gradient, better)
            value, better = np.where(better, new_value, value), better[:, None]
            point, gradient = np.where(better, trial, point), np.where(better, new_gradient, gradient)
            reach = np.where(better, np.minimum(3 * reach, 1.0), reach / 3)
    result.point[members] = point
    return result


def _update(inverse: np.ndarray, step: np.ndarray, fall: np.ndarray, usable: np.ndarray) -> None:
    """The BFGS update, in place, from a step and the fall in the gradient along it."""
    curvature = np.vecdot(step, fall)
    usable = usable & (curvature > 0)
    if not usable.all():
        fall, curvature = np.where(usable[:, None], fall, 0.0), np.where(usable, curvature, np.inf)
    image = np.matvec(inverse, fall)
    other = (step * ((1 + np.vecdot(fall, image) / curvature) / 2)[:, None] - image) / curvature[:, None]
    inverse += np.stack([step, other], 1).swapaxes(1, 2) @ np.stack([other, step], 1)


def _target(
    point: np.ndarray, gradient: np.ndarray, inverse: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum of the quadratic model within the bounds, by active sets, and whether it was found."""
    unbounded = point + np.matvec(inverse, gradient)
    target = np.clip(unbounded, lower, upper)
    solved = (target == unbounded).all(-1)
    rows = np.flatnonzero(~solved & np.isfinite(unbounded).all(-1))
    side = np.sign(unbounded - target)[rows]
    for _ in range(6):
        if not len(rows):
            break
        low, high, matrix, pinned = lower[rows], upper[rows], inverse[rows], side != 0
        bound = np.where(side < 0, low, high)
        system = np.where(pinned[:, :, None] & pinned[:, None], matrix, np.eye(point.shape[1]))
        system = system * (1 + 1e-13 * np.eye(point.shape[1]))  # never exactly singular
        force = np.linalg.solve(system, np.where(pinned, unbounded[rows] - bound, 0.0)[..., None])[..., 0]
        moved = np.where(pinned, bound, unbounded[rows] - np.matvec(matrix, force))
        target[rows] = np.clip(moved, low, high)
        after = np.where(pinned, side * ((force * side >= 0) | (low == high)), np.sign(moved - target[rows]))
        solved[rows] = (after == side).all(-1)
        rows, side = rows[~solved[rows]], after[~solved[rows]]
    return target, solved
