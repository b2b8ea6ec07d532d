"""What a returns problem knows of its data, and the returns that it expects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from jaxtag.core.families import FAMILIES, Family
from jaxtag.models.returns.expected import Expected, Seen, expected
from jaxtag.models.returns.layout import CellLayout, Rows
from jaxtag.models.returns.likelihood import JointKernel, ReturnsKernel
from jaxtag.models.returns.pooling import Pooling
from jaxtag.models.returns.retention import Shedding
from jaxtag.models.returns.steps import Placing
from jaxtag.models.shedding.layout import SheddingProblem, fish_count
from jaxtag.optimize.compiling import run
from jaxtag.problem.problem import Problem
from jaxtag.terms.grid import Grid
from jaxtag.terms.rules import Rule, Term


@dataclass(frozen=True, eq=False)
class Structure:
    """A returns problem's layout: its cells and steps, each keyword's rule and grid, and its shedding.

    The steps, the grids and the shedding are of the fish in `detail`.
    """

    pooling: Pooling
    steps: Placing
    rules: Mapping[str, Rule]
    grids: Mapping[str, Grid]
    shedding: Shedding

    @property
    def cells(self) -> CellLayout:
        """The layout of the returns as they were recorded."""
        return self.pooling.cells

    @property
    def detail(self) -> CellLayout:
        """The layout of each release and each fishery. Unless returns are summed, it is `cells`."""
        return self.pooling.detail

    def seen(self, values: Mapping[str, np.ndarray]) -> Seen:
        """The chance that a caught fish is returned, at these values. Estimated shedding is left out."""
        cells = self.detail
        survival = np.broadcast_to(values["tagging_survival"], cells.released.shape)[cells.cohort]
        reporting = cells.stated_reporting()[:, self.steps.period] * values["reporting"]
        return Seen(self.shedding.carrying * survival, reporting, self.steps.step)


ReturnsProblem: TypeAlias = Problem[ReturnsKernel, Structure]
_LAST: WeakKeyDictionary[ReturnsProblem, tuple[bytes, Expected]] = WeakKeyDictionary()


def family_of(problem: ReturnsProblem) -> Family:
    return FAMILIES[problem.kernel.family]


def joint_problems(problem: ReturnsProblem) -> list[tuple[JointKernel, SheddingProblem]]:
    """Each shedding problem that is estimated jointly, with this problem's data, and its place."""
    pairs = zip(problem.kernel.joint, problem.layout.shedding.joint, strict=True)
    return [
        (place, part.problem.with_data(problem.data["joint"][part.name]) if problem.redrawn else part.problem)
        for place, part in pairs
    ]


def listed_cells(problem: ReturnsProblem, mask: np.ndarray) -> Rows:
    return problem.layout.cells.rows(mask, problem.data["weight"])


def expected_at(problem: ReturnsProblem, point: np.ndarray) -> Expected:
    """The last answer for each problem is kept, since a fit's checks ask for it many times."""
    at, found = _LAST.get(problem, (None, None))
    if found is None or at != point.tobytes():
        found = expected(problem.kernel, problem.layout.cells, problem.layout.steps, point, problem.data)
        _LAST[problem] = point.tobytes(), found
    return found


def expected_returns(problem: ReturnsProblem, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected returns in the fitted cells and the dispersion, each by (spell, fishery).

    In every open family, the variance is mean + that dispersion × mean².
    """
    found, cells = expected_at(problem, point), problem.layout.cells
    chances, spread = found.chances(), found.dispersions()
    fish = cells.at_risk(problem.data)[cells.cohort]
    if family_of(problem).conditional:
        fish = cells.later_totals(problem.data) / np.maximum(chances.sum(1), 1e-300) * chances.any(1)
    means = chances * fish[:, None]
    if problem.kernel.family == "negative_binomial_linear":
        spread = spread / np.where(means > 0, means, np.inf)
    return means, spread


def seeding_chances(problem: ReturnsProblem, point: np.ndarray) -> np.ndarray:
    """The chance that a seeded tag is returned, in each row of their table."""
    data = problem.data["seeding"]
    chance = run(Term.__call__, (problem.layout.rules["reporting"].term,), point, data)
    return np.broadcast_to(chance, data["seeded"].shape)


def seeding_scatter(problem: ReturnsProblem, point: np.ndarray) -> tuple[float, float]:
    """The c-hat of the seeded tags, and its df. Rows that expect few of either outcome are left out."""
    data, chance = problem.data["seeding"], seeding_chances(problem, point)
    variance = data["seeded"] * chance * (1 - chance)
    used = variance >= 1
    df = float(used.sum() - len(np.unique(chance[used])))
    statistic = ((data["returned"] - data["seeded"] * chance)[used] ** 2 / variance[used]).sum()
    return (statistic / df if df >= 1 else math.nan), df


def open_cells(problem: ReturnsProblem) -> np.ndarray:
    """For each cohort, how many cells of the likelihood can have returns."""
    structure = problem.layout
    if structure.cells is structure.detail:
        return structure.steps.open_cells()
    pooling, steps, found = structure.pooling, structure.steps, np.zeros(structure.cells.observed.shape, bool)
    fishery, step = np.nonzero(steps.exposed & (structure.detail.reached.T @ steps.homes))
    found[pooling.spell[steps.of_step[step]], pooling.fishery[fishery]] = True
    return structure.cells.by_cohort(found.sum(1))


def released_count(problem: ReturnsProblem) -> float:
    """The fish whose fates are fitted, the recaptures of any joint shedding, and any seeded tags."""
    cells = problem.layout.cells
    fish = problem.data["weight"] @ (cells.at_risk(problem.data) * (cells.by_cohort(cells.counted) > 0))
    if family_of(problem).conditional:
        fish = problem.data["weight"] @ cells.by_cohort(cells.later_totals(problem.data))
    if "seeding" in problem.data:
        fish += problem.data["seeding"]["seeded"].sum()
    return float(fish + sum(fish_count(part.problem) for part in problem.layout.shedding.joint))
