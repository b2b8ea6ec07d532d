"""Profile-likelihood limits of predictions. Unlike the delta method, they allow for parameters on a bound.

The maximum of the log-likelihood less a spring that pulls a prediction toward a target is a point of that
prediction's profile. So each limit is an ordinary fit, whose target is moved until it falls to the cut-off.
"""

from collections.abc import Callable

import numpy as np

from jaxtag.optimize.objective import Evaluation, Objective, OneByOne
from jaxtag.optimize.solve import solve
from jaxtag.problem.result import Result

# From a point for each of some quantities, none negative, to their values and their gradients.
Evaluator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_CLOSE = 0.02  # in the root of the deviance, before a Newton step that squares it
_ENDLESS = 14.0  # a quantity that can grow by e to this power has no upper limit
_ROUNDS = 24


class _Pulled(Objective):
    """The log-likelihood less (u − target)² × stiffness/2, where u = log(quantity + offset)."""

    def __init__(self, fit: Result, evaluate: Evaluator, offset: np.ndarray, stiffness: np.ndarray) -> None:
        problem = fit.problem
        super().__init__(problem.likelihood)
        self._plain, self._evaluate = OneByOne.of(problem), evaluate
        self.fit, self.offset, self.stiffness, self.target = fit, offset, stiffness, np.zeros(len(offset))

    def scaled(self, points: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and its gradient."""
        every = np.tile(self.fit.point, (len(self.offset), 1))
        every[members] = points
        values, slopes = (part[members] for part in self._evaluate(every))
        values = values + self.offset[members]
        return np.log(values), np.where(self.fit.estimated, slopes / values[:, None], 0.0)

    def __call__(self, order: int, points: np.ndarray, members: np.ndarray) -> Evaluation:
        value, gradient, hessian = self._plain(2, points, members)
        place, slope = self.scaled(points, members)
        gap, stiffness = self.target[members] - place, self.stiffness[members, None]
        second = (
            gap[:, None, None] * self._second_derivatives(points, members, slope)
            - slope[:, None] * slope[..., None]
        )
        return Evaluation(
            value - stiffness[:, 0] * gap**2 / 2,
            gradient + stiffness * gap[:, None] * slope,
            hessian + stiffness[..., None] * second,
        )

    def _second_derivatives(self, points: np.ndarray, members: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """u's Hessian, which only guides the steps: by differences, in the few entries that each u uses."""
        rows, used = np.arange(len(points)), slope != 0
        second = np.zeros(slope.shape + slope.shape[-1:])
        for entry in np.argsort(~used, 1, kind="stable").T[: used.sum(1).max()]:
            step = 1e-6 / np.maximum(np.abs(slope[rows, entry]), 1e-3 / (1 + np.abs(points[rows, entry])))
            step = np.where(
                points[rows, entry] + step > self.fit.problem.parameters.upper[entry], -step, step
            )
            moved = points.copy()
            moved[rows, entry] += step
            second[rows, entry] = (self.scaled(moved, members)[1] - slope) / step[:, None]
        second = np.where(np.isfinite(second) & used[:, None] & used[..., None], second, 0.0)
        return (second + second.swapaxes(1, 2)) / 2


def loosened(fit: Result) -> np.ndarray:
    """The estimates, with those on a bound moved inside it by a fraction of their uncertainty."""
    table, search = fit.problem.parameters, fit.search
    firmness = np.abs(search.gradient) + np.sqrt(np.abs(np.diagonal(search.hessian)))
    step = 0.3 / np.maximum(np.nan_to_num(firmness), 1.0) * fit.curvature.at_bound
    return fit.point + np.where(fit.point <= table.lower, step, -step)


def profile_limits(
    fit: Result, evaluate: Evaluator, values: np.ndarray, errors: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """The lower and the upper limits, where the root of each quantity's deviance is `reach`."""
    start = np.tile(loosened(fit), (len(values), 1))
    with np.errstate(all="ignore"):
        loose = evaluate(start)[0]
        offset = 0.1 * np.maximum(values, loose)
        scale = np.fmax(errors, 3 * np.abs(loose - values)) / (values + offset)
        limits = np.tile(np.where(np.isfinite(values), values, np.nan), (2, 1))
        rows = np.flatnonzero(np.isfinite(values + offset) & (offset > 0) & ((errors != 0) | (scale > 0)))
        scale = np.where(scale > 0, np.minimum(scale, 1.0), 0.3)
        pulled = _Pulled(fit, evaluate, offset, 4 / scale**2)
        for side, limit in zip((-1, 1), limits, strict=True):
            found = _limit(pulled, np.log(values + offset), side, 1.25 * reach * scale, start, rows, reach)
            limit[rows] = (np.exp(found) - offset)[rows]
        limits[0, rows] = np.where(limits[0] < 1e-9 * offset, 0.0, limits[0])[rows]
    return limits


def _limit(
    pulled: _Pulled,
    centre: np.ndarray,
    side: int,
    distance: np.ndarray,
    start: np.ndarray,
    rows: np.ndarray,
    reaches: np.ndarray,
) -> np.ndarray:
    """u at one side's limits. `distance` is that of each target from `centre`, and is found in a bracket."""
    fit, start = pulled.fit, start.copy()
    table = fit.problem.parameters
    # The distance, the root of the deviance and u's travel, at the last points within and beyond the cut-off.
    inner, outer = np.zeros((3, len(centre))), np.full((3, len(centre)), np.inf)
    travelled = np.zeros(len(centre))
    for attempt in range(_ROUNDS):
        if not len(rows):
            break
        pulled.target, reach = centre + side * distance, reaches[rows]
        search = solve(pulled, start[rows], table.lower, table.upper, rows)
        travel = side * (pulled.scaled(search.point, rows)[0] - centre[rows])
        force = pulled.stiffness[rows] * (distance[rows] - travel)
        root = np.sqrt(
            np.maximum(2 * (fit.search.value - search.value) - force * (distance[rows] - travel), 0)
        )
        within, close = root < reach, np.abs(root - reach) < _CLOSE
        found = np.array([distance[rows], root, travel])
        inner[:, rows[within]], outer[:, rows[~within]] = found[:, within], found[:, ~within]
        start[rows[within]] = search.point[within]
        (near, near_root, furthest), (far, far_root, beyond) = inner[:, rows], outer[:, rows]

        # Where the profile jumps across the cut-off, the limit is taken on the far side.
        ends = np.where(np.isfinite(beyond), np.maximum(beyond, furthest), furthest)
        endless = within & (side * travel > _ENDLESS)
        travelled[rows] = np.where(
            close, travel + (reach - root) * root / force, np.where(endless, np.inf, ends)
        )
        share = np.nan_to_num((reach - near_root) / (far_root - near_root), nan=0.5)
        between = near + (far - near) * np.clip(share, *((0.02, 0.98) if attempt < 3 else (0.3, 0.7)))
        onward = near * np.clip(reach / near_root, 1.01 + 0.05 * attempt, 3)
        distance[rows] = np.where(np.isfinite(far), between, onward)
        at_zero = (
            within & (np.exp(centre[rows] + side * travel) < pulled.offset[rows] * (1 + 1e-9)) & (side < 0)
        )
        rows = rows[~(close | endless | at_zero | (near > 3 * _ENDLESS) | (far - near < 1e-3 * near))]
    return centre + side * travelled
