"""Whether it matters that a fit put its fish at the midpoints of their ranges of time."""

from dataclasses import replace

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.errors import cure
from jaxtag.models.shedding.layout import SheddingProblem, fish_of, rows_of_fish, totals_of
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.vague import is_vague, nodes_of
from jaxtag.optimize.compiling import run
from jaxtag.optimize.objective import OneByOne
from jaxtag.optimize.solve import solve
from jaxtag.problem.likelihood import Data
from jaxtag.problem.parameters import Parameters
from jaxtag.tables import COUNTS

_MATTERS = 0.25  # of an SE
_STEP = 1e-6


def midpoint_cautions(problem: SheddingProblem, point: np.ndarray) -> list[str]:
    """Fits again, with each row at the one time that stands for its ranges. That needs no new program."""
    if problem.layout.nodes is not None or not is_vague(problem.layout.table).any():
        return []
    records = fish_of(problem)
    vague, fish = is_vague(records), records[list(COUNTS)].to_numpy(float).sum(1)
    if not (vague.any() and problem.parameters.estimated.any()):
        return []
    years, squares = records["years"].to_numpy().copy(), records["years"].to_numpy() ** 2
    for _ in range(2):  # Recaptures thin out at about one over their mean time.
        thinning = fish.sum() / (fish @ years)
        nodes = nodes_of(records[vague], thinning)
        years[vague], squares[vague] = nodes.mean(nodes.years), nodes.mean(nodes.years**2)
    totals = totals_of(problem)
    mean, square = (
        np.bincount(rows_of_fish(problem), fish * each, len(totals)) / np.maximum(totals, 1)
        for each in (years, squares)
    )
    times = _equivalent_times(problem, point, mean, np.sqrt(np.maximum(square - mean**2, 0)))
    shifts = _shifts(problem, point, {**problem.data, "years": np.where(totals > 0, times, 1.0)})
    if not shifts.max() > _MATTERS:
        return []
    return [
        f"{fish[vague].sum():,.0f} fish have only a range of times at liberty, and are put at its midpoint. "
        "Fish die, so more are caught early in a range than late. At the pace at which these recaptures thin "
        f"out, {thinning:.2g} a year, that moves {problem.parameters.names[shifts.argmax()]} by about "
        f"{shifts.max():.1f} times its SE. Give the total mortality per year, Z, with "
        + cure("total_mortality", python="total_mortality=")
        + "."
    ]


def _equivalent_times(
    problem: SheddingProblem, point: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Where the chance of both tags is its mean over times of this `mean` and `sd`, to second order."""
    sd = np.minimum(sd, mean)
    early, middle, late = (
        run(SheddingKernel.chances, (problem.kernel,), point, {**problem.data, "years": mean + side * sd})[
            "both"
        ]
        for side in (-1, 0, 1)
    )
    bend = np.divide(
        early + late - 2 * middle, late - early, out=np.zeros(len(mean)), where=early - late > 1e-9
    )
    return mean + sd * np.clip(bend, -1, 1)


def _shifts(problem: SheddingProblem, point: np.ndarray, moved: Data) -> np.ndarray:
    """How far each parameter goes, in SEs, when the data are `moved`."""
    objective = OneByOne(problem.likelihood, [problem.data, moved])
    table, gradients, hessians = _derivatives(problem.parameters, objective, point)
    if not (np.isfinite(gradients).all() and np.isfinite(hessians).all()):
        return np.zeros(len(point))
    (before, inverse), (after, _) = (
        _step(table, point, *each) for each in zip(gradients, hessians, strict=True)
    )
    errors = np.sqrt(np.abs(np.diag(table.basis.covariance(inverse))))
    errors = np.where(errors > 0, errors, np.inf)
    if not table.random and (np.abs(after - before) > _MATTERS / 10 * errors).any():
        search = solve(objective, np.array([point, point]), table.lower, table.upper)
        if (search.status == Status.CONVERGED).all():
            before, after = table.basis.values(search.point)
    return np.abs(after - before) / errors


def _derivatives(
    table: Parameters, objective: OneByOne, point: np.ndarray
) -> tuple[Parameters, np.ndarray, np.ndarray]:
    """The parameters that may move, and the gradients and Hessians of the objective's two data sets."""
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
