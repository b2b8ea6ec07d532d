"""Runs the Newton solver on a batch, dropping each member as it ends."""

from typing import NamedTuple

import numpy as np

from jaxtag.core import newton
from jaxtag.core.newton import Search, Status
from jaxtag.optimize import ridges
from jaxtag.optimize.bfgs import bfgs
from jaxtag.optimize.lbfgs import coordinates, get_near
from jaxtag.optimize.objective import Objective
from jaxtag.problem.basis import Basis
from jaxtag.problem.curvature import examine
from jaxtag.util.progress import count_step

# Newton decrements: twice the log-likelihood still to gain, or the squared distance to go, in SEs.
_NEAR = 1e-7  # estimated, before a step that typically cuts it a hundredfold
_CONFIRMED = 2e-8  # exact, before a Newton step that squares it
_UNCONFIRMED = 1e-9
_FAR = 10.0  # SEs of the guiding fit, past which its curvature vouches for nothing


class Refits(NamedTuple):
    """What is kept of a batch of fits. Each array has the members first.

    `se` and `unidentified` are those of the values on the user's scale.
    """

    point: np.ndarray
    value: np.ndarray
    status: np.ndarray
    se: np.ndarray
    unidentified: np.ndarray


def solve(
    objective: Objective,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    members: np.ndarray | None = None,
    near: bool = False,
) -> Search:
    """Maximise from each row of `start`. Row i has the data of `members[i]`; the bounds broadcast.

    A large model first gets near by gradients alone, unless it is `near` already.
    """
    members = np.arange(len(start)) if members is None else members
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    costly = objective.likelihood.costly
    if costly and not near and len(start):
        start = np.clip(start, lower, upper)
        for row, member in enumerate(members.tolist()):
            axes = coordinates(objective, start[row], lower[row], upper[row], member)
            start[row] = get_near(objective, start[row], axes, member).point
    search = Search(*(np.array(field) for field in newton.begin(np, start, lower, upper)))
    watch = None if objective.patience is None else ridges.Watch(len(start), objective.patience)
    while len(rows := np.flatnonzero(search.running)):
        active = search.take(rows)
        if costly and _hessian_holds(active, lower[rows], upper[rows]):
            evaluation = objective(1, active.trial, members[rows])._replace(hessian=active.hessian)
        else:
            evaluation = objective(2, active.trial, members[rows])
        with np.errstate(all="ignore"):
            advanced = newton.advance(np, active, *evaluation, lower[rows], upper[rows])
        search.put(rows, advanced)
        count_step()
        if watch is not None:
            watch.stop_crawls(search, lower, upper)
    return search


def _hessian_holds(search: Search, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether every next step is a last, tiny one to a sound maximum, which needs no Hessian of its own."""
    if not (search.decrement < _CONFIRMED).all():
        return False
    curvature = examine(search.point, search.gradient, search.hessian, lower, upper)
    small = np.abs(search.trial - search.point) <= 1e-3 * np.abs(search.point)
    return bool(curvature.regular.all() and small.all())


def refit(
    objective: Objective,
    start: np.ndarray,
    inverse: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    basis: Basis,
    se: bool,
    rough: Objective | None = None,
) -> Refits:
    """Maximise from near the optimum, guided by the `inverse` curvature of a similar fit, or one for each.

    Gradients take each member most of the way, and its exact Hessian confirms the maximum. The few that
    this fails go to `solve`. Without `se`, the gradients alone confirm it. A `rough` objective, cheaper and
    nearly equal, may lead the way, but never confirms.
    """
    count = len(start)
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    tolerance = _NEAR if se and rough is None else _UNCONFIRMED
    point, value, done = bfgs(rough or objective, start, inverse, lower, upper, tolerance)
    if rough is not None and not se:
        point, value, done = bfgs(objective, point, inverse, lower, upper, tolerance)
    errors, unidentified = np.full(start.shape, np.nan), np.zeros(start.shape, bool)
    spread = np.broadcast_to(np.sqrt(np.diagonal(inverse, 0, -2, -1)), start.shape)
    if not se:
        done &= (np.abs(point - start) <= _FAR * spread).all(-1)
    elif len(rows := np.flatnonzero(done)):
        near, low, high = point[rows], lower[rows], upper[rows]
        there, gradient, hessian = objective(2, near, rows)
        with np.errstate(all="ignore"):
            curvature = examine(near, gradient, hessian, low, high)
            step = np.matvec(curvature.inverse, gradient)
            decrement, final = np.vecdot(gradient, step), near + step
            pinned = newton.held(near, gradient, low, high)
            # A step that is small in SEs but not beside the value itself may be one of an endless series.
            small = np.abs(step) <= 1e-3 * (np.abs(near) + spread[rows])
            sound = pinned | (~curvature.at_bound & (low < final) & (final < high) & small)
            finite = np.isfinite(there + hessian.sum((1, 2)))
        done[rows] = confirmed = curvature.regular & (decrement < _CONFIRMED) & sound.all(-1) & finite
        point[rows] = np.where(confirmed[:, None], final, near)
        value[rows], errors[rows] = there + decrement / 2, curvature.of_values(basis).se

    fits = Refits(point, value, np.full(count, Status.CONVERGED, np.int8), errors, unidentified)
    if len(rows := np.flatnonzero(~done)):
        search = solve(objective, point[rows], lower[rows], upper[rows], rows)
        keep(fits, rows, search, lower[rows], upper[rows], basis, se)
    return fits


def keep(
    fits: Refits,
    rows: np.ndarray,
    search: Search,
    lower: np.ndarray,
    upper: np.ndarray,
    basis: Basis,
    se: bool,
) -> None:
    """Put the ends of these searches in those rows of `fits`."""
    curvature = examine(search.point, search.gradient, search.hessian, lower, upper).of_values(basis)
    fits.point[rows], fits.value[rows], fits.status[rows] = search.point, search.value, search.status
    fits.se[rows] = np.where((search.status == Status.CONVERGED)[:, None] & se, curvature.se, np.nan)
    fits.unidentified[rows] = curvature.unidentified
