"""Whether it matters that a fit put its fish at the midpoints of their ranges of time."""

from dataclasses import replace

import numpy as np

from jaxtag.errors import cure
from jaxtag.models.shedding.layout import SheddingProblem, fish_of, rows_of_fish, totals_of
from jaxtag.models.shedding.vague import is_vague, nodes_of
from jaxtag.optimize.objective import OneByOne
from jaxtag.problem.likelihood import Data
from jaxtag.problem.parameters import Parameters
from jaxtag.tables import COUNTS

_MATTERS = 0.25  # of an SE
_STEP = 1e-6


def midpoint_cautions(problem: SheddingProblem, point: np.ndarray) -> list[str]:
    """Moves each fish to the likely mean of its range, and takes one Newton step, with the fit's program."""
    table = problem.parameters
    if problem.layout.nodes is not None or not is_vague(problem.layout.table).any():
        return []
    records = fish_of(problem)
    vague, fish = is_vague(records), records[list(COUNTS)].to_numpy(float).sum(1)
    if not (vague.any() and table.estimated.any()):
        return []
    midpoints = records["years"].to_numpy()
    years = midpoints.copy()
    for _ in range(2):  # Recaptures thin out at about one over their mean time.
        thinning = fish.sum() / (fish @ years)
        nodes = nodes_of(records[vague], thinning)
        years[vague] = nodes.mean(nodes.years)
    totals = totals_of(problem)
    earlier = np.bincount(rows_of_fish(problem), fish * (midpoints - years), len(totals))
    moved = {**problem.data, "years": problem.data["years"] - earlier / np.maximum(totals, 1)}
    table, gradients, hessians = _derivatives(problem, point, moved)
    if not (np.isfinite(gradients).all() and np.isfinite(hessians).all()):
        return []
    (before, inverse), (after, _) = (
        _step(table, point, *each) for each in zip(gradients, hessians, strict=True)
    )
    errors = np.sqrt(np.abs(np.diag(table.basis.covariance(inverse))))
    shifts = np.divide(np.abs(after - before), errors, out=np.zeros(len(point)), where=errors > 0)
    if shifts.max() <= _MATTERS:
        return []
    return [
        f"{fish[vague].sum():,.0f} fish have only a range of times at liberty, and are put at its midpoint. "
        "Fish die, so more are caught early in a range than late. At the pace at which these recaptures thin "
        f"out, {thinning:.2g} a year, that moves {table.names[shifts.argmax()]} by about {shifts.max():.1f} "
        "times its SE. Give the total mortality per year, Z, with "
        + cure("total_mortality", python="total_mortality=")
        + "."
    ]


def _derivatives(
    problem: SheddingProblem, point: np.ndarray, moved: Data
) -> tuple[Parameters, np.ndarray, np.ndarray]:
    """The parameters that may move, and the gradients and Hessians of the problem's data and of `moved`."""
    table, objective = problem.parameters, OneByOne(problem.likelihood, [problem.data, moved])
    if not table.random:
        return table, *objective(2, np.array([point, point]), np.arange(2))[1:]
    # Random effects are held at their modes. They may be thousands, so the few columns are differences.
    held = table.latent | np.isin(np.arange(len(point)), [each.sd for each in table.random])
    table = replace(table, lower=np.where(held, point, table.lower), upper=np.where(held, point, table.upper))
    free = np.flatnonzero(table.estimated)
    steps = np.where(point[free] + _STEP > table.upper[free], -_STEP, _STEP)
    points = np.tile(point, (len(free) + 2, 1))
    points[np.arange(len(free)) + 2, free] += steps
    gradients = objective(1, points, (np.arange(len(points)) == 1).astype(int)).gradient
    hessian = np.zeros((len(point), len(point)))
    hessian[free] = (gradients[2:] - gradients[0]) / steps[:, None]
    return table, gradients[:2], np.broadcast_to(hessian, (2, *hessian.shape))


def _step(
    table: Parameters, point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values after a Newton step within the bounds, and the covariance of the entries that it moves."""
    held = ((point <= table.lower) & (gradient <= 0)) | ((point >= table.upper) & (gradient >= 0))
    free = np.ix_(*[table.estimated & ~held] * 2)
    scale = np.sqrt(np.abs(np.diag(hessian[free])))
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    inverse = np.zeros_like(hessian)
    inverse[free] = np.linalg.pinv(-hessian[free] / scale, 1e-9, hermitian=True) / scale
    return table.basis.values(np.clip(point + inverse @ gradient, table.lower, table.upper)), inverse
