"""Estimates that do not exist, because the likelihood is highest where a parameter is infinite.

The solver sees most of them as it goes. Those that it misses have jumped onto a plateau that rounding makes
level, or rise so slowly that its iterations ran out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtag.core.newton import Search, Status, rounding
from jaxtag.optimize.objective import Objective
from jaxtag.optimize.solve import solve
from jaxtag.problem.curvature import examine
from jaxtag.problem.parameters import Parameters, stacked

_HUGE = 1e4  # times its start
_VAGUE = 30.0  # an SE of this many times the estimate, or of this much in the coordinates of a formula
_SLIGHT = 1e-3  # of a divergent estimate's path, which the other parameters' own movement may account for
_RISE = 1e-3  # in log-likelihood, still to come, that would matter to a comparison


class Values(NamedTuple):
    """Where one search ended on the user's scale, and the `directions` in which they diverge."""

    reached: np.ndarray
    diverging: np.ndarray


def directions(search: Search) -> np.ndarray:
    """1 or −1 for each parameter that diverges to plus or minus infinity, and otherwise 0."""
    return np.sign(search.point) * (search.creeps > 0) * (search.status == Status.UNBOUNDED)[..., None]


def of_values(search: Search, table: Parameters) -> np.ndarray:
    """The `directions` of one search, for the values on the user's scale."""
    diverging, basis = directions(search), table.basis
    if not diverging[basis.entries].any():
        return diverging
    path = _unfelt_travel(search, table)
    if not np.linalg.norm(path) > 1:  # It runs along a ridge with other parameters.
        path = np.abs(search.point - table.start) * diverging
    path = path[basis.entries] / (np.linalg.norm(path[basis.entries]) or 1.0)
    diverging[basis.entries] = basis.signs(path, _SLIGHT)
    return diverging


def levelled_off(objective: Objective, search: Search, table: Parameters) -> bool:
    """Whether a divergent search had reached its limit: the likelihood is no higher nearby or further out."""
    diverging = directions(search)
    if solve(objective, search.point[None], table.lower, table.upper).value[0] > search.value + _RISE:
        return False
    held = np.arange(len(diverging)) == np.abs(diverging * (search.point - table.start)).argmax()
    point, stride = search.point, np.abs(search.point - table.start) * diverging
    for _ in range(3):
        begin = np.clip(point + stride, table.lower, table.upper)
        lower, upper = (np.where(held, begin, end) for end in (table.lower, table.upper))
        found = solve(objective, begin[None], lower, upper).take(0)
        if not found.value > search.value - _RISE:  # It has overflowed, or lost the ridge.
            break
        if found.value > search.value + _RISE:
            return False
        point, stride = found.point, 4 * (found.point - point)
    return True


def _unfelt_travel(search: Search, table: Parameters) -> np.ndarray:
    """The part of one search's travel in those combinations of formulas' terms that the data hardly feel."""
    free = table.basis.entries[~table.basis.aliased]
    free = free[table.estimated[free] & ~table.prior[free].any(1)]
    travel, hessian = search.point - table.start, search.hessian
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian[np.ix_(free, free)], posinf=0, neginf=0))
    axes, part = axes[:, np.abs(curvatures) < _VAGUE**-2], np.zeros(len(travel))
    part[free] = axes @ (travel[free] @ axes)
    return part


def mark(objective: Objective, search: Search, tables: Sequence[Parameters]) -> None:
    """Change `search` in place, so that no divergence passes for convergence, and each is named."""
    start, lower, upper = stacked(tables)
    batch = _Batch(objective, search, start, lower, upper)
    batch.slide_to_bounds()
    batch.clear_companions()
    gave_up = np.isin(search.status, [Status.ITERATION_LIMIT, Status.STALLED])
    batch.declare(batch.outward(_HUGE) & (start != 0) & gave_up[:, None])
    batch.probe_plateaus()
    for member, table in enumerate(tables):
        if len(table.basis.entries) and search.status[member] != Status.NOT_FINITE:
            batch.probe_formulas(member, table)


def keep_first(first: Search, best: Search, tables: Sequence[Parameters]) -> None:
    """Put the `first` search back in `best` where both found the same limit of a formula.

    Many paths may lead there. That from a scattered start carries along coefficients that need not move.
    """
    same = (first.status == Status.UNBOUNDED) & (best.status == Status.UNBOUNDED)
    same &= (best.value < first.value + _RISE / 10) & [len(table.basis.entries) > 0 for table in tables]
    best.put(same, first.take(same))


class _Batch(NamedTuple):
    """Every array has a row for each member."""

    objective: Objective
    search: Search
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def slide_to_bounds(self) -> None:
        """A plateau can also lead to a bound, as x**10 does to 0. The maximum is then on the bound."""
        point = self.search.point
        nearest = np.where(point - self.lower < self.upper - point, self.lower, self.upper)
        gap = self._reach(point - nearest)
        sliding = (gap > 0) & (gap < 0.1 / _VAGUE) & (self.search.status == Status.CONVERGED)[:, None]
        if len(rows := np.flatnonzero(sliding.any(-1))):
            self._move(rows, np.where(sliding, nearest, point)[rows])

    def clear_companions(self) -> None:
        """Beside a divergent estimate, another parameter may be creeping toward a finite limit."""
        search, suspects = self.search, directions(self.search) != 0
        members, entries = np.nonzero(suspects & (suspects.sum(-1) > 1)[:, None])
        if len(members):
            further = self._further(suspects)[members]
            ways = (
                self._held(members, entries, further, begin) for begin in (further, search.point[members])
            )
            heights = [np.where(way.status == Status.NOT_FINITE, np.inf, way.value) for way in ways]
            suspects[members, entries] = np.maximum(*heights) > search.value[members] - 1e-3
            self.declare(suspects)

    def probe_plateaus(self) -> None:
        """A vague estimate does not exist if the likelihood is lower at its start, but not further out."""
        search, point, huge = self.search, self.search.point, self.outward(_HUGE)
        suspects = huge | (self.outward(0) & (self._reach(point) < 1 / _VAGUE))
        suspects &= (search.status == Status.CONVERGED)[:, None]
        if not suspects.any():
            return
        curvature = examine(point, search.gradient, search.hessian, self.lower, self.upper)
        suspects &= curvature.unidentified | (curvature.se > _VAGUE * np.abs(point))
        members, entries = np.nonzero(suspects)
        if not len(members):
            return
        nearer, further = np.where(suspects, self.start, point)[members], self._further(suspects)[members]
        near, far = (self._held(members, entries, place, place) for place in (nearer, further))
        peak = search.value[members]
        level = peak - 1e-9 - rounding(np, peak)
        # Past a plateau the likelihood may overflow, which is no sign that it falls.
        endless = np.zeros_like(suspects)
        endless[members, entries] = ~(near.value > peak - 1e-6) & (
            (far.value > level) | (far.status == Status.NOT_FINITE)
        )
        # On a ridge, an ordinary value may fit as well as a huge one.
        drifted = (huge & curvature.unidentified & (self.start != 0) & ~endless.any(-1, keepdims=True))[
            members, entries
        ]
        if len(rows := np.flatnonzero(drifted & (near.value > level))):
            self._move(members[rows], near.point[rows])
        self.declare(endless)

    def probe_formulas(self, member: int, table: Parameters) -> None:
        """Several coefficients can run off together, though any one might be held at no cost."""
        search = self.search.take(member)
        path = _unfelt_travel(search, table)
        if not (length := np.linalg.norm(path)) > 1:
            return
        places = np.clip(
            search.point + np.outer([-1, min(1, _VAGUE / length)], path), table.lower, table.upper
        )
        near, far = self.objective(2, places, np.full(2, member)).value
        if near < search.value - _RISE and not far < search.value - 1e-6:
            endless = np.zeros(self.start.shape, bool)
            endless[member] = (directions(search) != 0) | (np.abs(path) > _SLIGHT * length)
            self.declare(endless)

    def outward(self, times: float) -> np.ndarray:
        """Which parameters have moved toward an infinite bound, to more than `times` their start."""
        point = self.search.point
        rose, fell = point > np.maximum(self.start, 0), point < np.minimum(self.start, 0)
        moved = (rose & (self.upper == np.inf)) | (fell & (self.lower == -np.inf))
        return moved & (np.abs(point) > times * np.abs(self.start))

    def declare(self, endless: np.ndarray) -> None:
        rows = np.flatnonzero(endless.any(-1))
        self.search.status[rows], self.search.creeps[rows] = Status.UNBOUNDED, endless[rows]

    def _reach(self, distance: np.ndarray) -> np.ndarray:
        """Distances in units of each parameter's own curvature."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.sqrt(np.abs(np.diagonal(self.search.hessian, 0, -2, -1))) * np.abs(distance)

    def _further(self, chosen: np.ndarray) -> np.ndarray:
        point = self.search.point
        return point + chosen * np.sign(point) * np.maximum(np.abs(point), np.abs(point - self.start))

    def _held(self, members: np.ndarray, entries: np.ndarray, place: np.ndarray, begin: np.ndarray) -> Search:
        chosen = entries[:, None] == np.arange(place.shape[1])
        lower, upper = (np.where(chosen, place, end[members]) for end in (self.lower, self.upper))
        return solve(self.objective, begin, lower, upper, members)

    def _move(self, members: np.ndarray, begin: np.ndarray) -> None:
        """Search again from `begin`, and keep what is as good."""
        found = solve(self.objective, begin, self.lower[members], self.upper[members], members)
        peak = self.search.value[members]
        good = (found.status == Status.CONVERGED) & (found.value >= peak - 1e-9 - rounding(np, peak))
        self.search.put(members[good], found.take(good))
