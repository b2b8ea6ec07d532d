"""Estimates that do not exist, because the likelihood is highest where a parameter is infinite.

The solver sees most of them as it goes. Those that it misses have jumped onto a plateau that rounding makes
level, or rise so slowly that its iterations ran out.
"""

import numpy as np

from jaxtag.core.newton import Search, Status, rounding
from jaxtag.inference.curvature import examine
from jaxtag.inference.objectives import Objective
from jaxtag.inference.solve import solve

_HUGE = 1e4  # times its start
_VAGUE = 30.0  # an SE of this many times the estimate


def directions(search: Search) -> np.ndarray:
    """1 or −1 for each parameter that runs off to plus or minus infinity, and otherwise 0."""
    return np.sign(search.point) * (search.creeps > 0) * (search.status == Status.UNBOUNDED)[..., None]


def estimates(search: Search) -> np.ndarray:
    """The point, with infinity in place of wherever a runaway was stopped."""
    away = directions(search)
    return np.where(away == 0, search.point, np.copysign(np.inf, away))


def mark(
    objective: Objective, search: Search, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Change `search` in place, so that no runaway is called converged and each failure names its own."""
    _slide_to_bounds(objective, search, lower, upper)
    point, converged = search.point, search.status == Status.CONVERGED
    outward = np.where(point > 0, (upper == np.inf) & (point > start), (lower == -np.inf) & (point < start))
    huge = outward & (np.abs(point) > _HUGE * np.abs(start))
    slow = huge & (start != 0) & np.isin(search.status, [Status.ITERATION_LIMIT, Status.STALLED])[:, None]
    _declare(search, slow)

    curvature = examine(point, search.gradient, search.hessian, lower, upper)
    vague = curvature.unidentified | (curvature.se > _VAGUE * np.abs(point))
    idle = np.sqrt(np.abs(np.diagonal(search.hessian, 0, -2, -1))) * np.abs(point) < 1 / _VAGUE
    members, entries = np.nonzero(converged[:, None] & vague & (huge | (outward & idle)))
    if not len(members):
        return

    def held_at(values: np.ndarray, begin: np.ndarray) -> Search:
        chosen = entries[:, None] == np.arange(point.shape[1])
        low, high = (np.where(chosen, values, end[members]) for end in (lower, upper))
        return solve(objective, begin, low, high, members)

    suspects = np.zeros(point.shape, bool)
    suspects[members, entries] = True
    peak = search.value[members]
    noise = 1e-9 + rounding(np, peak)
    near = held_at(start[members], np.where(suspects, start, point)[members])
    stride = np.sign(point) * np.maximum(np.abs(point), np.abs(point - start))
    further = np.where(suspects, point + stride, point)[members]
    far = held_at(further, further)
    # Past a plateau the likelihood may overflow, which is no sign that it falls.
    endless = ~(near.value > peak - 1e-6) & ((far.value > peak - noise) | (far.status == Status.NOT_FINITE))
    level = (near.value > peak - noise) & (near.status == Status.CONVERGED) & huge[members, entries]
    level &= curvature.unidentified[members, entries] & (start[members, entries] != 0)
    found = np.zeros(point.shape, bool)
    found[members, entries] = endless
    if len(rows := np.flatnonzero(level & ~found[members].any(-1))):  # An ordinary value fits as well.
        moved = members[rows]
        again = solve(objective, near.point[rows], lower[moved], upper[moved], moved)
        for field, new in zip(search, again, strict=True):
            field[moved] = new
    _declare(search, found)


def _slide_to_bounds(objective: Objective, search: Search, lower: np.ndarray, upper: np.ndarray) -> None:
    """A plateau can also lead to a bound, as x**10 does to 0. The maximum is then on the bound."""
    nearest = np.where(search.point - lower < upper - search.point, lower, upper)
    with np.errstate(invalid="ignore"):
        gap = np.sqrt(np.abs(np.diagonal(search.hessian, 0, -2, -1))) * np.abs(search.point - nearest)
    sliding = (gap > 0) & (gap < 0.1 / _VAGUE) & (search.status == Status.CONVERGED)[:, None]
    if len(rows := np.flatnonzero(sliding.any(-1))):
        there = solve(
            objective, np.where(sliding, nearest, search.point)[rows], lower[rows], upper[rows], rows
        )
        peak = search.value[rows]
        good = (there.status == Status.CONVERGED) & (there.value >= peak - rounding(np, peak))
        for field, new in zip(search, there, strict=True):
            field[rows[good]] = new[good]


def _declare(search: Search, endless: np.ndarray) -> None:
    rows = np.flatnonzero(endless.any(-1))
    search.status[rows], search.creeps[rows] = Status.UNBOUNDED, endless[rows]
