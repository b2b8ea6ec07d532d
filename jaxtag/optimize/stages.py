"""The search of a large model that has sharp parameters, or a rough objective, in stages.

A sharp parameter, such as a size of selectivity, makes the likelihood rugged if it moves before the others
have settled. A rough objective costs a small part of the exact one. It finds the way and makes the restarts,
and its curvature guides the climb of the exact one, which then needs one Hessian.
"""

from collections.abc import Callable, Iterable

import numpy as np

from jaxtag.core import newton
from jaxtag.core.newton import Search, Status
from jaxtag.optimize import ridges, screening
from jaxtag.optimize.lbfgs import Coordinates, End, coordinates, get_near, unscaled
from jaxtag.optimize.objective import Objective, OneByOne
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.problem import Modes
from jaxtag.problem.result import LocalOptima
from jaxtag.util.progress import count_step

_SETTLED, _ROUGH, _NEAR = 1.0, 0.05, 1e-9  # estimated Newton decrements
_NARROWEST = 0.15  # of a gap's start. A rough objective cannot tell a narrower one from none.
_RESTARTS = 4  # or twice as many, once one of them is higher
_SHARP_SPREAD = 0.15  # of the spread of other starts
_BESIDE = 1e-3  # of the way from a bound to the start, for a restart on that side
_SAME = 1.0  # in the rough log-likelihood, and in its fall along the parabola of a maximum
_CONTENDER = 10.0  # the furthest below the best that a rough maximum can be, and yet matter
_DISTINCT = 1e-3
_HAIR = 1e-5  # of the way from a bound to the start
_DIFFERENCE = 1e-7
# Squared distances, in units of each parameter's curvature. A Hessian is that of any point that is `_CLOSE`,
# and guides the steps to one that is `_NEARBY`. A stalled climb that lacks more than `_SHORT` is on a ridge.
_CLOSE, _NEARBY, _SHORT = 1e-8, 1e-4, 1.0
_MOST_HESSIANS = 3


def approached(
    objective: Objective, start: np.ndarray, table: Parameters, sharp: np.ndarray, member: int
) -> np.ndarray:
    """Near a maximum, for a model with no rough objective."""
    axes = coordinates(objective, start, table.lower, table.upper, member)
    settled = get_near(objective, start, axes.holding(sharp), member, _SETTLED).point
    return get_near(objective, settled, axes, member).point


def by_way_of(
    rough: Objective, exact: OneByOne, start: np.ndarray, table: Parameters, modes: Modes, starts: int
) -> tuple[Search, LocalOptima | None]:
    """The best maximum of an exact objective with one member, and the others that matter."""
    sharp = table.of_keywords(modes.sharp) & table.estimated
    exact.prepare(2)
    axes = unscaled(rough.likelihood, start, table.lower, table.upper)
    axes = axes.whitened(start, *_by_differences(rough, start, table, table.estimated), near=False)
    ends = _restarted(rough, _first(rough, start, axes, sharp), axes, table, modes)
    for other in screening.starts_of(table, starts - 1, np.where(sharp, _SHARP_SPREAD, 1.0)):
        ends.append(_first(rough, other, axes, sharp))

    peaks = _by_height(ends)
    hessian = _by_differences(rough, peaks[0].point, table, table.estimated)[1]

    def climbed(point: np.ndarray, tolerance: float, least_gain: Callable[[float], float]) -> End:
        own = unscaled(exact.likelihood, point, table.lower, table.upper)
        guide = np.where(sharp | sharp[:, None], _by_differences(exact, point, table, sharp)[1], hessian)
        own = own.whitened(point, 0 * point, guide, near=True)
        return get_near(exact, point, own, 0, tolerance, least_gain)

    def finished(end: End) -> End:
        if sharp.any():
            end = _at_extremes(exact, climbed(end.point, _ROUGH, _slight), axes)
        return climbed(end.point, _NEAR, (lambda _: _DISTINCT**2) if end.arrived else _slight)

    best, *rest = _by_height(map(finished, _contenders(peaks, hessian)))
    search = _confirmed(exact, best, table)
    rest = [end for end in rest if end.arrived and end.value < search.value - _DISTINCT]
    points, values = np.array([end.point for end in rest]), np.array([end.value for end in rest])
    return search, LocalOptima(len(ends), points, values) if rest else None


def _restarted(rough: Objective, first: End, axes: Coordinates, table: Parameters, modes: Modes) -> list[End]:
    """The first end, and those of the restarts that nobody asked for, which hold the sharp parameters."""
    kinds = (modes.sharp, modes.multimodal, modes.two_sided)
    sharp, multimodal, two_sided = (table.of_keywords(names) & table.estimated for names in kinds)
    centre, ends = np.where(sharp, first.point, screening.tempered(first.point, table)), [first]

    def climb(begin: np.ndarray) -> None:
        ends.append(
            get_near(rough, begin, axes.holding(sharp), 0, _ROUGH, _on_course_for(_by_height(ends)[0].value))
        )

    if (two_sided := two_sided & np.isfinite(table.lower)).any():
        beside = np.where(two_sided, table.lower, 0.0) * (1 - _BESIDE) + _BESIDE * table.start
        climb(np.where(two_sided, np.where(first.point > beside, beside, table.start), centre))
    if multimodal.any() or not first.arrived:
        scattered = multimodal if multimodal.any() else table.estimated & ~sharp
        for count, other in enumerate(screening.starts_of(table, 2 * _RESTARTS)):
            if count < _RESTARTS or _by_height(ends)[0].value > first.value + _SAME:
                climb(np.where(scattered, other, centre))
    return ends


def _slight(_: float) -> float:
    return ridges.SLIGHT


def _on_course_for(aim: float) -> Callable[[float], float]:
    """A restart that is far below the best, and climbs slowly, is often on its way to an infinite rate."""
    return lambda value: max(ridges.SLIGHT, (aim - value) / 10)


def _first(rough: Objective, start: np.ndarray, axes: Coordinates, sharp: np.ndarray) -> End:
    """A rough maximum, with the `sharp` parameters held where they ended."""
    point = start
    if sharp.any():
        point = get_near(rough, point, axes.holding(sharp), 0, _SETTLED, _slight).point
        gaps = axes.gaps @ get_near(rough, point, axes, 0, _ROUGH, _slight).point
        least = np.where((axes.gaps < 0).any(1), _NARROWEST * np.abs(axes.gaps @ start), -np.inf)
        point = axes.from_gaps @ np.maximum(gaps, least)
    return get_near(rough, point, axes.holding(sharp), 0, _ROUGH, _slight)


def _by_differences(
    objective: Objective, point: np.ndarray, table: Parameters, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, and the `chosen` rows and columns of the Hessian. They serve only as a guide."""
    size = np.maximum(np.abs(point), np.abs(table.start))
    steps = _DIFFERENCE * np.where(size > 0, size, 1)
    steps = np.where(point + steps > table.upper, -steps, steps)
    points = point + np.r_[0 * point[None], np.diag(steps)[chosen]]
    gradients = objective(1, points, np.zeros(len(points), int)).gradient
    hessian = np.zeros((len(point), len(point)))
    with np.errstate(invalid="ignore"):
        hessian[chosen] = (gradients[1:] - gradients[0]) / steps[chosen, None]
        return gradients[0], (hessian + hessian.T) / (1 + np.outer(chosen, chosen))


def _at_extremes(objective: Objective, end: End, axes: Coordinates) -> End:
    """Closes each gap, where that is no worse: at the bound of its lower parameter, or else where that is.

    The likelihood levels off toward both, so that a climb would only creep there.
    """
    for high, low in np.argwhere(axes.gaps < 0):
        for place, gap in ((axes.lower[low], axes.span[high] / 100), (end.point[low], 0.0)):
            gaps = axes.gaps @ end.point
            gaps[[low, high]] = place, gap
            point = axes.from_gaps @ gaps
            if (value := objective(1, point[None], np.zeros(1, int)).value[0]) > end.value - _DISTINCT:
                end = end._replace(point=point, value=value)
                break
    return end


def _by_height(ends: Iterable[End]) -> list[End]:
    return sorted(ends, key=lambda end: -end.value if np.isfinite(end.value) else np.inf)


def _contenders(ends: list[End], hessian: np.ndarray) -> list[End]:
    """The highest end, and one for each other maximum that is not far below it."""
    kept = ends[:1]
    for end in ends[1:]:
        steps = np.array([end.point - peak.point for peak in kept])
        falls = np.maximum(-np.vecdot(steps @ hessian, steps) / 2, [peak.value - end.value for peak in kept])
        if end.value > ends[0].value - _CONTENDER and (falls > _SAME).all():
            kept.append(end)
    return kept


def _confirmed(objective: Objective, end: End, table: Parameters) -> Search:
    """Newton's method with few Hessians. On a ridge where the gradients stalled, it takes no second one."""
    member = np.zeros(1, int)
    slope = objective(1, end.point[None], member).gradient[0]
    bound = np.where(slope < 0, table.lower, table.upper)
    # Squared coordinates leave a parameter a hair off its bound.
    reached = (np.abs(bound - end.point) < _HAIR * np.abs(bound - table.start)) & (slope != 0)
    search = newton.begin(np, np.where(reached, bound, end.point), table.lower, table.upper)
    taken: list[Search] = []

    def distance(point: np.ndarray) -> float:
        return np.abs(np.diagonal(search.hessian)) @ (point - taken[-1].point) ** 2 if taken else np.inf

    while search.running:
        fresh = not distance(search.trial) < _NEARBY
        if fresh and len(taken) >= (_MOST_HESSIANS if end.arrived or distance(search.trial) < _SHORT else 1):
            return search._replace(running=np.False_, status=np.int32(Status.ITERATION_LIMIT))
        value, gradient, hessian = (part[0] for part in objective(1 + fresh, search.trial[None], member))
        with np.errstate(all="ignore"):
            curvature = hessian if fresh else search.hessian
            search = newton.advance(np, search, value, gradient, curvature, table.lower, table.upper)
        taken += [search] * fresh
        count_step()
    if distance(search.point) < _CLOSE:
        return search
    return taken[-1]._replace(running=search.running, status=search.status, creeps=search.creeps)
