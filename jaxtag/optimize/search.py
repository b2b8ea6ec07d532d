"""The whole search for the highest maximum: the first climb, and the restarts that its end calls for."""

from collections.abc import Sequence

import numpy as np

from jaxtag.core.newton import Search, Status
from jaxtag.optimize import divergence, multistart, ridges, screening, stages
from jaxtag.optimize.boundary import across_boundary
from jaxtag.optimize.objective import OneByOne
from jaxtag.optimize.solve import solve
from jaxtag.problem.parameters import stacked
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import LocalOptima


def maximise(
    problems: Sequence[Problem], points: np.ndarray, starts: int
) -> tuple[Search, dict[int, LocalOptima], np.ndarray]:
    """Search from `points`, for problems that share a program.

    Gives the best searches, the other maxima by row, and which of the first searches failed.
    """
    objective = OneByOne(problems[0].likelihood, [problem.data for problem in problems])
    objective.patience = ridges.patience(objective.likelihood)
    tables, modes = [problem.parameters for problem in problems], problems[0].capabilities.modes
    if objective.likelihood.costly and (rough := objective.rough()) is not None:
        best, other = stages.by_way_of(rough, objective, points[0], tables[0], modes, starts)
        search = Search(*(np.array([field]) for field in best))
        if best.status == Status.CONVERGED:
            divergence.mark(objective, search, tables)
        return search, {} if other is None else {0: other}, search.status != Status.CONVERGED

    sharp = [table.of_keywords(modes.sharp) & table.estimated for table in tables]
    if staged := objective.likelihood.costly and bool(np.any(sharp)):
        each = enumerate(zip(points, tables, sharp, strict=True))
        points = np.array([stages.approached(objective, *one, row) for row, one in each])
    default, lower, upper = stacked(tables)
    search = solve(objective, points, lower, upper, near=staged)
    optima = _across_boundary(
        objective, tables[0].of_keywords(modes.two_sided), search, default, lower, upper
    )
    divergence.mark(objective, search, tables)

    first, failed = search.take(np.arange(len(problems))), search.status != Status.CONVERGED
    rugged = ~failed & [
        bool(modes.rugged and modes.rugged(*pair)) for pair in zip(problems, search.point, strict=True)
    ]
    multimodal = [table.of_keywords(modes.multimodal) & table.estimated for table in tables]
    suspect = np.array(
        [screening.suspect(first.take(row), table, multimodal[row]) for row, table in enumerate(tables)]
    )
    more = multistart.extra_starts(objective, search, rugged, suspect, lower, upper)
    more[ridges.stopped_early(search)] = 0  # Other starts would crawl as slowly.

    def keep(row: int, best: Search, found: LocalOptima) -> None:
        search.put(row, best)
        optima[row] = found if len(found.value) else optima.get(row, found)

    if not multistart.is_small(objective.likelihood):
        for row in np.flatnonzero(suspect).tolist():
            keep(row, *screening.screened(objective, first.take(row), row, tables[row], multimodal[row]))
            more[row] *= rugged[row]
    more = np.maximum(more, starts - 1) * (lower < upper).any(-1)
    for count in sorted(set(more.tolist()) - {0}):
        rows = np.flatnonzero(more == count)
        best, others = multistart.restarted(
            objective, search.take(rows), rows, rugged[rows], default[rows], lower[rows], upper[rows], count
        )
        for at, row in enumerate(rows.tolist()):
            keep(row, best.take(at), others[at])
    if optima:
        divergence.mark(objective, search, tables)
        divergence.keep_first(first, search, tables)
    return search, optima, failed


def _across_boundary(
    objective: OneByOne, two_sided: np.ndarray, search: Search, *limits: np.ndarray
) -> dict[int, LocalOptima]:
    """Leave the higher of each member's two maxima in `search`, and give the lower."""
    if not two_sided.any():
        return {}
    rows, other = across_boundary(objective, two_sided, search.point, search.value, *limits)
    optima = {}
    for at, row in enumerate(rows.tolist()):
        first, second = (Search(*(np.array(f[i]) for f in each)) for each, i in ((search, row), (other, at)))
        best, lesser = (second, first) if second.value > first.value else (first, second)
        search.put(row, best)
        if lesser.status == Status.CONVERGED:
            optima[row] = LocalOptima(2, lesser.point[None], lesser.value[None])
    return optima
